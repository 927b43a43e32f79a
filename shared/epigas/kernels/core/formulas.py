"""Coefficients that vary with time or state.

The table ends in three working rows. POINT gets the coefficients at one time and state, and LOW and HIGH get bounds on
them. `now.row` says which row the flows are taken from.

A value that is negative or undefined counts as 0 and sets `now.suspect`. That alone is no error, since an integrator
also tries states that it then rejects. `find_fault` decides, on a state that the method has accepted.
"""

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core import instructions as code
from epigas.kernels.core.instructions import execute
from epigas.kernels.core.intervals import enclose
from epigas.kernels.core.state import BAD_RATE, Run
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import helper, inline

POINT, LOW, HIGH = range(3)
CURRENT, BASE, FIRST_PART = range(3)  # the columns of `Table.patterns`
_SUM_SLACK = 1e-9
# Formulas are evaluated at least this far (relative to the time) from a stop, to be on the correct side of a jump.
_INSIDE = 1e-12


@inline
def is_timed(table: Table) -> bool:
    return table.first_timed < table.first_stateful


@inline
def working_row(table: Table, side: int) -> int:
    return len(table.rates) - 3 + side


@inline
def _curve_part(knots: Floats, first: int, last: int, stepped: float, part: int, time: float) -> float:
    """The level, the slope or the origin of the line that a curve follows from a time until its next knot."""
    low, high = np.int64(first) - 1, np.int64(last)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle, 0] <= time else (low, middle)
    if part == code.CURVE_SLOPE:
        between = first <= low < last - 1 and not stepped
        return float((knots[low + 1, 1] - knots[low, 1]) / (knots[low + 1, 0] - knots[low, 0])) if between else 0.0
    return float(knots[max(low, np.int64(first)), 1 if part == code.CURVE_LEVEL else 0])


@helper
def _load_constants(table: Table, knots: Floats, phase: int, time: float) -> None:
    for side in range(3):
        row, values = working_row(table, side), table.registers[side]
        for index in range(table.rates.shape[1]):
            table.rates[row, index] = table.rates[phase, index]
        for group in range(table.groups):
            for term in range(table.weights.shape[1]):
                table.weights[row, term, group] = table.weights[phase, term, group]
            for channel in range(table.reach.shape[1]):
                table.reach[row, channel, group] = table.reach[phase, channel, group]
            for k in range(table.first_constant):
                own = table.program[k]
                if own.operation == code.INPUT:
                    values[k, group] = table.constants[phase, k, group]
                else:
                    values[k, group] = _curve_part(knots, own.a, own.b, values[own.c, group], own.operation, time)
        table.patterns[row, BASE] = table.patterns[phase, BASE]
        if table.patterns.shape[1] == FIRST_PART:  # else each working row has a pattern of its own
            table.patterns[row, CURRENT] = table.patterns[phase, CURRENT]
        _execute(table, table.first_constant, table.first_timed, side, values[0], time)


@inline
def load_phase(table: Table, schedule: Schedule, run: Run) -> None:
    """Make ready the coefficients that hold from the last stop to the next."""
    now = run.now[0]
    now.row = now.phase
    if len(table.stores):
        last, upcoming = schedule.stops[now.stop - 1].time if now.stop else 0.0, schedule.stops[now.stop].time
        now.row = working_row(table, POINT)
        now.earliest, now.latest = last + _INSIDE * max(1.0, last), min(upcoming, schedule.duration)
        now.latest -= _INSIDE * max(1.0, now.latest)
        _load_constants(table, schedule.knots, np.int64(now.phase), last)  # type: ignore[arg-type]


@inline
def _execute(table: Table, first: int, last: int, side: int, x: Floats, time: float) -> None:
    own = table.patterns[working_row(table, side)]
    values = table.registers[side]
    execute(
        table.program, first, last, values, x, table.living, time, table.contacts, own[BASE], own[CURRENT], table.width
    )


@helper
def _mix_contacts(stores: Records, values: Floats, contacts: Floats, patterns: Ints, phase: int, row: int) -> None:
    mixed = contacts[patterns[row, CURRENT]]
    mixed.fill(0.0)
    for store in stores:
        if store.kind == code.PART:
            part, factor = contacts[patterns[phase, FIRST_PART + store.place]], values[store.register, 0]
            for other in range(len(mixed)):
                for group in range(len(mixed)):
                    mixed[other, group] += factor * part[other, group]


@helper
def _store(
    stores: Records, values: Floats, rates: Floats, weights: Floats, reach: Floats, phase: int, row: int, ceiling: float
) -> bool:
    """Put the registers into a working row, with 0 for any outside 0 to `ceiling`. True if a guard is out of range."""
    groups, suspect = values.shape[1], False
    steps = rates.shape[1] // groups
    for store in stores:
        for group in range(groups):
            value, place = values[store.register, group], store.place
            sound = 0 <= value <= ceiling
            if store.kind == code.RATE:
                rates[row, group * steps + place] = (
                    code.times(rates[phase, group * steps + place], value) if sound else 0.0
                )
            elif store.kind == code.WEIGHT:
                weights[row, place, group] = value if sound else 0.0
            elif store.kind == code.REACH:
                reach[row, place, group] = value if sound else 0.0
            elif store.kind == code.GUARD:
                suspect |= not 0 <= value < 1e100
            elif store.kind == code.SUM:
                suspect |= not abs(value - 1) <= _SUM_SLACK
    return suspect


@inline
def _finish(table: Table, run: Run, side: int, ceiling: float) -> bool:
    row, phase = working_row(table, side), np.int64(run.now[0].phase)
    return _store(table.stores, table.registers[side], table.rates, table.weights, table.reach, phase, row, ceiling)  # type: ignore[arg-type]


@inline
def _mix(table: Table, run: Run, side: int) -> None:
    if table.patterns.shape[1] > FIRST_PART:
        row, phase = working_row(table, side), np.int64(run.now[0].phase)
        _mix_contacts(table.stores, table.registers[side], table.contacts, table.patterns, phase, row)  # type: ignore[arg-type]


@helper
def evaluate(table: Table, run: Run, x: Floats, time: float) -> None:
    """Fill the working row POINT with the coefficients in the state `x` at `time`."""
    now, side = run.now[0], 0 * table.groups  # POINT, but not as a literal, for which numba compiles helpers again
    time = max(now.earliest, min(time, now.latest))
    if is_timed(table):
        _execute(table, table.first_timed, table.first_stateful, side, x, time)
        _mix(table, run, side)
    _execute(table, table.first_stateful, len(table.program), side, x, time)
    now.suspect |= _finish(table, run, side, 1e100)


@inline
def factor(table: Table, register: int) -> float:
    """The last value of a register in a model with one group; 1 for the register −1."""
    return float(table.registers[POINT, register, 0]) if register >= 0 else 1.0


@helper
def bound(table: Table, run: Run, low: Floats, high: Floats, start: float, end: float) -> bool:
    """Fill the working rows LOW and HIGH with bounds over the states `low` to `high` and the times `start` to `end`.

    Returns True if a rate may be out of range there.
    """
    one = table.groups // table.groups
    rows = (table.patterns[working_row(table, one)], table.patterns[working_row(table, 2 * one)])
    for first, last in ((table.first_timed, table.first_stateful), (table.first_stateful, len(table.program))):
        enclose(
            table.program,
            first,
            last,
            table.registers[LOW],
            table.registers[HIGH],
            (low, high),
            table.living,
            (start, end),
            table.contacts,
            rows[0][BASE],
            (rows[0][CURRENT], rows[1][CURRENT]),
            table.width,
        )
        for side in range(LOW, HIGH + 1 if last == table.first_stateful else 0):
            _mix(table, run, side)
    suspect = False
    for side in range(LOW, HIGH + 1):
        suspect |= _finish(table, run, side, np.inf)
    return suspect


@helper
def find_fault(table: Table, run: Run, x: Floats, time: float) -> int:
    """The guard that is out of range in a state by more than rounding and the method's own error explain, or −1."""
    now = run.now[0]
    now.suspect = False
    evaluate(table, run, x, time)
    if not now.suspect:
        return -1
    now.suspect = False
    low, high, share = run.margins[0], run.margins[1], 1e-12 if now.whole else 1e-6
    for slot in range(len(table.slots)):
        doubt = share * (abs(x[slot]) + 1e-3 * table.person)
        low[slot], high[slot] = x[slot] - doubt, x[slot] + doubt
    bound(table, run, low, high, time * (1 - 1e-9), time + 1e-9 * max(1.0, time))
    for store in table.stores:
        for group in range(table.groups if store.kind >= code.GUARD else 0):
            value, most = table.registers[POINT, store.register, group], table.registers[HIGH, store.register, group]
            if store.kind == code.SUM:
                faulty = not abs(value - 1) <= _SUM_SLACK
            else:
                faulty = not (most >= 0 if value < 0 else value < 1e100 or 0 <= most < 1e100)
            if faulty:
                now.faulty_value, now.faulty_group = value, group
                return int(store.place)
    return -1


@inline
def rates_are_sound(table: Table, run: Run, time: float) -> bool:
    """False, with the status BAD_RATE, if the run is suspect and a rate is truly out of range in its own state."""
    now = run.now[0]
    if now.suspect:
        now.fault = find_fault(table, run, run.x, time)
        if now.fault >= 0:
            now.status = BAD_RATE
            return False
    return True
