"""The rules of the ideal gas's agents: Dickson's particles, which follow Langevin dynamics on a periodic square.

A particle's velocity is an Ornstein–Uhlenbeck process, slowed by friction and kicked at random. In each step, a case
may infect those within its contact radius. `IdealGasModel` calls `gas_rules` to put the request into the units of
the numba routine that moves them, which are the step and the square's side.
"""

import math

from epigas.errors import InputError
from epigas.kernels.agents.crowd import GAS, AgentRules
from epigas.models.agent_rules import PhaseRules, checked_chances, contact_radius
from epigas.models.base import Model
from epigas.schema.simulation import Agents
from epigas.system.system import System

_SERIES_BELOW = 1e-3  # for a smaller x, 2x − 4 tanh(x / 2) loses its digits to cancellation, and is about x³ / 6
# Crossings of the square in one step. Chosen by judgement: wrapping a longer move round the square loses more digits.
_MOST_CROSSINGS = 1e6


def gas_rules(model: Model, system: System, method: Agents) -> tuple[Agents, AgentRules]:
    """Give the request's method with its defaults filled in, and the rules of the particles.

    By default a particle crosses the square and forgets its velocity in about a step, so the gas is well mixed.
    """
    radius = contact_radius(model, "area", model.spec.area)
    side = math.sqrt(model.spec.area)
    step = method.step or 1.0
    speed = side / step if method.speed is None else method.speed
    friction = method.friction or 1 / step

    # A pair is within the radius with chance π radius², so this chance of infection there gives the model's pair rate,
    # at which one case infects one susceptible. A *phase* is a combination of interventions that are in force together.
    phase_rules = [
        PhaseRules(
            going_out=1.0,
            infecting=phase.values["pair_rate"] * phase.transmission * step / (math.pi * radius**2),
            recovering=phase.values["recovery_rate"] * step,
        )
        for phase in system.phases.phases
    ]
    by_phase, factors = checked_chances(system, step, phase_rules, going_out=(), catching=("pair_rate", "transmission"))

    # Langevin's equation is solved exactly over a step. Given the velocities before and after it, the displacement is
    # normal. Its mean is in proportion to their sum, and the rest is independent noise.
    damping = friction * step
    stopping_distance = speed / side / friction
    noise_variance = 2 * damping - 4 * math.tanh(damping / 2) if damping > _SERIES_BELOW else damping**3 / 6
    displacement_per_velocity = stopping_distance * math.tanh(damping / 2)
    displacement_noise = stopping_distance * math.sqrt(noise_variance)
    if max(displacement_per_velocity, displacement_noise) > _MOST_CROSSINGS:
        raise InputError("/method/speed", "Particles would cross the square a million times a step. Lower the speed.")

    rules = AgentRules(
        GAS,
        step,
        radius,
        walls=False,
        autocorrelation=math.exp(-damping),
        mean_displacement=displacement_per_velocity,
        displacement_sd=displacement_noise,
        by_phase=by_phase,
        factors=factors,
    )
    return method.model_copy(update={"step": step, "speed": speed, "friction": friction}), rules
