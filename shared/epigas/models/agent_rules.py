"""The checks that the agents of several models share."""

import math

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.models.base import Model
from epigas.system.interventions import highest_factor
from epigas.system.system import System

Names = tuple[str, ...]


class UnfitForAgentsError(InputError):
    """The scenario is sound, but agents cannot run it. The agents method adds which other methods can."""


def contact_radius(model: Model, field: str, area: float | None) -> float:
    """The contact radius as a share of the square's side. The square's area comes from the model's `field`."""
    if area is None:
        reason = f"{model.kind} agents need the model to give contact_radius, {field} and transmission_probability."
        raise UnfitForAgentsError("/method/kind", reason)
    radius = float(model.spec.contact_radius / math.sqrt(area))
    if radius > 0.5:
        raise UnfitForAgentsError("/method/kind", "Agents need a contact_radius of at most half the square's side.")
    return radius


def checked_chances(
    system: System, step: float, rows: list[tuple[float, ...]], going_out: Names, catching: Names
) -> tuple[Floats, Ints]:
    """`AgentRules.by_phase` and `factors`, after checking that no chance can exceed 1.

    There is a row for each phase, which begins with the chances of going out, infecting and recovering in a step.
    `going_out` and `catching` name the parameters that the first two are in proportion to.
    """
    by_phase, columns = np.array(rows, float), (going_out, catching, ("recovery_rate",))
    factors = np.full((by_phase.shape[1], 2), -1)
    for column, names in enumerate(columns):
        factors[column, : len(names)] = [system.register_of(name) for name in names]
    highest = [highest_factor(system.modulations, *names) for names in columns]
    if (most := (by_phase[:, :3] * highest).max()) > 1 + 1e-9:
        reason = f"In a step of {step:g} days, a chance of going out, infecting or recovering would be {most:.3g}."
        raise UnfitForAgentsError("/method/step", f"{reason} Give a shorter step, or weaker interventions.")
    return by_phase, factors
