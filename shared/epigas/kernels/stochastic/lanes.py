"""The compiled routine for exact stochastic runs, which advances many runs at a time where the model allows it.

A *lane* holds one run, as one column of an array (see `simd_layout.py`). The vector code that `simd_codegen.py` writes
fires one event in each of WIDTH neighbouring lanes at once, and says which lanes then need attention. This module gives
them that attention. Most often it only has to write an output. For anything harder it hands the run to the *plain code*
of `exact.py`, which takes one run at a time, and then takes it back. That happens at an intervention, at the end of a
batch of events, and where a rate that varies with time must be evaluated (see `windows.py`). When a run ends, the next
takes its lane.

Lanes and the plain code give the very same runs. If a model has no vector code, the plain code takes each run from
start to end. `solvers/exact.py` calls `advance_exactly`. `core/table.py` describes the reaction table, which is the
model as arrays, and `core/state.py` a run's state. `pin` only lets those be passed by reference.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epigas.arrays import Floats, Records, Words
from epigas.kernels.core.formulas import CURRENT_MATRIX, HIGH, LOW, POINT, is_timed, load_phase, working_row
from epigas.kernels.core.generator import STREAM_WORDS
from epigas.kernels.core.interventions import apply_interventions, next_stop, resume_run
from epigas.kernels.core.state import RUNNING, Run, Runs, finish_outputs, run_of
from epigas.kernels.core.table import ReactionTable, Schedule, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin
from epigas.kernels.stochastic import simd_layout as layout
from epigas.kernels.stochastic.blocks import Blocks
from epigas.kernels.stochastic.exact import FINISHED, fire_events, run_exactly
from epigas.kernels.stochastic.simd_layout import LANES, Rows
from epigas.kernels.stochastic.windows import upper_flows
from epigas.kernels.vectors import WIDTH, MachineCode, call

FEWEST_RUNS = 8  # chosen by judgement: fewer runs do not fill one vector, and the plain code is quicker

# A set of lanes is a word with a bit for each.
_ONE = np.uint64(1)
_ALL_LANES = np.uint64((1 << LANES) - 1)
_FIRST_VECTOR = np.uint64((1 << WIDTH) - 1)

# What is kept about the run in a lane, beside what the vector code reads.
_OCCUPANT = np.dtype(
    [
        ("run", np.int64),  # its index, or _IDLE
        ("output", np.uint64),  # the index of its next output time; unsigned, to spare numba a test for negative ones
        ("limit", np.float64),  # an event at or after this time needs the plain code
        ("batch_end", np.float64),  # its count of events at the end of its present batch
    ]
)
_IDLE = -1


class Lanes(NamedTuple):
    """The lanes' workspace, and their vector code."""

    numbers: Floats  # [row, lane]; it has no rows if there is no vector code
    words: Words  # the same memory, for the rows that hold random streams
    rows: Rows
    find_next_events: int  # the addresses of the two compiled functions
    fire_events: int
    occupants: Records  # [lane]


def new_lanes(rows: Rows | None, code: MachineCode | None) -> Lanes:
    """Allocate lanes for a model's vector code, which the caller must keep alive. With None, lanes are not used."""
    rows = rows or Rows(0, 0, 0, 0, 0, 0)
    numbers = np.ones((rows.end, LANES))
    return Lanes(
        numbers=numbers,
        words=numbers.view(np.uint64),
        rows=rows,
        find_next_events=code.address("find_next_events") if code else 0,
        fire_events=code.address("fire_events") if code else 0,
        occupants=np.zeros(LANES, _OCCUPANT),
    )


@inline
def _copy_into_lane(
    table: ReactionTable, schedule: Schedule, run: Run, lanes: Lanes, lane: int, until: float, batch_end: float
) -> None:
    """Give a lane a run's state, and the coefficients that are in force for it."""
    now = run.now[0]
    column = lanes.numbers[:, lane]
    rows = lanes.rows
    limit = min(until, next_stop(schedule, run))
    table_row = int(np.int64(now.phase))  # the table has a row for each *phase*, or set of interventions in force
    if is_timed(table):  # the lane gets bounds on the rates, which hold to the end of the run's window of time
        limit = min(limit, now.window_end)
        table_row = working_row(table, HIGH)
        for reaction in range(len(table.reactions)):
            column[rows.low_rates + reaction] = table.rates[working_row(table, LOW), reaction]
    for reaction in range(len(table.reactions)):
        column[rows.rates + reaction] = table.rates[table_row, reaction]
    # The indices of 0 are the model's only group.
    for term in range(len(table.terms)):
        column[rows.weights + term] = table.weights[table_row, term, 0]
    for register in range(rows.end - rows.constants):
        column[rows.constants + register] = table.registers[POINT, register, 0]
    column[layout.CONTACTS] = table.contacts[table.contact_indices[table_row, CURRENT_MATRIX], 0, 0]

    for entry in range(table.sink):
        column[layout.STATE + entry] = run.x[entry]
    for word in range(STREAM_WORDS):
        lanes.words[layout.STREAM + word, lane] = run.stream[word]
    column[layout.TIME] = now.time
    column[layout.HAZARD] = now.hazard
    column[layout.NEXT_EVENT] = 0.0  # any finite time, which shows that the lane is not halted
    column[layout.DEADLINE] = min(limit, schedule.times[now.output])
    column[layout.EVENTS_LEFT] = batch_end - now.work
    column[layout.INFECTIOUS] = run.infectious[0]
    column[layout.PEAK] = run.peaks[0, 0]
    column[layout.PEAK_TIME] = run.peaks[0, 1]

    occupant = lanes.occupants[lane]
    occupant.output = now.output
    occupant.limit = limit
    occupant.batch_end = batch_end


@inline
def _copy_out_of_lane(table: ReactionTable, run: Run, lanes: Lanes, lane: int) -> None:
    """Bring a run up to date with what has happened in its lane."""
    now = run.now[0]
    column = lanes.numbers[:, lane]
    occupant = lanes.occupants[lane]
    for entry in range(table.sink):
        run.x[entry] = column[layout.STATE + entry]
    for word in range(STREAM_WORDS):
        run.stream[word] = lanes.words[layout.STREAM + word, lane]
    now.time = column[layout.TIME]
    now.hazard = column[layout.HAZARD]
    now.work = occupant.batch_end - column[layout.EVENTS_LEFT]
    now.output = occupant.output
    run.infectious[0] = column[layout.INFECTIOUS]
    run.peaks[0, 0] = column[layout.PEAK]
    run.peaks[0, 1] = column[layout.PEAK_TIME]


@helper
def _advance_in_plain_code(
    table: ReactionTable,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    blocks: Blocks,
    lanes: Lanes,
    lane: int,
    is_newcomer: bool,
) -> bool:
    """Advance a lane's run in the plain code until the lane can take it. Returns False if the run fails.

    A run that reaches `until` leaves its lane idle. `is_newcomer` says that the run has not yet been in the lane.
    """
    occupant = lanes.occupants[lane]
    run = pin(run_of(runs, occupant.run))
    schedule = pin(variant_of(schedules, runs.now[occupant.run].variant))
    run_out = out[occupant.run]
    now = run.now[0]
    if is_newcomer:
        batch_end = now.work
        resume_run(table, schedule, run, 0.0)  # 0 is the allowance for rounding in times, which only fixed steps need
    else:
        batch_end = occupant.batch_end
        _copy_out_of_lane(table, run, lanes, lane)
        load_phase(table, schedule, run)  # other runs have since overwritten the coefficients that all runs share
        if now.work < batch_end:  # the lane was halted in mid-batch, by an event that it could not fire
            fire_events(table, schedule, run, run_out, min(until, next_stop(schedule, run)), 1.0)  # just that one
            apply_interventions(table, schedule, run, 0.0)

    has_vector_code = len(lanes.numbers) > 0
    batch_end = run_exactly(table, schedule, run, blocks, run_out, until, batch_end, has_vector_code)
    if batch_end != FINISHED and is_timed(table):
        upper_flows(table, schedule, run, True)  # True has the rates' bounds found afresh, for the lane to use
    if batch_end == FINISHED or now.status != RUNNING:
        occupant.run = _IDLE
        return finish_outputs(schedule, run, run_out)
    _copy_into_lane(table, schedule, run, lanes, lane, until, batch_end)
    return True


@inline
def _ready_to_fire(schedules: Schedule, lanes: Lanes, out: Floats, lane: int) -> bool:
    """Write the outputs that come before a lane's next event. Returns False if the lane cannot fire that event."""
    occupant = lanes.occupants[lane]
    if occupant.run == _IDLE:
        return False
    numbers = lanes.numbers
    next_event = numbers[layout.NEXT_EVENT, lane]
    if not next_event < occupant.limit:
        return False
    run_out = out[np.uint64(occupant.run)]
    output = occupant.output
    while schedules.times[output] < next_event:
        for slot in range(run_out.shape[1]):
            run_out[output, slot] = numbers[layout.STATE + slot, lane]
        output += _ONE
    occupant.output = output
    numbers[layout.DEADLINE, lane] = min(occupant.limit, schedules.times[output])
    return True


@kernel
def advance_exactly(
    unpinned_table: ReactionTable,
    unpinned_schedules: Schedule,
    unpinned_runs: Runs,
    out: Floats,
    until: float,
    unpinned_blocks: Blocks,
    unpinned_lanes: Lanes,
) -> None:
    """Advance every run to `until`, and write its states to out[run, output, slot].

    A *slot* is one stage of one compartment in one group. This function returns at the first run that fails or is
    interrupted, whose status says why.
    """
    table = pin(unpinned_table)
    schedules = pin(unpinned_schedules)
    runs = pin(unpinned_runs)
    blocks = pin(unpinned_blocks)
    lanes = pin(unpinned_lanes)
    for index in range(LANES):
        lanes.occupants[index].run = _IDLE
    next_run = 0
    in_use = _ALL_LANES
    need_attention = _ALL_LANES
    while in_use:
        while need_attention:
            lane = np.uint64(trailing_zeros(need_attention))  # the lowest lane in the set
            need_attention &= need_attention - _ONE  # this removes it
            occupant = lanes.occupants[lane]
            while not _ready_to_fire(schedules, lanes, out, lane):  # type: ignore[arg-type]
                is_newcomer = occupant.run == _IDLE
                if is_newcomer:
                    if next_run == len(out):
                        in_use &= ~(_ONE << lane)
                        break
                    occupant.run = next_run
                    next_run += 1
                index = int(np.int64(lane))
                if not _advance_in_plain_code(table, schedules, runs, out, until, blocks, lanes, index, is_newcomer):
                    return
                if occupant.run != _IDLE:
                    first_of_vector = index // WIDTH * WIDTH
                    call(lanes.find_next_events, lanes.numbers, first_of_vector)

        # Every lane in use can now fire one event. The others compute numbers that nobody reads.
        for first_lane in range(0, LANES, WIDTH):
            if (in_use >> np.uint64(first_lane)) & _FIRST_VECTOR:
                need_attention |= call(lanes.fire_events, lanes.numbers, first_lane) << np.uint64(first_lane)
        need_attention &= in_use
