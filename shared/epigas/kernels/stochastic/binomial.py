"""Runs in fixed steps, with binomial draws from the state before each step.

A person progresses with chance rate × step, which keeps the mean stay in a compartment; the usual
1 − e^(−rate × step) lengthens it. Infection has the chance 1 − e^(−force × step). Together they give
the ODE's final size. While few are infected, chance decides whether the outbreak survives, so
those steps are taken event by event.
"""

import math

import numpy as np

from epigas.kernels.core.interventions import apply_interventions, next_effective_stop, next_stop
from epigas.kernels.core.random import binomial, poisson
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import (
    MOST_PEOPLE,
    OUT_OF_RANGE,
    RUNNING,
    SLACK,
    Batch,
    Run,
    begin,
    begin_stream,
    carries_on,
    count_infected,
    count_infectious,
    finish,
    record_before,
)
from epigas.kernels.core.table import ARRIVAL, INFECTION, Schedule, Table
from epigas.kernels.jit import Floats, helper, inline, kernel
from epigas.kernels.stochastic.exact import run_exactly

FEW_INFECTED = 100
_MOST_EXACT_EVENTS = 5000  # in one step; beyond it, flows among the uninfected make exactness too dear
_FINER = 16


@inline
def _draw_exits(table: Table, run: Run, first: int, last: int, span: float) -> None:
    """Turn the flows of one source's reactions into the numbers who take each."""
    people = run.x[table.reactions[first].source]
    if last == first + 1 and people > 0 and run.now[0].whole:  # the usual case, and the same rule in short
        hazard = run.flows[first] * span / people
        chance = -math.expm1(-hazard) if table.reactions[first].kind == INFECTION else hazard
        run.flows[first] = binomial(run.stream, people, chance)
        return
    force = progressing = 0.0
    for index in range(first, last):
        run.flows[index] = run.flows[index] * span / people if people > 0 else 0.0
        if table.reactions[index].kind == INFECTION:
            force += run.flows[index]
        else:
            progressing += run.flows[index]
    damping = max(0.0, 1 - progressing) * -math.expm1(-force) / force if force > 0 else 0.0
    ceiling = 1 / max(1.0, progressing)  # a step longer than the mean stay empties the slot
    undecided = 1.0
    for index in range(first, last):
        chance = run.flows[index] * (damping if table.reactions[index].kind == INFECTION else ceiling)
        share = chance / max(undecided, chance) if chance > 0 else 0.0
        run.flows[index] = binomial(run.stream, people, share) if run.now[0].whole else people * share
        people -= run.flows[index]
        undecided -= chance


@inline
def _leap(table: Table, run: Run, span: float) -> None:
    """One step from `run.flows`; for fractional people, its mean."""
    first = 0
    while first < len(table.reactions):
        last = first + 1
        if table.reactions[first].kind == ARRIVAL:
            mean = run.flows[first] * span
            run.flows[first] = poisson(run.stream, mean) if run.now[0].whole else mean
            if not run.x[table.reactions[first].target] + mean < MOST_PEOPLE / 8:
                run.now[0].status = OUT_OF_RANGE
        else:
            while last < len(table.reactions) and table.reactions[last].source == table.reactions[first].source:
                last += 1
            _draw_exits(table, run, first, last, span)
        first = last
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        run.x[reaction.source] -= run.flows[index]
        run.x[reaction.target] += run.flows[index]
        run.x[reaction.tally] += run.flows[index]


@helper
def _step_through(table: Table, schedule: Schedule, run: Run, out: Floats, step: float) -> None:
    now = run.now[0]
    slack = SLACK * step
    apply_interventions(table, schedule, run, slack)
    while now.time < schedule.duration and carries_on(schedule, run):
        now.work += 1
        end = (np.floor(now.time / step + 2 * SLACK) + 1) * step
        end = next_effective_stop(schedule, run, end if end < schedule.duration - slack else schedule.duration)
        total = set_flows(table, run, run.x, (now.time + end) / 2)
        if total == 0:
            end = next_stop(schedule, run)
        elif now.whole:
            infected = count_infected(table, run.x)
            if infected < FEW_INFECTED and total * step <= _MOST_EXACT_EVENTS:
                run_exactly(table, schedule, run, out, end, np.inf)
                apply_interventions(table, schedule, run, slack)
                continue
            if 0 < infected < FEW_INFECTED and now.time + step / _FINER < end - slack:
                end = now.time + step / _FINER
        record_before(schedule, run, out, end - slack)
        _leap(table, run, end - now.time)
        now.time = end
        count_infectious(table, run)
        if len(schedule.triggers) or schedule.stops[now.stop].time <= end + slack:
            apply_interventions(table, schedule, run, slack)


@kernel
def binomial_runs(table: Table, schedule: Schedule, run: Run, batch: Batch, step: float) -> None:
    for i in range(len(batch.states)):
        begin(table, schedule, run, batch.start)
        begin_stream(run, batch.seed, batch.first + i, batch.branch)
        _step_through(table, schedule, run, batch.states[i], step)
        if run.now[0].status != RUNNING:
            return
        finish(schedule, run, batch.states[i], batch.peaks[i])
