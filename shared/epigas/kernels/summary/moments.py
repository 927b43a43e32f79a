"""The range, mean and sum of squares of a sample, in one pass, for `digest.py`.

A single running sum cannot use vector instructions, since they would change the order of its additions and so its
rounding. So the values are dealt in turn among a fixed number of partial sums, which are added up at the end. That
vectorises, and gives the same bits on every processor, whatever the width of its vectors.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.jit import inline

_PARTIALS = 64  # chosen by judgement: enough to fill several of the widest vectors, and few enough to add up quickly

# Where each row of partial results starts in the workspace. In one flat array, the compiler can see that the rows do
# not overlap.
_LEAST = 0 * _PARTIALS
_MOST = 1 * _PARTIALS
_SUM = 2 * _PARTIALS
_SQUARES = 3 * _PARTIALS
_FRACTIONS = 4 * _PARTIALS  # sums of the values' fractional parts, which are 0 only if all values are whole


class Moments(NamedTuple):
    """What one pass finds out about a sample."""

    least: float
    most: float
    mean: float
    squares: float  # the sum of squared deviations from the mean
    are_whole: bool  # whether every value is a whole number


@inline
def moments_of(sample: Floats, workspace: Floats) -> Moments:
    """Summarise a sample of at least one value. `workspace` needs room for 5 × _PARTIALS numbers."""
    # Sums are of differences from the first value, so that a large mean does not swamp a small variance.
    origin = sample[0]
    partials_used = min(_PARTIALS, len(sample))
    for partial in range(partials_used):
        workspace[_LEAST + partial] = origin
        workspace[_MOST + partial] = origin
        workspace[_SUM + partial] = 0.0
        workspace[_SQUARES + partial] = 0.0
        workspace[_FRACTIONS + partial] = 0.0

    for first in range(0, len(sample), _PARTIALS):
        values = sample[first : first + _PARTIALS]
        for partial in range(len(values)):
            value = values[partial]
            difference = value - origin
            workspace[_LEAST + partial] = min(workspace[_LEAST + partial], value)
            workspace[_MOST + partial] = max(workspace[_MOST + partial], value)
            workspace[_SUM + partial] += difference
            workspace[_SQUARES + partial] += difference * difference
            workspace[_FRACTIONS + partial] += value - np.floor(value)

    least = most = origin
    total = squares = fractions = 0.0
    for partial in range(partials_used):
        least = min(least, workspace[_LEAST + partial])
        most = max(most, workspace[_MOST + partial])
        total += workspace[_SUM + partial]
        squares += workspace[_SQUARES + partial]
        fractions += workspace[_FRACTIONS + partial]
    mean = origin + total / len(sample)
    squares_about_mean = max(0.0, squares - total * total / len(sample))
    return Moments(least, most, mean, squares_about_mean, fractions == 0)
