"""Carries out a scenario's interventions during a run. The ODE and all the stochastic methods call this.

The schedule (see `table.py`) has them in three forms:

- A *stop* is a time at which every method halts, because something is due then.
- A *move* takes people from one compartment to another, as vaccination does. It has a *route* from each source *slot*,
  which is a stage of a compartment in a group.
- A *trigger* switches an intervention on when a series passes a threshold, and off when it falls under another.

A *phase* is the combination of interventions in force, which selects a row of the model's coefficients. So a change of
rates takes no more than entering another phase. A stop may also *reset* the model of repeat contacts, which gives some
people a fresh circle of contacts (see `ages.py`). `run.now[0]` is the record of a run's scalars.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.ages import carry_ages, carry_quadrature_terms, reset_novelty
from epigas.kernels.core.formulas import is_timed, load_phase
from epigas.kernels.core.generator import uniform
from epigas.kernels.core.rates import read_clock, set_flows
from epigas.kernels.core.state import (
    CLOCK_READING,
    ENDLESS_SWITCHING,
    LOG_IS_ON,
    LOG_TIME,
    LOG_TRIGGER,
    Run,
    count_infectious,
)
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import helper, inline

# The switches at one instant, for each trigger, beyond which switching is taken to be endless. Chosen by judgement:
# fewer could refuse triggers that set one another off and then settle, and more would only delay the error.
_MOST_SWITCHES_PER_TRIGGER = 4


@helper
def _enter_phase(table: ReactionTable, schedule: Schedule, run: Run) -> None:
    """Take up the phase that follows from the triggers that are on and the *segment*, or span between timed changes."""
    now = run.now[0]
    # Where transmission fades, a clock adds up the rate of fading over time (see `rates.read_clock`). The new phase may
    # change that rate, so the clocks are first brought up to date at the old one.
    for channel in range(len(table.channels)):
        run.clocks[channel, CLOCK_READING] = read_clock(table, run, channel, now.time)
    now.clocks_time = now.time
    now.phase = schedule.phases[now.segment, now.switched_on]
    load_phase(table, schedule, run)


@inline
def count_movable(schedule: Schedule, x: Floats, move: int) -> float:
    """Count the people in a move's source."""
    total = 0.0
    for route in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
        total += x[schedule.routes[route].source]
    return total


@inline
def count_recipients(schedule: Schedule, x: Floats, move: int) -> float:
    """Count the people in a move's source and those on whom it is wasted, as doses are on the already immune."""
    total = 0.0
    for route in range(schedule.moves[move].first_route, schedule.moves[move].last_wasted):
        total += x[schedule.routes[route].source]
    return total


@helper
def move_people(table: ReactionTable, schedule: Schedule, run: Run, move: int, count: float) -> None:
    """Make a move at once, taking people from its source slots in proportion to what each holds.

    `count` is spread over all recipients, including those on whom it is wasted, and infinity takes everyone. Any excess
    over the recipients is the move's *shortfall*. A move that is given as a share of its source uses that share
    instead.
    """
    movable = count_movable(schedule, run.x, move)
    recipients = count_recipients(schedule, run.x, move)
    if count < np.inf:
        run.shortfalls[move] += max(0.0, count - recipients)
    if movable <= 0:
        return
    share = schedule.moves[move].share
    if share == 0:  # The move is given as a count.
        share = min(1.0, count / recipients)
    # Where none of the count is wasted it is used as it stands, so that rounding cannot lose a person.
    expected_total = count if count > 0 and movable == recipients else share * movable

    # A stochastic run has whole people, who are allotted by systematic sampling: a running total is rounded down after
    # adding one random offset. That gives each slot its share on average.
    offset = uniform(run.intervention_stream) if run.now[0].whole else 0.0
    whole_total = expected_total
    if expected_total != np.floor(expected_total):
        whole_total = float(np.floor(expected_total + offset))
    seen_so_far = 0.0
    moved_so_far = 0.0

    for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
        route = schedule.routes[index]
        people = share * run.x[route.source]
        if run.now[0].whole and share < 1:
            seen_so_far += run.x[route.source]
            due_so_far = whole_total
            if seen_so_far != movable:
                due_so_far = min(whole_total, float(np.floor(share * seen_so_far + offset)))
            people = min(run.x[route.source], due_so_far - moved_so_far)
            moved_so_far += people
        # With repeat contacts, people take their infection ages with them.
        if len(run.ages):
            carry_ages(table, run, route.source, route.target, people)
        carry_quadrature_terms(table, run.x, run.x, route.source, route.target, people)
        run.x[route.source] -= people
        run.x[route.target] += people
        run.x[route.tally] += people


@inline
def _watched_value(schedule: Schedule, trigger: int, x: Floats, flows: Floats) -> float:
    """Give the value of the series that a trigger watches, which is a weighted sum of the state and the flows."""
    value = 0.0
    for entry in range(schedule.watched_slots.shape[1]):
        value += schedule.watched_slots[trigger, entry] * x[entry]
    for reaction in range(len(flows)):
        value += schedule.watched_flows[trigger, reaction] * flows[reaction]
    return value


@inline
def trigger_margin(schedule: Schedule, run: Run, trigger: int, x: Floats, flows: Floats) -> float:
    """Say how far a trigger is from switching, in the units of its series. It must switch once this is negative."""
    now = run.now[0]
    rule = schedule.triggers[trigger]
    is_on = (now.switched_on >> trigger) & 1
    if not rule.start <= now.time < rule.end:
        return -1.0 if is_on else np.inf  # Outside its dates, it must go off and stay off.
    value = _watched_value(schedule, trigger, x, flows)
    return float(value - rule.below if is_on else rule.above - value)


@inline
def due_trigger(schedule: Schedule, run: Run) -> int:
    """Give the first trigger that must switch, or −1. `run.flows` must be up to date."""
    for trigger in range(len(schedule.triggers)):
        if trigger_margin(schedule, run, trigger, run.x, run.flows) < 0:
            return trigger
    return -1


@helper
def _switch_triggers(table: ReactionTable, schedule: Schedule, run: Run) -> None:
    """Switch triggers one at a time until none is due, since each switch may change the flows that others watch.

    The run gets the status ENDLESS_SWITCHING if a trigger at once undoes its own cause, or the log of switches is full.
    """
    now = run.now[0]
    for _ in range(_MOST_SWITCHES_PER_TRIGGER * len(schedule.triggers) + 1):
        set_flows(table, run, run.x, now.time)
        trigger = due_trigger(schedule, run)
        if trigger < 0:
            return
        now.switched_on ^= 1 << trigger
        now.last_trigger = trigger
        _enter_phase(table, schedule, run)
        if len(run.switch_log):
            if now.switches == len(run.switch_log):
                break
            run.switch_log[now.switches, LOG_TRIGGER] = trigger
            run.switch_log[now.switches, LOG_TIME] = now.time
            run.switch_log[now.switches, LOG_IS_ON] = (now.switched_on >> trigger) & 1
        now.switches += 1
    now.status = ENDLESS_SWITCHING


@helper
def apply_interventions(table: ReactionTable, schedule: Schedule, run: Run, slack: float) -> None:
    """Carry out the stops that are due, and then switch any triggers that have passed their thresholds.

    A stop up to `slack` days ahead counts as due, which allows for rounding in a grid of fixed steps.
    """
    now = run.now[0]
    has_moved = False
    while schedule.stops[now.stop].time <= now.time + slack:
        stop = schedule.stops[now.stop]
        now.stop += 1
        now.segment = stop.segment
        _enter_phase(table, schedule, run)
        if stop.move >= 0:
            move_people(table, schedule, run, stop.move, stop.count)
            has_moved = True
        if stop.reset > 0:
            reset_novelty(table, run, stop.reset)
    # The states between the moves of one instant last no time, so only the last of them may be a peak.
    if has_moved:
        count_infectious(table, run)
    if len(schedule.triggers):
        _switch_triggers(table, schedule, run)


@inline
def next_stop(schedule: Schedule, run: Run) -> float:
    """Give the time of the next stop, or the end of the run if that is sooner."""
    return float(min(schedule.stops[run.now[0].stop].time, schedule.duration))


@inline
def next_effective_stop(table: ReactionTable, schedule: Schedule, run: Run, before: float) -> float:
    """Give the time of the next stop that changes anything in this run, or `before` if that is sooner.

    A stop changes nothing if, say, it only opens the dates of a trigger whose series is under its threshold.
    """
    now = run.now[0]
    for index in range(now.stop, len(schedule.stops)):
        stop = schedule.stops[index]
        if stop.time >= before:
            break
        if is_timed(table) or stop.move >= 0 or stop.reset > 0:
            return float(stop.time)
        if schedule.phases[stop.segment, now.switched_on] != now.phase:
            return float(stop.time)
        for trigger in range(len(schedule.triggers)):
            rule = schedule.triggers[trigger]
            if rule.start == stop.time and _watched_value(schedule, trigger, run.x, run.flows) > rule.above:
                return float(stop.time)
    return before


@inline
def resume_run(table: ReactionTable, schedule: Schedule, run: Run, slack: float) -> None:
    """Take a run up where it was left, or at its start, to write a new set of outputs."""
    run.now[0].output = 0
    load_phase(table, schedule, run)
    apply_interventions(table, schedule, run, slack)
    count_infectious(table, run)
