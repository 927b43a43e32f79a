"""Exact runs, one event at a time: Gillespie's direct method, with thinning where rates fade."""

from epigas.arrays import Floats
from epigas.kernels.core.ages import carry_ages, infector_novelty
from epigas.kernels.core.formulas import HIGH, POINT, evaluate, is_timed, rates_are_sound, working_row
from epigas.kernels.core.interventions import apply_interventions, due_trigger, next_effective_stop, next_stop
from epigas.kernels.core.random import choice_and_wait, uniform
from epigas.kernels.core.rates import choose, fade, find_forces, multiply_flows, set_flows
from epigas.kernels.core.state import (
    RUNNING,
    Run,
    carries_on,
    first_outcome,
    note_peak,
    record_before,
)
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import helper, inline
from epigas.kernels.stochastic.blocks import Blocks, fire_blocks
from epigas.kernels.stochastic.windows import has_bounded_rates, survives_bounds, upper_flows

_FEWEST_EVENTS, MOST_EVENTS = 256, 20_000  # between one look at blocks and progress, and the next
# The event loop is compiled once for each kind of table, since a simpler loop keeps more in registers: a small table
# with no channels or triggers, any other with constant rates, rates that vary with the state, and with time alone.
_BARE, _PLAIN, _FORMULAS, _BOUNDED = range(4)


@helper
def _survives_thinning(table: Table, run: Run, index: int, bounded_at: float) -> bool:
    """Accept a candidate infection with a probability of its true rate over the bound at which it was drawn."""
    reaction = table.reactions[index]
    if table.channels[reaction.channel].law == INFECTION_CLOCK:
        chance = infector_novelty(table, run, reaction.group)
    else:
        chance = fade(table, run, reaction.channel, run.now[0].time)
        chance /= fade(table, run, reaction.channel, bounded_at)
    return uniform(run.stream) < chance


@inline
def fire(table: Table, run: Run, index: int, time: float, bare: bool) -> None:
    reaction = table.reactions[index]
    if bare:
        # Stores to fixed places, so that the next event's loads need not wait to learn where these went.
        for slot in range(table.changes.shape[1]):
            run.x[slot] += table.changes[index, slot]
    else:
        run.x[reaction.source] -= 1
        run.x[reaction.target] += 1
        run.x[reaction.tally] += 1
    run.infectious[0] += reaction.gain
    note_peak(run, 0, run.infectious[0], time)
    if not bare and table.groups > 1:
        level = 1 + reaction.group
        run.infectious[level] += reaction.gain - reaction.carried
        note_peak(run, level, run.infectious[level], time)
        if reaction.carried:
            level = 1 + reaction.destination
            run.infectious[level] += 1
            note_peak(run, level, run.infectious[level], time)
    for outcome in range(0 if bare else len(table.outcomes)):
        level = first_outcome(table) + outcome
        run.infectious[level] += table.outcomes[outcome, reaction.target] - table.outcomes[outcome, reaction.source]
        note_peak(run, level, run.infectious[level], time)


@inline
def _fire_events(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, most: int, kind: int) -> None:
    now, bare = run.now[0], kind == _BARE
    time, hazard = now.time, now.hazard
    for _ in range(most):
        before = time
        if kind == _BOUNDED:
            if len(schedule.triggers):
                now.time, now.row = time, working_row(table, POINT)
                set_flows(table, run, run.x, time)
                if due_trigger(schedule, run) >= 0:
                    break
            now.row = working_row(table, HIGH)
        if kind == _FORMULAS:
            evaluate(table, run, run.x, time)
            if not rates_are_sound(table, run, time):
                break
        if not bare and len(table.channels):
            find_forces(table, run, run.x, run.x, time)
        total = multiply_flows(table, run, run.x)
        if not bare and kind != _BOUNDED and len(schedule.triggers):
            now.time = time
            if due_trigger(schedule, run) >= 0:
                break
        time += hazard / total
        if not time < until:
            # The wait carries over, so a stop that changes no rate changes no run.
            hazard = max(hazard - total * (until - before), 1e-300)
            time = until
            record_before(schedule, run, out, until)
            break
        record_before(schedule, run, out, time)
        now.work += 1
        choice, hazard = choice_and_wait(run.stream)
        index = choose(run.flows, choice * total)
        if kind == _BOUNDED:
            if not survives_bounds(table, run, index, time):
                if now.window_end == time or now.status != RUNNING:
                    break
                continue
            until = min(until, now.window_end)
        elif not bare and len(table.channels):
            now.time = time
            reaction = table.reactions[index]
            fades = reaction.channel >= 0 and table.channels[reaction.channel].law >= INFECTION_CLOCK
            if fades and not _survives_thinning(table, run, index, before):
                continue
            if len(run.ages):
                carry_ages(table, run, reaction.source, reaction.target, 1.0)
        fire(table, run, index, time, bare)
    now.time, now.hazard = time, hazard
    if kind == _BOUNDED:
        now.row = working_row(table, POINT)


@inline
def _fire_timed_events(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, most: int) -> None:
    """Thinning: candidates arrive at upper bounds on the flows, and each fires with probability flow / bound."""
    now, stale = run.now[0], True
    for _ in range(most):
        if len(schedule.triggers):
            set_flows(table, run, run.x, now.time)
            if due_trigger(schedule, run) >= 0:
                return
        total = upper_flows(table, schedule, run, stale)
        if now.status != RUNNING:
            return
        now.work += 1
        end, arrival, stale = min(until, now.window_end), now.time + now.hazard / total, False
        record_before(schedule, run, out, min(end, arrival) if total > 0 else end)
        if not arrival < end:
            now.hazard, now.time = max(now.hazard - total * (end - now.time), 1e-300), end
            if end >= until:
                return
            continue
        choice, now.hazard = choice_and_wait(run.stream)
        index = choose(run.flows, choice * total)
        reaction, ceiling, now.time = table.reactions[index], run.flows[index], arrival
        set_flows(table, run, run.x, arrival)
        if not rates_are_sound(table, run, arrival):
            return
        chance = run.flows[index] / ceiling
        if chance < 0.25:
            now.window_end = arrival  # the bounds have grown too loose
        if len(run.ages) and reaction.channel >= 0 and chance > 0:
            chance *= infector_novelty(table, run, reaction.group)
        if uniform(run.stream) < chance:
            if len(run.ages):
                carry_ages(table, run, reaction.source, reaction.target, 1.0)
            fire(table, run, index, arrival, False)
            stale = table.first_stateful < len(table.program)


@helper
def fire_events(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, events: float) -> None:
    """Go on to `until`, or until a trigger is due, or for so many events, or to the end of a window."""
    most = int(events)
    if has_bounded_rates(table):
        upper_flows(table, schedule, run, True)
        if run.now[0].status == RUNNING:
            _fire_events(table, schedule, run, out, min(until, run.now[0].window_end), most, _BOUNDED)
    elif is_timed(table):
        _fire_timed_events(table, schedule, run, out, until, most)
    elif len(table.stores):
        _fire_events(table, schedule, run, out, until, most, _FORMULAS)
    elif len(schedule.triggers) or not len(table.changes):
        _fire_events(table, schedule, run, out, until, most, _PLAIN)
    else:
        _fire_events(table, schedule, run, out, until, most, _BARE)


@helper
def run_exactly(
    table: Table, schedule: Schedule, run: Run, blocks: Blocks, out: Floats, until: float, next_try: float, lanes: bool
) -> float:
    """Advance a run to `until`, through any interventions on the way, and return −1.

    Blocks are next tried once the work has reached `next_try`. That depends on the count of events alone, so a stop
    that changes nothing changes no run. With `lanes`, it stops early where a lane could take the run over, and
    returns the current `next_try`.
    """
    now = run.now[0]
    while now.time < until and carries_on(schedule, run):
        if now.work < next_try:
            if lanes and run.peaks[0, 0] <= blocks.large:
                return next_try
            fire_events(table, schedule, run, out, min(until, next_stop(schedule, run)), next_try - now.work)
        elif run.peaks[0, 0] <= blocks.large:
            next_try = now.work + min(MOST_EVENTS, max(_FEWEST_EVENTS, blocks.large - run.peaks[0, 0]))
        elif not fire_blocks(table, schedule, run, blocks, out, next_effective_stop(table, schedule, run, until)):
            next_try = now.work + _FEWEST_EVENTS
        apply_interventions(table, schedule, run, 0.0)
    return -1.0
