"""Sheeley's molecules, a collision at a time: the recurrence, or random pairings of whole people.

Blue is susceptible, red infectious and green removed, and a molecule stays red for c collisions. Only the number
infected at each step is kept. Those of the last ⌊c⌋ steps are red, and so is the share c − ⌊c⌋ of the step before.
"""

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core.formulas import evaluate, factor, is_timed
from epigas.kernels.core.interventions import apply_interventions, resume
from epigas.kernels.core.random import binomial, hypergeometric
from epigas.kernels.core.state import SLACK, Run, Runs, carries_on, count_infectious, pause, record_before, run_of
from epigas.kernels.core.table import CASES_SLOT, I_SLOT, R_SLOT, S_SLOT, Schedule, Table, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin

COLLISION_TIME, COLLISIONS, CHANCE = range(3)  # the columns of `rules`, which has a row for each phase
# The columns of `history`, which has a row for each step. The running total keeps its rounding error
# beside it, so that a few red people are not lost in the difference of two large totals.
NEW, TOTAL, ROUNDING, RED = range(4)
LAST_COLLISION = np.dtype(
    [
        ("step", np.int64),
        ("time", np.float64),
        ("spacing", np.float64),  # the collision time in force
        ("anchored", np.int64),  # the step from which it has been in force
        ("anchor", np.float64),  # that step's time
        ("collisions", np.float64),
        ("people", np.float64),
        ("immune", np.float64),  # those who are green without having been red
        ("infectious", np.float64),
        ("removed", np.float64),
        ("peak", np.float64),
        ("peak_time", np.float64),
    ]
)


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


@inline
def _note_collision(run: Run, last: Records, rules: Floats) -> None:
    now, noted = run.now[0], last[0]
    if rules[now.phase, COLLISION_TIME] != noted.spacing:
        noted.spacing, noted.anchor, noted.anchored = rules[now.phase, COLLISION_TIME], now.time, noted.step
    noted.time, noted.infectious, noted.removed = now.time, run.x[I_SLOT], run.x[R_SLOT]
    noted.peak, noted.peak_time = run.peaks[0, 0], run.peaks[0, 1]


@inline
def _begin(run: Run, last: Records, rules: Floats, history: Floats) -> None:
    noted, x = last[0], run.x
    noted.people, noted.immune = x[S_SLOT] + x[I_SLOT] + x[R_SLOT], x[R_SLOT]
    noted.collisions = rules[run.now[0].phase, COLLISIONS]
    _add_cohort(history, 0, x[I_SLOT])
    history[0, RED] = _red(run, history, 0, noted.collisions)
    _note_collision(run, last, rules)
    run.now[0].begun = True


@inline
def _collide(table: Table, run: Run, last: Records, rules: Floats, factors: Ints, history: Floats) -> None:
    """One collision of everyone. Those whom moves have infected since the last one join its cohort."""
    now, noted, x = run.now[0], last[0], run.x
    red = history[noted.step, RED]
    chance, collisions = rules[now.phase, CHANCE], rules[now.phase, COLLISIONS]
    if is_timed(table):
        evaluate(table, run, x, now.time)
        chance, collisions = chance * factor(table, factors[0]), collisions / factor(table, factors[1])
    if collisions != noted.collisions:
        noted.collisions = collisions
        red = _red(run, history, noted.step, noted.collisions)
    if now.whole:
        new = binomial(run.stream, _red_blue_pairs(run, noted.people, red, x[S_SLOT]), chance)
    else:
        new = x[S_SLOT] * min(1.0, chance * red / (noted.people - 1)) if red > 0 else 0.0
    noted.step += 1
    noted.immune += x[R_SLOT] - noted.removed
    _add_cohort(history, noted.step, new + (x[I_SLOT] - noted.infectious))
    red = history[noted.step, RED] = _red(run, history, noted.step, noted.collisions)
    x[S_SLOT] -= new
    x[I_SLOT] = red
    x[R_SLOT] = noted.immune + max(0.0, history[noted.step, TOTAL] + history[noted.step, ROUNDING] - red)
    x[CASES_SLOT] += new
    # Imports raised the count before this step's recoveries lowered it; that moment is no peak.
    run.peaks[0, 0], run.peaks[0, 1] = noted.peak, noted.peak_time


@inline
def _collide_until(
    table: Table,
    schedule: Schedule,
    run: Run,
    out: Floats,
    until: float,
    rules: Floats,
    factors: Ints,
    last: Records,
    history: Floats,
) -> None:
    """Whole people stop at the last collision by `until`. The recurrence goes on to the next, to interpolate."""
    now, noted, before = run.now[0], last[0], run.scratch
    while noted.time < until - SLACK * noted.spacing and carries_on(schedule, run):
        end, slack = noted.anchor + (noted.step + 1 - noted.anchored) * noted.spacing, SLACK * noted.spacing
        # Moves are made at their own times, and outputs hold the state; the collision is added to them below.
        first_output = now.output
        while schedule.stops[now.stop].time <= min(end, until) + slack:
            now.time = min(end, schedule.stops[now.stop].time)
            record_before(schedule, run, out, now.time - slack)
            apply_interventions(table, schedule, run, slack)
        record_before(schedule, run, out, end - slack)
        if now.whole and end > until + slack:
            return
        now.time = end
        now.work += 1
        for slot in range(table.recorded):
            before[slot] = run.x[slot]
        _collide(table, run, last, rules, factors, history)
        if end <= schedule.duration + slack:
            count_infectious(table, run)
        for output in range(now.output if now.whole else first_output, now.output):
            share = max(0.0, (schedule.times[output] - noted.time) / noted.spacing)
            for slot in range(table.recorded):
                out[output, slot] += share * (run.x[slot] - before[slot])
        if len(schedule.triggers) and end <= schedule.duration:
            apply_interventions(table, schedule, run, 0.0)
        _note_collision(run, last, rules)


@kernel
def advance_collisions(
    tables: Table,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    rules: Floats,
    factors: Ints,
    last: Records,
    history: Floats,
) -> None:
    """`factors` has the registers of any seasons and curves of transmission, and of the recovery rate."""
    table = pin(tables)
    for i in range(len(out)):
        run, schedule = pin(run_of(runs, i)), pin(variant_of(schedules, runs.now[i].variant))
        resume(table, schedule, run, 0.0)
        if not run.now[0].begun:
            _begin(run, last[i : i + 1], rules, history[i])
        _collide_until(table, schedule, run, out[i], until, rules, factors, last[i : i + 1], history[i])
        if not pause(schedule, run, out[i]):
            return
