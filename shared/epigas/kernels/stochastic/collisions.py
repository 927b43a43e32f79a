"""Sheeley's molecules, a collision at a time: the recurrence, or random pairings of whole people.

Only the number infected at each step is kept. Those of the last ⌊c⌋ steps are red, and so is the share
c − ⌊c⌋ of the step before.
"""

import math

import numpy as np

from epigas.kernels.core.interventions import apply_interventions
from epigas.kernels.core.random import binomial, hypergeometric
from epigas.kernels.core.state import (
    RUNNING,
    SLACK,
    Batch,
    Run,
    begin,
    begin_stream,
    carries_on,
    count_infectious,
    finish,
    record_before,
)
from epigas.kernels.core.table import CASES_SLOT, I_SLOT, R_SLOT, S_SLOT, Schedule, Table
from epigas.kernels.jit import Floats, helper, inline, kernel

COLLISION_TIME, COLLISIONS, CHANCE = range(3)  # the columns of `rules`, which has a row for each phase
# The columns of `history`, which has a row for each step. The running total keeps its rounding error
# beside it, so that a few red people are not lost in the difference of two large totals.
NEW, TOTAL, ROUNDING, RED = range(4)


@inline
def _add_cohort(history: Floats, step: int, new: float) -> None:
    before = history[step - 1, TOTAL] if step else 0.0
    total = before + new
    lost = (before - (total - (total - before))) + (new - (total - before))
    history[step, NEW] = new
    history[step, TOTAL] = total
    history[step, ROUNDING] = lost + (history[step - 1, ROUNDING] if step else 0.0)


@helper
def _red(run: Run, history: Floats, step: int, collisions: float) -> float:
    if collisions > step + 1:
        return float(history[step, TOTAL] + history[step, ROUNDING])
    oldest = step - int(collisions)
    red = history[step, TOTAL] + history[step, ROUNDING]
    if oldest >= 0:
        red = history[step, TOTAL] - history[oldest, TOTAL]
        red += history[step, ROUNDING] - history[oldest, ROUNDING]
        share = collisions - int(collisions)
        cohort = history[oldest, NEW]
        red += binomial(run.stream, cohort, share) if run.now[0].whole else cohort * share
    return max(0.0, float(red))


@helper
def _red_blue_pairs(run: Run, people: float, red: float, blue: float) -> float:
    """Pair everyone at random: deal them into two rows, and match the rows."""
    if people % 2:
        red_out = hypergeometric(run.stream, people, red, 1.0)
        blue -= hypergeometric(run.stream, people - red, blue, 1 - red_out)
        red -= red_out
        people -= 1
    row = people / 2
    red_left = hypergeometric(run.stream, people, red, row)
    blue_left = hypergeometric(run.stream, people - red, blue, row - red_left)
    pairs = hypergeometric(run.stream, row, blue - blue_left, red_left)
    # The blue on the left face those on the right whom the red on the left did not take.
    others_right = row - (blue - blue_left)
    red_taken = hypergeometric(run.stream, others_right, red - red_left, red_left - pairs)
    return pairs + hypergeometric(run.stream, row - red_left, red - red_left - red_taken, blue_left)


@helper
def _collide(table: Table, schedule: Schedule, run: Run, out: Floats, rules: Floats, history: Floats) -> None:
    now, x, before = run.now[0], run.x, run.scratch
    people = x[S_SLOT] + x[I_SLOT] + x[R_SLOT]
    apply_interventions(table, schedule, run, 0.0)
    _add_cohort(history, 0, x[I_SLOT])
    immune = x[R_SLOT]
    collisions = rules[now.phase, COLLISIONS]
    red = history[0, RED] = _red(run, history, 0, collisions)
    spacing, anchor, anchored, step = 0.0, 0.0, 0, 0
    while now.time < schedule.duration - SLACK * spacing and carries_on(schedule, run):
        if rules[now.phase, COLLISION_TIME] != spacing:
            spacing, anchor, anchored = rules[now.phase, COLLISION_TIME], now.time, step
        step += 1
        now.work += 1
        start, end, slack = now.time, anchor + (step - anchored) * spacing, SLACK * spacing
        # Moves are made at their own times, and outputs hold the state; the collision is added to them below.
        first_output, cases, removed = now.output, x[I_SLOT], x[R_SLOT]
        height, when = run.peaks[0, 0], run.peaks[0, 1]
        while schedule.stops[now.stop].time <= end + slack:
            now.time = min(end, schedule.stops[now.stop].time)
            record_before(schedule, run, out, now.time - slack)
            apply_interventions(table, schedule, run, slack)
        record_before(schedule, run, out, end - slack)
        if now.whole and end > schedule.duration + slack:
            return
        now.time = end
        imported = x[I_SLOT] - cases
        immune += x[R_SLOT] - removed
        for slot in range(table.recorded):
            before[slot] = x[slot]
        if rules[now.phase, COLLISIONS] != collisions:
            collisions = rules[now.phase, COLLISIONS]
            red = _red(run, history, step - 1, collisions)

        chance = rules[now.phase, CHANCE]
        if now.whole:
            new = binomial(run.stream, _red_blue_pairs(run, people, red, x[S_SLOT]), chance)
        else:
            new = x[S_SLOT] * min(1.0, chance * red / (people - 1)) if red > 0 else 0.0
        _add_cohort(history, step, new + imported)
        red = history[step, RED] = _red(run, history, step, collisions)
        x[S_SLOT] -= new
        x[I_SLOT] = red
        x[R_SLOT] = immune + max(0.0, history[step, TOTAL] + history[step, ROUNDING] - red)
        x[CASES_SLOT] += new

        # Imports raised the count before this step's recoveries lowered it; that moment is no peak.
        run.peaks[0, 0], run.peaks[0, 1] = height, when
        if end <= schedule.duration + slack:
            count_infectious(table, run)
        for output in range(now.output if now.whole else first_output, now.output):
            share = max(0.0, (schedule.times[output] - start) / spacing)
            for slot in range(table.recorded):
                out[output, slot] += share * (x[slot] - before[slot])
        if len(schedule.triggers) and end <= schedule.duration:
            apply_interventions(table, schedule, run, 0.0)


@kernel
def collision_runs(table: Table, schedule: Schedule, run: Run, batch: Batch, rules: Floats, history: Floats) -> None:
    for i in range(len(batch.states)):
        begin(table, schedule, run, batch.start)
        begin_stream(run, batch.seed, batch.first + i, batch.branch)
        _collide(table, schedule, run, batch.states[i], rules, history)
        if run.now[0].status != RUNNING:
            return
        finish(schedule, run, batch.states[i], batch.peaks[i])


def new_history(duration: float, rules: Floats) -> Floats:
    return np.empty((math.ceil(duration / rules[:, COLLISION_TIME].min()) + 3, 4))
