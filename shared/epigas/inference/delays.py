"""Reporting delays: a gamma-distributed time between an event in the model and its report.

What has been reported by some time is the convolution of the model's running total with the delay's distribution. That
is worked out on an even grid of times, and interpolated to the times of the counts. `predictor.py` uses it for
deterministic solves, and `particle/stages.py` for particle filters. All times are in days.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc, gammainccinv

from epigas.arrays import Floats, Ints
from epigas.inference.observations import INSTANT, ObservedSeries

# These are chosen by judgement. A finer grid and a longer tail are more accurate, and make every solve and convolution
# slower.
_LONGEST_STEP = 0.5
_SHORTEST_STEP_FOR_DELAY = 0.125  # however sharp the delay is; only short periods of counting make the step shorter
_MOST_CELLS = 20_000
_IGNORED_TAIL = 1e-10  # the share of reports that come so late that they are left out

_ROUNDING = 1e-9  # in steps: a last count that passes a grid time by less is taken to be on that time


def delay_grid(observed_series: Sequence[ObservedSeries]) -> Floats:
    """Make the even grid of times, from 0 to the last count that has a delay. It is empty if no series has a delay.

    The step resolves each delay and each period of counting. It is a power of two, so its multiples are exact.
    """
    ends = []
    wanted_step = _LONGEST_STEP
    for series in observed_series:
        delay = series.observation.delay
        if not delay or not len(series.starts):
            continue
        ends.append(series.end)
        wanted_step = min(wanted_step, max(_SHORTEST_STEP_FOR_DELAY, min(delay.mean, delay.sd) / 2))
        if series.ends is not None:
            shortest_period = float((series.ends - series.starts).min())
            wanted_step = min(wanted_step, shortest_period / 2)
    if not ends:
        return np.zeros(0)

    end = max(ends)
    wanted_exponent = math.floor(math.log2(wanted_step))
    affordable_exponent = math.ceil(math.log2(max(end, INSTANT) / _MOST_CELLS))
    step = 2.0 ** max(wanted_exponent, affordable_exponent)
    cell_count = math.floor(end / step - _ROUNDING) + 1
    return np.asarray(step * np.arange(cell_count + 1), np.float64)


def delay_weights(mean: float, sd: float, step: float, most_lags: int) -> Floats:
    """Discretise a gamma delay: give the weight of the running total at 0, 1, 2, ... steps before a report.

    The total is taken as linear between grid times. Each weight is then the second difference of the delay's expected
    excess over the lag, E[max(delay − lag, 0)], divided by the step.

    That interpolation spreads the total by a variance of step² / 6. The delay's variance is lowered by as much (though
    by no more than half), which leaves an error of the fourth order in the step.
    """
    if min(mean, sd) < INSTANT:  # The delay is a fixed time.
        lags = step * np.arange(-1, min(most_lags, math.ceil(mean / step) + 1) + 1)
        expected_excess = (mean - lags).clip(min=0)
    else:
        variance = sd**2 - min(step**2 / 6, sd**2 / 2)
        shape = mean**2 / variance
        scale = variance / mean
        longest_delay = scale * gammainccinv(shape, _IGNORED_TAIL)
        lags = step * np.arange(-1, min(most_lags, math.ceil(longest_delay / step) + 2) + 1)
        scaled_lags = lags.clip(min=0) / scale
        expected_excess = mean * gammaincc(shape + 1, scaled_lags) - lags * gammaincc(shape, scaled_lags)
    return np.asarray(np.diff(expected_excess, 2).clip(min=0) / step)


def locate_on_grid(grid: Floats, times: Floats) -> tuple[Ints, Floats]:
    """Find the cell of the grid in which each time lies, and the fraction of the way through it, for interpolation."""
    step = grid[1]
    cells = (grid.searchsorted(times) - 1).clip(0, len(grid) - 2)
    fractions = ((times - grid[cells]) / step).clip(0, 1)
    return cells, fractions


def reported_totals(totals: Floats, means: Floats, sds: Floats, step: float) -> Floats:
    """Convolve running totals[solve, grid time] with each solve's delay, to give what has been reported by then."""
    time_count = totals.shape[1]
    weights_by_delay: dict[tuple[float, float], Floats] = {}
    reported = np.empty_like(totals)
    for solve, (mean, sd) in enumerate(zip(means.tolist(), sds.tolist(), strict=True)):
        if (mean, sd) not in weights_by_delay:
            weights_by_delay[mean, sd] = delay_weights(mean, sd, step, time_count)
        reported[solve] = np.convolve(totals[solve], weights_by_delay[mean, sd])[:time_count]
    return reported
