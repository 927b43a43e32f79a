"""The random walk of Dickson (2020), which is how the `ideal_gas` model takes binomial steps.

It is a chain-binomial SIR model. A step infects Binomial(S, min(1, r I step)) people and removes Binomial(I, γ step),
where r is the rate of infection for each pair and γ the recovery rate.

In a small epidemic most steps are *empty*: nobody is infected or removed. Those are skipped, with no approximation. The
number of empty steps in a row is geometric, and the step that follows them is drawn given that it is not empty. The
geometric draw comes from `now.hazard`, a unit exponential of which each step uses up −ln(its chance of being empty).

`solvers/walk.py` calls `advance_walks`. `core/table.py` describes the reaction table, which holds r (CONTAGION) and γ
(RECOVERY), and `core/state.py` describes a run's state, `run.x` and `run.now`.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.binomial_draws import binomial, positive_binomial
from epigas.kernels.core.formulas import evaluate_coefficients, is_timed
from epigas.kernels.core.generator import uniform
from epigas.kernels.core.interventions import apply_interventions, next_stop, resume_run
from epigas.kernels.core.random import exponential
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
from epigas.kernels.core.table import (
    CASES_SLOT,
    CONTAGION,
    I_SLOT,
    R_SLOT,
    RECOVERY,
    S_SLOT,
    ReactionTable,
    Schedule,
    variant_of,
)
from epigas.kernels.jit import inline, kernel
from epigas.kernels.pinning import pin
from epigas.kernels.stochastic.exact import LEAST_HAZARD

# Times that differ by under STEP_SLACK of a step count as the same. After millions of steps a time's own rounding is
# larger than that, so this share of the time is allowed too. It is a few times a float's precision of 2.2e-16.
_TIME_ROUNDING = 1e-15


class _Steps(NamedTuple):
    """The steps of equal length that a run can take next."""

    number: float  # under 1 if no step ends in time
    length: float  # in days
    are_whole: bool  # whether they are of full length; if not, there is one short step


@inline
def _steps_ahead(time: float, stop: float, until: float, step: float) -> _Steps:
    """Find the whole steps that end by both `stop`, the next intervention, and `until`.

    Whole steps lie on a grid of multiples of `step`. An intervention between two of those cuts a step in two: one short
    step goes to the intervention, and another from there back onto the grid.
    """
    slack = STEP_SLACK * step
    steps_taken = float(np.rint(time / step))
    is_on_grid = abs(time - steps_taken * step) <= slack + _TIME_ROUNDING * time
    number = float(np.floor(stop / step + STEP_SLACK)) - steps_taken
    are_whole = number >= 1 and is_on_grid
    if are_whole:
        length = step
        if until < stop:
            number = float(np.floor(until / step + STEP_SLACK)) - steps_taken
    else:
        next_on_grid = (np.floor(time / step) + 1) * step
        length = min(stop, next_on_grid) - time
        ends_too_late = time + length > until + slack + _TIME_ROUNDING * until
        number = 0.0 if ends_too_late else 1.0
    return _Steps(number, length, are_whole)


@inline
def _hazard(people: float, chance: float) -> float:
    """Return −ln of the probability that nothing happens to any of the people, who each have this chance."""
    return -people * math.log1p(-chance) if people > 0 else 0.0


@inline
def _take_eventful_step(run: Run, infection_chance: float, removal_chance: float, chance_of_a_case: float) -> None:
    """Draw a step given that it is not empty. `chance_of_a_case` is the chance that such a step infects anybody."""
    x = run.x
    if uniform(run.stream) < chance_of_a_case:
        infected = positive_binomial(run.stream, x[S_SLOT], infection_chance)
        removed = binomial(run.stream, x[I_SLOT], removal_chance)
    else:
        infected = 0.0
        removed = positive_binomial(run.stream, x[I_SLOT], removal_chance)
    x[S_SLOT] -= infected
    x[I_SLOT] += infected - removed
    x[R_SLOT] += removed
    x[CASES_SLOT] += infected


@inline
def _walk(table: ReactionTable, schedule: Schedule, run: Run, out: Floats, until: float, step: float) -> None:
    """Take one run's steps that end by `until`. Each pass skips empty steps, then takes at most one eventful step."""
    now = run.now[0]
    x = run.x
    slack = STEP_SLACK * step
    while now.time < until and may_continue(schedule, run):
        now.work += 1
        stop = next_stop(schedule, run)
        steps = _steps_ahead(now.time, stop, until, step)
        most_steps = steps.number
        if most_steps < 1:
            return
        if is_timed(table):  # the rates vary with time, so no two steps are alike and none can be skipped
            most_steps = 1.0
            evaluate_coefficients(table, run, x, now.time + steps.length / 2)

        infection_chance = min(1.0, table.rates[now.row, CONTAGION] * x[I_SLOT] * steps.length)
        removal_chance = min(1.0, table.rates[now.row, RECOVERY] * steps.length)
        infection_hazard = _hazard(x[S_SLOT], infection_chance)
        step_hazard = infection_hazard + _hazard(x[I_SLOT], removal_chance)
        empty_steps = float(np.floor(now.hazard / step_hazard))

        if steps.are_whole:
            end = (float(np.rint(now.time / step)) + min(empty_steps + 1, most_steps)) * step
        else:
            end = now.time + steps.length
        if end > stop - slack - _TIME_ROUNDING * stop:
            end = stop
        record_before(schedule, run, out, end - slack)
        now.time = end

        if empty_steps >= most_steps:
            now.hazard = max(now.hazard - step_hazard * most_steps, LEAST_HAZARD)
        else:
            chance_of_a_case = math.expm1(-infection_hazard) / math.expm1(-step_hazard)
            _take_eventful_step(run, infection_chance, removal_chance, chance_of_a_case)
            count_infectious(table, run)
            now.hazard = exponential(run.stream)
        if len(schedule.triggers) or end == stop:  # a trigger switches at a threshold, which any step may cross
            apply_interventions(table, schedule, run, slack)


@kernel
def advance_walks(
    unpinned_table: ReactionTable, schedules: Schedule, runs: Runs, out: Floats, until: float, step: float
) -> None:
    """Advance every run to `until` in steps of `step` days, and write its states to out[run, output, slot].

    It returns at the first run that fails or is interrupted, whose status says why.
    """
    table = pin(unpinned_table)
    for run_index in range(len(out)):
        run = pin(run_of(runs, run_index))
        schedule = pin(variant_of(schedules, runs.now[run_index].variant))
        resume_run(table, schedule, run, STEP_SLACK * step)
        _walk(table, schedule, run, out[run_index], until, step)
        if not finish_outputs(schedule, run, out[run_index]):
            return
