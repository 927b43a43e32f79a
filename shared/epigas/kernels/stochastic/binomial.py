"""Stochastic runs in fixed steps, with binomial draws from the state before each step (binomial tau-leaping).

A model is a reaction table (`core/table.py`). Each reaction takes people from one *slot* (a stage of a compartment in a
group) to another, and its *flow* is its expected events a day. In a step, or *leap*, the people of each slot are shared
among its exits by a multinomial draw, so no count can go negative.

A person progresses with chance rate × step, which keeps the mean stay in a compartment; the usual 1 − e^(−rate × step)
lengthens it. Infection has the chance 1 − e^(−force × step). Together they give the ODE's final size. While few are
infected, chance decides whether the outbreak survives, so those steps are simulated event by event, by `exact.py`.

This is the plain code, for one run. `step_lanes.py` calls it, and takes the ordinary steps of many runs at once, each
in a *lane* of the processor's vector instructions. A deterministic model in discrete time uses this code too, with
fractions of people (`now.whole` is False) and each draw replaced by its mean.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.binomial_draws import binomial
from epigas.kernels.core.elementary import chance_of
from epigas.kernels.core.formulas import is_timed, rates_are_sound
from epigas.kernels.core.interventions import apply_interventions, next_effective_stop, next_stop
from epigas.kernels.core.random import poisson
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import (
    MOST_PEOPLE,
    OUT_OF_RANGE,
    STEP_SLACK,
    Run,
    count_carriers,
    count_infectious,
    may_continue,
    record_before,
)
from epigas.kernels.core.table import ARRIVAL, INFECTION, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline
from epigas.kernels.stochastic.exact import MOST_BATCH_EVENTS, fire_events

# With fewer infected people than this, steps are simulated event by event. It was chosen by judgement: a larger number
# is slower, and a smaller one lets the steps bias the chance of extinction. From 100 cases that chance is about R^−100,
# for a reproduction number R.
FEW_INFECTED = 100

# Even with few infected, flows among the uninfected (such as births) can make events too many to fire singly. If a step
# expects more than _MOST_EXACT_EVENTS, it is taken as _SUBSTEPS shorter leaps instead. Both were chosen by judgement:
# larger values are slower, and smaller ones bias the chance of extinction more.
_MOST_EXACT_EVENTS = 5000
_SUBSTEPS = 16

# A run fails if arrivals from outside the model, such as births, would fill a slot beyond this. It was chosen by
# judgement to leave a margin under the count at which a float loses single people, for the draw's own scatter and for
# sums of slots.
MOST_AFTER_ARRIVALS = MOST_PEOPLE / 8


@inline
def end_of_exits(table: ReactionTable, first: int) -> int:
    """Return the index after the reactions that share a source with reaction `first`. An arrival stands alone.

    The reaction table keeps the exits of one slot together.
    """
    end = first + 1
    if table.reactions[first].kind != ARRIVAL:
        while end < len(table.reactions) and table.reactions[end].source == table.reactions[first].source:
            end += 1
    return end


@inline
def _draw_exits(table: ReactionTable, run: Run, first: int, end: int, days: float) -> None:
    """Draw how many people leave one slot by each of the reactions `first` to `end` − 1, in a step of `days`.

    The counts replace those reactions' flows in `run.flows`.
    """
    people = run.x[table.reactions[first].source]
    is_whole = run.now[0].whole
    if end == first + 1 and people > 0 and is_whole:  # the usual case of one exit, for which the rule below is shorter
        hazard = run.flows[first] * days / people
        chance = chance_of(hazard) if table.reactions[first].kind == INFECTION else hazard
        run.flows[first] = binomial(run.stream, people, chance)
        return

    # Each flow becomes a hazard: one person's rate, times the length of the step.
    infection_hazard = 0.0
    progression_hazard = 0.0
    for index in range(first, end):
        run.flows[index] = run.flows[index] * days / people if people > 0 else 0.0
        if table.reactions[index].kind == INFECTION:
            infection_hazard += run.flows[index]
        else:
            progression_hazard += run.flows[index]

    # These factors turn hazards into chances. A step longer than the mean stay empties the slot. Only those who do not
    # progress can be infected, and competing infections share the cases in proportion to their hazards.
    progression_factor = 1 / max(1.0, progression_hazard)
    infection_factor = 0.0
    if infection_hazard > 0:
        infection_factor = max(0.0, 1 - progression_hazard) * chance_of(infection_hazard) / infection_hazard

    # The multinomial is drawn as a series of binomials, each among the people who took none of the earlier exits.
    chance_left = 1.0
    for index in range(first, end):
        factor = infection_factor if table.reactions[index].kind == INFECTION else progression_factor
        chance = run.flows[index] * factor
        conditional_chance = chance / max(chance_left, chance) if chance > 0 else 0.0
        leavers = binomial(run.stream, people, conditional_chance) if is_whole else people * conditional_chance
        run.flows[index] = leavers
        people -= leavers
        chance_left -= chance


@inline
def _leap(table: ReactionTable, run: Run, days: float) -> None:
    """Take one step of `days` at the flows in `run.flows`. Nobody moves until every count has been drawn."""
    first = 0
    while first < len(table.reactions):
        end = end_of_exits(table, first)
        if table.reactions[first].kind == ARRIVAL:
            expected = run.flows[first] * days
            run.flows[first] = poisson(run.stream, expected) if run.now[0].whole else expected
            if not run.x[table.reactions[first].target] + expected < MOST_AFTER_ARRIVALS:
                run.now[0].status = OUT_OF_RANGE
        else:
            _draw_exits(table, run, first, end, days)
        first = end
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        run.x[reaction.source] -= run.flows[index]
        run.x[reaction.target] += run.flows[index]
        run.x[reaction.tally] += run.flows[index]  # a running total, such as that of infections


@inline
def end_of_step(time: float, step: float) -> float:
    """Return the next multiple of `step` after `time`. A time just short of a multiple counts as that multiple."""
    return float((np.floor(time / step + 2 * STEP_SLACK) + 1) * step)


@inline
def last_end_for_lane(schedule: Schedule, run: Run, until: float, step: float) -> float:
    """Return the time by which a step must end if a lane is to take it: by `until`, and clear of any intervention."""
    return min(until + STEP_SLACK * step, next_stop(schedule, run) - 2 * STEP_SLACK * step)


@helper
def step_through(
    table: ReactionTable, schedule: Schedule, run: Run, out: Floats, until: float, step: float, lane_after: float
) -> bool:
    """Take one run's steps that end by `until`, and write its states to out[output, slot].

    A step that is simulated event by event may be left part done, at `until`. Once the time is past `lane_after`, the
    run halts before any step that a lane could take. Returns True if it has halted for a lane, and otherwise False.

    A *stop* is a time at which an intervention acts, and a *trigger* switches one at a threshold. *Carriers* are all
    who are infectious or on the way to it, such as E and I.
    """
    now = run.now[0]
    slack = STEP_SLACK * step  # times this close count as the same
    while now.time < until and may_continue(schedule, run):
        if now.time < now.exact_until:  # the present step is being simulated event by event
            stop = min(until, now.exact_until, next_stop(schedule, run))
            fire_events(table, schedule, run, out, stop, float(MOST_BATCH_EVENTS))
            step_is_over = now.time >= now.exact_until
            apply_interventions(table, schedule, run, slack if step_is_over else 0.0)
            continue

        end = end_of_step(now.time, step)
        is_on_grid = now.time == np.rint(now.time / step) * step
        suits_lane = now.time > lane_after and is_on_grid and end <= last_end_for_lane(schedule, run, until, step)
        if suits_lane and count_carriers(table, run.x) >= FEW_INFECTED:
            return True

        # The end of the run or an intervention may cut the step short. Rates that vary are read at its middle.
        if end >= schedule.duration - slack:
            end = schedule.duration
        end = next_effective_stop(table, schedule, run, end)
        middle = (now.time + end) / 2
        total_flow = set_flows(table, run, run.x, middle)
        if not rates_are_sound(table, run, middle):
            return False

        if total_flow == 0 and not is_timed(table):  # nothing can happen before the next intervention
            end = next_stop(schedule, run)
        elif now.whole:
            infected = count_carriers(table, run.x)
            if infected < FEW_INFECTED and total_flow * step <= _MOST_EXACT_EVENTS:
                now.exact_until = end
                continue
            substep_end = now.time + step / _SUBSTEPS
            if 0 < infected < FEW_INFECTED and substep_end < end - slack:
                end = substep_end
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
