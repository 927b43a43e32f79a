"""Binomial steps of many runs at once.

Each lane holds one run, and does the arithmetic of `binomial.py`, so the two give the very same runs. A lane takes only
whole steps with many infected and no stop. Its run goes to the plain code for any other, and then comes back.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core import random
from epigas.kernels.core.interventions import resume
from epigas.kernels.core.random import chance_of
from epigas.kernels.core.state import MOST_PEOPLE, SLACK, Runs, first_outcome, is_stopped, pause, run_of
from epigas.kernels.core.table import ARRIVAL, DENSITY, INFECTION, Schedule, Table, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin
from epigas.kernels.stochastic.binomial import FEW_INFECTED, end_of_step, plain_until, step_through
from epigas.kernels.stochastic.binomial_lanes import CHANCE, DRAWN, LANES, TRIALS, Draws, draw_binomials, new_draws

FEWEST_LANES = 12  # with fewer runs, the plain code is quicker
# The rows of `StepLanes.rows`. A run joins its lane at the time _JOINS, and must leave it before a step that would end
# after the time _LEAVES.
_JOINS, _LEAVES, _BUSY, _STEPS, _SUM, _SIZE, _FORCE, _SHARE, _UNDECIDED, _PEOPLE = range(10)


class StepLanes(NamedTuple):
    """The lanes' workspace. The arrays up to `peaks` have no columns where lanes are not used."""

    x: Floats  # [entry, lane]
    rates: Floats  # [reaction, lane]
    weights: Floats  # [term, group, lane]
    flows: Floats  # [reaction, lane]
    peaks: Floats  # [level, 2, lane]
    rows: Floats  # [10, lane]
    draws: Draws


def new_step_lanes(table: Table, runs: Runs, wanted: bool) -> StepLanes:
    shapes = (runs.x.shape[1:], table.rates.shape[1:], table.weights.shape[1:], runs.flows.shape, runs.peaks.shape[1:])
    x, rates, weights, flows, peaks = (np.zeros((*shape, LANES * wanted)) for shape in shapes)
    return StepLanes(x, rates, weights, flows, peaks, np.zeros((10, LANES)), new_draws())


@inline
def _add(total: Floats, values: Floats, factor: float) -> None:
    for lane in range(LANES):
        total[lane] += factor * values[lane]


@inline
def _add_products(total: Floats, a: Floats, b: Floats) -> None:
    for lane in range(LANES):
        total[lane] += a[lane] * b[lane]


@helper
def _load(table: Table, runs: Runs, lanes: StepLanes, index: int, lane: int) -> None:
    row = runs.now[index].row
    for entry in range(len(lanes.x)):
        lanes.x[entry, lane] = runs.x[index, entry]
    for reaction in range(len(lanes.rates)):
        lanes.rates[reaction, lane] = table.rates[row, reaction]
    for term in range(len(lanes.weights)):
        for group in range(table.groups):
            lanes.weights[term, group, lane] = table.weights[row, term, group]
    for level in range(len(lanes.peaks)):
        lanes.peaks[level, 0, lane], lanes.peaks[level, 1, lane] = (
            runs.peaks[index, level, 0],
            runs.peaks[index, level, 1],
        )
    for word in range(4):
        lanes.draws.streams[word * LANES + lane] = runs.stream[index, word]
    lanes.rows[_BUSY, lane], lanes.rows[_STEPS, lane], lanes.rows[_JOINS, lane] = 1.0, 0.0, np.inf


@helper
def _store(table: Table, runs: Runs, lanes: StepLanes, index: int, lane: int, time: float) -> None:
    """Copy a lane back to its run, and empty the lane so that it draws no random numbers."""
    runs.now[index].time = time
    runs.now[index].work += lanes.rows[_STEPS, lane]
    for entry in range(table.sink + 1):
        runs.x[index, entry], lanes.x[entry, lane] = lanes.x[entry, lane], 0.0
    for level in range(len(lanes.peaks)):
        runs.peaks[index, level, 0], runs.peaks[index, level, 1] = (
            lanes.peaks[level, 0, lane],
            lanes.peaks[level, 1, lane],
        )
    for word in range(4):
        runs.stream[index, word] = lanes.draws.streams[word * LANES + lane]
    lanes.x[table.sink + 1, lane] = lanes.rows[_BUSY, lane] = 0.0


@inline
def _find_flows(table: Table, lanes: StepLanes, pattern: int) -> None:
    x, push, size = lanes.x, lanes.rows[_SUM], lanes.rows[_SIZE]
    for channel in table.channels:
        x[channel.force : channel.force + table.groups].fill(0.0)
        for source in range(table.groups):
            push.fill(0.0)
            for term in range(channel.first_term, channel.last_term):
                _add_products(push, lanes.weights[term, source], x[source * table.width + table.terms[term]])
            if channel.law != DENSITY:
                size.fill(0.0)
                for slot in range(source * table.width, source * table.width + table.living):
                    _add(size, x[slot], 1.0)
                for lane in range(LANES):
                    push[lane] = push[lane] / size[lane] if size[lane] > 0 else 0.0
            for group in range(table.groups):
                _add(x[channel.force + group], push, table.contacts[pattern, source, group])
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flows, rates, a, b = lanes.flows[index], lanes.rates[index], x[reaction.first], x[reaction.second]
        for lane in range(LANES):
            flows[lane] = rates[lane] * a[lane] * b[lane]


@inline
def _draw_into(lanes: StepLanes, flows: Floats) -> None:
    draw_binomials(lanes.draws)
    for lane in range(LANES):
        flows[lane] = lanes.draws.numbers[DRAWN + lane]


@inline
def _draw_one_exit(table: Table, lanes: StepLanes, index: int, span: float) -> None:
    numbers, flows, reaction = lanes.draws.numbers, lanes.flows[index], table.reactions[index]
    if reaction.kind == ARRIVAL:
        for lane in range(LANES):
            numbers[TRIALS + lane], numbers[CHANCE + lane] = random.TRIALS, flows[lane] * span / random.TRIALS
    else:
        people = lanes.x[reaction.source]
        for lane in range(LANES):
            numbers[TRIALS + lane], numbers[CHANCE + lane] = people[lane], flows[lane] * span / max(people[lane], 1.0)
        for lane in range(LANES if reaction.kind == INFECTION else 0):
            numbers[CHANCE + lane] = chance_of(numbers[CHANCE + lane])
    _draw_into(lanes, flows)


@inline
def _draw_exits(table: Table, lanes: StepLanes, first: int, last: int, span: float) -> None:
    numbers, rows, people = lanes.draws.numbers, lanes.rows, lanes.rows[_PEOPLE]
    force, progressing, undecided = rows[_FORCE], rows[_SHARE], rows[_UNDECIDED]
    for lane in range(LANES):
        people[lane], force[lane], progressing[lane] = lanes.x[table.reactions[first].source, lane], 0.0, 0.0
    for index in range(first, last):
        flows = lanes.flows[index]
        for lane in range(LANES):
            flows[lane] = flows[lane] * span / max(people[lane], 1.0)
        _add(force if table.reactions[index].kind == INFECTION else progressing, flows, 1.0)
    for lane in range(LANES):  # they become the factors on each kind of chance
        damping = max(0.0, 1 - progressing[lane]) * chance_of(force[lane]) / force[lane]
        force[lane], progressing[lane] = damping if force[lane] > 0 else 0.0, 1 / max(1.0, progressing[lane])
    undecided.fill(1.0)
    for index in range(first, last):
        flows, factors = lanes.flows[index], force if table.reactions[index].kind == INFECTION else progressing
        for lane in range(LANES):
            chance = flows[lane] * factors[lane]
            numbers[TRIALS + lane] = people[lane]
            numbers[CHANCE + lane] = chance / max(undecided[lane], chance) if chance > 0 else 0.0
            undecided[lane] -= chance
        _draw_into(lanes, flows)
        _add(people, flows, -1.0)


@inline
def _note_peaks(table: Table, lanes: StepLanes, time: float) -> None:
    count = lanes.rows[_SUM]
    for level in range(len(lanes.peaks)):
        outcome = level - first_outcome(table)
        first, last = (
            (0, len(table.slots)) if level == 0 or outcome >= 0 else ((level - 1) * table.width, level * table.width)
        )
        count.fill(0.0)
        for slot in range(first, last):
            if table.slots[slot].infectious if outcome < 0 else table.outcomes[outcome, slot] > 0:
                _add(count, lanes.x[slot], 1.0)
        heights, times = lanes.peaks[level, 0], lanes.peaks[level, 1]
        for lane in range(LANES):
            times[lane] = time if count[lane] > heights[lane] else times[lane]
            heights[lane] = max(heights[lane], count[lane])


@helper
def _leap(table: Table, lanes: StepLanes, time: float, end: float) -> None:
    first = 0
    while first < len(table.reactions):
        last, reaction = first + 1, table.reactions[first]
        while (
            reaction.kind != ARRIVAL and last < len(table.reactions) and table.reactions[last].source == reaction.source
        ):
            last += 1
        if last == first + 1:
            _draw_one_exit(table, lanes, first, end - time)
        else:
            _draw_exits(table, lanes, first, last, end - time)
        first = last
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        _add(lanes.x[reaction.source], lanes.flows[index], -1.0)
        _add(lanes.x[reaction.target], lanes.flows[index], 1.0)
        _add(lanes.x[reaction.tally], lanes.flows[index], 1.0)
    _add(lanes.rows[_STEPS], lanes.rows[_BUSY], 1.0)
    _note_peaks(table, lanes, end)


@helper
def _mark_leavers(table: Table, lanes: StepLanes, pattern: int, span: float) -> None:
    """Find the flows, and bring forward the leaving time of each lane whose step is not a plain one."""
    _find_flows(table, lanes, pattern)
    carriers, total, leaves = lanes.rows[_SUM], lanes.rows[_SIZE], lanes.rows[_LEAVES]
    carriers.fill(0.0)
    total.fill(0.0)
    for slot in range(len(table.slots)):
        if table.slots[slot].carrier:
            _add(carriers, lanes.x[slot], 1.0)
    for index in range(len(table.reactions)):
        _add(total, lanes.flows[index], 1.0)
        flows, people = lanes.flows[index], lanes.x[table.reactions[index].target]
        for lane in range(LANES if table.reactions[index].kind == ARRIVAL else 0):
            leaves[lane] = leaves[lane] if people[lane] + flows[lane] * span < MOST_PEOPLE / 8 else -1.0
    for lane in range(LANES):
        leaves[lane] = leaves[lane] if (carriers[lane] >= FEW_INFECTED) & (total[lane] > 0) else -1.0


@helper
def _go_plainly(
    table: Table,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    step: float,
    lanes: StepLanes,
    index: int,
    after: float,
) -> bool:
    """Advance a run in the plain code until a lane can take it, or to `until`. False if the run fails."""
    run, schedule = pin(run_of(runs, index)), pin(variant_of(schedules, runs.now[index].variant))
    now, lane = run.now[0], index % LANES
    output = now.output
    resume(table, schedule, run, SLACK * step)
    now.output, lanes.rows[_JOINS, lane] = output, np.inf
    if not step_through(table, schedule, run, out[index], until, step, after):
        return pause(schedule, run, out[index])
    lanes.rows[_JOINS, lane], lanes.rows[_LEAVES, lane] = now.time, plain_until(schedule, run, until, step)
    return True


@inline
def _record(
    schedules: Schedule, runs: Runs, lanes: StepLanes, out: Floats, first: int, output: int, moment: float
) -> int:
    """Write each output before a moment, and return the next."""
    while schedules.times[output] < moment:
        for lane in range(min(LANES, len(out) - first)):
            if lanes.rows[_BUSY, lane] and runs.now[first + lane].output == output:
                runs.now[first + lane].output += 1
                for slot in range(out.shape[2]):
                    out[first + lane, output, slot] = lanes.x[slot, lane]
        output += 1
    return output


@inline
def _step_in_lanes(
    table: Table, schedules: Schedule, runs: Runs, out: Floats, until: float, step: float, lanes: StepLanes, first: int
) -> bool:
    """Step up to LANES runs from `first` together, each from the time at which it can join. False if one fails."""
    rows, count, time, pattern, output = lanes.rows, min(LANES, len(out) - first), 0.0, 0, 0
    while True:
        busy, waiting, soonest = 0, 0, np.inf
        for lane in range(count):
            busy, waiting = busy + int(rows[_BUSY, lane]), waiting + (rows[_JOINS, lane] < np.inf)
            soonest = min(soonest, rows[_JOINS, lane])
        if not busy + waiting:
            return True
        time, worthwhile = time if busy else soonest, busy + waiting >= FEWEST_LANES and not is_stopped(runs.control)
        for lane in range(count if soonest <= time else 0):
            if rows[_JOINS, lane] <= time:
                own = table.patterns[runs.now[first + lane].row, 0]
                pattern, busy = pattern if busy else own, busy + 1
                _load(table, runs, lanes, first + lane, lane)
                rows[_LEAVES, lane] = rows[_LEAVES, lane] if own == pattern else -1.0
        end = end_of_step(time, step)
        _mark_leavers(table, lanes, pattern, end - time)
        for lane in range(count):
            if rows[_BUSY, lane] and not (end <= rows[_LEAVES, lane] and worthwhile):
                _store(table, runs, lanes, first + lane, lane, time)
                busy, lanes.flows[:, lane] = busy - 1, 0.0
                if not _go_plainly(
                    table, schedules, runs, out, until, step, lanes, first + lane, time if worthwhile else np.inf
                ):
                    return False
        if busy:
            output = _record(schedules, runs, lanes, out, first, output, end - SLACK * step)
            _leap(table, lanes, time, end)
        time = end


@kernel
def advance_in_steps(
    tables: Table, schedule: Schedule, states: Runs, out: Floats, until: float, step: float, room: StepLanes
) -> None:
    table, schedules, runs, lanes = pin(tables), pin(schedule), pin(states), pin(room)
    for first in range(0, len(out), LANES):
        count = min(LANES, len(out) - first)
        after = -1.0 if lanes.x.shape[1] and count >= FEWEST_LANES else np.inf
        for index in range(first, first + count):
            runs.now[index].output = 0
            if not _go_plainly(table, schedules, runs, out, until, step, lanes, index, after):
                return
        if after < np.inf and not _step_in_lanes(table, schedules, runs, out, until, step, lanes, first):
            return
