"""A negative-binomial smoother of log incidence, with a penalty on second differences.

The penalty and the dispersion are those with the highest marginal likelihood, by Laplace's approximation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.special import betaln

from epigas.arrays import Floats
from epigas.counts.reporting import running_mean

_DRAWS = 400
_NEARLY = 10  # a second start is searched from if its log likelihood is within this of the best
_RIDGE = 1e-4  # holds the curve where there are no cases for a long time


@dataclass(frozen=True)
class Smoothed:
    mode: Floats  # the log of the expected count in each period, with no weekday in it
    draws: Floats  # [period, draw], from its posterior


class _Fit:
    def __init__(self, counts: Floats, factors: Floats) -> None:
        self._known = 1.0 * np.isfinite(counts)
        self._counts, self._offset = np.nan_to_num(counts), np.log(np.where(self._known, factors, 1))
        near = running_mean(counts / np.exp(self._offset), np.bartlett(9))
        places = np.flatnonzero(np.isfinite(near))
        self.curve = np.interp(np.arange(len(counts)), places, np.log(near[places] + 0.1))
        self._centre = self.curve.copy()
        self._bands = np.zeros((3, len(counts)))  # the diagonals of the penalty's matrix, uppermost first
        for shift, (own, beside, far) in enumerate(((1, 0, 0), (4, -2, 0), (1, -2, 1))):
            self._bands[:, shift : len(counts) - 2 + shift] += np.array([[far], [beside], [own]])

    def _loss(self, curve: Floats, penalty: float, k: float) -> float:
        logs = curve + self._offset
        misfit = (self._counts + k) * np.logaddexp(0, logs - np.log(k)) - self._counts * (logs - np.log(k))
        return float(
            self._known @ misfit
            + (penalty * (np.diff(curve, 2) ** 2).sum() + _RIDGE * ((curve - self._centre) ** 2).sum()) / 2
        )

    def settle(self, penalty: float, k: float) -> tuple[float, Floats]:
        """Newton's method from the last curve. It gives the least loss, and the Cholesky factor of its curvature."""
        loss = self._loss(self.curve, penalty, k)
        for _ in range(50):
            mean = np.exp(np.minimum(self.curve + self._offset, 60))
            share = self._known * k / (k + mean)
            bands = penalty * self._bands
            bands[2] += share * mean * (self._counts + k) / (k + mean) + _RIDGE
            factor = cholesky_banded(bands, check_finite=False)
            bending = penalty * np.convolve(np.diff(self.curve, 2), [1, -2, 1])
            slope = share * (self._counts - mean) - bending - _RIDGE * (self.curve - self._centre)
            step = cho_solve_banded((factor, False), slope, check_finite=False)
            if step @ slope < 1e-3:
                break
            for length in 0.5 ** np.arange(20):
                if (trial := self._loss(self.curve + length * step, penalty, k)) < loss:
                    self.curve, loss = self.curve + length * step, trial
                    break
            else:
                break
        return loss, factor

    def surprise(self, penalty: float, k: float) -> float:
        """The negative log of the marginal likelihood, up to a constant."""
        loss, factor = self.settle(penalty, k)
        constant = self._known @ (betaln(k, self._counts + 1) + np.log(self._counts + k))
        return float(loss + constant + np.log(factor[2]).sum() - (len(self.curve) - 2) * np.log(penalty) / 2)


def smooth(counts: Floats, factors: Floats, days: float) -> Smoothed:
    """Smooth counts whose means are the curve times `factors`. `days` is the length of a period.

    There must be at least three periods, and at least one known count.
    """
    fit = _Fit(counts, factors)
    # A growth rate moves by about 0.01 a day. That weak belief decides only where the counts cannot.
    usual = np.array([np.log(1e4 / days**3), np.log(100)])

    def surprise(logs: Floats) -> float:
        return fit.surprise(*np.exp(logs)) + float((((logs - usual) / [2, 3]) ** 2).sum()) / 2

    def search(start: Floats) -> Any:
        simplex = start + np.array([[0, 0], [-1.5, 0], [0, 1.5]])
        options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.05, "maxfev": 80}
        bounds = [(usual[0] - 9, usual[0] + 4), (-3, 12)]
        return scipy.optimize.minimize(surprise, start, method="Nelder-Mead", bounds=bounds, options=options)

    # A short, sharp wave can also be explained as a straight line with great noise, and a search from the usual values
    # ends at that local optimum. So a second start has a much weaker penalty.
    best, supple = search(usual - [0, 1.5]), usual - [6, 0]
    if surprise(supple) < best.fun + _NEARLY:
        best = min(best, search(supple), key=lambda each: each.fun)
    _, factor = fit.settle(*np.exp(best.x))
    noise = np.random.default_rng(0).standard_normal((len(counts), _DRAWS))
    return Smoothed(fit.curve, fit.curve[:, None] + solve_banded((0, 2), factor, noise, check_finite=False))
