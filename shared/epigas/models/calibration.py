"""Calibrate a model's transmission to the `r0` or the `doubling_time` that a request asks for.

Simple models meet an r0 by a formula, such as β = R0 γ. For other models, and for any doubling time, `resolve.py` calls
`calibrated`. That finds the *strength*, a number with which transmission rises, at which R0 has the value asked for, or
at which the Euler–Lotka equation holds for the growth rate ln 2 / doubling time.
"""

import math
from collections.abc import Callable

from epigas.errors import InputError
from epigas.models.base import Model
from epigas.system.formulas import round_last_bits
from epigas.system.population import Population
from epigas.system.system import System
from epigas.theory.thresholds import factor_for

# A doubling time that needs more is taken to be out of reach. This was chosen by judgement: a smaller bound could
# refuse a real epidemic, and a larger one would accept rates that mean nothing.
_GREATEST_STRENGTH = 1e15

# The error for each field of the model that no strength can meet.
_UNREACHABLE = {
    "r0": (
        "r0 cannot be met by scaling the transitions that infect people: as given they make it 0 or infinite, or other "
        "cases alone exceed it. Check that the first compartment can be infected, that cases recover, and that "
        "`infected` and `susceptible` name the right compartments."
    ),
    "doubling_time": (
        "No transmission gives this doubling time. Check that someone can be infected at the start, and that the "
        "model's own delays and arrivals allow this growth."
    ),
}


def needs_calibration(model: Model, population: Population) -> bool:
    """Whether the request asks for a doubling time, or for an r0 that the model cannot meet by a formula."""
    if getattr(model.spec, "doubling_time", None) is not None:
        return True
    return getattr(model.spec, "r0", None) is not None and not model.meets_r0(population)


def calibrated(model: Model, population: Population, system_of: Callable[[Model], System]) -> Model:
    """Give the model with its transmission scaled to meet its `r0` or `doubling_time`, if that takes a search.

    `system_of` builds the scenario's `System`, which is the arrays that R0 is worked out from, with a trial model.
    """
    if not needs_calibration(model, population):
        return model
    doubling_time = getattr(model.spec, "doubling_time", None)
    r0 = getattr(model.spec, "r0", None)

    def offspring_at(strength: float) -> float | None:
        """R0, or for a doubling time the offspring discounted at its growth rate, which should be 1."""
        trial = model.with_strength(strength)
        try:
            system = system_of(trial)
        except InputError:
            if strength <= 1:  # the search starts from 1, and a weaker strength cannot make a rate overflow
                raise  # the fault is in the request, and not in the search
            return None  # the search has taken its rates beyond all bounds
        if doubling_time is None:
            return trial.r0(system)
        return trial.discounted_offspring(system, math.log(2) / doubling_time)

    target = 1.0 if r0 is None else r0
    strength = factor_for(offspring_at, target, offspring_at(1.0))
    if strength is None or (doubling_time and strength > _GREATEST_STRENGTH):
        field = "r0" if doubling_time is None else "doubling_time"
        raise InputError(f"/model/{field}", _UNREACHABLE[field])
    return model.with_strength(round_last_bits(strength))
