"""From the recorded slots of runs to the series that users see."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import inline, kernel

Counts = NDArray[np.uint16]


class SeriesTerms(NamedTuple):
    """Each series is a sum of slots plus a constant, or that sum's rise since the last output time."""

    starts: Ints  # [series + 1]
    slots: Ints
    rises: Ints  # [series]: 1 for a count over each output interval
    constants: Floats  # [series]


@inline
def _sum_terms(
    terms: SeriesTerms, series: int, latest: NDArray[Any], earlier: NDArray[Any], rises: float, values: Floats
) -> None:
    values.fill(terms.constants[series])
    for term in range(terms.starts[series], terms.starts[series + 1]):
        now, before = latest[terms.slots[term]], earlier[terms.slots[term]]
        if rises:
            for run in range(len(values)):
                values[run] += now[run] - before[run]
        else:
            for run in range(len(values)):
                values[run] += now[run]


@kernel
def read_series(terms: SeriesTerms, states: Floats, turned: Floats, out: Floats) -> None:
    """Fill out[series, time, run] from states[run, time, slot].

    Each time's states are first transposed into turned[2, slot, run], so that the sums vectorise. It must start as
    zeros.
    """
    for time in range(states.shape[1]):
        latest, earlier = turned[time % 2], turned[1 - time % 2]
        for run in range(len(states)):
            for slot in range(states.shape[2]):
                latest[slot, run] = states[run, time, slot]
        for series in range(len(out)):
            _sum_terms(terms, series, latest, earlier, float(terms.rises[series]), out[series, time])


@kernel
def turn_states(states: Floats, turned: NDArray[Any]) -> None:
    """From [run, time, slot] to [time, slot, run]."""
    for time in range(states.shape[1]):
        own = turned[time]
        for run in range(len(states)):
            row = states[run, time]
            for slot in range(len(row)):
                own[slot, run] = row[slot]


@kernel
def read_turned(terms: SeriesTerms, turned: NDArray[Any], first_time: int, first_run: int, out: Floats) -> None:
    """Fill some runs' part of out[time, series, run], whose times begin at `first_time`."""
    for time in range(first_time, first_time + len(out)):
        for series in range(out.shape[1]):
            values, rises = out[time - first_time, series], float(terms.rises[series] * (time > 0))
            own = values[first_run : first_run + turned.shape[2]]
            _sum_terms(terms, series, turned[time], turned[max(0, time - 1)], rises, own)


@inline
def _sum_slots(states: Floats, slots: Ints, constant: float, values: Floats) -> None:
    """Fill `values` with a constant plus the sum of some slots of one run's states[time, slot], from time 0 on."""
    values.fill(constant)
    for slot in slots:
        column = states[:, slot]
        for time in range(len(values)):
            values[time] += column[time]


@kernel
def count_extinct(states: Floats, infected: Ints, nobody: float, scratch: Floats, extinct: Floats) -> None:
    """Add to extinct[time] the runs in which some slots together hold less than `nobody`."""
    for run in range(len(states)):
        _sum_slots(states[run], infected, 0.0, scratch)
        for time in range(len(scratch)):
            extinct[time] += scratch[time] < nobody


@inline
def _last_change(states: Floats, run: int) -> int:
    """The last output at which a run's state changes, or a slightly later one, as it compares 64 values at a time."""
    slots, values = states.shape[2], states[run].flat
    end = len(values)
    while end >= slots + 64:
        changes = 0
        for place in range(64):
            changes += values[np.uint64(end - 64 + place)] != values[np.uint64(end - 64 - slots + place)]
        if changes:
            break
        end -= 64
    return int(max(0, end - 1) // slots)


@kernel
def count_series(
    terms: SeriesTerms, states: Floats, kinds: Ints, infected: Ints, scratch: Floats, counts: Counts, extinct: Floats
) -> None:
    """Add each run's series to counts[its kind, series, time, value], for runs whose values all fit in `counts`.

    A run's kind is 1 for an outbreak and otherwise 0. Once its state stops changing it is counted only once more, in
    `counts[2 + its kind]`, and that count stands for all later times too. The same pass fills `extinct`, as
    `count_extinct` does. `scratch` is [2, time].
    """
    values, ended = scratch[0], scratch[1]
    ended.fill(0.0)
    for run in range(len(states)):
        resting = min(states.shape[1] - 1, _last_change(states, run) + 1)
        for series in range(len(terms.rises)):
            slots = terms.slots[terms.starts[series] : terms.starts[series + 1]]
            _sum_slots(states[run], slots, terms.constants[series], values[: resting + 1])
            own, before, rises = counts[kinds[run], series], 0, terms.rises[series]
            for time in range(resting):
                own[time, np.uint64(int(values[time]) - before)] += 1
                before = int(values[time]) * rises
            counts[2 + kinds[run], series, resting, int(values[resting]) - before] += 1
        _sum_slots(states[run], infected, 0.0, values[: resting + 1])
        for time in range(resting):
            extinct[time] += values[time] == 0
        ended[resting] += values[resting] == 0
    so_far = 0.0
    for time in range(len(extinct)):
        so_far += ended[time]
        extinct[time] += so_far
