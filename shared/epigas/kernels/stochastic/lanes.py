"""Exact runs of a small table, many at a time.

Each lane holds one run, and every lane fires one event in each round. The loops over lanes have no
branches, so LLVM turns them into vector instructions. A lane draws the same numbers and does the same
arithmetic as `exact.py`, so the two give the very same runs. Only timed changes are handled here.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epigas.kernels.core.random import minus_log, to_unit, turn
from epigas.kernels.core.state import (
    INTERRUPTED,
    PROGRESS,
    RUNS_DONE,
    Runs,
    is_stopped,
)
from epigas.kernels.core.table import SEGMENTS, STOPS, Schedule, Table
from epigas.kernels.jit import Floats, Ints, Words, helper, inline, kernel
from epigas.kernels.stochastic.blocks import LARGE

LANES = 64
IDLE = -1
# The rows of `Lanes.clock`, and of `Lanes.place`.
TIME, HAZARD, ARRIVAL, DUE, POINT, INFECTIOUS, PEAK, PEAK_TIME = range(8)
RUN, OUTPUT, STOP, SEGMENT, PHASE, ROUND = range(6)
_MOST_ROUNDS = 1_000_000  # a longer run is left to the plain kernel, which can report and limit it


class Lanes(NamedTuple):
    x: Floats  # [entry, lane]
    rates: Floats  # [reaction, lane]
    summed: Floats  # [1 + reaction, lane]: the flows of the reactions before each, and then of all
    clock: Floats  # [8, lane]
    place: Ints  # [6, lane]
    streams: Words  # [4, lane]
    left: Ints  # [run]: 1 if a run grew too large or too long, and is left as it was for the plain kernel


def new_lanes(table: Table, size: int, runs: int) -> Lanes:
    rows = (size, len(table.reactions), 1 + len(table.reactions), 8)
    x, rates, summed, clock = (np.zeros((count, LANES)) for count in rows)
    place, streams = np.zeros((6, LANES), np.int64), np.ones((4, LANES), np.uint64)
    return Lanes(x, rates, summed, clock, place, streams, np.zeros(runs, np.int64))


@inline
def _find_arrivals(table: Table, lanes: Lanes, first: int, last: int) -> None:
    for index in range(len(table.reactions)):
        rate, before, after = lanes.rates[index], lanes.summed[index], lanes.summed[index + 1]
        a, b = lanes.x[table.reactions[index].first], lanes.x[table.reactions[index].second]
        for lane in range(first, last):
            after[lane] = before[lane] + rate[lane] * a[lane] * b[lane]
    time, hazard, arrival = lanes.clock[TIME], lanes.clock[HAZARD], lanes.clock[ARRIVAL]
    total = lanes.summed[len(table.reactions)]
    for lane in range(first, last):
        arrival[lane] = time[lane] + hazard[lane] / total[lane]


@inline
def _draw(table: Table, lanes: Lanes) -> None:
    """Each lane's point among its summed flows, and its next hazard."""
    s0, s1, s2, s3 = lanes.streams[0], lanes.streams[1], lanes.streams[2], lanes.streams[3]
    point, hazard, total = lanes.clock[POINT], lanes.clock[HAZARD], lanes.summed[len(table.reactions)]
    for lane in range(LANES):
        word, a, b, c, d = turn(s0[lane], s1[lane], s2[lane], s3[lane])
        point[lane] = to_unit(word) * total[lane]
        word, s0[lane], s1[lane], s2[lane], s3[lane] = turn(a, b, c, d)
        hazard[lane] = to_unit(word)
    for lane in range(LANES):
        hazard[lane] = minus_log(hazard[lane])


@inline
def _add_where_chosen(values: Floats, change: float, point: Floats, before: Floats, after: Floats) -> None:
    for lane in range(LANES):
        values[lane] += change if (before[lane] <= point[lane]) & (point[lane] < after[lane]) else 0.0


@inline
def _fire(table: Table, lanes: Lanes) -> None:
    point, infectious = lanes.clock[POINT], lanes.clock[INFECTIOUS]
    for index in range(len(table.reactions)):
        before, after = lanes.summed[index], lanes.summed[index + 1]
        for slot in range(table.recorded):
            if table.changes[index, slot]:
                _add_where_chosen(lanes.x[slot], table.changes[index, slot], point, before, after)
        if table.reactions[index].gain:
            _add_where_chosen(infectious, float(table.reactions[index].gain), point, before, after)
    time, arrival, peak, peak_time = lanes.clock[TIME], lanes.clock[ARRIVAL], lanes.clock[PEAK], lanes.clock[PEAK_TIME]
    for lane in range(LANES):
        time[lane] = arrival[lane]
        peak_time[lane] = max(peak_time[lane], arrival[lane] if infectious[lane] > peak[lane] else 0.0)
        peak[lane] = max(peak[lane], infectious[lane])


@inline
def _record_before(schedules: Schedule, lanes: Lanes, out: Floats, until: float, lane: int, moment: float) -> None:
    output, own = lanes.place[OUTPUT, lane], out[lanes.place[RUN, lane]]
    while schedules.times[output] < moment:
        for slot in range(own.shape[1]):
            own[output, slot] = lanes.x[slot, lane]
        output += 1
    lanes.place[OUTPUT, lane] = output
    lanes.clock[DUE, lane] = min(schedules.times[output], schedules.stops[lanes.place[STOP, lane]].time, until)


@inline
def _enter_phase(table: Table, schedules: Schedule, runs: Runs, lanes: Lanes, lane: int, segment: int) -> None:
    variant = runs.now[lanes.place[RUN, lane]].variant
    phase = schedules.phases[schedules.variants[variant, SEGMENTS] + segment, 0]
    lanes.place[SEGMENT, lane], lanes.place[PHASE, lane] = segment, phase
    for index in range(len(table.reactions)):
        lanes.rates[index, lane] = table.rates[phase, index]


@inline
def _load(table: Table, schedules: Schedule, runs: Runs, lanes: Lanes, lane: int, index: int) -> None:
    """Put a run in a lane. Past the last run, the lane idles: it is never due, and fires into the void."""
    if index >= len(runs.now):
        lanes.place[RUN, lane], lanes.clock[DUE, lane] = IDLE, np.nan
        return
    now, clock = runs.now[index], lanes.clock
    lanes.place[RUN, lane], lanes.place[OUTPUT, lane], lanes.place[ROUND, lane] = index, 0, 0
    lanes.place[STOP, lane] = schedules.variants[now.variant, STOPS] + now.stop
    infectious = 0.0
    for entry in range(len(lanes.x)):
        lanes.x[entry, lane] = runs.x[index, entry]
        infectious += runs.x[index, entry] if entry < len(table.slots) and table.slots[entry].infectious else 0.0
    for word in range(4):
        lanes.streams[word, lane] = runs.stream[index, word]
    clock[TIME, lane], clock[HAZARD, lane], clock[DUE, lane] = now.time, now.hazard, 0.0
    clock[INFECTIOUS, lane], clock[PEAK, lane] = infectious, max(infectious, runs.peaks[index, 0, 0])
    clock[PEAK_TIME, lane] = now.time if infectious > runs.peaks[index, 0, 0] else runs.peaks[index, 0, 1]
    _enter_phase(table, schedules, runs, lanes, lane, now.segment)


@inline
def _store(table: Table, schedules: Schedule, runs: Runs, lanes: Lanes, lane: int) -> None:
    index, clock = lanes.place[RUN, lane], lanes.clock
    now = runs.now[index]
    now.time, now.hazard = clock[TIME, lane], clock[HAZARD, lane]
    now.stop = lanes.place[STOP, lane] - schedules.variants[now.variant, STOPS]
    now.segment, now.phase = lanes.place[SEGMENT, lane], lanes.place[PHASE, lane]
    runs.peaks[index, 0, 0], runs.peaks[index, 0, 1] = clock[PEAK, lane], clock[PEAK_TIME, lane]
    for slot in range(table.recorded):
        runs.x[index, slot] = lanes.x[slot, lane]
    for word in range(4):
        runs.stream[index, word] = lanes.streams[word, lane]


@helper
def _cross_stops(
    table: Table, schedules: Schedule, runs: Runs, lanes: Lanes, out: Floats, until: float, lane: int, upcoming: int
) -> int:
    """Take a lane through stops and ends of runs until it has an event to fire. Returns the next run to load."""
    clock = lanes.clock
    while lanes.place[RUN, lane] != IDLE:
        stop = schedules.stops[lanes.place[STOP, lane]]
        end = min(stop.time, until)
        if clock[PEAK, lane] > LARGE or lanes.place[ROUND, lane] > _MOST_ROUNDS:
            lanes.left[lanes.place[RUN, lane]] = 1
        elif clock[ARRIVAL, lane] < end:
            _record_before(schedules, lanes, out, until, lane, clock[ARRIVAL, lane])
            break
        else:
            spent = lanes.summed[len(table.reactions), lane] * (end - clock[TIME, lane])
            clock[HAZARD, lane], clock[TIME, lane] = max(clock[HAZARD, lane] - spent, 1e-300), end
            if stop.time <= until:
                lanes.place[STOP, lane] += 1
                _enter_phase(table, schedules, runs, lanes, lane, stop.segment)
                _find_arrivals(table, lanes, lane, lane + 1)
                continue
            _record_before(schedules, lanes, out, until, lane, np.inf)
            _store(table, schedules, runs, lanes, lane)
            runs.control[RUNS_DONE] += 1
        _load(table, schedules, runs, lanes, lane, upcoming)
        upcoming += 1
        _find_arrivals(table, lanes, lane, lane + 1)
    return upcoming


@kernel
def advance_in_lanes(table: Table, schedules: Schedule, runs: Runs, out: Floats, until: float, lanes: Lanes) -> None:
    for lane in range(LANES):
        _load(table, schedules, runs, lanes, lane, lane)
    upcoming, rounds = LANES, 0
    arrival, due = lanes.clock[ARRIVAL], lanes.clock[DUE]
    while upcoming < LANES + len(out):
        _find_arrivals(table, lanes, 0, LANES)
        pending = np.uint64(0)
        for lane in range(LANES):
            pending |= np.uint64(arrival[lane] >= due[lane]) << np.uint64(lane)
        while pending:
            lane = np.int64(trailing_zeros(pending))  # type: ignore[assignment]
            pending &= pending - np.uint64(1)
            if arrival[lane] < min(schedules.stops[lanes.place[STOP, lane]].time, until):
                _record_before(schedules, lanes, out, until, lane, arrival[lane])
            else:
                upcoming = _cross_stops(table, schedules, runs, lanes, out, until, lane, upcoming)
        rounds += 1
        if rounds % 1024 == 0:
            for lane in range(LANES):
                lanes.place[ROUND, lane] += 1024
                upcoming = _cross_stops(table, schedules, runs, lanes, out, until, lane, upcoming)
            runs.control[PROGRESS] = runs.control[RUNS_DONE]
            if is_stopped(runs.control):
                runs.now[0].status = INTERRUPTED
                return
        _draw(table, lanes)
        _fire(table, lanes)
