"""Dickson's particles, which follow Langevin dynamics on a periodic square."""

import math

from epigas.errors import InputError
from epigas.kernels.agents.crowd import GAS, AgentRules
from epigas.models.agent_rules import checked_chances, contact_radius
from epigas.models.base import Model
from epigas.schema.simulation import Agents
from epigas.system.system import System


def gas_rules(model: Model, system: System, method: Agents) -> tuple[Agents, AgentRules]:
    radius, step = contact_radius(model, "area", model.spec.area), method.step or 1.0
    side = math.sqrt(model.spec.area)
    speed = side / step if method.speed is None else method.speed
    friction = method.friction or 1 / step
    rows: list[tuple[float, ...]] = [
        (
            1.0,
            each.values["pair_rate"] * each.transmission * step / (math.pi * radius**2),
            each.values["recovery_rate"] * step,
            0.0,
            0.0,
        )
        for each in system.phases.phases
    ]
    by_phase, factors = checked_chances(system, step, rows, (), ("pair_rate", "transmission"))
    relaxed, length = friction * step, speed / side / friction
    rest = 2 * relaxed - 4 * math.tanh(relaxed / 2) if relaxed > 1e-3 else relaxed**3 / 6
    rules = AgentRules(
        GAS,
        step,
        radius,
        walls=False,
        memory=math.exp(-relaxed),
        drift=length * math.tanh(relaxed / 2),
        jitter=length * math.sqrt(rest),
        by_phase=by_phase,
        factors=factors,
    )
    if max(rules.drift, rules.jitter) > 1e6:
        raise InputError("/method/speed", "Particles would cross the square a million times a step. Lower the speed.")
    return method.model_copy(update={"step": step, "speed": speed, "friction": friction}), rules
