"""Runs in fixed steps, with binomial draws from the state before each step.

A person progresses with chance rate × step, which keeps the mean stay in a compartment; the usual
1 − e^(−rate × step) lengthens it. Infection has the chance 1 − e^(−force × step). Together they give
the ODE's final size. While few are infected, chance decides whether the outbreak survives, so
those steps are taken event by event.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.formulas import is_timed, rates_are_sound
from epigas.kernels.core.interventions import apply_interventions, next_effective_stop, next_stop
from epigas.kernels.core.random import binomial, chance_of, poisson
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import (
    MOST_PEOPLE,
    OUT_OF_RANGE,
    SLACK,
    Run,
    carries_on,
    count_carriers,
    count_infectious,
    record_before,
)
from epigas.kernels.core.table import ARRIVAL, INFECTION, Schedule, Table
from epigas.kernels.jit import helper, inline
from epigas.kernels.stochastic.exact import MOST_EVENTS, fire_events

FEW_INFECTED = 100
_MOST_EXACT_EVENTS = 5000  # in one step; beyond it, flows among the uninfected make exactness too dear
_FINER = 16


@inline
def _draw_exits(table: Table, run: Run, first: int, last: int, span: float) -> None:
    """Turn the flows of one source's reactions into the numbers who take each."""
    people = run.x[table.reactions[first].source]
    if last == first + 1 and people > 0 and run.now[0].whole:  # the usual case, and the same rule in short
        hazard = run.flows[first] * span / people
        chance = chance_of(hazard) if table.reactions[first].kind == INFECTION else hazard
        run.flows[first] = binomial(run.stream, people, chance)
        return
    force = progressing = 0.0
    for index in range(first, last):
        run.flows[index] = run.flows[index] * span / people if people > 0 else 0.0
        if table.reactions[index].kind == INFECTION:
            force += run.flows[index]
        else:
            progressing += run.flows[index]
    damping = max(0.0, 1 - progressing) * chance_of(force) / force if force > 0 else 0.0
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
    """Take one step at the flows in `run.flows`. With fractional people, each draw is replaced by its mean."""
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


@inline
def end_of_step(time: float, step: float) -> float:
    return float((np.floor(time / step + 2 * SLACK) + 1) * step)


@inline
def plain_until(schedule: Schedule, run: Run, until: float, step: float) -> float:
    """The time by which a step must end to be free of stops."""
    return min(until + SLACK * step, next_stop(schedule, run) - 2 * SLACK * step)


@helper
def step_through(
    table: Table, schedule: Schedule, run: Run, out: Floats, until: float, step: float, lanes_after: float
) -> bool:
    """Take the steps that end by `until`. A step that is simulated event by event may be left part done, at `until`.

    After the time `lanes_after`, it stops before a step that a lane could take, and returns True.
    """
    now = run.now[0]
    slack = SLACK * step
    while now.time < until and carries_on(schedule, run):
        if now.time < now.exact_until:
            stop = min(until, now.exact_until, next_stop(schedule, run))
            fire_events(table, schedule, run, out, stop, 1.0 * MOST_EVENTS)
            apply_interventions(table, schedule, run, slack * (now.time >= now.exact_until))
            continue
        end = end_of_step(now.time, step)
        on_grid = now.time == np.rint(now.time / step) * step
        if now.time > lanes_after and on_grid and end <= plain_until(schedule, run, until, step):  # noqa: SIM102
            if count_carriers(table, run.x) >= FEW_INFECTED:
                return True
        end = next_effective_stop(table, schedule, run, end if end < schedule.duration - slack else schedule.duration)
        total = set_flows(table, run, run.x, (now.time + end) / 2)
        if not rates_are_sound(table, run, (now.time + end) / 2):
            return False
        if total == 0 and not is_timed(table):
            end = next_stop(schedule, run)
        elif now.whole:
            carriers = count_carriers(table, run.x)
            if carriers < FEW_INFECTED and total * step <= _MOST_EXACT_EVENTS:
                now.exact_until = end
                continue
            if 0 < carriers < FEW_INFECTED and now.time + step / _FINER < end - slack:
                end = now.time + step / _FINER
        if end > until + slack:
            return False
        now.work += 1
        record_before(schedule, run, out, end - slack)
        _leap(table, run, end - now.time)
        now.time = end
        count_infectious(table, run)
        if len(schedule.triggers) or schedule.stops[now.stop].time <= end + slack:
            apply_interventions(table, schedule, run, slack)
    return False
