"""Interval arithmetic on a model's formulas: bounds on every value, given bounds on the time and the state.

Exact stochastic runs need an upper bound on a rate that varies, to simulate it by thinning. `breaks.py` uses bounds to
find where a formula jumps. The formulas come as a program of instructions (see `instructions.py`), each of which writes
one *register* from the operands a, b and c.

An interval is passed as two floats, such as `a_low` and `a_high`. The bounds may be wider than the true range, and are
not rounded outwards. NaN bounds mean that the value is undefined over the whole interval.
"""

import math

import numpy as np

from epigas.arrays import Floats, Records
from epigas.kernels.core import instructions as code
from epigas.kernels.core.instructions import count_slots, operate, safe_multiply, sum_groups
from epigas.kernels.jit import helper, inline

Interval = tuple[float, float]  # the lower bound and the upper bound


@inline
def _span_of_corners(low_low: float, low_high: float, high_low: float, high_high: float) -> Interval:
    """Bound an operation that is monotonic in each of two operands, from its values at their four pairs of bounds."""
    if math.isnan(low_low) and math.isnan(high_high):
        return np.nan, np.nan
    if math.isnan(low_low) or math.isnan(low_high) or math.isnan(high_low) or math.isnan(high_high):
        return -np.inf, np.inf  # It is defined only in part, so the corners say nothing of its range.
    low = min(min(low_low, low_high), min(high_low, high_high))
    high = max(max(low_low, low_high), max(high_low, high_high))
    return low, high


@inline
def _bound_product(a_low: float, a_high: float, b_low: float, b_high: float) -> Interval:
    if a_low >= 0 and b_low >= 0:
        return safe_multiply(a_low, b_low), safe_multiply(a_high, b_high)
    return _span_of_corners(
        safe_multiply(a_low, b_low),
        safe_multiply(a_low, b_high),
        safe_multiply(a_high, b_low),
        safe_multiply(a_high, b_high),
    )


@inline
def _bound_reciprocal(b_low: float, b_high: float) -> Interval:
    if b_low < 0 <= b_high:  # The interval has the pole at 0 in it.
        return -np.inf, np.inf
    # A bound of 0 is approached from above, even if it is the float −0.
    low = np.inf if b_high == 0 else 1 / b_high
    high = np.inf if b_low == 0 else 1 / b_low
    return low, high


@inline
def bound_absolute_value(a_low: float, a_high: float) -> Interval:
    low = 0.0 if a_low < 0 < a_high else min(abs(a_low), abs(a_high))
    return low, max(abs(a_low), abs(a_high))


@inline
def _bound_power(a_low: float, a_high: float, b_low: float, b_high: float) -> Interval:
    """Bound a to the power b. A negative base is defined only with a whole exponent."""
    if b_low == b_high and b_low == np.floor(b_low):
        if b_low % 2 == 0:
            a_low, a_high = bound_absolute_value(a_low, a_high)
        elif b_low < 0 and a_low < 0 <= a_high:
            return -np.inf, np.inf  # An odd negative power has a pole at 0.
    elif a_high >= 0:
        a_low = max(a_low, 0.0)
    return _span_of_corners(
        math.pow(a_low, b_low), math.pow(a_low, b_high), math.pow(a_high, b_low), math.pow(a_high, b_high)
    )


@inline
def _bound_sinusoid(operation: int, a_low: float, a_high: float) -> Interval:
    """Bound a sine or cosine by its values at the ends, unless a crest or a trough lies between them."""
    at_start = operate(operation, a_low, 0.0, 0.0)
    at_end = operate(operation, a_high, 0.0, 0.0)
    if a_high - a_low >= math.tau:
        return -1.0, 1.0
    # Measured in cycles from a crest, the crests are at whole numbers and the troughs halfway between.
    first_crest = 0.25 if operation == code.SIN else 0.0
    start = a_low / math.tau - first_crest
    end = a_high / math.tau - first_crest
    has_trough = np.floor(start - 0.5) != np.floor(end - 0.5)
    has_crest = np.floor(start) != np.floor(end)
    low = -1.0 if has_trough else min(at_start, at_end)
    high = 1.0 if has_crest else max(at_start, at_end)
    return low, high


@inline
def remainder_may_jump(a_low: float, a_high: float, b_low: float, b_high: float) -> bool:
    """Say whether a % b may jump, as it does wherever a / b passes a whole number."""
    if not b_low > 0:
        return True
    least_quotient = min(a_low / b_low, a_low / b_high)
    greatest_quotient = max(a_high / b_low, a_high / b_high)
    return bool(np.floor(least_quotient) != np.floor(greatest_quotient))


@inline
def _bound_choice(a_low: float, a_high: float, b_low: float, b_high: float, c_low: float, c_high: float) -> Interval:
    """Bound `b if a else c`, where a is from 0 to 1. If either branch may be taken, an undefined one is ignored."""
    if a_low == 1 or (a_high > 0 and math.isnan(c_low)):
        return b_low, b_high
    if a_high == 0 or math.isnan(b_low):
        return c_low, c_high
    if math.isnan(a_low):
        return np.nan, np.nan
    return min(b_low, c_low), max(b_high, c_high)


@helper
def _bound_operation(
    operation: int, a_low: float, a_high: float, b_low: float, b_high: float, c_low: float, c_high: float
) -> Interval:
    """Bound one of the operations that have no branch of their own in `execute_on_intervals`."""
    if operation == code.DIVIDE:
        reciprocal_low, reciprocal_high = _bound_reciprocal(b_low, b_high)
        return _bound_product(a_low, a_high, reciprocal_low, reciprocal_high)
    if operation == code.NEGATE:
        return -a_high, -a_low
    if operation == code.ABS:
        return bound_absolute_value(a_low, a_high)
    if operation == code.POWER:
        return _bound_power(a_low, a_high, b_low, b_high)
    if operation == code.SIN or operation == code.COS:
        return _bound_sinusoid(operation, a_low, a_high)
    if operation == code.CHOOSE:
        return _bound_choice(a_low, a_high, b_low, b_high, c_low, c_high)
    if operation == code.EQUAL:
        must_be_equal = a_low == a_high == b_low == b_high
        may_be_equal = a_low <= b_high and b_low <= a_high
        return (1.0 if must_be_equal else 0.0), (1.0 if may_be_equal else 0.0)
    if operation == code.REMAINDER:
        is_one_point = a_low == a_high and b_low == b_high
        if remainder_may_jump(a_low, a_high, b_low, b_high) and not is_one_point:
            return min(b_low, 0.0), max(b_high, 0.0)
        return _span_of_corners(a_low % b_low, a_low % b_high, a_high % b_low, a_high % b_high)
    if code.LESS <= operation <= code.NEARLY_AT_MOST:
        # An inequality falls with a and rises with b.
        return operate(operation, a_high, b_low, 0.0), operate(operation, a_low, b_high, 0.0)

    # The rest rise with their operands. Any part of the interval that is outside their domain is left out.
    domain_start = -np.inf
    if operation == code.LOG or operation == code.SQRT:
        domain_start = 0.0
    elif operation == code.LOG1P:
        domain_start = -1.0
    if a_low < domain_start <= a_high:
        a_low = domain_start
    return operate(operation, a_low, b_low, 0.0), operate(operation, a_high, b_high, 0.0)


@helper
def execute_on_intervals(
    program: Records,
    first: int,
    last: int,
    low: Floats,
    high: Floats,
    state_bounds: tuple[Floats, Floats],
    living_slots: int,
    time_bounds: Interval,
    contacts: Floats,
    base_matrix: int,
    changed_matrix_bounds: tuple[int, int],
    slots_per_group: int,
) -> None:
    """Run program[first:last] as `instructions.execute` does, but on low[register, group] and high[register, group].

    `base_matrix` indexes `contacts`, for the matrix without interventions. `changed_matrix_bounds` indexes it too, for
    the lower and upper bounds on the matrix in force.
    """
    groups = low.shape[1]
    x_low, x_high = state_bounds
    for register in range(first, last):
        instruction = program[register]
        operation = instruction.operation
        a, b, c = instruction.a, instruction.b, instruction.c
        if code.SLOTS <= operation <= code.PEOPLE:  # a count of people in some slots, or stages of compartments
            slot_count = int(b) if operation == code.SLOTS else living_slots
            count_slots(x_low, slots_per_group, a, slot_count, low[register])
            count_slots(x_high, slots_per_group, a, slot_count, high[register])
        elif operation >= code.TOTAL:  # a sum over groups, which may be weighted by a contact matrix
            matrix_rows = 0 if operation == code.TOTAL else groups  # Given no rows, `sum_groups` takes a plain total.
            low_matrix, high_matrix = changed_matrix_bounds
            if operation == code.CONTACTS:
                low_matrix = high_matrix = base_matrix
            sum_groups(contacts[low_matrix, :matrix_rows], low[a], low[register])
            sum_groups(contacts[high_matrix, :matrix_rows], high[a], high[register])
            if low_matrix != high_matrix:
                # A negative value gives the least sum with the most contacts, so those sums would not be bounds.
                for group in range(groups):
                    if low[a, group] < 0:
                        low[register].fill(-np.inf)
                        high[register].fill(np.inf)
        else:
            for group in range(groups):
                a_low, a_high = low[a, group], high[a, group]
                b_low, b_high = low[b, group], high[b, group]
                if operation == code.MULTIPLY:
                    bounds = _bound_product(a_low, a_high, b_low, b_high)
                elif operation == code.ADD:
                    bounds = (a_low + b_low, a_high + b_high)
                elif operation == code.SUBTRACT:
                    bounds = (a_low - b_high, a_high - b_low)
                elif operation == code.TIME:
                    bounds = time_bounds
                else:
                    bounds = _bound_operation(operation, a_low, a_high, b_low, b_high, low[c, group], high[c, group])
                low[register, group], high[register, group] = bounds
