"""The compiled routine for stochastic runs in binomial steps, which advances many runs at a time where it can.

Runs are taken in batches of LANES, and each run of a batch has its own *lane*: a column of the arrays on which
`leap_lanes.py` takes one step for all of them, in vector instructions. The lanes share one clock, and take only
*ordinary* steps: those of full length, with many people infected and no intervention due. For any other step a run
leaves its lane for the *plain code* of `binomial.py`, which takes one run at a time. That code carries the run ahead to
its next ordinary step, where the run waits for the lanes' clock to catch up, and joins again.

Lanes and the plain code give the very same runs. `solvers/binomial.py` calls `advance_in_steps`. `core/table.py`
describes the reaction table, which is the model as arrays, and `core/state.py` a run's state. `pin` only lets those be
passed by reference.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.formulas import CURRENT_MATRIX
from epigas.kernels.core.generator import STREAM_WORDS
from epigas.kernels.core.interventions import resume_run
from epigas.kernels.core.state import STEP_SLACK, Runs, finish_outputs, is_stopped, run_of
from epigas.kernels.core.table import ARRIVAL, ReactionTable, Schedule, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin
from epigas.kernels.stochastic.binomial import (
    FEW_INFECTED,
    MOST_AFTER_ARRIVALS,
    end_of_step,
    last_end_for_lane,
    step_through,
)
from epigas.kernels.stochastic.binomial_lanes import LANES, new_draws
from epigas.kernels.stochastic.leap_lanes import SCRATCH_ROWS, StepLanes, add_scaled, find_flows, leap

# A step costs much the same however few lanes are busy, so with fewer runs than this the plain code is quicker. The
# number was chosen by judgement, and affects only speed.
FEWEST_LANES = 12

# Times before the start and after the end of any run, for when a run is to join or to leave its lane.
_AT_ONCE = -1.0
_NEVER = np.inf


def new_step_lanes(table: ReactionTable, runs: Runs, use_lanes: bool) -> StepLanes:
    """Allocate the workspace. Without `use_lanes`, the plain code takes every step."""
    lane_count = LANES if use_lanes else 0
    return StepLanes(
        x=np.zeros((*runs.x.shape[1:], lane_count)),
        rates=np.zeros((*table.rates.shape[1:], lane_count)),
        weights=np.zeros((*table.weights.shape[1:], lane_count)),
        flows=np.zeros((*runs.flows.shape, lane_count)),
        peaks=np.zeros((*runs.peaks.shape[1:], lane_count)),
        joins_at=np.zeros(LANES),
        leaves_by=np.zeros(LANES),
        is_busy=np.zeros(LANES),
        steps_taken=np.zeros(LANES),
        scratch=np.zeros((SCRATCH_ROWS, LANES)),
        draws=new_draws(),
    )


@helper
def _join_lane(table: ReactionTable, runs: Runs, lanes: StepLanes, run_index: int, lane: int) -> None:
    """Give a lane a run's state, and the coefficients that are in force for it."""
    table_row = runs.now[run_index].row
    for entry in range(len(lanes.x)):
        lanes.x[entry, lane] = runs.x[run_index, entry]
    for reaction in range(len(lanes.rates)):
        lanes.rates[reaction, lane] = table.rates[table_row, reaction]
    for term in range(len(lanes.weights)):
        for group in range(table.groups):
            lanes.weights[term, group, lane] = table.weights[table_row, term, group]
    for level in range(len(lanes.peaks)):
        for column in range(2):  # a peak's height and its time
            lanes.peaks[level, column, lane] = runs.peaks[run_index, level, column]
    for word in range(STREAM_WORDS):
        lanes.draws.streams[word * LANES + lane] = runs.stream[run_index, word]
    lanes.is_busy[lane] = 1.0
    lanes.steps_taken[lane] = 0.0
    lanes.joins_at[lane] = _NEVER


@helper
def _leave_lane(table: ReactionTable, runs: Runs, lanes: StepLanes, run_index: int, lane: int, time: float) -> None:
    """Copy a lane back to its run, and empty the lane so that nothing happens in it."""
    runs.now[run_index].time = time
    runs.now[run_index].work += lanes.steps_taken[lane]
    for entry in range(table.sink + 1):
        runs.x[run_index, entry] = lanes.x[entry, lane]
        lanes.x[entry, lane] = 0.0
    for level in range(len(lanes.peaks)):
        for column in range(2):
            runs.peaks[run_index, level, column] = lanes.peaks[level, column, lane]
    for word in range(STREAM_WORDS):
        runs.stream[run_index, word] = lanes.draws.streams[word * LANES + lane]
    lanes.x[table.sink + 1, lane] = 0.0  # this entry is the constant 1, which would keep births and other inflows going
    for reaction in range(len(lanes.flows)):
        lanes.flows[reaction, lane] = 0.0
    lanes.is_busy[lane] = 0.0


@helper
def _prepare_step(table: ReactionTable, lanes: StepLanes, contact_pattern: int, days: float) -> None:
    """Find the flows for a step of `days`, and mark a run to leave its lane at once if the step is not ordinary.

    A step is not ordinary if few are infected, if nothing can happen, or if arrivals (such as births) would make a
    count too large.
    """
    find_flows(table, lanes, contact_pattern)
    leaves_by = lanes.leaves_by
    infected = lanes.scratch[0]
    total_flow = lanes.scratch[1]
    infected.fill(0.0)
    total_flow.fill(0.0)
    for slot in range(len(table.slots)):
        if table.slots[slot].carrier:  # infectious or on the way to it, as both E and I are
            add_scaled(infected, lanes.x[slot], 1.0)
    # The loops over lanes have no branches, so that they become vector instructions.
    for index in range(len(table.reactions)):
        flows = lanes.flows[index]
        add_scaled(total_flow, flows, 1.0)
        if table.reactions[index].kind == ARRIVAL:
            people = lanes.x[table.reactions[index].target]
            for lane in range(LANES):
                is_in_range = people[lane] + flows[lane] * days < MOST_AFTER_ARRIVALS
                leaves_by[lane] = leaves_by[lane] if is_in_range else _AT_ONCE
    for lane in range(LANES):
        is_ordinary = (infected[lane] >= FEW_INFECTED) & (total_flow[lane] > 0)
        leaves_by[lane] = leaves_by[lane] if is_ordinary else _AT_ONCE


@helper
def _advance_in_plain_code(
    table: ReactionTable,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    step: float,
    lanes: StepLanes,
    run_index: int,
    join_after: float,
) -> bool:
    """Advance a run to its first ordinary step after the time `join_after`, or to `until`. False if the run fails."""
    run = pin(run_of(runs, run_index))
    schedule = pin(variant_of(schedules, runs.now[run_index].variant))
    now = run.now[0]
    lane = run_index % LANES
    next_output = now.output
    resume_run(table, schedule, run, STEP_SLACK * step)
    now.output = next_output  # `resume_run` would start the outputs again

    waits_for_lane = step_through(table, schedule, run, out[run_index], until, step, join_after)
    if not waits_for_lane:
        lanes.joins_at[lane] = _NEVER
        return finish_outputs(schedule, run, out[run_index])
    lanes.joins_at[lane] = now.time
    lanes.leaves_by[lane] = last_end_for_lane(schedule, run, until, step)
    return True


@inline
def _record_lanes_before(
    schedules: Schedule, runs: Runs, lanes: StepLanes, out: Floats, first_run: int, output: int, time: float
) -> int:
    """Write the busy lanes' states for the outputs from index `output` that come before `time`.

    Returns the index of the next output.
    """
    while schedules.times[output] < time:
        for lane in range(min(LANES, len(out) - first_run)):
            now = runs.now[first_run + lane]
            if lanes.is_busy[lane] and now.output == output:  # the plain code may have written it already
                now.output += 1
                for slot in range(out.shape[2]):
                    out[first_run + lane, output, slot] = lanes.x[slot, lane]
        output += 1
    return output


@inline
def _step_batch(
    table: ReactionTable,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    step: float,
    lanes: StepLanes,
    first_run: int,
) -> bool:
    """Step one batch of runs together, each from the time at which it can join. Returns False if one fails."""
    batch_size = min(LANES, len(out) - first_run)
    time = 0.0
    output = 0
    contact_pattern = 0  # the index of the one contact matrix that all busy lanes share
    while True:
        busy = 0
        waiting = 0
        next_join = _NEVER
        for lane in range(batch_size):
            busy += int(lanes.is_busy[lane])
            if lanes.joins_at[lane] < _NEVER:
                waiting += 1
            next_join = min(next_join, lanes.joins_at[lane])
        if busy + waiting == 0:
            return True
        if busy == 0:
            time = next_join
        # If the job is cancelled, the runs go to the plain code, which gives them their status.
        keeps_lanes = busy + waiting >= FEWEST_LANES and not is_stopped(runs.control)

        # Runs that the clock has caught up with join their lanes.
        if next_join <= time:
            for lane in range(batch_size):
                if lanes.joins_at[lane] <= time:
                    pattern_of_run = table.contact_indices[runs.now[first_run + lane].row, CURRENT_MATRIX]
                    if busy == 0:
                        contact_pattern = pattern_of_run
                    _join_lane(table, runs, lanes, first_run + lane, lane)
                    busy += 1
                    if pattern_of_run != contact_pattern:
                        lanes.leaves_by[lane] = _AT_ONCE

        # Runs for which this step is not ordinary leave their lanes.
        end = end_of_step(time, step)
        _prepare_step(table, lanes, contact_pattern, end - time)
        join_after = time if keeps_lanes else _NEVER
        for lane in range(batch_size):
            if lanes.is_busy[lane] and not (end <= lanes.leaves_by[lane] and keeps_lanes):
                run_index = first_run + lane
                _leave_lane(table, runs, lanes, run_index, lane, time)
                busy -= 1
                if not _advance_in_plain_code(table, schedules, runs, out, until, step, lanes, run_index, join_after):
                    return False

        if busy:
            output = _record_lanes_before(schedules, runs, lanes, out, first_run, output, end - STEP_SLACK * step)
            leap(table, lanes, time, end)
        time = end


@kernel
def advance_in_steps(
    unpinned_table: ReactionTable,
    unpinned_schedules: Schedule,
    unpinned_runs: Runs,
    out: Floats,
    until: float,
    step: float,
    unpinned_lanes: StepLanes,
) -> None:
    """Advance every run to `until` in steps of `step` days, and write its states to out[run, output, slot].

    A *slot* is one stage of one compartment in one group. This function returns at the first run that fails or is
    interrupted, whose status says why.
    """
    table = pin(unpinned_table)
    schedules = pin(unpinned_schedules)
    runs = pin(unpinned_runs)
    lanes = pin(unpinned_lanes)
    for first_run in range(0, len(out), LANES):
        batch_size = min(LANES, len(out) - first_run)
        uses_lanes = lanes.x.shape[1] > 0 and batch_size >= FEWEST_LANES
        join_after = _AT_ONCE if uses_lanes else _NEVER
        for run_index in range(first_run, first_run + batch_size):
            runs.now[run_index].output = 0
            if not _advance_in_plain_code(table, schedules, runs, out, until, step, lanes, run_index, join_after):
                return
        if uses_lanes and not _step_batch(table, schedules, runs, out, until, step, lanes, first_run):
            return
