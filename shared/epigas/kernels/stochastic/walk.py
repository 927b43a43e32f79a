"""Dickson's random walk, with its empty steps skipped exactly.

A step infects Binomial(S, min(1, r I step)) and removes Binomial(I, γ step). The number of empty steps
before the next other one is geometric, and that one is drawn given that it is not empty.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.formulas import evaluate, is_timed
from epigas.kernels.core.interventions import apply_interventions, next_stop, resume
from epigas.kernels.core.random import binomial, exponential, positive_binomial, uniform
from epigas.kernels.core.state import (
    SLACK,
    Run,
    Runs,
    carries_on,
    count_infectious,
    pause,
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
    Schedule,
    Table,
    variant_of,
)
from epigas.kernels.jit import inline, kernel
from epigas.kernels.pinning import pin


@inline
def _hazard(people: float, chance: float) -> float:
    """−ln of the chance that none of the people is hit."""
    return -people * math.log1p(-chance) if people > 0 else 0.0


@inline
def _walk(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, step: float) -> None:
    """Take the steps that end by `until`."""
    now, x = run.now[0], run.x
    slack = SLACK * step
    while now.time < until and carries_on(schedule, run):
        now.work += 1
        stop = next_stop(schedule, run)
        # Whole steps up to the stop, or else one short step to the stop or back onto the grid.
        place = float(np.rint(now.time / step))
        steps = float(np.floor(stop / step + SLACK)) - place
        whole_steps = steps >= 1 and abs(now.time - place * step) <= slack + 1e-15 * now.time
        span = step
        if not whole_steps:
            steps, span = 1.0, min(stop, (np.floor(now.time / step) + 1) * step) - now.time
            if now.time + span > until + slack + 1e-15 * until:
                return
        elif until < stop:
            steps = float(np.floor(until / step + SLACK)) - place
            if steps < 1:
                return
        if is_timed(table):  # no two steps are alike, so none is skipped
            steps = 1.0
            evaluate(table, run, x, now.time + span / 2)

        infection = min(1.0, table.rates[now.row, CONTAGION] * x[I_SLOT] * span)
        removal = min(1.0, table.rates[now.row, RECOVERY] * span)
        infecting = _hazard(x[S_SLOT], infection)
        hazard = infecting + _hazard(x[I_SLOT], removal)
        empty = float(np.floor(now.hazard / hazard))
        end = (place + min(empty + 1, steps)) * step if whole_steps else now.time + span
        if end > stop - slack - 1e-15 * stop:
            end = stop
        record_before(schedule, run, out, end - slack)
        now.time = end
        if empty >= steps:
            now.hazard = max(now.hazard - hazard * steps, 1e-300)
        else:
            if uniform(run.stream) < math.expm1(-infecting) / math.expm1(-hazard):
                infected = positive_binomial(run.stream, x[S_SLOT], infection)
                removed = binomial(run.stream, x[I_SLOT], removal)
            else:
                infected, removed = 0.0, positive_binomial(run.stream, x[I_SLOT], removal)
            x[S_SLOT] -= infected
            x[I_SLOT] += infected - removed
            x[R_SLOT] += removed
            x[CASES_SLOT] += infected
            count_infectious(table, run)
            now.hazard = exponential(run.stream)
        if len(schedule.triggers) or end == stop:
            apply_interventions(table, schedule, run, slack)


@kernel
def advance_walks(tables: Table, schedules: Schedule, runs: Runs, out: Floats, until: float, step: float) -> None:
    table = pin(tables)
    for i in range(len(out)):
        run, schedule = pin(run_of(runs, i)), pin(variant_of(schedules, runs.now[i].variant))
        resume(table, schedule, run, SLACK * step)
        _walk(table, schedule, run, out[i], until, step)
        if not pause(schedule, run, out[i]):
            return
