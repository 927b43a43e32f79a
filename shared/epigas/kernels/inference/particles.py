"""A bootstrap particle filter's work between two advances: weighing the particles, and resampling them.

Several filters run side by side, each with its own parameters and an equal block of the particles. What a particle
would have reported is a weighted sum of one series at several times: one for a level, two for a flow, and many with a
delay. Each particle carries the sums that have begun, in a ring of columns.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.inference.losses import constant_part, varying_part
from epigas.kernels.jit import kernel

TERM = np.dtype([("time", np.uint32), ("series", np.uint32), ("column", np.uint32), ("weight", np.float64)], align=True)
POINT = np.dtype(
    [
        ("series", np.uint32),
        ("column", np.uint32),
        ("kind", np.int64),
        ("count", np.float64),
        ("first_cases", np.float64),
    ]
)


class Reports(NamedTuple):
    """How each observed series is read and reported."""

    starts: Ints  # [series + 1], into `slots`
    slots: Ints
    shares: Floats  # [filter, series]
    noises: Floats  # [filter, series]
    first_cases: Floats  # [filter, series]: the initial cases, which the tallies leave out


@kernel
def weigh(
    reports: Reports, terms: Records, points: Records, states: Floats, sums: Floats, means: Floats, weights: Floats
) -> None:
    """Add terms from states[particle, time, slot] to sums[particle, column], and close the sums of some points.

    Fills means[particle, point], and weights[point, particle] with the log weight from the points up to each. A count
    that is NaN is in the future, and adds nothing to the log weight.
    """
    for particle in range(len(states)):
        value, time, series = 0.0, -1, -1
        for term in terms:
            if term.time != time or term.series != series:
                value, time, series = 0.0, np.int64(term.time), np.int64(term.series)  # type: ignore[assignment]
                for place in range(reports.starts[term.series], reports.starts[term.series + 1]):
                    value += states[particle, term.time, reports.slots[place]]
            sums[particle, term.column] += term.weight * value
    size = len(states) // len(reports.shares)
    for index in range(len(points)):
        point = points[index]
        for block in range(len(reports.shares)):
            share, noise = reports.shares[block, point.series], reports.noises[block, point.series]
            before = point.first_cases * reports.first_cases[block, point.series]
            constant, known = constant_part(point.kind, point.count, noise), not math.isnan(point.count)
            for particle in range(block * size, (block + 1) * size):
                mean = share * max(0.0, sums[particle, point.column] + before)
                sums[particle, point.column], means[particle, index] = 0.0, mean
                weight = constant + varying_part(point.kind, point.count, mean, noise) if known else 0.0
                weights[index, particle] = weight + (weights[index - 1, particle] if index else 0.0)


@kernel
def resample(weights: Floats, uniforms: Floats, log_likelihoods: Floats, parents: Ints, spare: Ints) -> None:
    """Systematic resampling within each filter, which adds to its log likelihood.

    The log weights are replaced by weights that sum to 1 in each filter. A particle that survives is its own parent,
    so that only those that die need to be overwritten.
    """
    size = len(weights) // len(uniforms)
    for block in range(len(uniforms)):
        first, last, top, total = block * size, (block + 1) * size, -np.inf, 0.0
        for particle in range(first, last):
            top, parents[particle] = max(top, weights[particle]), particle
        if not top > -np.inf:
            log_likelihoods[block] = -np.inf
            continue
        for particle in range(first, last):
            weights[particle] = math.exp(weights[particle] - top)
            total += weights[particle]
        log_likelihoods[block] += top + math.log(total / size)
        passed, placed, extra = 0.0, 0, 0
        for particle in range(first, last):
            passed += weights[particle]
            reached = min(size, int(passed / total * size + uniforms[block]))
            parents[particle] = particle if reached > placed else -1
            for _ in range(reached - placed - 1):
                spare[extra] = particle
                extra += 1
            placed, weights[particle] = reached, weights[particle] / total
        for particle in range(first, last):
            if parents[particle] < 0:
                extra -= 1
                parents[particle] = spare[extra]
