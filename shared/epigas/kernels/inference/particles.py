"""The weighting and resampling steps of a bootstrap particle filter (Gordon, Salmond and Smith 1993).

A particle is one stochastic run of the model. `inference/particle/particle_filter.py` advances the particles to the
next observations, and then calls `weigh` and `resample`. Several filters run side by side, each with its own parameters
and an equal share of consecutive particles.

A *point* is one observed count. What a particle would have reported for it is a weighted sum of one model series at
several times, with a *term* for each: one for a prevalence, two for an incidence (the rise in a cumulative count), and
many where there is a reporting delay. Such a sum may span several advances, so each particle carries the sums that have
begun. Each point has a *column* of the array `sums` for its sum, and a later point reuses that column.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.inference.losses import constant_part, varying_part
from epigas.kernels.jit import kernel

TERM = np.dtype(
    [
        ("time", np.uint32),  # an index into the output times of the present advance
        ("series", np.uint32),
        ("column", np.uint32),  # of the sum that it adds to
        ("weight", np.float64),
    ],
    align=True,
)
POINT = np.dtype(
    [
        ("series", np.uint32),
        ("column", np.uint32),  # of its sum
        ("kind", np.int64),  # of its observation model, or *loss*, as in `losses.py`
        ("count", np.float64),  # NaN for a point in the future, which is only forecast
        ("first_cases", np.float64),  # the weight of the initial cases in its sum; 0 unless the series is cumulative
    ]
)

_NO_OFFSPRING = -1  # in place of a parent, until one is found


class Reports(NamedTuple):
    """How each observed series is read from a particle's state, and how it is reported."""

    starts: Ints  # [series + 1]: where each series' part of `slots` begins
    slots: Ints  # the entries of the state that each series is the sum of
    shares: Floats  # [filter, series]: the share that is reported
    noises: Floats  # [filter, series]: the parameter of the loss, such as a dispersion
    first_cases: Floats  # [filter, series]: the initial cases, which the state's count of infections leaves out


@kernel
def weigh(
    reports: Reports,
    terms: Records,
    points: Records,
    states: Floats,
    sums: Floats,
    means: Floats,
    log_weights: Floats,
) -> None:
    """Weigh each particle by the likelihood of the points that are complete after an advance.

    The advance's `terms` are read from states[particle, time, slot], and added to sums[particle, column]. Then the sums
    of `points` are emptied into means[particle, point], the counts that each particle predicts. The log likelihood of
    each point, plus that of the points before it, goes in log_weights[point, particle], so the last row is the one to
    resample by.
    """
    for particle in range(len(states)):
        # Terms are sorted by time and series, so a value that several of them need is read only once.
        value = 0.0
        time_read = series_read = -1
        for term in terms:
            if term.time != time_read or term.series != series_read:
                time_read = int(np.int64(term.time))
                series_read = int(np.int64(term.series))
                value = 0.0
                for index in range(reports.starts[term.series], reports.starts[term.series + 1]):
                    value += states[particle, term.time, reports.slots[index]]
            sums[particle, term.column] += term.weight * value

    filter_count = len(reports.shares)
    filter_size = len(states) // filter_count
    for point_index in range(len(points)):
        point = points[point_index]
        is_observed = not math.isnan(point.count)
        for filter_index in range(filter_count):
            reported_share = reports.shares[filter_index, point.series]
            noise = reports.noises[filter_index, point.series]
            first_cases = point.first_cases * reports.first_cases[filter_index, point.series]
            constant = constant_part(point.kind, point.count, noise)
            for particle in range(filter_index * filter_size, (filter_index + 1) * filter_size):
                mean = reported_share * max(0.0, sums[particle, point.column] + first_cases)
                means[particle, point_index] = mean
                sums[particle, point.column] = 0.0
                of_point = constant + varying_part(point.kind, point.count, mean, noise) if is_observed else 0.0
                of_earlier_points = log_weights[point_index - 1, particle] if point_index > 0 else 0.0
                log_weights[point_index, particle] = of_point + of_earlier_points


@kernel
def resample(weights: Floats, uniforms: Floats, log_likelihoods: Floats, parents: Ints, extra_copies: Ints) -> None:
    """Choose parents[particle] by systematic resampling within each filter, from one of uniforms[filter].

    weights[particle] come as logarithms, and are replaced by weights that sum to 1 in each filter. The logarithm of a
    filter's mean weight, which estimates the likelihood of the latest points, is added to log_likelihoods[filter].

    A particle with any offspring is its own parent, so that only those with none need to be overwritten. `extra_copies`
    is workspace, with room for one filter's particles.
    """
    filter_size = len(weights) // len(uniforms)
    for filter_index in range(len(uniforms)):
        first = filter_index * filter_size
        end = first + filter_size
        greatest_log_weight = -np.inf
        for particle in range(first, end):
            greatest_log_weight = max(greatest_log_weight, weights[particle])
            parents[particle] = particle
        if not greatest_log_weight > -np.inf:  # no particle could have given the observed counts
            log_likelihoods[filter_index] = -np.inf
            continue

        # Weights are taken relative to the greatest, so that they cannot all underflow.
        total_weight = 0.0
        for particle in range(first, end):
            weights[particle] = math.exp(weights[particle] - greatest_log_weight)
            total_weight += weights[particle]
        log_likelihoods[filter_index] += greatest_log_weight + math.log(total_weight / filter_size)

        # Evenly spaced marks are laid along the cumulative weight, from a random offset. A particle has as many
        # offspring as there are marks in its own weight.
        cumulative_weight = 0.0
        earlier_marks = 0
        extra_count = 0
        for particle in range(first, end):
            cumulative_weight += weights[particle]
            marks = min(filter_size, int(cumulative_weight / total_weight * filter_size + uniforms[filter_index]))
            offspring = marks - earlier_marks
            earlier_marks = marks
            parents[particle] = particle if offspring > 0 else _NO_OFFSPRING
            for _ in range(offspring - 1):
                extra_copies[extra_count] = particle
                extra_count += 1
            weights[particle] /= total_weight

        for particle in range(first, end):
            if parents[particle] == _NO_OFFSPRING:
                extra_count -= 1
                parents[particle] = extra_copies[extra_count]
