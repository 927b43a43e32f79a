"""The table as an ODE, and all that happens between two steps of whichever integrator solves it.

An integrator hands over each step as a quartic in θ, the fraction of the step. Output times, peaks and
the moments at which a trigger switches or a move runs dry are all found on that polynomial.
"""

from typing import NamedTuple

import numpy as np

from epigas.kernels.core.ages import carry_memory
from epigas.kernels.core.interventions import apply_interventions, margin, movable, move_people
from epigas.kernels.core.rates import fade, fresh_people, set_flows
from epigas.kernels.core.state import Run, count_infected, note_peak
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import Floats, Ints, helper, inline, kernel

IDLE, FLOWING, DRY = range(3)  # what an even move is doing
INFECTING, TURNOVER, FRESH, CONTAGIOUS = range(4)  # the columns of `Integration.gauges`

_PROBES = 8
_NEGLIGIBLE = 1e-280


class Integration(NamedTuple):
    """A solution in the making."""

    states: Floats  # [output time, recorded slot]
    gauges: Floats  # [output time, group, 4], from which rt and novelty follow; empty if unwanted
    turnover: Floats  # [phase, slot]: γ, or its like for the user's own model
    stale_channel: int  # the first channel with repeat contacts, or −1
    quartic: Floats  # [4, entry of x]: the coefficients of θ to θ⁴
    moving: Ints  # [move]
    floors: Floats  # [entry of x]: the size below which an entry's error is judged absolutely


@inline
def _dry_demand(schedule: Schedule, work: Integration, first: int) -> float:
    """The rates of this dry move and the later ones on its source, which share what arrives in proportion."""
    source, demand = schedule.routes[schedule.moves[first].first_route].source, 0.0
    for index in range(first, len(schedule.moves)):
        move = schedule.moves[index]
        if work.moving[index] == DRY and schedule.routes[move.first_route].source == source:
            demand += move.rate
    return demand


@helper
def _add_even_moves(table: Table, schedule: Schedule, work: Integration, x: Floats, change: Floats) -> None:
    # A dry move takes whoever flows into its source, so it comes after the others.
    for state in (FLOWING, DRY):
        for index in range(len(schedule.moves)):
            if work.moving[index] != state:
                continue
            move = schedule.moves[index]
            supply = x if state == FLOWING else change
            held = movable(schedule, supply, index)
            if held == 0 or (state == DRY and held < 0):
                continue
            share = move.rate / (held if state == FLOWING else max(held, _dry_demand(schedule, work, index)))
            for route in schedule.routes[move.first_route : move.last_route]:
                amount = share * supply[route.source]
                carry_memory(table, x, change, route.source, route.target, amount)
                change[route.source] -= amount
                change[route.target] += amount
                change[route.tally] += amount


@helper
def _add_memory(table: Table, run: Run, x: Floats, change: Floats) -> None:
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        carry_memory(table, x, change, reaction.source, reaction.target, run.flows[index])
    for channel in range(len(table.channels)):
        if table.channels[channel].law == INFECTION_CLOCK:
            staleness_rate = table.fading[run.now[0].phase, channel, 0]
            for first in table.memory[channel]:
                for node in range(table.nodes.shape[1] if first else 0):
                    change[first + node] -= staleness_rate * table.nodes[0, node] * x[first + node]


@inline
def derivative(
    table: Table, schedule: Schedule, run: Run, work: Integration, time: float, x: Floats, change: Floats
) -> float:
    """Fill `change` with dx/dt, and return the sum of all flows."""
    total = set_flows(table, run, x, time)
    for entry in range(table.sink):
        change[entry] = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flow = run.flows[index]
        change[reaction.source] -= flow
        change[reaction.target] += flow
        change[reaction.tally] += flow
    if table.nodes.shape[1]:
        _add_memory(table, run, x, change)
    if len(schedule.moves):
        _add_even_moves(table, schedule, work, x, change)
    return total


@kernel
def slope(
    table: Table, schedule: Schedule, run: Run, work: Integration, time: float, x: Floats, change: Floats
) -> float:
    """`derivative`, for Python and for code that is not hot."""
    return derivative(table, schedule, run, work, time, x, change)


@inline
def _dregs(schedule: Schedule, move: int) -> float:
    """A source holding no more than this is dry: the move would empty it in no time that a float shows."""
    return float(schedule.moves[move].rate * schedule.moves[move].end * 1e-12)


@inline
def _interpolate(run: Run, work: Integration, theta: float, into: Floats, entries: int) -> None:
    q = work.quartic
    for i in range(entries):
        into[i] = run.x[i] + theta * (q[0, i] + theta * (q[1, i] + theta * (q[2, i] + theta * q[3, i])))


@inline
def _read_gauges(table: Table, run: Run, work: Integration, x: Floats, time: float) -> None:
    now = run.now[0]
    gauges = work.gauges[now.output]
    set_flows(table, run, x, time)
    for index in range(len(table.reactions)):
        if table.reactions[index].infects:
            gauges[table.reactions[index].group, INFECTING] += run.flows[index]
    for group in range(table.groups):
        for slot in range(group * table.width, (group + 1) * table.width):
            gauges[group, TURNOVER] += work.turnover[now.phase, slot] * x[slot]
        if work.stale_channel >= 0:
            channel = table.channels[work.stale_channel]
            factor = fade(table, run, work.stale_channel, time)
            for term in range(channel.first_term, channel.last_term):
                slot = group * table.width + table.terms[term]
                gauges[group, FRESH] += factor * fresh_people(table, x, work.stale_channel, slot)
                gauges[group, CONTAGIOUS] += x[slot]


@inline
def _write_output(table: Table, schedule: Schedule, run: Run, work: Integration, x: Floats) -> None:
    now = run.now[0]
    for slot in range(table.recorded):
        work.states[now.output, slot] = max(x[slot], 0.0)
    if len(work.gauges):
        _read_gauges(table, run, work, x, schedule.times[now.output])
    now.output += 1


@kernel
def settle(table: Table, schedule: Schedule, run: Run, work: Integration) -> None:
    """Carry out what is due at the present time, and get ready to integrate on from it."""
    now = run.now[0]
    run.scratch[table.sink + 1] = 1.0
    for index in range(len(schedule.moves)):
        if work.moving[index] == FLOWING and movable(schedule, run.x, index) < _dregs(schedule, index):
            move_people(table, schedule, run, index, np.inf)
    apply_interventions(table, schedule, run, 0.0)
    for index in range(len(schedule.moves)):
        move = schedule.moves[index]
        work.moving[index] = IDLE
        if move.rate > 0 and move.start <= now.time < move.end:
            work.moving[index] = DRY if movable(schedule, run.x, index) < _dregs(schedule, index) else FLOWING
    # A remnant of infection can regrow however small it gets, so it must keep its relative accuracy.
    # Only an entry that rises from nothing, as a high power of time, needs an absolute floor.
    infected = count_infected(table, run.x)
    floor = 1e-3 * min(1.0, infected) if infected > _NEGLIGIBLE else 1e-3
    for entry in range(table.sink):
        remnant = entry < len(table.slots) and table.slots[entry].infected and run.x[entry] > _NEGLIGIBLE
        work.floors[entry] = _NEGLIGIBLE if remnant else max(floor, _NEGLIGIBLE)
    for index in range(len(schedule.moves)):
        if work.moving[index] != IDLE:
            for route in schedule.routes[schedule.moves[index].first_route : schedule.moves[index].last_route]:
                work.floors[route.source] = 1e-3
    while schedule.times[now.output] <= now.time:
        _write_output(table, schedule, run, work, run.x)
    if now.time >= schedule.duration:
        slope(table, schedule, run, work, now.time, run.x, run.scratch)
        now.rising = infected > 1e-90 and count_infected(table, run.scratch) * now.time > 1e-4 * infected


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
        if work.moving[move] == FLOWING:
            least = min(least, movable(schedule, x, move) - _dregs(schedule, move))
        elif work.moving[move] == DRY:
            least = min(least, 1e3 * _dregs(schedule, move) - movable(schedule, x, move))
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
    first = 0 if level == 0 else (level - 1) * table.width
    last = len(table.slots) if level == 0 else level * table.width
    base = a = b = c = d = 0.0
    for slot in range(first, last):
        if table.slots[slot].infectious:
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


@inline
def absorb(table: Table, schedule: Schedule, run: Run, work: Integration, end: float) -> bool:
    """Take in the step to `end` that `work.quartic` describes. True if a crossing cut it short."""
    now = run.now[0]
    span = end - now.time
    crossing = 2.0
    if len(schedule.triggers) or len(schedule.moves):
        crossing = _first_crossing(table, schedule, run, work, span)
    reach = min(1.0, crossing)
    if reach < 1:
        end = now.time + reach * span
    while schedule.times[now.output] < end:
        _interpolate(run, work, (schedule.times[now.output] - now.time) / span, run.scratch, table.sink)
        _write_output(table, schedule, run, work, run.scratch)
    for level in range(len(run.peaks)):
        _seek_peak(table, run, work, level, span, reach)
    _interpolate(run, work, reach, run.x, table.sink)
    now.time = end
    return crossing <= 1


@kernel
def absorb_step(table: Table, schedule: Schedule, run: Run, work: Integration, end: float) -> bool:
    """`absorb`, for an integrator written in Python."""
    return absorb(table, schedule, run, work, end)
