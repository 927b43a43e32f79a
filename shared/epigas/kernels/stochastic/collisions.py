"""The `rgb` model of Sheeley (2020), in which people are molecules that collide in pairs at regular times.

Blue molecules are susceptible, red ones infectious and green ones removed. At each *step* everybody collides with one
other person, and a blue who meets a red may turn red. A molecule stays red for c collisions, so the infectious period
is fixed and not exponential. Only the size of each *cohort*, those infected at one step, is kept. The cohorts of the
last ⌊c⌋ steps are red, and so is the share c − ⌊c⌋ of the one before.

With whole people (`now.whole`), everybody is paired at random. With fractions of people, each draw is replaced by its
mean, which gives Sheeley's recurrence. `solvers/rgb.py` calls `advance_collisions` for both. In the recurrence, a step
infects S × min(1, chance × red / (N − 1)) of the N people. `core/state.py` describes a run's state, `run.x` and
`run.now`.
"""

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core.binomial_draws import binomial
from epigas.kernels.core.formulas import evaluate_coefficients, is_timed, parameter_factor
from epigas.kernels.core.interventions import apply_interventions, resume_run
from epigas.kernels.core.random import hypergeometric
from epigas.kernels.core.state import (
    STEP_SLACK,
    Run,
    Runs,
    count_infectious,
    finish_outputs,
    may_continue,
    record_before,
    run_of,
)
from epigas.kernels.core.table import CASES_SLOT, I_SLOT, R_SLOT, S_SLOT, ReactionTable, Schedule, variant_of
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.pinning import pin

# The columns of `rules`, which has a row for each phase (a combination of interventions that are in force together).
COLLISION_TIME = 0  # the days between steps
RED_STEPS = 1  # c, the infectious period in steps
CHANCE = 2  # the probability that a collision of red with blue infects

# The columns of `history`, which has a row for each step.
COHORT = 0  # the step's cohort
TOTAL = 1  # the sum of the cohorts so far
ROUNDING = 2  # what rounding has lost from that sum, without which a few reds would vanish between two large totals
RED = 3  # the infectious after the step

# The entries of `factor_registers`. Each says where to read the factor by which a parameter is scaled over time, by a
# season or by a *curve* through points that the user gives.
_TRANSMISSION_FACTOR, _RECOVERY_FACTOR = range(2)

# What a run remembers from its last step. Interventions can move people between steps, and comparing the state with
# this record shows whom they have moved.
LAST_COLLISION = np.dtype(
    [
        ("step", np.int64),
        ("time", np.float64),
        ("collision_time", np.float64),  # the days between steps, as now in force
        # The step from which that collision time has been in force, and that step's time. Later times are multiples of
        # the collision time from there, so that rounding does not build up.
        ("origin_step", np.int64),
        ("origin_time", np.float64),
        ("red_steps", np.float64),  # the c in force
        ("people", np.float64),
        ("immune", np.float64),  # those who are green without having been red
        ("infectious", np.float64),
        ("removed", np.float64),
        ("peak", np.float64),
        ("peak_time", np.float64),
    ]
)


@inline
def _add_cohort(history: Floats, step: int, cohort: float) -> None:
    """Record a step's cohort and the running total. Knuth's two-sum finds exactly what the addition rounds away."""
    old_total = old_rounding = 0.0
    if step > 0:
        old_total = history[step - 1, TOTAL]
        old_rounding = history[step - 1, ROUNDING]
    total = old_total + cohort
    added = total - old_total
    lost = (old_total - (total - added)) + (cohort - added)
    history[step, COHORT] = cohort
    history[step, TOTAL] = total
    history[step, ROUNDING] = lost + old_rounding


@helper
def _count_red(run: Run, history: Floats, step: int, red_steps: float) -> float:
    """Return how many are infectious after a step, if each stays so for `red_steps`, which need not be whole."""
    ever_infected = history[step, TOTAL] + history[step, ROUNDING]
    if red_steps > step + 1:  # nobody has recovered yet; this also keeps an infinite period from becoming an integer
        return float(ever_infected)
    recovering_step = step - int(red_steps)  # its cohort is partly red, and all later ones are wholly so
    red = ever_infected
    if recovering_step >= 0:
        red = history[step, TOTAL] - history[recovering_step, TOTAL]
        red += history[step, ROUNDING] - history[recovering_step, ROUNDING]
        share_still_red = red_steps - int(red_steps)
        cohort = history[recovering_step, COHORT]
        red += binomial(run.stream, cohort, share_still_red) if run.now[0].whole else cohort * share_still_red
    return max(0.0, float(red))


@helper
def _draw_red_blue_pairs(run: Run, people: float, red: float, blue: float) -> float:
    """Pair everybody at random, and return the number of pairs of a red with a blue.

    People are dealt into a left and a right row, and each meets the person opposite. Only counts are needed, so this
    takes a few hypergeometric draws however many people there are.
    """
    if people % 2:  # one person sits out
        red_out = hypergeometric(run.stream, people, red, 1.0)
        blue -= hypergeometric(run.stream, people - red, blue, 1 - red_out)
        red -= red_out
        people -= 1
    row_length = people / 2
    red_left = hypergeometric(run.stream, people, red, row_length)
    blue_left = hypergeometric(run.stream, people - red, blue, row_length - red_left)
    red_right = red - red_left
    blue_right = blue - blue_left

    # The reds on the left take their partners first.
    red_blue = hypergeometric(run.stream, row_length, blue_right, red_left)
    red_red = hypergeometric(run.stream, row_length - blue_right, red_right, red_left - red_blue)
    # The blues on the left then take theirs from those who remain on the right.
    blue_red = hypergeometric(run.stream, row_length - red_left, red_right - red_red, blue_left)
    return red_blue + blue_red


@inline
def _remember_step(run: Run, memory: Records, rules: Floats) -> None:
    """Bring a run's LAST_COLLISION record, which is the one item of `memory`, up to the present."""
    now = run.now[0]
    last = memory[0]
    if rules[now.phase, COLLISION_TIME] != last.collision_time:
        last.collision_time = rules[now.phase, COLLISION_TIME]
        last.origin_time = now.time
        last.origin_step = last.step
    last.time = now.time
    last.infectious = run.x[I_SLOT]
    last.removed = run.x[R_SLOT]
    last.peak = run.peaks[0, 0]
    last.peak_time = run.peaks[0, 1]


@inline
def _begin(run: Run, memory: Records, rules: Floats, history: Floats) -> None:
    """Start a run's history, with its first cases as the cohort of step 0."""
    last = memory[0]
    x = run.x
    last.people = x[S_SLOT] + x[I_SLOT] + x[R_SLOT]
    last.immune = x[R_SLOT]
    last.red_steps = rules[run.now[0].phase, RED_STEPS]
    _add_cohort(history, 0, x[I_SLOT])
    history[0, RED] = _count_red(run, history, 0, last.red_steps)
    _remember_step(run, memory, rules)
    run.now[0].begun = True


@inline
def _collide(
    table: ReactionTable, run: Run, memory: Records, rules: Floats, factor_registers: Ints, history: Floats
) -> None:
    """Take one step, in which everybody collides once."""
    now = run.now[0]
    last = memory[0]
    x = run.x
    chance = rules[now.phase, CHANCE]
    red_steps = rules[now.phase, RED_STEPS]
    if is_timed(table):
        evaluate_coefficients(table, run, x, now.time)
        chance *= parameter_factor(table, factor_registers[_TRANSMISSION_FACTOR])
        red_steps /= parameter_factor(table, factor_registers[_RECOVERY_FACTOR])

    red = history[last.step, RED]
    if red_steps != last.red_steps:  # a new infectious period also applies to those who were infected earlier
        last.red_steps = red_steps
        red = _count_red(run, history, last.step, red_steps)
    if now.whole:
        infected = binomial(run.stream, _draw_red_blue_pairs(run, last.people, red, x[S_SLOT]), chance)
    elif red > 0:
        infected = x[S_SLOT] * min(1.0, chance * red / (last.people - 1))
    else:
        infected = 0.0

    # Cases that interventions have imported since the last step join this step's cohort.
    imported = x[I_SLOT] - last.infectious
    immunised = x[R_SLOT] - last.removed
    last.step += 1
    last.immune += immunised
    _add_cohort(history, last.step, infected + imported)
    red = _count_red(run, history, last.step, red_steps)
    history[last.step, RED] = red

    ever_infected = history[last.step, TOTAL] + history[last.step, ROUNDING]
    x[S_SLOT] -= infected
    x[I_SLOT] = red
    x[R_SLOT] = last.immune + max(0.0, ever_infected - red)
    x[CASES_SLOT] += infected
    # Imports raised the count before this step's recoveries lowered it. That moment is no peak, so it is forgotten.
    run.peaks[0, 0] = last.peak
    run.peaks[0, 1] = last.peak_time


@inline
def _collide_until(
    table: ReactionTable,
    schedule: Schedule,
    run: Run,
    out: Floats,
    until: float,
    rules: Floats,
    factor_registers: Ints,
    memory: Records,
    history: Floats,
) -> None:
    """Advance one run to `until`.

    Whole people halt at the last step by then, and an output between steps shows the earlier one. The recurrence goes
    on to the step after, since its outputs are interpolated linearly.
    """
    now = run.now[0]
    last = memory[0]
    before_step = run.scratch
    while last.time < until - STEP_SLACK * last.collision_time and may_continue(schedule, run):
        step_time = last.origin_time + (last.step + 1 - last.origin_step) * last.collision_time
        slack = STEP_SLACK * last.collision_time  # times this close count as the same

        # Interventions act at their own times on the way to the step, and outputs on the way show what they did.
        first_output = now.output
        while schedule.stops[now.stop].time <= min(step_time, until) + slack:
            now.time = min(step_time, schedule.stops[now.stop].time)
            record_before(schedule, run, out, now.time - slack)
            apply_interventions(table, schedule, run, slack)
        record_before(schedule, run, out, step_time - slack)
        if now.whole and step_time > until + slack:
            return

        now.time = step_time
        now.work += 1
        for slot in range(table.recorded):
            before_step[slot] = run.x[slot]
        _collide(table, run, memory, rules, factor_registers, history)
        if step_time <= schedule.duration + slack:
            count_infectious(table, run)

        if not now.whole:  # each output since the last step gets its share of this step's change
            for output in range(first_output, now.output):
                share = max(0.0, (schedule.times[output] - last.time) / last.collision_time)
                for slot in range(table.recorded):
                    out[output, slot] += share * (run.x[slot] - before_step[slot])
        # A trigger switches an intervention at a threshold, which any step may cross.
        if len(schedule.triggers) and step_time <= schedule.duration:
            apply_interventions(table, schedule, run, 0.0)
        _remember_step(run, memory, rules)


@kernel
def advance_collisions(
    unpinned_table: ReactionTable,
    schedules: Schedule,
    runs: Runs,
    out: Floats,
    until: float,
    rules: Floats,
    factor_registers: Ints,
    last_collisions: Records,
    histories: Floats,
) -> None:
    """Advance every run to `until`, and write its states to out[run, output, slot].

    last_collisions[run] and histories[run, step, column] are kept by the caller from one call to the next. It returns
    at the first run that fails or is interrupted, whose status says why.
    """
    table = pin(unpinned_table)
    for run_index in range(len(out)):
        run = pin(run_of(runs, run_index))
        schedule = pin(variant_of(schedules, runs.now[run_index].variant))
        memory = last_collisions[run_index : run_index + 1]
        history = histories[run_index]
        resume_run(table, schedule, run, 0.0)
        if not run.now[0].begun:
            _begin(run, memory, rules, history)
        _collide_until(table, schedule, run, out[run_index], until, rules, factor_registers, memory, history)
        if not finish_outputs(schedule, run, out[run_index]):
            return
