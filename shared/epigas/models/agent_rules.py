"""The checks that the agents of several models share."""

import math

import numpy as np

from epigas.errors import InputError
from epigas.kernels.jit import Floats
from epigas.models.base import Model


def refusal(model: Model, pointer: str, reason: str) -> InputError:
    others = ", ".join(name for name in model.methods if name != "agents")
    return InputError(pointer, f"{reason} These methods can run it as it is: {others}.")


def contact_radius(model: Model, field: str, area: float | None) -> float:
    """The contact radius as a share of the square's side. The square's area comes from the model's `field`."""
    if area is None:
        reason = f"{model.kind} agents need the model to give contact_radius, {field} and transmission_probability."
        raise refusal(model, "/method/kind", reason)
    radius = float(model.spec.contact_radius / math.sqrt(area))
    if radius > 0.5:
        raise refusal(model, "/method/kind", "Agents need a contact_radius of at most half the square's side.")
    return radius


def checked_chances(model: Model, step: float, rows: list[tuple[float, ...]]) -> Floats:
    """The rows of `AgentRules.by_phase`, once no chance in them is above 1."""
    by_phase = np.array(rows, float)
    if (most := by_phase[:, :3].max()) > 1 + 1e-9:
        reason = f"In a step of {step:g} days, a chance of going out, infecting or recovering would be {most:.3g}."
        raise refusal(model, "/method/step", f"{reason} Give a shorter step, or weaker interventions.")
    return by_phase
