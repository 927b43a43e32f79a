"""Many events of an exact stochastic run at once, by uniformisation. `exact.py` calls this once an epidemic is large.

A *block* is M candidate events. M events can change each count by at most M, which gives a lower and an upper bound on
each reaction's flow (its events a day) throughout the block. Candidates arrive at a constant rate, the sum of the upper
bounds, so a block lasts a gamma-distributed time. Each has a reaction and a uniform height under that reaction's upper
bound, and fires if the height is under the true flow.

A candidate under its lower bound is *sure*: it fires whatever the state. So a *stretch* of consecutive sure candidates
is shared among the reactions by one multinomial draw. Only the few *doubtful* ones, which fall between the bounds, are
looked at one by one. The process is not approximated, and with M near √I for I infectious people, a run's cost grows as
the square root of its population.

The order and the times of a block's candidates (see `block_times.py`) are drawn only if they are needed: for an output,
an intervention, or a *trigger*, which switches an intervention at a threshold. They come from separate random numbers
that the block seeds, so that looking inside a block does not change the run.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Words
from epigas.kernels.core import formulas
from epigas.kernels.core.binomial_draws import binomial_by_tosses
from epigas.kernels.core.elementary import minus_log
from epigas.kernels.core.formulas import bound_coefficients, is_timed, working_row
from epigas.kernels.core.generator import keyed_uniform, scramble, uniform
from epigas.kernels.core.interventions import due_trigger, trigger_margin
from epigas.kernels.core.random import exponential, gamma
from epigas.kernels.core.rates import group_size, set_flows, set_forces
from epigas.kernels.core.state import Run, count_infectious, first_outcome_level, record_before
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import helper, inline
from epigas.kernels.stochastic.block_times import Block, count_candidates_by, time_of_candidate

# Peaks are noted only between blocks, and a count can pass both ends of a block by at most M / 2. So a peak of more
# than LARGE_EPIDEMIC infectious people may be missed by _PEAK_TOLERANCE of its height, and smaller peaks are exact.
# Both were chosen by judgement: a more accurate peak needs smaller blocks near it, and so slower runs.
LARGE_EPIDEMIC = 10_000
_PEAK_TOLERANCE = 0.001

# Single events are quicker than a block with too few candidates, or with too large a share of doubtful ones. Both
# limits were chosen by judgement, and trade only the speed of one way against that of the other.
_FEWEST_CANDIDATES = 16
_MOST_DOUBTFUL_SHARE = 0.2

# These three were chosen by judgement. A longer horizon loosens the bounds, and a shorter one cuts more blocks short.
_WORK_PER_BLOCK = 16  # the events that a block counts as, towards the limit on a run's work
_BLOCKS_PER_CALL = 1000  # few enough that the caller soon sees whether the job has been cancelled
_HORIZON_IN_MEANS = 2  # bounds on rates that vary with time hold for this many times a block's expected length

_LEAST_DOUBT = 1e-300  # stands for 0 in a divisor, where the bounds coincide and no candidate is doubtful
_NOT_DRAWN = -1.0  # in place of the length of a stretch

_LOW, _HIGH = range(2)  # the rows of the bounds in `Blocks`


class Blocks(NamedTuple):
    """When to use blocks, and their workspace."""

    large_epidemic: float  # blocks are tried once more than this many people have been infectious at one time
    state_bounds: Floats  # [2, entry of the state]
    flow_bounds: Floats  # [2, reaction]
    sure_events: Floats  # [reaction]: the events of the present stretch that have yet to fire
    stream: Words  # of the random numbers for the times of candidates


def new_blocks(table: ReactionTable, state_size: int, large_epidemic: float) -> Blocks:
    """Allocate the workspace, which all runs share. An infinite `large_epidemic` turns blocks off."""
    reactions = len(table.reactions)
    return Blocks(
        large_epidemic,
        state_bounds=np.zeros((2, state_size)),
        flow_bounds=np.zeros((2, reactions)),
        sure_events=np.zeros(reactions),
        stream=np.zeros(4, np.uint64),
    )


@inline
def _block_size(table: ReactionTable, run: Run) -> float:
    """Choose the next block's number of candidates, M.

    A block has a fixed cost, and about M² / I doubtful candidates, so the cost of an event is least with M of order √I.
    M is made smaller where the block might hide a new peak of the infectious, in total or in any group.
    """
    size = math.sqrt(2 * run.infectious[0] / len(table.reactions))
    for level in range(first_outcome_level(table)):  # level 0 is the total, and level 1 + g is group g
        infectious = run.infectious[level]
        if level == 0 or group_size(table, run.x, level - 1) > 0:
            short_of_peak = run.peaks[level, 0] - infectious
            tolerated = 2 * _PEAK_TOLERANCE * infectious if infectious > LARGE_EPIDEMIC else 0.0
            size = min(size, max(short_of_peak, tolerated))
    return float(np.floor(size))


@inline
def _bound_state(table: ReactionTable, run: Run, low: Floats, high: Floats, size: float) -> None:
    """Fill `low` and `high` with bounds on the state over the next `size` events."""
    for entry in range(table.recorded):
        is_tally = entry >= len(table.slots)  # a running total, such as of infections, which only rises
        can_fall = not is_tally and table.slots[entry].falls
        can_rise = is_tally or table.slots[entry].rises
        low[entry] = max(0.0, run.x[entry] - size) if can_fall else run.x[entry]
        high[entry] = run.x[entry] + size if can_rise else run.x[entry]
    low[table.sink + 1] = high[table.sink + 1] = 1.0  # the entry that holds the constant 1


@inline
def _bound_flows(table: ReactionTable, run: Run, blocks: Blocks, size: float, horizon: float) -> tuple[float, float]:
    """Fill `blocks.flow_bounds` with bounds that hold over `size` events and up to the time `horizon`.

    Returns the sum of the lower bounds and that of the upper ones. Both are 0 if no bounds can be found.
    """
    now = run.now[0]
    low = blocks.state_bounds[_LOW]
    high = blocks.state_bounds[_HIGH]
    _bound_state(table, run, low, high, size)

    # Where some coefficient is a formula, its bounds go in two spare rows of the reaction table (`core/table.py`).
    usual_row = now.row
    low_row = high_row = int(np.int64(usual_row))
    if len(table.stores):
        may_be_out_of_range = bound_coefficients(table, run, low, high, now.time, horizon)
        if may_be_out_of_range:
            return 0.0, 0.0
        low_row = working_row(table, formulas.LOW)
        high_row = working_row(table, formulas.HIGH)

    if len(table.channels):  # the forces of infection that must be worked out before the flows
        # A force of infection divides by the size of a group, so it is least where the groups are largest. A group that
        # might become empty gives it no upper bound. In a closed model, the sizes never change.
        if not table.closed:
            for group in range(table.groups):
                if group_size(table, low, group) == 0:
                    return 0.0, 0.0
        now.row = low_row
        set_forces(table, run, low, run.x if table.closed else high, now.time)
        now.row = high_row
        set_forces(table, run, high, run.x if table.closed else low, now.time)
        now.row = usual_row

    low_total = high_total = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        blocks.flow_bounds[_LOW, index] = table.rates[low_row, index] * low[reaction.first] * low[reaction.second]
        blocks.flow_bounds[_HIGH, index] = table.rates[high_row, index] * high[reaction.first] * high[reaction.second]
        low_total += blocks.flow_bounds[_LOW, index]
        high_total += blocks.flow_bounds[_HIGH, index]
    return low_total, high_total


@inline
def _fire_reaction(table: ReactionTable, run: Run, reaction_index: int, events: float) -> None:
    reaction = table.reactions[reaction_index]
    run.x[reaction.source] -= events
    run.x[reaction.target] += events
    run.x[reaction.tally] += events


@inline
def _share_out_stretch(table: ReactionTable, run: Run, blocks: Blocks, length: float, sure_rate: float) -> None:
    """Fill `blocks.sure_events` with a multinomial draw of `length` events, in proportion to the lower bounds."""
    # The last reaction that can fire takes all that are left, so rounding cannot give an event to one that cannot.
    last = len(table.reactions) - 1
    while last > 0 and blocks.flow_bounds[_LOW, last] == 0:
        last -= 1
    events_left = length
    rate_left = sure_rate
    for index in range(len(table.reactions)):
        rate = blocks.flow_bounds[_LOW, index]
        events = events_left if index == last else binomial_by_tosses(run.stream, events_left, rate / rate_left)
        blocks.sure_events[index] = events
        events_left -= events
        rate_left -= rate


@inline
def _resolve_doubtful(table: ReactionTable, run: Run, blocks: Blocks, doubtful_rate: float, time: float) -> None:
    """Place a candidate uniformly in the gaps between the bounds, and fire it if it is under its reaction's flow."""
    height = uniform(run.stream) * doubtful_rate  # above the lower bound of each reaction in turn
    set_flows(table, run, run.x, time)
    for index in range(len(table.reactions)):
        low = blocks.flow_bounds[_LOW, index]
        high = blocks.flow_bounds[_HIGH, index]
        # This fires 0 or 1 events without a branch, which the processor could not predict.
        fires = (height >= 0) & (height < run.flows[index] - low)
        _fire_reaction(table, run, index, 1.0 * fires)
        height -= high - low


@inline
def _fire_part_of_stretch(
    table: ReactionTable, run: Run, blocks: Blocks, stretch_key: np.uint64, remaining: float, wanted: float
) -> None:
    """Fire the next `wanted` of the `remaining` events of a stretch.

    They are drawn without replacement, a reaction at a time: which of them belong to the first reaction, which of the
    rest belong to the second, and so on. Each uniform is keyed by the stretch, the reaction and the size of the pool
    that is drawn from. So the order of the events is the same however many are asked for at a time.
    """
    for index in range(len(table.reactions)):
        of_reaction = blocks.sure_events[index]
        reaction_key = scramble(scramble(stretch_key) + np.uint64(index))
        drawn = 0.0
        if of_reaction == remaining:
            drawn = wanted
        elif of_reaction > 0:
            for pool in range(int(remaining), int(remaining - wanted), -1):
                # Adding the comparison itself avoids another unpredictable branch.
                drawn += keyed_uniform(reaction_key, pool) * pool < of_reaction - drawn
        _fire_reaction(table, run, index, drawn)
        blocks.sure_events[index] -= drawn
        remaining -= of_reaction
        wanted -= drawn


@inline
def _trigger_may_switch(schedule: Schedule, run: Run, blocks: Blocks) -> bool:
    """Say whether any trigger's threshold lies within the block's bounds."""
    for trigger in range(len(schedule.triggers)):
        for side in (_LOW, _HIGH):
            if trigger_margin(schedule, run, trigger, blocks.state_bounds[side], blocks.flow_bounds[side]) < 0:
                return True
    return False


@inline
def _next_halt(schedule: Schedule, run: Run, blocks: Blocks, block: Block, until: float) -> tuple[float, float]:
    """Return the next time at which the state is wanted, and the candidates by then (infinite if after the block)."""
    time = min(until, schedule.times[run.now[0].output])
    candidates = count_candidates_by(blocks.stream, block, time) if time < block.end else np.inf
    return time, candidates


@inline
def _fire_block(
    table: ReactionTable, schedule: Schedule, run: Run, blocks: Blocks, block: Block, out: Floats, until: float
) -> bool:
    """Fire a block's candidates: a stretch of sure ones, then a doubtful one, and so on.

    Returns False if `until` or a trigger cut the block short.
    """
    now = run.now[0]
    watches_triggers = _trigger_may_switch(schedule, run, blocks)
    # A stretch's length is geometric: k candidates in a row are sure with probability e^(−k / stretch_scale).
    stretch_scale = 1 / max(minus_log(block.sure_rate / block.candidate_rate), _LEAST_DOUBT)
    halt_time, done_by_halt = _next_halt(schedule, run, blocks, block, until)
    done = 0.0  # candidates so far
    stretch_left = _NOT_DRAWN
    while done < block.size:
        while done_by_halt <= done:
            if halt_time >= until:
                now.time = until
                return False
            record_before(schedule, run, out, np.nextafter(halt_time, np.inf))  # up to and at the halt
            halt_time, done_by_halt = _next_halt(schedule, run, blocks, block, until)

        if stretch_left == _NOT_DRAWN:
            stretch_left = min(block.size - done, float(np.floor(exponential(run.stream) * stretch_scale)))
            _share_out_stretch(table, run, blocks, stretch_left, block.sure_rate)

        stretch_end = done + stretch_left
        if stretch_left == 0:
            done += 1
            time = time_of_candidate(blocks.stream, block, done) if is_timed(table) else now.time
            _resolve_doubtful(table, run, blocks, block.candidate_rate - block.sure_rate, time)
            stretch_left = _NOT_DRAWN
        elif watches_triggers or done_by_halt < stretch_end:
            wanted = 1.0 if watches_triggers else done_by_halt - done
            stretch_key = np.uint64(block.seed) + np.uint64(stretch_end)
            _fire_part_of_stretch(table, run, blocks, stretch_key, stretch_left, wanted)
            done += wanted
            stretch_left -= wanted
        else:
            for index in range(len(table.reactions)):
                _fire_reaction(table, run, index, blocks.sure_events[index])
            done = stretch_end
            stretch_left = 0.0

        if watches_triggers:
            time = time_of_candidate(blocks.stream, block, done) if is_timed(table) else now.time
            set_flows(table, run, run.x, time)
            if due_trigger(schedule, run) >= 0:
                now.time = time_of_candidate(blocks.stream, block, done)
                return False
    now.time = block.end
    return True


@helper
def fire_blocks(table: ReactionTable, schedule: Schedule, run: Run, blocks: Blocks, out: Floats, until: float) -> bool:
    """Advance a run in blocks towards `until`, or until a trigger is due, and write its states to out[output, slot].

    Returns False if the next block would be slower than firing its events singly.
    """
    now = run.now[0]
    for _ in range(_BLOCKS_PER_CALL):
        size = _block_size(table, run)
        if size < _FEWEST_CANDIDATES:
            return False
        horizon = np.inf
        if is_timed(table):  # in the rare case that the block outlasts its bounds, it is cut short
            horizon = now.time + _HORIZON_IN_MEANS * size / set_flows(table, run, run.x, now.time)
        sure_rate, candidate_rate = _bound_flows(table, run, blocks, size, min(horizon, schedule.duration))
        if not sure_rate > (1 - _MOST_DOUBTFUL_SHARE) * candidate_rate:
            return False

        seed = int(np.int64(run.stream[0]))  # reading a word of the generator's state draws nothing from it
        end = now.time + gamma(run.stream, size) / candidate_rate
        block = Block(now.time, end, size, sure_rate, candidate_rate, seed)
        is_complete = _fire_block(table, schedule, run, blocks, block, out, min(until, horizon))
        now.work += _WORK_PER_BLOCK
        count_infectious(table, run)
        if not is_complete or now.time >= until:
            break
    return True
