"""All that happens between two steps of an ODE integrator: outputs, peaks, interventions and event location.

Dormand–Prince and the implicit methods hand each step to `accept_step` as its *dense output*, a quartic in θ, the
fraction of the step. The states at output times and the peaks are found on that polynomial. So are *crossings*, the
moments at which the ODE changes without being scheduled to:

- A *trigger* switches an intervention, because the series that it watches has passed a threshold.
- An *even move* takes a constant number of people a day out of a compartment, as a vaccination campaign does. It *runs
  dry* when that compartment empties, and then takes only those who arrive there. It flows again when they are enough.

A step is cut short at a crossing. There, and at each scheduled change, every integrator calls `prepare_to_integrate`
and starts afresh.

A *slot* is a stage of a compartment in a group, and the state's entries before `table.sink` are those that evolve in
time (see `core/table.py`). `run.now[0]` is the record of a run's scalars.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.formulas import find_fault, rates_are_sound
from epigas.kernels.core.interventions import apply_interventions, count_recipients, move_people, trigger_margin
from epigas.kernels.core.rates import fading_factor_at, novelty_weighted_people, set_flows
from epigas.kernels.core.state import BAD_RATE, Run, count_carriers, count_infectious
from epigas.kernels.core.table import INFECTION, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline, shared
from epigas.kernels.ode.derivative import DRY, FLOWING, IDLE, EvenMoves, call_derivative, unused_share
from epigas.kernels.ode.floors import NEGLIGIBLE, Floors, set_floors, update_floors
from epigas.kernels.ode.peaks import note_quartic_peak

# The columns of `Outputs.rt_terms`. Rt is NEW_INFECTIONS / TURNOVER. In Cotton's model of repeat contacts, people
# meet the same others again, so contacts grow *stale* and transmission fades (see `core/rates.py`). The mean chance
# that a meeting is with someone new, its *novelty*, is NOVELTY_WEIGHTED / CONTAGIOUS.
NEW_INFECTIONS = 0  # new infections a day
TURNOVER = 1  # the new infections a day that would just replace the present cases; γ I for SIR
NOVELTY_WEIGHTED = 2  # the infectious, weighted by their novelty
CONTAGIOUS = 3  # the infectious

# The relative error that is allowed in each explicit step. Chosen by judgement, so as to leave the whole solution
# within 1e-6. A smaller one would take more steps.
TOLERANCE = 1e-8
# A slot with more people than this has grown without bound. Chosen by judgement, to be far beyond any population
# while products of such counts still do not overflow.
LARGEST = 1e100

# The points along a step at which to look for a crossing, or for a *fault*: a rate's formula that is negative or
# undefined. Chosen by judgement: more would catch briefer ones, but slow each step.
_PROBES = 8
_CROSSING_BISECTIONS = 52  # derived: one for each bit of a float's fraction
_FAULT_BISECTIONS = 30  # chosen by judgement: fewer will do, since a fault's time is wanted only for a message
_NO_CROSSING = 2.0  # any θ beyond the end of the step

# A move's source is empty if the move would use it up within this share of the time from day 0 to the move's end.
# Chosen by judgement: a much smaller share would be lost in the rounding of the time.
_EMPTY_TIME_SHARE = 1e-12
# A dry move flows again once its source holds this many times that amount. Chosen by judgement: with a smaller gap, the
# move could keep switching between dry and flowing.
_REFILL_FACTOR = 1e3
# For a move that repeats, a time this share of a period before a repetition is assigned to that repetition. Chosen by
# judgement, to be just enough to allow for rounding.
_PERIOD_SLACK = 1e-9
# The infected are still rising at the end if their growth rate times the duration is above this. Chosen by judgement:
# a smaller value could take the integrator's error at an endemic equilibrium for growth.
_LEAST_GROWTH = 1e-4


class OdeWorkspace(NamedTuple):
    """The workspace that every integrator shares."""

    quartic: Floats  # [4, entry of x]: the coefficients of θ to θ⁴ in the last step
    floors: Floors  # the absolute tolerances
    moves: EvenMoves


class Outputs(NamedTuple):
    """What a solve records at its output times. *Rt terms* are the sums from which Rt and novelty follow."""

    states: Floats  # [output time, recorded entry]
    rt_terms: Floats  # [output time, group, 4]; empty if unwanted
    flows: Floats  # [output time, reaction]; empty if unwanted
    # [phase, slot]: the infectiousness of a person in the slot, divided by a case's total over its whole infection. It
    # is γ for SIR. A *phase* is a combination of interventions in force.
    turnover: Floats
    stale_channel: int  # the first route of infection that has repeat contacts, or −1


@shared
def outputs_of(outputs: Outputs, run: int) -> Outputs:
    """Give a view of one run's part of a batch's outputs, whose states, Rt terms and flows have a row for each run."""
    return Outputs(
        outputs.states[run], outputs.rt_terms[run], outputs.flows[run], outputs.turnover, outputs.stale_channel
    )


@inline
def _empty_threshold(schedule: Schedule, move: int) -> float:
    """Give the number of people under which an even move's source counts as empty."""
    repeats = schedule.moves[move].every != np.inf
    last_time = schedule.duration if repeats else schedule.moves[move].end
    return float(schedule.moves[move].rate * last_time * _EMPTY_TIME_SHARE)


@inline
def _is_empty(schedule: Schedule, run: Run, move: int) -> bool:
    return count_recipients(schedule, run.x, move) < _empty_threshold(schedule, move)


@inline
def _is_under_way(schedule: Schedule, move: int, time: float) -> bool:
    """Say whether a move is an even one, and the time is within its dates or those of one of its repetitions."""
    dates = schedule.moves[move]
    shift = 0.0
    if dates.every < np.inf:
        shift = np.floor((time - dates.start) / dates.every + _PERIOD_SLACK) * dates.every
    return bool(dates.rate > 0 and dates.start + max(0.0, shift) <= time < dates.end + shift)


@inline
def _interpolate(run: Run, workspace: OdeWorkspace, theta: float, result: Floats, entries: int) -> None:
    """Write the state at the fraction θ of the step into `result`, by Horner's rule."""
    quartic = workspace.quartic
    for entry in range(entries):
        higher_terms = quartic[1, entry] + theta * (quartic[2, entry] + theta * quartic[3, entry])
        result[entry] = run.x[entry] + theta * (quartic[0, entry] + theta * higher_terms)


@inline
def record_rt_terms(table: ReactionTable, run: Run, outputs: Outputs, x: Floats, time: float) -> None:
    """Record the Rt terms of the state `x` at the run's next output, and the flows too if they are wanted."""
    now = run.now[0]
    rt_terms = outputs.rt_terms[now.output]
    set_flows(table, run, x, time)
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        if len(outputs.flows):
            outputs.flows[now.output, index] = run.flows[index]
        if reaction.infects and reaction.kind == INFECTION:
            rt_terms[reaction.group, NEW_INFECTIONS] += run.flows[index]
    for group in range(table.groups):
        for slot in range(group * table.slots_per_group, (group + 1) * table.slots_per_group):
            rt_terms[group, TURNOVER] += outputs.turnover[now.phase, slot] * x[slot]
        if outputs.stale_channel >= 0:
            channel = table.channels[outputs.stale_channel]
            fading_factor = fading_factor_at(table, run, outputs.stale_channel, time)
            for term in range(channel.first_term, channel.last_term):
                slot = group * table.slots_per_group + table.terms[term]
                rt_terms[group, NOVELTY_WEIGHTED] += fading_factor * novelty_weighted_people(
                    table, x, outputs.stale_channel, slot
                )
                rt_terms[group, CONTAGIOUS] += x[slot]


@inline
def _write_output(table: ReactionTable, schedule: Schedule, run: Run, outputs: Outputs, x: Floats) -> None:
    """Record `x` as the run's next output. An entry that the integrator's error has taken below 0 is recorded as 0."""
    now = run.now[0]
    for entry in range(table.recorded):
        outputs.states[now.output, entry] = max(x[entry], 0.0)
    if len(outputs.rt_terms):
        record_rt_terms(table, run, outputs, x, schedule.times[now.output])
    now.output += 1


@helper
def prepare_to_integrate(
    table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, outputs: Outputs
) -> None:
    """Carry out what is due at the present time, write its output, and get ready to integrate on from it."""
    now = run.now[0]
    move_activity = workspace.moves.activity
    run.scratch[table.sink + 1] = 1.0  # Trial states are built here, and need the state's constant 1.

    # A move that has just run dry takes the last of its source, to leave exactly 0.
    for move in range(len(schedule.moves)):
        if move_activity[move] == FLOWING and _is_empty(schedule, run, move):
            move_people(table, schedule, run, move, np.inf)
    apply_interventions(table, schedule, run, 0.0)  # It needs no slack in time, since the ODE stops exactly when due.
    count_infectious(table, run)
    for move in range(len(schedule.moves)):
        if not _is_under_way(schedule, move, now.time):
            move_activity[move] = IDLE
        elif _is_empty(schedule, run, move):
            move_activity[move] = DRY
        else:
            move_activity[move] = FLOWING

    if len(table.stores):  # Some rates are formulas, which an intervention may have taken out of range.
        now.suspect = True  # This asks for the check on the next line, which clears it again.
        if not rates_are_sound(table, run, now.time):
            return
    set_floors(table, schedule, run, move_activity, workspace.floors)
    while schedule.times[now.output] <= now.time:
        _write_output(table, schedule, run, outputs, run.x)

    # At the end, note whether the epidemic is still growing. The *carriers* are the infectious and those on the way.
    if now.time >= schedule.duration:
        call_derivative(table, schedule, run, workspace.moves, now.time, run.x, run.scratch)
        carriers = count_carriers(table, run.x)
        carriers_a_day = count_carriers(table, run.scratch)
        now.rising = carriers > NEGLIGIBLE and carriers_a_day * now.time > _LEAST_GROWTH * carriers


@helper
def _least_margin(
    table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, step: float, theta: float
) -> float:
    """Say how far the nearest trigger or even move is from a crossing at θ. This is negative once one has crossed."""
    x = run.scratch
    _interpolate(run, workspace, theta, x, table.sink)
    set_flows(table, run, x, run.now[0].time + theta * step)
    least = np.inf
    for trigger in range(len(schedule.triggers)):
        least = min(least, trigger_margin(schedule, run, trigger, x, run.flows))
    for move in range(len(schedule.moves)):
        if workspace.moves.activity[move] == FLOWING:
            least = min(least, count_recipients(schedule, x, move) - _empty_threshold(schedule, move))
        elif workspace.moves.activity[move] == DRY:
            least = min(least, _REFILL_FACTOR * _empty_threshold(schedule, move) - count_recipients(schedule, x, move))
    return least


@helper
def _first_crossing(table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, step: float) -> float:
    """Find the first θ at which `_least_margin` is negative, by probing and then bisection, or give _NO_CROSSING."""
    # `earlier`, `previous` and `current` are the least margins at three probes in a row.
    earlier = previous = _least_margin(table, schedule, run, workspace, step, 0.0)
    for probe in range(1, _PROBES + 1):
        low = (probe - 1) / _PROBES
        high = probe / _PROBES
        current = _least_margin(table, schedule, run, workspace, step, high)
        has_crossed = current < 0

        # A series may graze its threshold between probes. So if the parabola through the last three has its lowest
        # point among them, that point is tried too.
        second_difference = earlier - 2 * previous + current
        has_dip = 0 < second_difference < np.inf and abs(earlier - current) < 2 * second_difference
        if not has_crossed and probe > 1 and has_dip:
            high = low + (earlier - current) / (2 * second_difference * _PROBES)
            low -= 1 / _PROBES
            has_crossed = _least_margin(table, schedule, run, workspace, step, high) < 0

        if has_crossed:
            for _ in range(_CROSSING_BISECTIONS):
                middle = (low + high) / 2
                if _least_margin(table, schedule, run, workspace, step, middle) < 0:
                    high = middle
                else:
                    low = middle
            return high
        earlier = previous
        previous = current
    return _NO_CROSSING


@helper
def _stops_at_bad_rate(table: ReactionTable, run: Run, workspace: OdeWorkspace, step: float, last_theta: float) -> bool:
    """Search a step, up to `last_theta`, for the first time at which a formula is out of range.

    A run is marked `suspect` whenever a rate is out of range, but that may have been at a trial state that the
    integrator then rejected. So this looks only at states on the accepted step.

    If there is one, the run stops there with the status BAD_RATE, and the result is True.
    """
    now = run.now[0]
    last_sound = 0.0
    first_faulty = np.inf
    # This probes at even spacing until it meets a fault, and then bisects.
    for attempt in range(1, _PROBES + _FAULT_BISECTIONS + 1):
        is_probing = first_faulty == np.inf
        theta = last_theta * attempt / _PROBES if is_probing else (last_sound + first_faulty) / 2
        if theta > last_theta:
            return False
        _interpolate(run, workspace, theta, run.scratch, table.sink)
        fault = find_fault(table, run, run.scratch, now.time + theta * step)
        if fault < 0:
            last_sound = theta
        else:
            first_faulty = theta
            now.fault = fault
    now.time += first_faulty * step
    now.status = BAD_RATE
    return True


@inline
def accept_step(
    table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, outputs: Outputs, end: float
) -> bool:
    """Accept the step to `end` that `workspace.quartic` describes: write its outputs, note peaks, and update the state.

    Returns True if the integrator must call `prepare_to_integrate` and start afresh. That is so if the step was cut
    short at a crossing, a negligible remnant of infection was set to 0 (see `floors.py`), or the run has failed.
    """
    now = run.now[0]
    step = end - now.time
    crossing = _NO_CROSSING
    if len(schedule.triggers) or len(schedule.moves):
        crossing = _first_crossing(table, schedule, run, workspace, step)
    last_theta = min(1.0, crossing)
    if now.suspect and _stops_at_bad_rate(table, run, workspace, step, last_theta):
        return True

    # Add up each dry move's *shortfall*: the people whom it was to take, but could not find.
    for move in range(len(schedule.moves)):
        if workspace.moves.activity[move] == DRY:
            planned = schedule.moves[move].rate * last_theta * step
            run.shortfalls[move] += planned * unused_share(schedule, workspace.moves, move)

    if last_theta < 1:
        end = now.time + last_theta * step
    while schedule.times[now.output] < end:
        theta = (schedule.times[now.output] - now.time) / step
        _interpolate(run, workspace, theta, run.scratch, table.sink)
        _write_output(table, schedule, run, outputs, run.scratch)
    for level in range(len(run.peaks)):  # A *level* is a count of people whose peak is followed.
        note_quartic_peak(table, run, workspace.quartic, level, step, last_theta)

    _interpolate(run, workspace, last_theta, run.x, table.sink)
    now.time = end
    starting_slopes = workspace.quartic[0]
    dropped_remnant = update_floors(table, run, starting_slopes, workspace.floors)
    return dropped_remnant or crossing <= 1
