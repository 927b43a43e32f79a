"""Exact runs, many at a time where their table allows it.

Each lane holds one run, and `rounds.py` fires one event in every lane at once. A run goes to the plain code of
`exact.py` for a stop, the end of a window, a doubtful candidate or a block, and then comes back.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epigas.arrays import Floats, Ints, Words
from epigas.kernels.core.formulas import HIGH, LOW, POINT, is_timed, load_phase, working_row
from epigas.kernels.core.interventions import apply_interventions, next_stop, resume
from epigas.kernels.core.state import RUNNING, Run, Runs, pause, run_of
from epigas.kernels.core.table import Schedule, Table, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin
from epigas.kernels.stochastic import simd_codegen as r
from epigas.kernels.stochastic.blocks import Blocks
from epigas.kernels.stochastic.exact import fire_events, run_exactly
from epigas.kernels.stochastic.simd_codegen import LANES, Rows
from epigas.kernels.stochastic.windows import upper_flows
from epigas.kernels.vectors import WIDTH, MachineCode, call

FEWEST_RUNS = 8  # with fewer, the plain code is quicker
_IDLE = -1
_RUN, _OUTPUT = range(2)  # the rows of `Lanes.places`
_LIMIT, _NEXT_TRY = range(2)  # and of `Lanes.limits`
_GROUP = np.uint64((1 << WIDTH) - 1)


class Lanes(NamedTuple):
    numbers: Floats  # [row, lane], as `rounds.py` lays them out; empty where lanes do not serve
    words: Words  # the same memory
    rows: Rows
    arrive: int  # the addresses of the code
    fire: int
    places: Ints  # [2, lane]
    limits: Floats  # [2, lane]


def new_lanes(rows: Rows | None, code: MachineCode | None) -> Lanes:
    numbers = np.ones((rows.end if rows else 0, LANES))
    addresses = (code.address("arrive"), code.address("fire")) if code else (0, 0)
    rest = (np.zeros((2, LANES), np.int64), np.zeros((2, LANES)))
    return Lanes(numbers, numbers.view(np.uint64), rows or Rows(0, 0, 0, 0, 0, 0), *addresses, *rest)


@inline
def _load(table: Table, schedule: Schedule, run: Run, lanes: Lanes, lane: int, until: float, next_try: float) -> None:
    now, own, rows = run.now[0], lanes.numbers[:, lane], lanes.rows
    limit, row = min(until, next_stop(schedule, run)), np.int64(now.phase)
    if is_timed(table):
        limit, row = min(limit, now.window_end), working_row(table, HIGH)  # type: ignore[assignment]
        for index in range(len(table.reactions)):
            own[rows.lows + index] = table.rates[working_row(table, LOW), index]
    for index in range(len(table.reactions)):
        own[rows.rates + index] = table.rates[row, index]
    for term in range(len(table.terms)):
        own[rows.weights + term] = table.weights[row, term, 0]
    for register in range(rows.end - rows.constants):
        own[rows.constants + register] = table.registers[POINT, register, 0]
    for entry in range(table.sink):
        own[r.X + entry] = run.x[entry]
    for word in range(4):
        lanes.words[r.STREAM + word, lane] = run.stream[word]
    own[r.ARRIVAL] = 0.0
    own[r.TIME], own[r.HAZARD], own[r.EVENTS_LEFT] = now.time, now.hazard, next_try - now.work
    own[r.INFECTIOUS], own[r.PEAK], own[r.PEAK_TIME] = run.infectious[0], run.peaks[0, 0], run.peaks[0, 1]
    own[r.CONTACTS], own[r.DUE] = table.contacts[table.patterns[row, 0], 0, 0], min(limit, schedule.times[now.output])
    lanes.places[_OUTPUT, lane], lanes.limits[_LIMIT, lane], lanes.limits[_NEXT_TRY, lane] = now.output, limit, next_try


@inline
def _store(table: Table, run: Run, lanes: Lanes, lane: int) -> None:
    now, own = run.now[0], lanes.numbers[:, lane]
    for entry in range(table.sink):
        run.x[entry] = own[r.X + entry]
    for word in range(4):
        run.stream[word] = lanes.words[r.STREAM + word, lane]
    now.time, now.hazard, now.work = own[r.TIME], own[r.HAZARD], lanes.limits[_NEXT_TRY, lane] - own[r.EVENTS_LEFT]
    run.peaks[0, 0], run.peaks[0, 1], now.output = own[r.PEAK], own[r.PEAK_TIME], lanes.places[_OUTPUT, lane]


@helper
def _go_plainly(
    table: Table,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    blocks: Blocks,
    lanes: Lanes,
    lane: int,
    fresh: bool,
) -> bool:
    """Advance a lane's run in the plain code until the lane can take it back. False if the run fails.

    A run that reaches `until` leaves its lane idle. `fresh` says that the run has not yet been in the lane.
    """
    index = lanes.places[_RUN, lane]
    run, schedule = pin(run_of(runs, index)), pin(variant_of(schedules, runs.now[index].variant))
    now, next_try = run.now[0], run.now[0].work
    if fresh:
        resume(table, schedule, run, 0.0)
    else:
        _store(table, run, lanes, lane)
        next_try = lanes.limits[_NEXT_TRY, lane]
        run.infectious[0] = lanes.numbers[r.INFECTIOUS, lane]
        load_phase(table, schedule, run)  # other runs have used the working rows since
        if now.work < next_try:
            fire_events(table, schedule, run, out[index], min(until, next_stop(schedule, run)), 1.0)
            apply_interventions(table, schedule, run, 0.0)
    next_try = run_exactly(table, schedule, run, blocks, out[index], until, next_try, len(lanes.numbers) > 0)
    if next_try >= 0 and is_timed(table):
        upper_flows(table, schedule, run, True)
    if next_try < 0 or now.status != RUNNING:
        lanes.places[_RUN, lane] = _IDLE
        return pause(schedule, run, out[index])
    _load(table, schedule, run, lanes, lane, until, next_try)
    return True


@inline
def _record(schedules: Schedule, lanes: Lanes, out: Floats, lane: int) -> bool:
    """Write the outputs before a lane's next event. False if the run needs the plain code before that event."""
    numbers, times, output = lanes.numbers, schedules.times, np.uint64(lanes.places[_OUTPUT, lane])
    arrival, limit, own = numbers[r.ARRIVAL, lane], lanes.limits[_LIMIT, lane], out[np.uint64(lanes.places[_RUN, lane])]
    if not arrival < limit:
        return False
    while times[output] < arrival:
        for slot in range(own.shape[1]):
            own[output, slot] = numbers[r.X + slot, lane]
        output += np.uint64(1)
    lanes.places[_OUTPUT, lane], numbers[r.DUE, lane] = output, min(limit, times[output])
    return True


@kernel
def advance_exactly(
    tables: Table, schedule: Schedule, states: Runs, out: Floats, until: float, room: Blocks, all_lanes: Lanes
) -> None:
    table, schedules, runs, blocks, lanes = pin(tables), pin(schedule), pin(states), pin(room), pin(all_lanes)
    lanes.places[_RUN].fill(_IDLE)
    one = np.uint64(1)
    upcoming, busy = 0, (one << np.uint64(LANES)) - one
    pending = busy
    while busy:
        while pending:
            lane = np.uint64(trailing_zeros(pending))
            pending &= pending - one
            while lanes.places[_RUN, lane] == _IDLE or not _record(schedules, lanes, out, lane):  # type: ignore[arg-type]
                fresh = lanes.places[_RUN, lane] == _IDLE
                if fresh:
                    if upcoming == len(out):
                        busy &= ~(one << lane)
                        break
                    lanes.places[_RUN, lane], upcoming = upcoming, upcoming + 1
                if not _go_plainly(table, schedules, runs, out, until, blocks, lanes, np.int64(lane), fresh):  # type: ignore[arg-type]
                    return
                if lanes.places[_RUN, lane] != _IDLE:
                    call(lanes.arrive, lanes.numbers, np.int64(lane) // WIDTH * WIDTH)  # type: ignore[arg-type]
        for first in range(0, LANES, WIDTH):
            if (busy >> np.uint64(first)) & _GROUP:
                pending |= call(lanes.fire, lanes.numbers, first) << np.uint64(first)
        pending &= busy
