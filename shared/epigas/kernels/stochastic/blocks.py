"""Many events of an exact run at once, by uniformisation, where counts are large.

A block is M candidate events. M events can change each count by at most M, which gives a lower and an upper bound on
each flow throughout the block. Candidates arrive at a constant rate, the sum of the upper bounds, so a block lasts a
gamma-distributed time. A candidate that falls under a lower bound is *sure*: it fires whatever the state. So a
*stretch* of consecutive sure candidates is split among the reactions with binomial draws. Only the few *doubtful* ones,
which fall between the bounds, are looked at one by one. Nothing is approximated, and with M near √I a run's cost grows
as the square root of its population.

The order and the times of a block's candidates are drawn only if an output, a stop or a trigger needs them. They come
from separate random numbers that the block seeds, so that looking inside a block does not change the run.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Words
from epigas.kernels.core import formulas
from epigas.kernels.core.formulas import bound, is_timed, working_row
from epigas.kernels.core.interventions import due_trigger, margin
from epigas.kernels.core.random import (
    binomial_by_tosses,
    exponential,
    gamma,
    keyed_uniform,
    minus_log,
    scramble,
    seed_stream,
    uniform,
)
from epigas.kernels.core.rates import group_size, set_flows, set_forces
from epigas.kernels.core.state import Run, count_infectious, first_outcome, record_before
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import helper, inline

LARGE = 10_000  # infectious people; from here on, a peak need only be right within 0.1%
_FEWEST = 16  # candidates that make a block worth its bounds
_WIDEST_GAP = 0.2  # between the sums of the bounds
_HALVINGS = 52  # of a block's span, after which a float tells no two times apart
LOW, HIGH, SURE = range(3)  # the rows of `Blocks.x` and `Blocks.flows`; SURE counts a stretch's events


class Blocks(NamedTuple):
    """When to use blocks, and room to work in."""

    large: float  # they are tried once more than this many have been infectious
    x: Floats  # [2, entry]: bounds on the state
    flows: Floats  # [3, reaction]
    stream: Words  # for the times of candidates


class _Block(NamedTuple):
    """Its last candidate comes at its end, and the others are spread uniformly before that."""

    start: float
    end: float
    size: float
    least: float  # the sums of the bounds on the flows
    most: float
    seed: int


def new_blocks(table: Table, size: int, large: float) -> Blocks:
    return Blocks(large, np.zeros((2, size)), np.zeros((3, len(table.reactions))), np.zeros(4, np.uint64))


@inline
def _block_size(table: Table, run: Run) -> float:
    size = math.sqrt(2 * run.infectious[0] / len(table.reactions))
    for level in range(first_outcome(table)):
        count = run.infectious[level]
        if level == 0 or group_size(table, run.x, level - 1) > 0:
            # Peaks are noted between blocks. Within one, the count passes its ends by at most M / 2.
            size = min(size, max(run.peaks[level, 0] - count, 0.002 * count * (count > LARGE)))
    return float(np.floor(size))


@inline
def _bound_flows(table: Table, run: Run, blocks: Blocks, size: float, horizon: float) -> tuple[float, float]:
    """Bound each flow over `size` events and up to `horizon`. Returns the two sums; both 0 if there are no bounds."""
    low, high = blocks.x[LOW], blocks.x[HIGH]
    for slot in range(table.recorded):
        people = slot < len(table.slots)
        low[slot] = max(0.0, run.x[slot] - size * (people and table.slots[slot].falls))
        high[slot] = run.x[slot] + size * (not people or table.slots[slot].rises)
    low[table.sink + 1] = high[table.sink + 1] = 1.0
    now, row = run.now[0], run.now[0].row
    if len(table.stores) and bound(table, run, low, high, now.time, horizon):
        return 0.0, 0.0
    for group in range(table.groups if len(table.channels) and not table.closed else 0):
        if group_size(table, low, group) == 0:
            return 0.0, 0.0
    rows = (
        (working_row(table, formulas.LOW), working_row(table, formulas.HIGH))
        if len(table.stores)
        else (np.int64(row), np.int64(row))
    )
    if len(table.channels):
        now.row = rows[LOW]
        set_forces(table, run, low, run.x if table.closed else high, now.time)
        now.row = rows[HIGH]
        set_forces(table, run, high, run.x if table.closed else low, now.time)
        now.row = row
    least = most = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        blocks.flows[LOW, index] = table.rates[rows[LOW], index] * low[reaction.first] * low[reaction.second]
        blocks.flows[HIGH, index] = table.rates[rows[HIGH], index] * high[reaction.first] * high[reaction.second]
        least += blocks.flows[LOW, index]
        most += blocks.flows[HIGH, index]
    return least, most


@inline
def _carry(table: Table, run: Run, index: int, count: float) -> None:
    reaction = table.reactions[index]
    run.x[reaction.source] -= count
    run.x[reaction.target] += count
    run.x[reaction.tally] += count


@inline
def _split_stretch(table: Table, run: Run, blocks: Blocks, length: float, least: float) -> None:
    last = len(table.reactions) - 1
    while last and blocks.flows[LOW, last] == 0:
        last -= 1
    for index in range(len(table.reactions)):
        count = length if index == last else binomial_by_tosses(run.stream, length, blocks.flows[LOW, index] / least)
        blocks.flows[SURE, index] = count
        length -= count
        least -= blocks.flows[LOW, index]


@inline
def _resolve_doubtful(table: Table, run: Run, blocks: Blocks, gap: float, time: float) -> None:
    """A candidate between the bounds fires if it is under its reaction's true flow."""
    point = uniform(run.stream) * gap
    set_flows(table, run, run.x, time)
    for index in range(len(table.reactions)):
        low, high = blocks.flows[LOW, index], blocks.flows[HIGH, index]
        _carry(table, run, index, 1.0 * ((point >= 0) & (point < run.flows[index] - low)))
        point -= high - low


@inline
def _deal(table: Table, run: Run, blocks: Blocks, stretch: np.uint64, left: float, count: float) -> None:
    """Fire the next `count` of the `left` events of a stretch, whose order is the same however many are asked for.

    They are drawn without replacement, a reaction at a time: which of them belong to the first reaction, which of the
    rest belong to the second, and so on.
    """
    for index in range(len(table.reactions)):
        own, key, hits = blocks.flows[SURE, index], scramble(scramble(stretch) + np.uint64(index)), 0.0
        if own == left:
            hits = count
        elif own > 0:
            for among in range(int(left), int(left - count), -1):
                hits += keyed_uniform(key, among) * among < own - hits
        _carry(table, run, index, hits)
        blocks.flows[SURE, index] -= hits
        left, count = left - own, count - hits


@inline
def _in_first_half(stream: Words, block: _Block, part: int, candidates: float) -> float:
    """How many of the candidates in one part of a block's span lie in its first half.

    The whole span is part 1, and the halves of part p are 2p and 2p + 1.
    """
    seed_stream(stream, block.seed, part, 0)
    return binomial_by_tosses(stream, candidates, 0.5)


@helper
def _candidates_by(stream: Words, block: _Block, moment: float) -> float:
    """How many candidates have come by a moment before the block's end."""
    place = (moment - block.start) / (block.end - block.start)
    part, before, inside = 1, 0.0, block.size - 1
    while inside > 0 and part < 1 << _HALVINGS:
        first = _in_first_half(stream, block, part, inside)
        later = place >= 0.5
        part, place = 2 * part + later, 2 * place - later
        before, inside = (before + first, inside - first) if later else (before, first)
    return before


@helper
def _time_of(stream: Words, block: _Block, number: float) -> float:
    """The time of a block's candidate number `number`, counting from 1."""
    if number == block.size:
        return block.end
    part, inside = 1, block.size - 1
    while part < 1 << _HALVINGS:
        first = _in_first_half(stream, block, part, inside)
        later = number > first
        part = 2 * part + later
        number, inside = (number - first, inside - first) if later else (number, first)
    return block.start + (block.end - block.start) * (part / (1 << _HALVINGS) - 1)


@inline
def _trigger_in_reach(schedule: Schedule, run: Run, blocks: Blocks) -> bool:
    for trigger in range(len(schedule.triggers)):
        for side in (LOW, HIGH):
            if margin(schedule, run, trigger, blocks.x[side], blocks.flows[side]) < 0:
                return True
    return False


@inline
def _next_look(schedule: Schedule, run: Run, blocks: Blocks, block: _Block, until: float) -> tuple[float, float]:
    """The next moment at which the state is wanted, and the candidates by then; infinite if the block ends first."""
    moment = min(until, schedule.times[run.now[0].output])
    return moment, _candidates_by(blocks.stream, block, moment) if moment < block.end else np.inf


@inline
def _fire_block(
    table: Table, schedule: Schedule, run: Run, blocks: Blocks, block: _Block, out: Floats, until: float
) -> bool:
    """Fire a block's candidates. False if `until` or a trigger cut it short."""
    now = run.now[0]
    watching = _trigger_in_reach(schedule, run, blocks)
    # The chance that k candidates in a row are sure is e^(−k / stretch). It is 1 where the bounds coincide.
    stretch = 1 / max(minus_log(block.least / block.most), 1e-300)
    moment, wanted_at = _next_look(schedule, run, blocks, block, until)
    done = 0.0
    left = -1.0  # of the present stretch; −1 before it is drawn
    while done < block.size:
        while wanted_at <= done:
            if moment >= until:
                now.time = until
                return False
            record_before(schedule, run, out, np.nextafter(moment, np.inf))
            moment, wanted_at = _next_look(schedule, run, blocks, block, until)
        if left < 0:
            left = min(block.size - done, float(np.floor(exponential(run.stream) * stretch)))
            _split_stretch(table, run, blocks, left, block.least)
        if left == 0:
            time = _time_of(blocks.stream, block, done + 1) if is_timed(table) else now.time
            _resolve_doubtful(table, run, blocks, block.most - block.least, time)
            done, left = done + 1, -1.0
        elif watching or wanted_at < done + left:
            count = 1.0 if watching else wanted_at - done
            _deal(table, run, blocks, np.uint64(block.seed) + np.uint64(done + left), left, count)
            done, left = done + count, left - count
        else:
            for index in range(len(table.reactions)):
                _carry(table, run, index, blocks.flows[SURE, index])
            done, left = done + left, 0.0
        if watching:
            set_flows(table, run, run.x, _time_of(blocks.stream, block, done) if is_timed(table) else now.time)
            if due_trigger(schedule, run) >= 0:
                now.time = _time_of(blocks.stream, block, done)
                return False
    now.time = block.end
    return True


@helper
def fire_blocks(table: Table, schedule: Schedule, run: Run, blocks: Blocks, out: Floats, until: float) -> bool:
    """Go on in blocks towards `until`, or until a trigger is due. False if blocks no longer pay."""
    now = run.now[0]
    for _ in range(1000):
        size = _block_size(table, run)
        horizon = np.inf
        if (
            is_timed(table) and size >= _FEWEST
        ):  # a block is cut short in the rare case that it lasts twice as long as expected
            horizon = now.time + 2 * size / set_flows(table, run, run.x, now.time)
        least, most = (
            _bound_flows(table, run, blocks, size, min(horizon, schedule.duration)) if size >= _FEWEST else (0.0, 0.0)
        )
        if not least > (1 - _WIDEST_GAP) * most:
            return False
        seed = np.int64(run.stream[0])
        block = _Block(now.time, now.time + gamma(run.stream, size) / most, size, least, most, seed)  # type: ignore[arg-type]
        whole = _fire_block(table, schedule, run, blocks, block, out, min(until, horizon))
        now.work += 16
        count_infectious(table, run)
        if not whole or now.time >= until:
            break
    return True
