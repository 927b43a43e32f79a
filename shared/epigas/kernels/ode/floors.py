"""The floor of each entry: the size below which the ODE's error in it is judged absolutely, not relatively.

A remnant is the amount in a slot from which infection can regrow (`regrows`), however far below one person it falls.
Its size sets the time of the next wave, so it keeps its relative accuracy until it is negligible, near the bottom of
the floats' range. Two kinds of entry get a higher floor: one that is rising from 0, which it does as a high power of
time, and one that is small beside the remnant that it flows into.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core.state import Run, count_carriers
from epigas.kernels.core.table import PROGRESSION, Schedule, Table
from epigas.kernels.jit import helper, inline
from epigas.kernels.ode.derivative import IDLE

NEGLIGIBLE = 1e-280
_SPENT = 1e-100  # the share to which a remnant is followed where nothing could revive it
_USUAL = 1e-3  # people
PLAIN, RISING, REMNANT = range(3)  # how a slot's floor is set


class Floors(NamedTuple):
    sizes: Floats  # [entry of x]
    kinds: Ints  # [slot]
    feeds: Ints  # [slot]: the slot that could regrow to which most of its people progress, or itself


@inline
def _follow_remnants(table: Table, run: Run, floors: Floors) -> None:
    for slot in range(len(table.slots)):
        if floors.kinds[slot] == REMNANT:
            fed = floors.feeds[slot]
            beside = _USUAL * min(table.person, run.x[fed]) if fed != slot else 0.0
            floors.sizes[slot] = max(run.now[0].negligible, beside)
    # The quadrature terms of a slot matter in proportion to the people in it.
    for channel in range(len(table.channels) if table.nodes.shape[1] else 0):
        for slot in range(len(table.slots)):
            first = table.memory[channel, slot]
            for entry in range(first, first + table.nodes.shape[1] if first else 0):
                floors.sizes[entry] = max(floors.sizes[slot], _USUAL * min(table.person, run.x[slot]))


@inline
def _find_feeds(table: Table, run: Run, floors: Floors) -> None:
    rates, leaving = table.rates[run.now[0].phase], floors.sizes
    for slot in range(len(table.slots)):
        floors.feeds[slot], leaving[slot] = slot, 0.0
    for second_pass in (False, True):
        for index in range(len(table.reactions)):
            reaction = table.reactions[index]
            if reaction.kind != PROGRESSION or len(table.stores):
                continue
            if not second_pass:
                leaving[reaction.source] += rates[index]
            elif rates[index] > 0.3 * leaving[reaction.source] and reaction.target < len(table.slots):  # noqa: SIM102
                if table.slots[reaction.target].regrows:
                    floors.feeds[reaction.source] = reaction.target


@helper
def set_floors(table: Table, schedule: Schedule, run: Run, doing: Ints, floors: Floors) -> None:
    now, carriers, least = run.now[0], count_carriers(table, run.x), table.person
    now.negligible = max(now.negligible, NEGLIGIBLE)
    _find_feeds(table, run, floors)
    floors.sizes.fill(
        max(_USUAL * min(table.person, carriers), NEGLIGIBLE) if carriers > NEGLIGIBLE else _USUAL * table.person
    )
    for slot in range(len(table.slots)):
        floors.kinds[slot] = RISING if table.slots[slot].regrows else PLAIN
        size = max(run.x[slot], _USUAL * run.x[floors.feeds[slot]])
        if table.slots[slot].regrows and size > now.negligible:
            floors.kinds[slot], least = REMNANT, min(least, size)
    for move in range(len(schedule.moves)):
        if doing[move] != IDLE:  # it may take its source right down to 0
            for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
                floors.kinds[schedule.routes[index].source], floors.sizes[schedule.routes[index].source] = (
                    PLAIN,
                    _USUAL * table.person,
                )
    settled = schedule.stops[now.stop].time == np.inf and not len(schedule.triggers)
    if settled and not table.rebounds and now.negligible == NEGLIGIBLE:
        now.negligible = max(_SPENT * least, NEGLIGIBLE)
    _follow_remnants(table, run, floors)


@inline
def _drop_negligible(table: Table, run: Run) -> None:
    """Set all negligible remnants to 0 together.

    One that was left would be far below any floor, where rounding errors could grow into a false epidemic.
    """
    for slot in range(len(table.slots)):
        if table.slots[slot].regrows and run.x[slot] <= run.now[0].negligible:
            run.x[slot] = 0.0
            for channel in range(len(table.channels)):
                first = table.memory[channel, slot]
                for entry in range(first, first + table.nodes.shape[1] if first else 0):
                    run.x[entry] = 0.0


@inline
def lower_floors(table: Table, run: Run, rises: Floats, floors: Floors) -> bool:
    """Bring the floors up to date after a step. True if a remnant has become negligible, and was set to 0."""
    now, underflowed = run.now[0], False
    for slot in range(len(table.slots)):
        if floors.kinds[slot] == RISING:
            if run.x[slot] > now.negligible and (run.x[slot] > floors.sizes[slot] or rises[slot] < 0):
                floors.kinds[slot] = REMNANT
        elif floors.kinds[slot] == REMNANT and max(run.x[slot], floors.sizes[slot]) <= now.negligible:
            underflowed = True
    if underflowed:
        _drop_negligible(table, run)
    _follow_remnants(table, run, floors)
    now.underflowed |= underflowed
    return underflowed


@inline
def leeway(table: Table, run: Run) -> float:
    """The factor on the error allowed in carriers: 100 once they are few and cannot rebound, and otherwise 1."""
    dying_out = count_carriers(table, run.x) * _SPENT < 0.01 * run.now[0].negligible > NEGLIGIBLE
    return 100.0 if dying_out else 1.0
