"""Kolokolnikov and Iron's foragers, whose places are drawn afresh in each step."""

import math

from epigas.kernels.agents.crowd import FORAGING, AgentRules
from epigas.models.agent_rules import checked_chances, contact_radius
from epigas.models.base import Model
from epigas.schema.simulation import Agents
from epigas.system.system import System


def foraging_rules(model: Model, system: System, method: Agents) -> tuple[Agents, AgentRules]:
    density = model.spec.density
    radius, step = contact_radius(model, "density", density and system.population.total / density), method.step or 1.0
    within = system.population.total * math.pi * radius**2
    rows: list[tuple[float, ...]] = [
        (
            each.values["interaction_rate"] * each.transmission * step,
            each.values["reach"] / within,
            each.values["recovery_rate"] * step,
            0.0,
            0.0,
        )
        for each in system.phases.phases
    ]
    chances = checked_chances(system, step, rows, ("interaction_rate", "transmission"), ("reach",))
    rules = AgentRules(FORAGING, step, radius, method.boundary == "walls", 0.0, 0.0, 0.0, *chances)
    return method.model_copy(update={"step": step, "boundary": method.boundary or "torus"}), rules
