"""Exact runs, one event at a time: Gillespie's direct method, with thinning where rates fade."""

from epigas.kernels.core.ages import begin_ages, carry_ages, infector_novelty
from epigas.kernels.core.interventions import apply_interventions, due_trigger, next_effective_stop, next_stop
from epigas.kernels.core.random import exponential, uniform
from epigas.kernels.core.rates import choose, fade, multiply_flows, set_flows
from epigas.kernels.core.state import (
    RUNNING,
    Batch,
    Run,
    begin,
    begin_stream,
    carries_on,
    finish,
    note_peak,
    record_before,
)
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import Floats, Ints, helper, inline, kernel
from epigas.kernels.stochastic.blocks import fire_blocks

_FEWEST_EVENTS, _MOST_EVENTS = 256, 20_000  # between one look at blocks and progress, and the next


@helper
def _survives_thinning(table: Table, run: Run, index: int, bounded_at: float) -> bool:
    """Accept a candidate infection with its true rate over the bound at which it was drawn."""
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
        run.infectious[level] += reaction.gain
        note_peak(run, level, run.infectious[level], time)


@inline
def _fire_events(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, most: int, bare: bool) -> None:
    now = run.now[0]
    time, hazard = now.time, now.hazard
    for _ in range(most):
        before = time
        total = multiply_flows(table, run, run.x) if bare else set_flows(table, run, run.x, time)
        if not bare and len(schedule.triggers):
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
        index = choose(run.flows, uniform(run.stream) * total)
        hazard = exponential(run.stream)
        if not bare and len(table.channels):
            now.time = time
            reaction = table.reactions[index]
            fades = reaction.channel >= 0 and table.channels[reaction.channel].law >= INFECTION_CLOCK
            if fades and not _survives_thinning(table, run, index, before):
                continue
            if len(run.ages):
                carry_ages(table, run, reaction.source, reaction.target, 1.0)
        fire(table, run, index, time, bare)
    now.time, now.hazard = time, hazard


@helper
def fire_events(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, most: int) -> None:
    """Go on to `until`, or until a trigger is due, or for `most` events."""
    # Two copies of the loop: the one for small tables without triggers keeps its values in registers.
    if len(schedule.triggers) or not len(table.changes):
        _fire_events(table, schedule, run, out, until, most, False)
    else:
        _fire_events(table, schedule, run, out, until, most, True)


@helper
def run_exactly(table: Table, schedule: Schedule, run: Run, out: Floats, until: float, large: float) -> None:
    """Go on to `until`, through any interventions on the way. Once over `large` are infectious, try blocks.

    When to try them depends on the count of events alone, so a stop that changes nothing changes no run.
    """
    now = run.now[0]
    while now.time < until and carries_on(schedule, run):
        if now.work < now.next_block:
            most = int(now.next_block - now.work)
            fire_events(table, schedule, run, out, min(until, next_stop(schedule, run)), most)
        elif run.peaks[0, 0] <= large:
            now.next_block = now.work + min(_MOST_EVENTS, max(_FEWEST_EVENTS, large - run.peaks[0, 0]))
        elif not fire_blocks(table, schedule, run, out, next_effective_stop(schedule, run, until)):
            now.next_block = now.work + _FEWEST_EVENTS
        apply_interventions(table, schedule, run, 0.0)


@kernel
def exact_runs(table: Table, schedule: Schedule, run: Run, batch: Batch, wanted: Ints, large: float) -> None:
    """Make those runs of the batch whose entry in `wanted` is not 0."""
    for i in range(len(batch.states)):
        if not wanted[i]:
            continue
        begin(table, schedule, run, batch.start)
        begin_stream(run, batch.seed, batch.first + i, batch.branch)
        if len(run.ages):
            begin_ages(table, run)
        apply_interventions(table, schedule, run, 0.0)
        run_exactly(table, schedule, run, batch.states[i], schedule.duration, large)
        if run.now[0].status != RUNNING:
            return
        finish(schedule, run, batch.states[i], batch.peaks[i])
