"""The strength of transmission that gives the `r0` or the `doubling_time` which a request asks for."""

import math
from collections.abc import Callable

from epigas.errors import InputError
from epigas.models.base import Model
from epigas.system.formulas import tidy
from epigas.system.population import Population
from epigas.system.system import System
from epigas.theory.thresholds import factor_for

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
    days, r0 = (getattr(model.spec, name, None) for name in ("doubling_time", "r0"))
    return days is not None or not (r0 is None or model.meets_r0(population))


def calibrated(model: Model, population: Population, system_of: Callable[[Model], System]) -> Model:
    """The model with its transmission scaled to give the spec's `r0` or `doubling_time`, if that takes a search."""
    if not needs_calibration(model, population):
        return model
    days, r0 = (getattr(model.spec, name, None) for name in ("doubling_time", "r0"))

    def measure(strength: float) -> float | None:
        trial = model.with_strength(strength)
        try:
            system = system_of(trial)
        except InputError:
            if strength <= 1:
                raise
            return None  # its rates are beyond all bounds
        return trial.r0(system) if days is None else trial.discounted_offspring(system, math.log(2) / days)

    strength = factor_for(measure, 1.0 if r0 is None else r0, measure(1.0))
    if strength is None or (days and strength > 1e15):
        field = "r0" if days is None else "doubling_time"
        raise InputError(f"/model/{field}", _UNREACHABLE[field])
    return model.with_strength(tidy(strength))
