"""The floor of each entry: the size below which the ODE's error in it is judged absolutely.

A remnant of infection can regrow however small it gets, so it must keep its relative accuracy down to the end of
the floats' range. Only an entry that rises from nothing, as a high power of time, needs a higher floor.
"""

from epigas.kernels.core.state import Run, count_carriers
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import Floats, Ints, helper, inline
from epigas.kernels.ode.derivative import IDLE

NEGLIGIBLE = 1e-280
_USUAL = 1e-3  # people
_DRAINED = 2 * _USUAL  # marks the source of an even move, which may be taken right down to 0


@inline
def _follow_memory(table: Table, run: Run, floors: Floats) -> None:
    """The quadrature terms of a slot matter in proportion to the people in it."""
    for channel in range(len(table.channels) if table.nodes.shape[1] else 0):
        for slot in range(len(table.slots)):
            first = table.memory[channel, slot]
            for entry in range(first, first + table.nodes.shape[1] if first else 0):
                floors[entry] = max(floors[slot], _USUAL * min(1.0, run.x[slot]))


@helper
def set_floors(table: Table, schedule: Schedule, run: Run, doing: Ints, floors: Floats) -> None:
    carriers = count_carriers(table, run.x)
    floor = max(_USUAL * min(1.0, carriers), 2 * NEGLIGIBLE) if carriers > NEGLIGIBLE else _USUAL
    for entry in range(table.sink):
        remnant = entry < len(table.slots) and table.slots[entry].regrows and run.x[entry] > NEGLIGIBLE
        floors[entry] = NEGLIGIBLE if remnant else floor
    for move in range(len(schedule.moves)):
        if doing[move] != IDLE:
            for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
                floors[schedule.routes[index].source] = _DRAINED
    _follow_memory(table, run, floors)


@inline
def lower_floors(table: Table, run: Run, rises: Floats, floors: Floats) -> bool:
    """After a step, lower the floors of slots that have done rising from nothing. True if a remnant underflowed."""
    underflowed = False
    for slot in range(len(table.slots)):
        if not table.slots[slot].regrows or floors[slot] == _DRAINED:
            continue
        if run.x[slot] > NEGLIGIBLE:
            if run.x[slot] > floors[slot] or rises[slot] < 0:
                floors[slot] = NEGLIGIBLE
        elif floors[slot] == NEGLIGIBLE:
            run.x[slot], underflowed = 0.0, True
            for channel in range(len(table.channels)):
                first = table.memory[channel, slot]
                for entry in range(first, first + table.nodes.shape[1] if first else 0):
                    run.x[entry] = 0.0
    _follow_memory(table, run, floors)
    run.now[0].underflowed |= underflowed
    return underflowed
