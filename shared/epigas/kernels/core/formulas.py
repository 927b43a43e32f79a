"""Works out, during a run, the coefficients that vary with time or state: seasons, curves and users' formulas.

A *curve* is a factor on a parameter. The user gives it at some times, its *knots*, and it is stepped or linear between.

The reaction table (`table.py`) has a row of constant coefficients for each *phase*, or combination of interventions.
If any coefficient varies, the table also has a program (`instructions.py`), and ends in three *working rows*. Each
instruction of the program writes one *register*, and a list of *stores* says which register goes to which coefficient
of a working row. There is a working row and a set of registers for each of three *sides*:

    POINT        the coefficients at one time and state, from `evaluate_coefficients`
    LOW, HIGH    bounds on them over a span of times and states, from `bound_coefficients`

Exact stochastic runs use the bounds to simulate a varying rate by thinning. `run.now[0]` is the record of a run's
scalars, and its `row` says which row the flows are taken from.

A value that is negative or undefined counts as 0. The program's *guards*, which are stores that only check a value,
then mark the run as `suspect`. That alone is no error, since an integrator also tries states that it then rejects.
`find_fault` decides, on a state that the method has accepted.
"""

from typing import cast

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core import instructions as code
from epigas.kernels.core.instructions import execute, safe_multiply
from epigas.kernels.core.intervals import execute_on_intervals
from epigas.kernels.core.state import BAD_RATE, Run
from epigas.kernels.core.table import KNOT_SCALE, KNOT_TIME, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline

POINT, LOW, HIGH = range(3)
_SIDES = 3
# The same as NumPy integers, to pass to other functions. numba would compile those again for each plain literal.
_POINT_ARGUMENT = cast(int, np.int64(POINT))
_LOW_ARGUMENT = cast(int, np.int64(LOW))
_HIGH_ARGUMENT = cast(int, np.int64(HIGH))

# The columns of `ReactionTable.contact_indices`, which index the contact matrices. They give the matrix in force, the
# matrix without interventions, and then each *part* of the matrix that seasons or curves scale separately, such as
# school contacts.
CURRENT_MATRIX, BASE_MATRIX, FIRST_PART = range(3)

# A value beyond this counts as infinite. Chosen by judgement, to leave room to multiply a rate by two counts without
# overflow.
LARGEST_VALUE = 1e100
# Where a transition splits among several targets, this is how far their shares may sum from 1. Chosen by judgement, to
# forgive rounding but no mistake that would matter.
SUM_TOLERANCE = 1e-9
# A formula may jump at a *stop*, or scheduled change. To be on the correct side of the jump, it is read at least this
# far from the stop, relative to the time. Derived: it is ten times the accuracy to which `breaks.py` finds a jump.
_STOP_CLEARANCE = 1e-12

# The errors that `find_fault` allows for. All are chosen by judgement: wider ones would hide a rate that is slightly
# negative, and narrower ones would blame a formula such as `1 - S / N` for the method's own error.
_WHOLE_STATE_ERROR = 1e-12  # relative, where people are whole and so only rounding is in doubt
_ODE_STATE_ERROR = 1e-6  # relative; it is the accuracy that a solve aims for
_LEAST_PEOPLE_IN_DOUBT = 1e-3  # added to a count before its relative error is taken, so that 0 has some too
_TIME_ERROR = 1e-9  # relative


@inline
def is_timed(table: ReactionTable) -> bool:
    """Say whether any coefficient varies with time."""
    return table.first_timed < table.first_stateful


@inline
def working_row(table: ReactionTable, side: int) -> int:
    """Give the row of coefficients for POINT, LOW or HIGH."""
    return len(table.rates) - _SIDES + side


@inline
def _curve_input(
    knots: Floats, first_knot: int, end_knot: int, is_stepped: float, operation: int, time: float
) -> float:
    """Give one term of the line, level + slope × (t − origin), that a curve follows from `time` until its next knot.

    `operation` says which term. The curve's knots are knots[first_knot:end_knot], and it is flat beyond both ends.
    """
    # Bisect for the last knot at or before the time. If there is none, this ends just before the first.
    before = np.int64(first_knot) - 1
    after = np.int64(end_knot)
    while after - before > 1:
        middle = (before + after) // 2
        if knots[middle, KNOT_TIME] <= time:
            before = middle
        else:
            after = middle

    if operation == code.CURVE_SLOPE:
        if is_stepped or not first_knot <= before < end_knot - 1:
            return 0.0
        rise = knots[before + 1, KNOT_SCALE] - knots[before, KNOT_SCALE]
        return float(rise / (knots[before + 1, KNOT_TIME] - knots[before, KNOT_TIME]))
    knot = max(before, np.int64(first_knot))
    column = KNOT_SCALE if operation == code.CURVE_LEVEL else KNOT_TIME
    return float(knots[knot, column])


@helper
def _load_constants(table: ReactionTable, knots: Floats, phase: np.int64, time: float) -> None:
    """Copy a phase's coefficients to each working row, and fill the registers that hold until the next stop."""
    for side in range(_SIDES):
        row = working_row(table, side)
        values = table.registers[side]
        for reaction in range(table.rates.shape[1]):
            table.rates[row, reaction] = table.rates[phase, reaction]
        for group in range(table.groups):
            for term in range(table.weights.shape[1]):
                table.weights[row, term, group] = table.weights[phase, term, group]
            for channel in range(table.reach.shape[1]):
                table.reach[row, channel, group] = table.reach[phase, channel, group]
            for register in range(table.first_constant):
                instruction = table.program[register]
                if instruction.operation == code.INPUT:
                    values[register, group] = table.constants[phase, register, group]
                else:  # It is a term of a curve, whose knots run from operand a to b.
                    is_stepped = values[instruction.c, group]
                    values[register, group] = _curve_input(
                        knots, instruction.a, instruction.b, is_stepped, instruction.operation, time
                    )
        table.contact_indices[row, BASE_MATRIX] = table.contact_indices[phase, BASE_MATRIX]
        # If no part of the contact matrix varies, the working row uses the phase's matrix. Otherwise it keeps a matrix
        # of its own, in which `_sum_contact_parts` adds up the parts.
        if table.contact_indices.shape[1] == FIRST_PART:
            table.contact_indices[row, CURRENT_MATRIX] = table.contact_indices[phase, CURRENT_MATRIX]
        no_state = values[0]  # Constants read no state, so any vector will do.
        _run_section(table, table.first_constant, table.first_timed, side, no_state, time)


@inline
def load_phase(table: ReactionTable, schedule: Schedule, run: Run) -> None:
    """Make ready the coefficients that hold from the run's last *stop*, or scheduled change, to its next."""
    now = run.now[0]
    now.row = now.phase
    if len(table.stores):  # Some coefficient varies.
        now.row = working_row(table, POINT)
        start = schedule.stops[now.stop - 1].time if now.stop else 0.0
        end = min(schedule.stops[now.stop].time, schedule.duration)
        now.earliest = start + _STOP_CLEARANCE * max(1.0, start)
        now.latest = end - _STOP_CLEARANCE * max(1.0, end)
        _load_constants(table, schedule.knots, np.int64(now.phase), start)


@inline
def _run_section(table: ReactionTable, first: int, last: int, side: int, x: Floats, time: float) -> None:
    """Run the instructions from `first` up to `last` on one side's registers."""
    matrices = table.contact_indices[working_row(table, side)]
    execute(
        table.program,
        first,
        last,
        table.registers[side],
        x,
        table.living_slots,
        time,
        table.contacts,
        matrices[BASE_MATRIX],
        matrices[CURRENT_MATRIX],
        table.slots_per_group,
    )


@helper
def _sum_contact_parts(
    stores: Records, values: Floats, contacts: Floats, contact_indices: Ints, phase: np.int64, row: int
) -> None:
    """Set a working row's contact matrix to the sum of the phase's parts, each scaled by its register."""
    matrix = contacts[contact_indices[row, CURRENT_MATRIX]]
    matrix.fill(0.0)
    for store in stores:
        if store.kind == code.PART:
            part = contacts[contact_indices[phase, FIRST_PART + store.coefficient]]
            scale = values[store.register, 0]  # It is the same for every group.
            for other in range(len(matrix)):
                for group in range(len(matrix)):
                    matrix[other, group] += scale * part[other, group]


@inline
def _update_contacts(table: ReactionTable, run: Run, side: int) -> None:
    """Bring a side's contact matrix up to date with its registers, if any part of the matrix varies."""
    if table.contact_indices.shape[1] > FIRST_PART:
        row = working_row(table, side)
        phase = np.int64(run.now[0].phase)
        _sum_contact_parts(table.stores, table.registers[side], table.contacts, table.contact_indices, phase, row)


@helper
def _store_registers(
    stores: Records,
    values: Floats,
    rates: Floats,
    weights: Floats,
    reach: Floats,
    phase: np.int64,
    row: int,
    ceiling: float,
) -> bool:
    """Put values[register, group] into a working row, with 0 for any that is not between 0 and `ceiling`.

    Returns True if a guard is out of range.
    """
    groups = values.shape[1]
    reactions_per_group = rates.shape[1] // groups
    suspect = False
    for store in stores:
        for group in range(groups):
            value = values[store.register, group]
            usable_value = value if 0 <= value <= ceiling else 0.0
            if store.kind == code.RATE:
                reaction = group * reactions_per_group + store.coefficient
                rates[row, reaction] = safe_multiply(rates[phase, reaction], usable_value)
            elif store.kind == code.WEIGHT:
                weights[row, store.coefficient, group] = usable_value
            elif store.kind == code.REACH:
                reach[row, store.coefficient, group] = usable_value
            elif store.kind == code.GUARD:
                suspect |= not 0 <= value < LARGEST_VALUE
            elif store.kind == code.SUM:
                suspect |= not abs(value - 1) <= SUM_TOLERANCE
    return suspect


@inline
def _update_coefficients(table: ReactionTable, run: Run, side: int, ceiling: float) -> bool:
    """Bring a side's working row up to date with its registers. Returns True if a guard is out of range."""
    row = working_row(table, side)
    phase = np.int64(run.now[0].phase)
    values = table.registers[side]
    return _store_registers(table.stores, values, table.rates, table.weights, table.reach, phase, row, ceiling)


@helper
def evaluate_coefficients(table: ReactionTable, run: Run, x: Floats, time: float) -> None:
    """Fill the working row POINT with the coefficients in the state `x` at `time`."""
    now = run.now[0]
    time = max(now.earliest, min(time, now.latest))
    if is_timed(table):
        _run_section(table, table.first_timed, table.first_stateful, _POINT_ARGUMENT, x, time)
        _update_contacts(table, run, _POINT_ARGUMENT)  # Formulas of the state may read the contact matrix.
    _run_section(table, table.first_stateful, len(table.program), _POINT_ARGUMENT, x, time)
    now.suspect |= _update_coefficients(table, run, _POINT_ARGUMENT, LARGEST_VALUE)


@inline
def parameter_factor(table: ReactionTable, register: int) -> float:
    """Read the factor by which seasons and curves scale a parameter, as last evaluated, in a model with one group.

    A parameter that does not vary has the register −1, and the factor 1.
    """
    return float(table.registers[POINT, register, 0]) if register >= 0 else 1.0


@helper
def bound_coefficients(table: ReactionTable, run: Run, x_low: Floats, x_high: Floats, start: float, end: float) -> bool:
    """Fill the working rows LOW and HIGH with bounds on the coefficients, for states and times between those given.

    Returns True if a rate may be out of range there.
    """
    low_matrices = table.contact_indices[working_row(table, _LOW_ARGUMENT)]
    high_matrices = table.contact_indices[working_row(table, _HIGH_ARGUMENT)]
    timed_section = (table.first_timed, table.first_stateful)
    stateful_section = (table.first_stateful, len(table.program))
    for first, last in (timed_section, stateful_section):
        execute_on_intervals(
            table.program,
            first,
            last,
            table.registers[LOW],
            table.registers[HIGH],
            (x_low, x_high),
            table.living_slots,
            (start, end),
            table.contacts,
            low_matrices[BASE_MATRIX],
            (low_matrices[CURRENT_MATRIX], high_matrices[CURRENT_MATRIX]),
            table.slots_per_group,
        )
        if last == table.first_stateful:  # The formulas of the state come next, and may read the contact matrix.
            for side in range(LOW, HIGH + 1):
                _update_contacts(table, run, side)
    suspect = False
    for side in range(LOW, HIGH + 1):  # These have no ceiling, since a huge upper bound must not be turned into 0.
        suspect |= _update_coefficients(table, run, side, np.inf)
    return suspect


@helper
def find_fault(table: ReactionTable, run: Run, x: Floats, time: float) -> int:
    """Give the guard that is out of range in a state by more than the method's own error explains, or −1.

    The guard's value and group are left in the run, for the error message.
    """
    now = run.now[0]
    now.suspect = False
    evaluate_coefficients(table, run, x, time)
    if not now.suspect:
        return -1
    now.suspect = False

    # Bound the formulas over all the states and times that are within the method's error of these.
    x_low, x_high = run.state_bounds[0], run.state_bounds[1]
    relative_error = _WHOLE_STATE_ERROR if now.whole else _ODE_STATE_ERROR
    for slot in range(len(table.slots)):
        error = relative_error * (abs(x[slot]) + _LEAST_PEOPLE_IN_DOUBT * table.one_person)
        x_low[slot] = x[slot] - error
        x_high[slot] = x[slot] + error
    bound_coefficients(table, run, x_low, x_high, time * (1 - _TIME_ERROR), time + _TIME_ERROR * max(1.0, time))

    for store in table.stores:
        if store.kind != code.GUARD and store.kind != code.SUM:
            continue
        for group in range(table.groups):
            value = table.registers[POINT, store.register, group]
            upper_bound = table.registers[HIGH, store.register, group]
            if store.kind == code.SUM:
                is_sound = abs(value - 1) <= SUM_TOLERANCE
            elif value < 0:  # A negative value is excused if it might be 0 or more nearby.
                is_sound = upper_bound >= 0
            else:  # An infinite or undefined value is excused if its bound nearby is in range.
                is_sound = value < LARGEST_VALUE or 0 <= upper_bound < LARGEST_VALUE
            if not is_sound:
                now.faulty_value = value
                now.faulty_group = group
                return int(store.coefficient)
    return -1


@inline
def rates_are_sound(table: ReactionTable, run: Run, time: float) -> bool:
    """Look into a suspect run. Returns False, with the status BAD_RATE, if a rate is truly out of range."""
    now = run.now[0]
    if now.suspect:
        now.fault = find_fault(table, run, run.x, time)
        if now.fault >= 0:
            now.status = BAD_RATE
            return False
    return True
