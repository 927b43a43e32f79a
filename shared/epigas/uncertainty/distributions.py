"""The distributions of uncertain parameters and of priors, as maps from a standard normal *score* to a value and back.

A score z stands for the value at the quantile Φ(z), as in inverse transform sampling. Ensembles draw scores and turn
them into values (`draws.py`). MCMC moves among scores, where every prior is a standard normal (`inference/mcmc`).

scipy.stats has the same distributions, but takes longer to import than most jobs take, and 100 µs for each call.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epigas.arrays import Floats
from epigas.errors import Fault, InputError
from epigas.schema.uncertainty import AnyDistribution, Beta, Gamma, Lognormal, Normal, Uniform

LARGEST_SCORE = 37.0  # derived: the tail beyond it has a probability of about 1e-300, near the least that a float holds

# Values that are rarer than one in a million need not make a valid scenario, and are never drawn. That is chosen by
# judgement: it lets a normal distribution describe a positive number, if its mean is about five standard deviations
# above 0, and it cuts off very little of the tails.
RARE_SCORE = float(-special.ndtri(1e-6))

_LEAST_MASS = 1e-12  # the probability that truncation must leave; chosen by judgement, to stay clear of rounding
_SUGGESTED_LOW = 1e-6  # the bound that an error suggests, where a number must be above 0

_Elementwise = Callable[[Any], Any]  # of a float or an array


class _Tails(NamedTuple):
    """A distribution's functions, named as in scipy.stats. Each tail has its own pair, so that it keeps its digits."""

    cdf: _Elementwise  # the probability of a smaller value
    sf: _Elementwise  # the probability of a larger value
    ppf: _Elementwise  # the inverse of cdf
    isf: _Elementwise  # the inverse of sf


class Marginal:
    """The distribution of one number, truncated to any `low` and `high` that the request gives."""

    def __init__(self, distribution: AnyDistribution) -> None:
        self.distribution = distribution
        self._tails = _tails(distribution)
        least, most = _widest_range(distribution)
        self.low = least if distribution.low is None else min(most, max(least, distribution.low))
        self.high = most if distribution.high is None else max(least, min(most, distribution.high))
        with np.errstate(divide="ignore"):  # a lognormal takes the logarithm of 0
            self._mass_cut_below = float(self._tails.cdf(self.low))
            self._mass_cut_above = float(self._tails.sf(self.high))
        self._mass_kept = 1 - self._mass_cut_below - self._mass_cut_above
        if not self._mass_kept > _LEAST_MASS:
            side = "low" if self._mass_cut_below > self._mass_cut_above else "high"
            raise InputError(f"/{side}", f"{side} cuts off all of this distribution. Check it, and the mean and sd.")

    def values(self, scores: Floats) -> Floats:
        """Turn standard normal scores into values. Each is found from its nearer tail, which is the more precise."""
        lower_tail = self._mass_cut_below + self._mass_kept * special.ndtr(scores)
        upper_tail = self._mass_cut_above + self._mass_kept * special.ndtr(-scores)
        values = np.where(lower_tail < upper_tail, self._tails.ppf(lower_tail), self._tails.isf(upper_tail))
        return np.asarray(np.minimum(np.maximum(values, self.low), self.high))

    def scores(self, values: Floats) -> Floats:
        """Turn values into standard normal scores. One on a bound, or beyond it, gets ±`LARGEST_SCORE`."""
        values = values.clip(self.low, self.high)
        with np.errstate(divide="ignore"):
            lower_tail = self._tails.cdf(values) - self._mass_cut_below
            upper_tail = self._tails.sf(values) - self._mass_cut_above
        nearer_tail = np.minimum(lower_tail, upper_tail).clip(min=0) / self._mass_kept
        scores = special.ndtri(nearer_tail) * np.where(lower_tail < upper_tail, 1, -1)
        return np.asarray(scores.clip(-LARGEST_SCORE, LARGEST_SCORE))


def impossible_tail_error(pointer: str, side: str, path: str, value: float, reason: Fault) -> InputError:
    """Make the error for a distribution that reaches an impossible value on one `side`, "low" or "high".

    `pointer` is the JSON pointer to the distribution in the request, and `path` names the number that it describes,
    such as `model.r0`. `reason` is what the scenario's own checks found wrong with the value.
    """
    prefix = f"More than once in a million draws, {path} is {value:.4g} or {side}er, which is impossible. "
    example = ", such as 1e-6" if 0 <= value < _SUGGESTED_LOW else ""
    advice = f" Give the distribution a `{side}` that rules it out{example}."
    return InputError.of(reason.amended(prefix, advice, varied={path: value}).at(f"{pointer}/{side}"))


def _widest_range(distribution: AnyDistribution) -> tuple[float, float]:
    """The least and the greatest value that a distribution of this family can have."""
    if isinstance(distribution, Normal | Uniform):
        return -math.inf, math.inf
    if isinstance(distribution, Beta):
        return 0.0, 1.0
    return 0.0, math.inf


def _tails(distribution: AnyDistribution) -> _Tails:
    """The functions of a distribution before truncation. Its usual parameters come from its mean and sd, by moments."""
    match distribution:
        case Uniform(low=low, high=high):
            width = high - low
            return _Tails(
                cdf=lambda value: (value - low) / width,
                sf=lambda value: (high - value) / width,
                ppf=lambda tail: low + width * tail,
                isf=lambda tail: high - width * tail,
            )
        case Normal(mean=mean, sd=sd):
            return _transformed_normal(
                to_score=lambda value: (value - mean) / sd,
                to_value=lambda score: mean + sd * score,
            )
        case Lognormal(mean=mean, sd=sd):
            sd_log = math.sqrt(math.log1p((sd / mean) ** 2))
            mean_log = math.log(mean) - sd_log**2 / 2
            return _transformed_normal(
                to_score=lambda value: (np.log(value) - mean_log) / sd_log,
                to_value=lambda score: np.exp(mean_log + sd_log * score),
            )
        case Gamma(mean=mean, sd=sd):
            shape = (mean / sd) ** 2
            scale = sd**2 / mean
            return _Tails(
                cdf=lambda value: special.gammainc(shape, value / scale),
                sf=lambda value: special.gammaincc(shape, value / scale),
                ppf=lambda tail: scale * special.gammaincinv(shape, tail),
                isf=lambda tail: scale * special.gammainccinv(shape, tail),
            )
        case Beta(mean=mean, sd=sd):
            concentration = mean * (1 - mean) / sd**2 - 1
            alpha = mean * concentration
            beta = (1 - mean) * concentration
            return _Tails(
                cdf=lambda value: special.betainc(alpha, beta, value),
                sf=lambda value: special.betainc(beta, alpha, 1 - value),
                ppf=lambda tail: special.betaincinv(alpha, beta, tail),
                isf=lambda tail: special.betainccinv(alpha, beta, tail),
            )


def _transformed_normal(to_score: _Elementwise, to_value: _Elementwise) -> _Tails:
    """The functions of a distribution that an increasing transformation makes into a standard normal."""
    return _Tails(
        cdf=lambda value: special.ndtr(to_score(value)),
        sf=lambda value: special.ndtr(-to_score(value)),
        ppf=lambda tail: to_value(special.ndtri(tail)),
        isf=lambda tail: to_value(-special.ndtri(tail)),
    )
