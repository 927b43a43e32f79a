"""The transmission that gives the doubling time which a request asks for.

Cases grow at the rate r if one case's offspring, each discounted by e^(−r × its delay), sum to 1 (Euler and Lotka).
"""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq

from epigas.errors import InputError
from epigas.models.base import Model
from epigas.system.system import System

_TOLERANCE = 1e-12
_WIDEST = math.log(1e15)  # as for an r0 that is given


def with_doubling_time(model: Model, system_of: Callable[[Model], System]) -> Model:
    """The same model with its transmission given outright."""
    growth = math.log(2) / model.spec.doubling_time

    @cache
    def excess(log_strength: float) -> float:
        trial = model.with_strength(math.exp(log_strength))
        offspring = trial.discounted_offspring(system_of(trial), growth)
        if not offspring:
            raise _unreachable()
        return math.log(offspring)

    # In most models the offspring are in proportion to the strength, and the first step lands on the answer.
    here, step = 0.0, max(-_WIDEST, min(_WIDEST, -excess(0.0)))
    while abs(excess(here)) > _TOLERANCE:
        last, here, step = here, max(-_WIDEST, min(_WIDEST, here + step)), 2 * step
        if here == last:
            raise _unreachable()
        if abs(excess(here)) > _TOLERANCE and excess(here) * excess(last) < 0:
            here = brentq(excess, last, here, xtol=1e-14)
            break
    return model.with_strength(math.exp(here))


def _unreachable() -> InputError:
    return InputError(
        "/model/doubling_time",
        "No transmission gives this doubling time. Check that someone can be infected at the start, and that the "
        "model's own delays and arrivals allow this growth.",
    )
