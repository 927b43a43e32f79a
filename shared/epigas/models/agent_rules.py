"""The checks that the agent-based simulations of several models share.

Agents are individuals who move about a square in fixed time steps, and infect those near them. A model with agents has
an `agents.py`, which turns its rates per day into chances per step, and calls on this file to check them.
The numba routines in `kernels/agents` then take the steps.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.models.base import Model
from epigas.system.interventions import highest_factor
from epigas.system.system import System

ParameterNames = tuple[str, ...]

# As a share of the square's side. A larger circle would wrap round the periodic square and overlap itself.
_LARGEST_RADIUS = 0.5
_ROUNDING = 1e-9  # a chance that is meant to be 1 may exceed it by this much


class UnfitForAgentsError(InputError):
    """The scenario is sound, but agents cannot run it. The agents method adds which other methods can."""


class PhaseRules(NamedTuple):
    """What agents do in one step of one *phase*, which is a combination of interventions that are in force together.

    The fields are the columns of `AgentRules.by_phase`, in order. The first three are chances.
    """

    going_out: float  # that an agent can meet others in this step
    infecting: float  # that a meeting with a case infects
    recovering: float
    # These two are for the `repeat_contact` model, whose agents wander about their homes and meet those in their cell.
    cells: float = 0.0  # the cells along a side of the square
    spread: float = 0.0  # the standard deviation of the offset from home, as a share of the square's side


def contact_radius(model: Model, area_field: str, area: float | None) -> float:
    """Give the model's contact radius as a share of the square's side.

    `area` is that of the square. It is None if the request left out `area_field`, the model's field that decides it.
    """
    if area is None:
        reason = (
            f"{model.kind} agents need the model to give contact_radius, {area_field} and transmission_probability."
        )
        raise UnfitForAgentsError("/method/kind", reason)
    radius = float(model.spec.contact_radius / math.sqrt(area))
    if radius > _LARGEST_RADIUS:
        raise UnfitForAgentsError("/method/kind", "Agents need a contact_radius of at most half the square's side.")
    return radius


def checked_chances(
    system: System, step: float, phase_rules: list[PhaseRules], going_out: ParameterNames, catching: ParameterNames
) -> tuple[Floats, Ints]:
    """Make `AgentRules.by_phase` and `AgentRules.factors`, after checking that no chance can ever exceed 1.

    The first is `phase_rules` as an array [phase, column]. The second says what makes each chance vary with time.

    `going_out` and `catching` name the parameters, at most two each, to which the chances of going out and of infecting
    are in proportion. A *modulation* (a seasonal wave, or a curve through given points) on such a parameter multiplies
    the chance. During a run, each multiplier is kept in a numbered *register*. `factors[column]` holds the registers of
    that column's two multipliers, with −1 for none.
    """
    by_phase = np.array(phase_rules, float)
    parameters_by_column = (going_out, catching, ("recovery_rate",))
    factors = np.full((by_phase.shape[1], 2), -1)
    for column, names in enumerate(parameters_by_column):
        factors[column, : len(names)] = [system.register_of(name) for name in names]

    chances = by_phase[:, : len(parameters_by_column)]
    highest_factors = [highest_factor(system.modulations, *names) for names in parameters_by_column]
    highest_chance = (chances * highest_factors).max()
    if highest_chance > 1 + _ROUNDING:
        raise UnfitForAgentsError(
            "/method/step",
            f"In a step of {step:g} days, a chance of going out, infecting or recovering would be "
            f"{highest_chance:.3g}. Give a shorter step, or weaker interventions.",
        )
    return by_phase, factors
