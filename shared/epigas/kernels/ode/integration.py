"""All that happens between two steps of whichever integrator solves the ODE.

An integrator hands over each step as a quartic in θ, the fraction of the step. Output times, peaks and
the moments at which a trigger switches or a move runs dry are all found on that polynomial.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.formulas import find_fault, rates_are_sound
from epigas.kernels.core.interventions import apply_interventions, margin, move_people, reachable
from epigas.kernels.core.rates import fade, fresh_people, set_flows
from epigas.kernels.core.state import BAD_RATE, Run, count_carriers, count_infectious, first_outcome, note_peak
from epigas.kernels.core.table import INFECTION, Schedule, Table
from epigas.kernels.jit import helper, inline, shared
from epigas.kernels.ode.derivative import DRY, FLOWING, IDLE, EvenMoves, slope, unused_share
from epigas.kernels.ode.floors import NEGLIGIBLE, Floors, lower_floors, set_floors

# The columns of `Outputs.gauges`. rt is INFECTING, the new infections a day, over TURNOVER, the people weighted by
# `Outputs.turnover`. Novelty is FRESH, the infectious weighted by their novelty, over CONTAGIOUS, their plain count.
INFECTING, TURNOVER, FRESH, CONTAGIOUS = range(4)

TOLERANCE = 1e-8  # for each explicit step; it leaves the whole solution within 1e-6
LARGEST = 1e100  # people
_PROBES = 8


class Integration(NamedTuple):
    """The workspace that every integrator shares."""

    quartic: Floats  # [4, entry of x]: the coefficients of θ to θ⁴
    floors: Floors
    moves: EvenMoves


class Outputs(NamedTuple):
    states: Floats  # [output time, recorded slot]
    gauges: Floats  # [output time, group, 4], from which rt and novelty follow; empty if unwanted
    flows: Floats  # [output time, reaction]; empty if unwanted
    turnover: Floats  # [phase, slot]: a slot's infectiousness over a case's lifetime total; γ for SIR
    stale_channel: int  # the first channel with repeat contacts, or −1


@shared
def outputs_of(outputs: Outputs, run: int) -> Outputs:
    """One run's part, where the states, the gauges and the flows have a row for each."""
    return Outputs(
        outputs.states[run], outputs.gauges[run], outputs.flows[run], outputs.turnover, outputs.stale_channel
    )


@inline
def _dregs(schedule: Schedule, move: int) -> float:
    """The amount under which a move's source counts as empty: it would run out within the rounding of the time."""
    last = schedule.moves[move].end if schedule.moves[move].every == np.inf else schedule.duration
    return float(schedule.moves[move].rate * last * 1e-12)


@inline
def _interpolate(run: Run, work: Integration, theta: float, into: Floats, entries: int) -> None:
    q = work.quartic
    for i in range(entries):
        into[i] = run.x[i] + theta * (q[0, i] + theta * (q[1, i] + theta * (q[2, i] + theta * q[3, i])))


@inline
def read_gauges(table: Table, run: Run, out: Outputs, x: Floats, time: float) -> None:
    now = run.now[0]
    gauges = out.gauges[now.output]
    set_flows(table, run, x, time)
    for index in range(len(table.reactions)):
        if len(out.flows):
            out.flows[now.output, index] = run.flows[index]
        if table.reactions[index].infects and table.reactions[index].kind == INFECTION:
            gauges[table.reactions[index].group, INFECTING] += run.flows[index]
    for group in range(table.groups):
        for slot in range(group * table.width, (group + 1) * table.width):
            gauges[group, TURNOVER] += out.turnover[now.phase, slot] * x[slot]
        if out.stale_channel >= 0:
            channel = table.channels[out.stale_channel]
            factor = fade(table, run, out.stale_channel, time)
            for term in range(channel.first_term, channel.last_term):
                slot = group * table.width + table.terms[term]
                gauges[group, FRESH] += factor * fresh_people(table, x, out.stale_channel, slot)
                gauges[group, CONTAGIOUS] += x[slot]


@inline
def _write_output(table: Table, schedule: Schedule, run: Run, out: Outputs, x: Floats) -> None:
    now = run.now[0]
    for slot in range(table.recorded):
        out.states[now.output, slot] = max(x[slot], 0.0)
    if len(out.gauges):
        read_gauges(table, run, out, x, schedule.times[now.output])
    now.output += 1


@helper
def settle(table: Table, schedule: Schedule, run: Run, work: Integration, out: Outputs) -> None:
    """Carry out what is due at the present time, and get ready to integrate on from it."""
    now = run.now[0]
    run.scratch[table.sink + 1] = 1.0
    for index in range(len(schedule.moves)):
        if work.moves.doing[index] == FLOWING and reachable(schedule, run.x, index) < _dregs(schedule, index):
            move_people(table, schedule, run, index, np.inf)
    apply_interventions(table, schedule, run, 0.0)
    count_infectious(table, run)
    for index in range(len(schedule.moves)):
        move = schedule.moves[index]
        work.moves.doing[index] = IDLE
        shift = np.floor((now.time - move.start) / move.every + 1e-9) * move.every if move.every < np.inf else 0.0
        if move.rate > 0 and move.start + max(0.0, shift) <= now.time < move.end + shift:
            work.moves.doing[index] = DRY if reachable(schedule, run.x, index) < _dregs(schedule, index) else FLOWING
    if len(table.stores):
        now.suspect = True
        if not rates_are_sound(table, run, now.time):
            return
    set_floors(table, schedule, run, work.moves.doing, work.floors)
    while schedule.times[now.output] <= now.time:
        _write_output(table, schedule, run, out, run.x)
    if now.time >= schedule.duration:
        slope(table, schedule, run, work.moves, now.time, run.x, run.scratch)
        carriers = count_carriers(table, run.x)
        now.rising = carriers > NEGLIGIBLE and count_carriers(table, run.scratch) * now.time > 1e-4 * carriers


@helper
def _least_margin(table: Table, schedule: Schedule, run: Run, work: Integration, span: float, theta: float) -> float:
    """Negative once a trigger must switch or a move must change what it does."""
    x = run.scratch
    _interpolate(run, work, theta, x, table.sink)
    set_flows(table, run, x, run.now[0].time + theta * span)
    least = np.inf
    for trigger in range(len(schedule.triggers)):
        least = min(least, margin(schedule, run, trigger, x, run.flows))
    for move in range(len(schedule.moves)):
        if work.moves.doing[move] == FLOWING:
            least = min(least, reachable(schedule, x, move) - _dregs(schedule, move))
        elif work.moves.doing[move] == DRY:
            least = min(least, 1e3 * _dregs(schedule, move) - reachable(schedule, x, move))
    return least


@helper
def _first_crossing(table: Table, schedule: Schedule, run: Run, work: Integration, span: float) -> float:
    """The first θ at which a margin is negative, or 2 if there is none."""
    before = last = _least_margin(table, schedule, run, work, span, 0.0)
    for probe in range(1, _PROBES + 1):
        low, high = (probe - 1) / _PROBES, probe / _PROBES
        here = _least_margin(table, schedule, run, work, span, high)
        crossed = here < 0
        bend = before - 2 * last + here
        if not crossed and probe > 1 and 0 < bend < np.inf and abs(before - here) < 2 * bend:
            # A series may graze its threshold between probes: look at the vertex of the parabola too.
            low, high = low - 1 / _PROBES, low + (before - here) / (2 * bend * _PROBES)
            crossed = _least_margin(table, schedule, run, work, span, high) < 0
        if crossed:
            for _ in range(52):
                middle = (low + high) / 2
                if _least_margin(table, schedule, run, work, span, middle) < 0:
                    high = middle
                else:
                    low = middle
            return high
        before, last = last, here
    return 2.0


@inline
def _seek_peak(table: Table, run: Run, work: Integration, level: int, span: float, reach: float) -> None:
    """Note the highest point that one level of the infectious reaches for θ up to `reach`."""
    outcome = level - first_outcome(table)
    first, last = (
        (0, len(table.slots)) if level == 0 or outcome >= 0 else ((level - 1) * table.width, level * table.width)
    )
    base = a = b = c = d = 0.0
    for slot in range(first, last):
        if table.slots[slot].infectious if outcome < 0 else table.outcomes[outcome, slot] > 0:
            base += run.x[slot]
            a += work.quartic[0, slot]
            b += work.quartic[1, slot]
            c += work.quartic[2, slot]
            d += work.quartic[3, slot]
    low, top = 0.0, reach
    if a > 0 > a + top * (2 * b + top * (3 * c + top * 4 * d)):
        for _ in range(45):
            middle = (low + top) / 2
            if a + middle * (2 * b + middle * (3 * c + middle * 4 * d)) > 0:
                low = middle
            else:
                top = middle
    note_peak(run, level, base + top * (a + top * (b + top * (c + top * d))), run.now[0].time + top * span)


@helper
def _finds_fault(table: Table, run: Run, work: Integration, span: float, reach: float) -> bool:
    """Search a suspect step for the first time at which a rate is truly out of range.

    If there is one, the run stops there with the status BAD_RATE, and the result is True.
    """
    now, low, high = run.now[0], 0.0, np.inf
    for probe in range(1, _PROBES + 31):
        theta = reach * probe / _PROBES if high == np.inf else (low + high) / 2
        if theta > reach:
            return False
        _interpolate(run, work, theta, run.scratch, table.sink)
        fault = find_fault(table, run, run.scratch, now.time + theta * span)
        low, high = (theta, high) if fault < 0 else (low, theta)
        now.fault = now.fault if fault < 0 else fault
    now.time, now.status = now.time + high * span, BAD_RATE
    return True


@inline
def absorb(table: Table, schedule: Schedule, run: Run, work: Integration, out: Outputs, end: float) -> bool:
    """Accept the step to `end` that `work.quartic` describes: write its outputs, note peaks, and update the state.

    The step is cut short where a trigger switches or a move changes what it does. Returns True if the integrator must
    call `settle` and restart.
    """
    now = run.now[0]
    span = end - now.time
    crossing = 2.0
    if len(schedule.triggers) or len(schedule.moves):
        crossing = _first_crossing(table, schedule, run, work, span)
    reach = min(1.0, crossing)
    if now.suspect and _finds_fault(table, run, work, span, reach):
        return True
    for move in range(len(schedule.moves)):
        if work.moves.doing[move] == DRY:
            run.short[move] += schedule.moves[move].rate * reach * span * unused_share(schedule, work.moves, move)
    if reach < 1:
        end = now.time + reach * span
    while schedule.times[now.output] < end:
        _interpolate(run, work, (schedule.times[now.output] - now.time) / span, run.scratch, table.sink)
        _write_output(table, schedule, run, out, run.scratch)
    for level in range(len(run.peaks)):
        _seek_peak(table, run, work, level, span, reach)
    _interpolate(run, work, reach, run.x, table.sink)
    now.time = end
    return lower_floors(table, run, work.quartic[0], work.floors) or crossing <= 1
