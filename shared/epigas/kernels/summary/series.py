"""From the recorded slots of runs to the series that users see."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.kernels.jit import Floats, Ints, inline, kernel

Counts = NDArray[np.int32]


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
        for run in range(len(values)):
            values[run] += now[run] - rises * before[run]


@kernel
def read_series(terms: SeriesTerms, states: Floats, turned: Floats, out: Floats) -> None:
    """Fill out[series, time, run] from states[run, time, slot].

    Each time's states are first turned into `turned`[2, slot, run], which starts as zeros, so that the sums vectorise.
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


@kernel
def count_extinct(states: Floats, infected: Ints, nobody: float, scratch: Floats, extinct: Floats) -> None:
    """Add to extinct[time] the runs in which some slots together hold less than `nobody`."""
    for run in range(len(states)):
        scratch.fill(0.0)
        for slot in infected:
            column = states[run, :, slot]
            for time in range(len(scratch)):
                scratch[time] += column[time]
        for time in range(len(scratch)):
            extinct[time] += scratch[time] < nobody


@inline
def _last_change(states: Floats) -> int:
    for time in range(len(states) - 1, 0, -1):
        for slot in range(states.shape[1]):
            if states[time, slot] != states[time - 1, slot]:
                return time
    return 0


@kernel
def count_series(terms: SeriesTerms, states: Floats, kinds: Ints, scratch: Floats, counts: Counts) -> None:
    """Add each run's series to counts[its kind, series, time, value], for runs whose values all fit in `counts`.

    A run that has ended is counted once, in `counts[2 + its kind]`; it stands for all later times too.
    """
    for run in range(len(states)):
        resting = min(states.shape[1] - 1, _last_change(states[run]) + 1)
        for series in range(len(terms.rises)):
            scratch[: resting + 1].fill(terms.constants[series])
            for term in range(terms.starts[series], terms.starts[series + 1]):
                column = states[run, :, terms.slots[term]]
                for time in range(resting + 1):
                    scratch[time] += column[time]
            own, before = counts[kinds[run], series], 0.0
            for time in range(resting):
                own[time, np.uint32(scratch[time] - before)] += 1
                before = scratch[time] * terms.rises[series]
            counts[2 + kinds[run], series, resting, np.uint32(scratch[resting] - before)] += 1
