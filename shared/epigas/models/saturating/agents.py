"""The rules of the saturating model's agents: Kolokolnikov and Iron's foragers.

In each step, everyone's position on a square is drawn afresh. A susceptible who goes out may be infected by each case
within the contact radius, but only once, which is why infection saturates. `SaturatingModel` calls `foraging_rules` to
put the request into the units of the numba routine that runs them, which are the step and the square's side.
"""

import math

from epigas.kernels.agents.crowd import FORAGING, AgentRules
from epigas.models.agent_rules import PhaseRules, checked_chances, contact_radius
from epigas.models.base import Model
from epigas.schema.simulation import Agents
from epigas.system.system import System


def foraging_rules(model: Model, system: System, method: Agents) -> tuple[Agents, AgentRules]:
    """Give the request's method with its defaults filled in, and the rules of the foragers."""
    people = system.population.total
    density = model.spec.density
    area = people / density if density else None
    radius = contact_radius(model, "density", area)
    step = method.step or 1.0

    # The model's `reach` is the number of people within the radius, times the chance of infecting each. Its
    # `interaction_rate` is the outings a day. A *phase* is a combination of interventions that are in force together.
    people_within_radius = people * math.pi * radius**2
    phase_rules = [
        PhaseRules(
            going_out=phase.values["interaction_rate"] * phase.transmission * step,
            infecting=phase.values["reach"] / people_within_radius,
            recovering=phase.values["recovery_rate"] * step,
        )
        for phase in system.phases.phases
    ]
    by_phase, factors = checked_chances(
        system, step, phase_rules, going_out=("interaction_rate", "transmission"), catching=("reach",)
    )
    rules = AgentRules(
        FORAGING,
        step,
        radius,
        walls=method.boundary == "walls",
        autocorrelation=0.0,  # foragers have no velocity, so these three go unused
        mean_displacement=0.0,
        displacement_sd=0.0,
        by_phase=by_phase,
        factors=factors,
    )
    return method.model_copy(update={"step": step, "boundary": method.boundary or "torus"}), rules
