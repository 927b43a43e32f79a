"""A gamma delay between a flow and its report, as a convolution on an even grid of times."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc, gammainccinv

from epigas.arrays import Floats, Ints
from epigas.inference.observations import Target

_MOST_CELLS = 20_000
_TAIL = 1e-10  # the share of reports that come so late that they are left out


def delay_grid(targets: Sequence[Target]) -> Floats:
    """Times from 0 to the last that a delayed target needs; none if none is delayed."""
    delayed = [(each, each.given.delay) for each in targets if each.given.delay and len(each.starts)]
    if not delayed:
        return np.zeros(0)
    end = max(each.end for each, _ in delayed)
    spans = [float((each.ends - each.starts).min()) / 2 for each, _ in delayed if each.ends is not None]
    wanted = min(0.5, *spans, *(max(0.125, min(own.mean, own.sd) / 2) for _, own in delayed))
    step = 2.0 ** max(math.floor(math.log2(wanted)), math.ceil(math.log2(max(end, 1e-6) / _MOST_CELLS)))
    return np.asarray(step * np.arange(math.floor(end / step - 1e-9) + 2), np.float64)


def delay_weights(mean: float, sd: float, step: float, most: int) -> Floats:
    """The weight on a running total at each number of steps before its report, up to `most` of them.

    The total is taken as straight between times, which spreads it by a variance of step² / 6. The delay's own variance
    is lowered by as much, and that leaves an error of the fourth order in the step.
    """
    variance = sd**2 - min(step**2 / 6, sd**2 / 2)
    if min(mean, sd) < 1e-6:
        lags = step * np.arange(-1, min(most, math.ceil(mean / step) + 1) + 1)
        beyond = (mean - lags).clip(0)
    else:
        shape, scale = mean**2 / variance, variance / mean
        lags = step * np.arange(-1, min(most, math.ceil(scale * gammainccinv(shape, _TAIL) / step) + 2) + 1)
        ahead = lags.clip(0) / scale
        beyond = mean * gammaincc(shape + 1, ahead) - lags * gammaincc(shape, ahead)  # the mean excess over each lag
    return np.asarray(np.diff(beyond, 2).clip(0) / step)


def between(grid: Floats, times: Floats) -> tuple[Ints, Floats]:
    """The cell of the grid in which each time lies, and how far through it."""
    cells = (grid.searchsorted(times) - 1).clip(0, len(grid) - 2)
    return cells, ((times - grid[cells]) / grid[1]).clip(0, 1)


def delayed(totals: Floats, means: Floats, sds: Floats, step: float) -> Floats:
    """What has been reported of running totals[solve, time], each with its own delay."""
    known: dict[tuple[float, float], Floats] = {}
    reported = np.empty_like(totals)
    for solve, delay in enumerate(zip(means.tolist(), sds.tolist(), strict=True)):
        if delay not in known:
            known[delay] = delay_weights(*delay, step, totals.shape[1])
        reported[solve] = np.convolve(totals[solve], known[delay])[: totals.shape[1]]
    return reported
