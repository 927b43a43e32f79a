"""Exact runs of a small table, many at a time.

Each lane holds one run, and every lane fires one event in each round. The loops over lanes have no
branches, so LLVM turns them into vector instructions. A lane draws the same numbers and does the same
arithmetic as `exact.py`, so the two give the very same runs. Only timed changes are handled here.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epigas.kernels.core.random import exponential, minus_log, seed_stream, to_unit, turn
from epigas.kernels.core.state import INTERRUPTED, PROGRESS, RUNS_DONE, STOP_FLAG, Batch, Run
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import Floats, Ints, Words, helper, inline, kernel
from epigas.kernels.stochastic.blocks import LARGE

LANES = 64
IDLE = -1
# The rows of `Lanes.clock`, and of `Lanes.place`.
TIME, HAZARD, ARRIVAL, DUE, POINT, INFECTIOUS, PEAK, PEAK_TIME = range(8)
RUN, OUTPUT, STOP, ROUND = range(4)
_MOST_ROUNDS = 1_000_000  # a longer run is left to the plain kernel, which can report and limit it


class Lanes(NamedTuple):
    x: Floats  # [entry, lane]
    rates: Floats  # [reaction, lane]
    summed: Floats  # [1 + reaction, lane]: the flows of the reactions before each, and then of all
    clock: Floats  # [8, lane]
    place: Ints  # [4, lane]
    streams: Words  # [4, lane]
    left: Ints  # [run]: 1 if a run grew too large or too long, and is left to the plain kernel


def new_lanes(table: Table, size: int, runs: int) -> Lanes:
    rows = (size, len(table.reactions), 1 + len(table.reactions), 8)
    x, rates, summed, clock = (np.zeros((count, LANES)) for count in rows)
    place, streams = np.zeros((4, LANES), np.int64), np.ones((4, LANES), np.uint64)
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
def _record_before(schedule: Schedule, lanes: Lanes, batch: Batch, lane: int, moment: float) -> None:
    output, out = lanes.place[OUTPUT, lane], batch.states[lanes.place[RUN, lane]]
    while schedule.times[output] < moment:
        for slot in range(out.shape[1]):
            out[output, slot] = lanes.x[slot, lane]
        output += 1
    lanes.place[OUTPUT, lane] = output
    stop = min(schedule.stops[lanes.place[STOP, lane]].time, schedule.duration)
    lanes.clock[DUE, lane] = min(schedule.times[output], stop)


@inline
def _set_rates(table: Table, lanes: Lanes, lane: int, phase: int) -> None:
    for index in range(len(table.reactions)):
        lanes.rates[index, lane] = table.rates[phase, index]


@inline
def _load(table: Table, schedule: Schedule, run: Run, lanes: Lanes, batch: Batch, lane: int, index: int) -> None:
    """Start a run in a lane. Past the last run, the lane idles: it is never due, and fires into the void."""
    lanes.place[RUN, lane] = index if index < len(batch.states) else IDLE
    lanes.place[OUTPUT, lane] = lanes.place[STOP, lane] = lanes.place[ROUND, lane] = 0
    infectious = 0.0
    for entry in range(len(batch.start)):
        lanes.x[entry, lane] = batch.start[entry]
        infectious += batch.start[entry] if entry < len(table.slots) and table.slots[entry].infectious else 0.0
    seed_stream(run.stream, batch.seed, batch.first + index, 2 * batch.branch)
    lanes.clock[HAZARD, lane] = exponential(run.stream)
    for word in range(4):
        lanes.streams[word, lane] = run.stream[word]
    lanes.clock[TIME, lane] = lanes.clock[PEAK_TIME, lane] = 0.0
    lanes.clock[INFECTIOUS, lane] = lanes.clock[PEAK, lane] = infectious
    lanes.clock[DUE, lane] = 0.0 if index < len(batch.states) else np.nan
    _set_rates(table, lanes, lane, schedule.phases[0, 0])


@helper
def _cross_stops(
    table: Table, schedule: Schedule, run: Run, lanes: Lanes, batch: Batch, lane: int, upcoming: int
) -> int:
    """Take a lane through stops and ends of runs until it has an event to fire. Returns the next run to load."""
    clock = lanes.clock
    while lanes.place[RUN, lane] != IDLE:
        index, stop = lanes.place[RUN, lane], schedule.stops[lanes.place[STOP, lane]]
        until = min(stop.time, schedule.duration)
        unsuited = clock[PEAK, lane] > LARGE or lanes.place[ROUND, lane] > _MOST_ROUNDS
        if clock[ARRIVAL, lane] < until and not unsuited:
            _record_before(schedule, lanes, batch, lane, clock[ARRIVAL, lane])
            break
        if until < schedule.duration and not unsuited:
            spent = lanes.summed[len(table.reactions), lane] * (until - clock[TIME, lane])
            clock[HAZARD, lane], clock[TIME, lane] = max(clock[HAZARD, lane] - spent, 1e-300), until
            lanes.place[STOP, lane] += 1
            _set_rates(table, lanes, lane, schedule.phases[stop.segment, 0])
        else:
            _record_before(schedule, lanes, batch, lane, np.inf)
            batch.peaks[index, 0, 0], batch.peaks[index, 0, 1] = clock[PEAK, lane], clock[PEAK_TIME, lane]
            lanes.left[index] = unsuited
            run.control[RUNS_DONE] += not unsuited
            _load(table, schedule, run, lanes, batch, lane, upcoming)
            upcoming += 1
        _find_arrivals(table, lanes, lane, lane + 1)
    return upcoming


@kernel
def lane_runs(table: Table, schedule: Schedule, run: Run, batch: Batch, lanes: Lanes) -> None:
    for lane in range(LANES):
        _load(table, schedule, run, lanes, batch, lane, lane)
    upcoming, rounds = LANES, 0
    arrival, due = lanes.clock[ARRIVAL], lanes.clock[DUE]
    while upcoming < LANES + len(batch.states):
        _find_arrivals(table, lanes, 0, LANES)
        pending = np.uint64(0)
        for lane in range(LANES):
            pending |= np.uint64(arrival[lane] >= due[lane]) << np.uint64(lane)
        while pending:
            lane = np.int64(trailing_zeros(pending))  # type: ignore[assignment]
            pending &= pending - np.uint64(1)
            if arrival[lane] < min(schedule.stops[lanes.place[STOP, lane]].time, schedule.duration):
                _record_before(schedule, lanes, batch, lane, arrival[lane])
            else:
                upcoming = _cross_stops(table, schedule, run, lanes, batch, lane, upcoming)
        rounds += 1
        if rounds % 1024 == 0:
            for lane in range(LANES):
                lanes.place[ROUND, lane] += 1024
                upcoming = _cross_stops(table, schedule, run, lanes, batch, lane, upcoming)
            run.control[PROGRESS] = run.control[RUNS_DONE]
            if run.control[STOP_FLAG]:
                run.now[0].status = INTERRUPTED
                return
        _draw(table, lanes)
        _fire(table, lanes)
