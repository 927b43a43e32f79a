"""Turns the recorded states of runs into the series that users see, such as prevalence and incidence.

A state has a *slot* for each stage of each compartment in each group, and for each running total, such as that of
infections. A series is a sum of slots, or that sum's rise since the last output time. There are three ways to read it.

- `read_series` gives every value of every run at once, for `system/observables.py`.
- `transpose_states` and then `read_transposed` do the same for a few output times at once, so that
  `summaries/accumulator.py` can hold many runs in little memory. Transposing the states puts the runs last, so that the
  sums vectorise.
- `count_series` only counts how many runs had each value. The accumulator uses it for many runs of few people.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import inline, kernel

Counts = NDArray[np.uint16]

# `_last_change` compares this many values at once, in vector instructions. It was chosen by judgement: fewer would be
# slower, and more would place the last change less exactly, so that more outputs are counted.
_COMPARED_AT_ONCE = 64

# The first axis of the counts in `count_series` is 0 for a minor outbreak and 1 for a major one, plus this for a run
# that has come to *rest*, with a state that never changes again.
_AT_REST = 2


class SeriesTerms(NamedTuple):
    """Each series is a sum of slots plus a constant, or that sum's rise since the last output time."""

    starts: Ints  # [series + 1]: where each series' part of `slots` begins
    slots: Ints
    rises: Ints  # [series]: 1 for a rise, such as incidence, and otherwise 0
    constants: Floats  # [series]: the initial cases for the cumulative series, and otherwise 0


@inline
def _series_at_one_time(
    terms: SeriesTerms, series: int, current: NDArray[Any], previous: NDArray[Any], is_rise: bool, values: Floats
) -> None:
    """Fill values[run] from the states at one output time and at the one before, which are each [slot, run]."""
    values.fill(terms.constants[series])
    for term in range(terms.starts[series], terms.starts[series + 1]):
        now = current[terms.slots[term]]
        before = previous[terms.slots[term]]
        if is_rise:
            for run in range(len(values)):
                values[run] += now[run] - before[run]
        else:
            for run in range(len(values)):
                values[run] += now[run]


@kernel
def read_series(terms: SeriesTerms, states: Floats, transposed: Floats, out: Floats) -> None:
    """Fill out[series, time, run] from states[run, time, slot].

    transposed[2, slot, run] is workspace, whose two halves take turns to hold the current and the previous states. It
    must start as zeros, so that a rise at the first time is measured from 0.
    """
    for time in range(states.shape[1]):
        current = transposed[time % 2]
        previous = transposed[1 - time % 2]
        for run in range(len(states)):
            for slot in range(states.shape[2]):
                current[slot, run] = states[run, time, slot]
        for series in range(len(out)):
            is_rise = terms.rises[series] != 0
            _series_at_one_time(terms, series, current, previous, is_rise, out[series, time])


@kernel
def transpose_states(states: Floats, transposed: NDArray[Any]) -> None:
    """Transpose states[run, time, slot] into transposed[time, slot, run], which may hold integers to save memory."""
    for time in range(states.shape[1]):
        at_time = transposed[time]
        for run in range(len(states)):
            state = states[run, time]
            for slot in range(len(state)):
                at_time[slot, run] = state[slot]


@kernel
def read_transposed(terms: SeriesTerms, transposed: NDArray[Any], first_time: int, first_run: int, out: Floats) -> None:
    """Write the series of one batch of runs, transposed[time, slot, run], into out[time, series, run].

    `out` covers only the output times from the index `first_time`, and the batch's runs go in it from `first_run`.
    """
    end_run = first_run + transposed.shape[2]
    for time in range(first_time, first_time + len(out)):
        for series in range(out.shape[1]):
            is_rise = terms.rises[series] != 0 and time > 0  # the rise at the first time is the sum itself
            values = out[time - first_time, series][first_run:end_run]
            _series_at_one_time(terms, series, transposed[time], transposed[max(0, time - 1)], is_rise, values)


@inline
def _sum_slots(states: Floats, slots: Ints, constant: float, values: Floats) -> None:
    """Fill values[time] with a constant plus the sum of some slots of one run's states[time, slot], from time 0 on."""
    values.fill(constant)
    for slot in slots:
        column = states[:, slot]
        for time in range(len(values)):
            values[time] += column[time]


@kernel
def count_extinct(states: Floats, infected_slots: Ints, threshold: float, infected: Floats, extinct: Floats) -> None:
    """Add to extinct[time] the runs of states[run, time, slot] that have fewer infected people than `threshold`.

    infected[time] is workspace.
    """
    for run in range(len(states)):
        _sum_slots(states[run], infected_slots, 0.0, infected)
        for time in range(len(infected)):
            extinct[time] += infected[time] < threshold  # adding the comparison as 0 or 1 lets the loop vectorise


@inline
def _last_change(states: Floats, run: int) -> int:
    """Return the index of the last output at which a run's state changes, or of a slightly later one.

    It works back from the end, comparing each value with that of the same slot one output earlier.
    """
    slot_count = states.shape[2]
    values = states[run].flat
    end = len(values)
    while end >= slot_count + _COMPARED_AT_ONCE:
        start = end - _COMPARED_AT_ONCE
        changes = 0
        for index in range(_COMPARED_AT_ONCE):  # unsigned indices spare numba a test for negative ones
            changes += values[np.uint64(start + index)] != values[np.uint64(start - slot_count + index)]
        if changes:
            break
        end = start
    return int(max(0, end - 1) // slot_count)


@kernel
def count_series(
    terms: SeriesTerms,
    states: Floats,
    is_major: Ints,
    infected_slots: Ints,
    scratch: Floats,
    counts: Counts,
    extinct: Floats,
) -> None:
    """Add each run of states[run, time, slot] to the histograms counts[is_major[run], series, time, value].

    Every value must be a whole number that fits the last axis. is_major[run] is 1 for a major outbreak, and else 0.

    Many runs die out early. So once a run has come to rest, it is counted only
    once more, in counts[_AT_REST + is_major[run]]. The caller must carry those counts forward to all later times.

    The same pass adds to extinct[time], as `count_extinct` does. scratch[2, time] is workspace.
    """
    sums = scratch[0]
    extinct_at_rest = scratch[1]  # by the time at which they came to rest
    extinct_at_rest.fill(0.0)
    for run in range(len(states)):
        # A rise is back at 0 only one output after the last change.
        rest_time = min(states.shape[1] - 1, _last_change(states, run) + 1)
        for series in range(len(terms.rises)):
            slots = terms.slots[terms.starts[series] : terms.starts[series + 1]]
            _sum_slots(states[run], slots, terms.constants[series], sums[: rest_time + 1])
            histograms = counts[is_major[run], series]
            is_rise = terms.rises[series]
            baseline = 0
            for time in range(rest_time):
                histograms[time, np.uint64(int(sums[time]) - baseline)] += 1
                baseline = int(sums[time]) if is_rise else 0
            counts[_AT_REST + is_major[run], series, rest_time, int(sums[rest_time]) - baseline] += 1

        _sum_slots(states[run], infected_slots, 0.0, sums[: rest_time + 1])
        for time in range(rest_time):
            extinct[time] += sums[time] == 0  # adding the comparison as 0 or 1 lets the loop vectorise
        if sums[rest_time] == 0:
            extinct_at_rest[rest_time] += 1

    extinct_so_far = 0.0
    for time in range(len(extinct)):
        extinct_so_far += extinct_at_rest[time]
        extinct[time] += extinct_so_far
