"""The distributions of uncertain parameters and priors, as maps from a standard normal score to a value and back.

scipy.stats has the same, but takes longer to import than most jobs take, and 100 µs for each call.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epigas.arrays import Floats
from epigas.errors import Fault, InputError
from epigas.schema.uncertainty import AnyDistribution, Beta, Gamma, Lognormal, Normal, Uniform

MOST_SCORE = 37.0  # beyond it, a float cannot hold the tail's chance
RARE_SCORE = float(-special.ndtri(1e-6))  # beyond it, a value may be impossible
_LEAST_MASS = 1e-12


class _Tails(NamedTuple):
    """The chance of a smaller and of a larger value, and the inverse of each, so that both tails keep their digits."""

    below: Callable[[Any], Any]
    above: Callable[[Any], Any]
    with_below: Callable[[Any], Any]
    with_above: Callable[[Any], Any]


class Marginal:
    def __init__(self, given: AnyDistribution) -> None:
        self.given, self._tails = given, _tails(given)
        least, most = (-math.inf, math.inf) if isinstance(given, Normal | Uniform) else (0.0, math.inf)
        most = 1.0 if isinstance(given, Beta) else most
        self.low = least if given.low is None else min(most, max(least, given.low))
        self.high = most if given.high is None else max(least, min(most, given.high))
        with np.errstate(divide="ignore"):
            self._cut_below, self._cut_above = float(self._tails.below(self.low)), float(self._tails.above(self.high))
        self._mass = 1 - self._cut_below - self._cut_above
        if not self._mass > _LEAST_MASS:
            side = "low" if self._cut_below > self._cut_above else "high"
            raise InputError(f"/{side}", f"{side} cuts off all of this distribution. Check it, and the mean and sd.")

    def values(self, scores: Floats) -> Floats:
        below = self._cut_below + self._mass * special.ndtr(scores)
        above = self._cut_above + self._mass * special.ndtr(-scores)
        values = np.where(below < above, self._tails.with_below(below), self._tails.with_above(above))
        return np.asarray(np.minimum(np.maximum(values, self.low), self.high))

    def scores(self, values: Floats) -> Floats:
        values = values.clip(self.low, self.high)
        with np.errstate(divide="ignore"):
            below, above = self._tails.below(values) - self._cut_below, self._tails.above(values) - self._cut_above
        scores = special.ndtri(np.minimum(below, above).clip(0) / self._mass) * np.where(below < above, 1, -1)
        return np.asarray(scores.clip(-MOST_SCORE, MOST_SCORE))


def impossible_end(pointer: str, side: str, path: str, value: float, reason: Fault) -> InputError:
    """For the distribution at a pointer, whose `low` or `high` end reaches too far for the `reason` given."""
    opening = f"More than once in a million draws, {path} is {value:.4g} or {side}er, which is impossible. "
    example = ", such as 1e-6" if 0 <= value < 1e-6 else ""
    advice = f" Give the distribution a `{side}` that rules it out{example}."
    return InputError.of(reason.amended(opening, advice, varied={path: value}).at(f"{pointer}/{side}"))


def _tails(given: AnyDistribution) -> _Tails:
    match given:
        case Uniform(low=low, high=high):
            width = high - low
            return _Tails(
                lambda x: (x - low) / width,
                lambda x: (high - x) / width,
                lambda p: low + width * p,
                lambda p: high - width * p,
            )
        case Normal(mean=mean, sd=sd):
            return _of_normal(lambda x: (x - mean) / sd, lambda z: mean + sd * z)
        case Lognormal(mean=mean, sd=sd):
            spread = math.sqrt(math.log1p((sd / mean) ** 2))
            centre = math.log(mean) - spread**2 / 2
            return _of_normal(lambda x: (np.log(x) - centre) / spread, lambda z: np.exp(centre + spread * z))
        case Gamma(mean=mean, sd=sd):
            shape, scale = (mean / sd) ** 2, sd**2 / mean
            return _Tails(
                lambda x: special.gammainc(shape, x / scale),
                lambda x: special.gammaincc(shape, x / scale),
                lambda p: scale * special.gammaincinv(shape, p),
                lambda p: scale * special.gammainccinv(shape, p),
            )
    total = given.mean * (1 - given.mean) / given.sd**2 - 1
    a, b = given.mean * total, (1 - given.mean) * total
    return _Tails(
        lambda x: special.betainc(a, b, x),
        lambda x: special.betainc(b, a, 1 - x),
        lambda p: special.betaincinv(a, b, p),
        lambda p: special.betainccinv(a, b, p),
    )


def _of_normal(score: Callable[[Any], Any], value: Callable[[Any], Any]) -> _Tails:
    return _Tails(
        lambda x: special.ndtr(score(x)),
        lambda x: special.ndtr(-score(x)),
        lambda p: value(special.ndtri(p)),
        lambda p: value(-special.ndtri(p)),
    )
