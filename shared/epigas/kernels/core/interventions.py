"""Interventions at work: timed stops, moves, and triggers."""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.ages import carry_ages, carry_memory, reset_novelty
from epigas.kernels.core.formulas import is_timed, load_phase
from epigas.kernels.core.random import uniform
from epigas.kernels.core.rates import clock, set_flows
from epigas.kernels.core.state import ENDLESS_SWITCHING, Run, count_infectious
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import helper, inline


@helper
def _enter_phase(table: Table, schedule: Schedule, run: Run) -> None:
    now = run.now[0]
    for channel in range(len(table.channels)):
        run.clocks[channel, 0] = clock(table, run, channel, now.time)
    now.since = now.time
    now.phase = schedule.phases[now.segment, now.switched_on]
    load_phase(table, schedule, run)


@inline
def movable(schedule: Schedule, x: Floats, move: int) -> float:
    """How many people a move could take."""
    total = 0.0
    for route in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
        total += x[schedule.routes[route].source]
    return total


@inline
def reachable(schedule: Schedule, x: Floats, move: int) -> float:
    """How many people a move's count is shared among: those in its source, and those on whom it is wasted."""
    total = 0.0
    for route in range(schedule.moves[move].first_route, schedule.moves[move].last_wasted):
        total += x[schedule.routes[route].source]
    return total


@helper
def move_people(table: Table, schedule: Schedule, run: Run, move: int, count: float) -> None:
    """Take people from a move's source slots in proportion to what each holds."""
    held, among = movable(schedule, run.x, move), reachable(schedule, run.x, move)
    if count < np.inf:
        run.short[move] += max(0.0, count - among)
    if held <= 0:
        return
    share = schedule.moves[move].share or min(1.0, count / among)
    count = count if count > 0 and held == among else share * held
    # Rounding a running total from a random offset gives each slot its share on average.
    offset = uniform(run.side) if run.now[0].whole else 0.0
    most = count if count == np.floor(count) else float(np.floor(count + offset))
    passed = taken = 0.0
    for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
        route = schedule.routes[index]
        amount = share * run.x[route.source]
        if run.now[0].whole and share < 1:
            passed += run.x[route.source]
            due = most if passed == held else min(most, float(np.floor(share * passed + offset)))
            amount = min(run.x[route.source], due - taken)
            taken += amount
        if len(run.ages):
            carry_ages(table, run, route.source, route.target, amount)
        carry_memory(table, run.x, run.x, route.source, route.target, amount)
        run.x[route.source] -= amount
        run.x[route.target] += amount
        run.x[route.tally] += amount


@inline
def watched(schedule: Schedule, trigger: int, x: Floats, flows: Floats) -> float:
    value = 0.0
    for slot in range(schedule.watched_slots.shape[1]):
        value += schedule.watched_slots[trigger, slot] * x[slot]
    for reaction in range(len(flows)):
        value += schedule.watched_flows[trigger, reaction] * flows[reaction]
    return value


@inline
def margin(schedule: Schedule, run: Run, trigger: int, x: Floats, flows: Floats) -> float:
    """How far a trigger is from switching; it switches once this is negative."""
    now = run.now[0]
    limits = schedule.triggers[trigger]
    on = (now.switched_on >> trigger) & 1
    if not limits.start <= now.time < limits.end:
        return -1.0 if on else np.inf
    value = watched(schedule, trigger, x, flows)
    return float(value - limits.below if on else limits.above - value)


@inline
def due_trigger(schedule: Schedule, run: Run) -> int:
    """The first trigger that must switch, or −1. `run.flows` must be up to date."""
    for trigger in range(len(schedule.triggers)):
        if margin(schedule, run, trigger, run.x, run.flows) < 0:
            return trigger
    return -1


@helper
def switch_triggers(table: Table, schedule: Schedule, run: Run) -> None:
    """Switch triggers until none is due. One that at once undoes its own cause gives the status ENDLESS_SWITCHING."""
    now = run.now[0]
    for _ in range(4 * len(schedule.triggers) + 1):
        set_flows(table, run, run.x, now.time)
        trigger = due_trigger(schedule, run)
        if trigger < 0:
            return
        now.switched_on ^= 1 << trigger
        now.last_trigger = trigger
        _enter_phase(table, schedule, run)
        if len(run.log):
            if now.switches == len(run.log):
                break
            run.log[now.switches, 0] = trigger
            run.log[now.switches, 1] = now.time
            run.log[now.switches, 2] = (now.switched_on >> trigger) & 1
        now.switches += 1
    now.status = ENDLESS_SWITCHING


@helper
def apply_interventions(table: Table, schedule: Schedule, run: Run, slack: float) -> None:
    """Carry out the stops that are due, then switch triggers. `slack` allows for rounding in a grid of steps."""
    now = run.now[0]
    moved = False
    while schedule.stops[now.stop].time <= now.time + slack:
        stop = schedule.stops[now.stop]
        now.stop += 1
        now.segment = stop.segment
        _enter_phase(table, schedule, run)
        if stop.move >= 0:
            move_people(table, schedule, run, stop.move, stop.count)
            moved = True
        if stop.reset > 0:
            reset_novelty(table, run, stop.reset)
    if moved:  # the states between moves of one moment last no time, so they are no peaks
        count_infectious(table, run)
    if len(schedule.triggers):
        switch_triggers(table, schedule, run)


@inline
def next_stop(schedule: Schedule, run: Run) -> float:
    return float(min(schedule.stops[run.now[0].stop].time, schedule.duration))


@inline
def next_effective_stop(table: Table, schedule: Schedule, run: Run, before: float) -> float:
    """The time of the next stop that changes anything in this run, or `before` if that is sooner."""
    now = run.now[0]
    for index in range(now.stop, len(schedule.stops)):
        stop = schedule.stops[index]
        if stop.time >= before:
            break
        if (
            is_timed(table)
            or stop.move >= 0
            or stop.reset > 0
            or schedule.phases[stop.segment, now.switched_on] != now.phase
        ):
            return float(stop.time)
        for trigger in range(len(schedule.triggers)):
            limits = schedule.triggers[trigger]
            if limits.start == stop.time and watched(schedule, trigger, run.x, run.flows) > limits.above:
                return float(stop.time)
    return before


@inline
def resume(table: Table, schedule: Schedule, run: Run, slack: float) -> None:
    """Take a run up where it was left, or at its start, to write a new set of outputs."""
    run.now[0].output = 0
    load_phase(table, schedule, run)
    apply_interventions(table, schedule, run, slack)
    count_infectious(table, run)
