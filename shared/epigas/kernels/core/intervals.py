"""Interval arithmetic: bounds on every register, given bounds on the time and the state.

An interval is passed as two floats, such as `a0` and `a1`. NaN bounds mean that the value is undefined over the whole
interval.
"""

import math

import numpy as np

from epigas.arrays import Floats, Records
from epigas.kernels.core import instructions as code
from epigas.kernels.core.instructions import count_slots, operate, sum_groups, times
from epigas.kernels.jit import helper, inline

Pair = tuple[float, float]


@inline
def _hull(a: float, b: float, c: float, d: float) -> Pair:
    if math.isnan(a) or math.isnan(b) or math.isnan(c) or math.isnan(d):
        return (np.nan, np.nan) if math.isnan(a) and math.isnan(d) else (-np.inf, np.inf)
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@inline
def _product(a0: float, a1: float, b0: float, b1: float) -> Pair:
    if a0 >= 0 and b0 >= 0:
        return times(a0, b0), times(a1, b1)
    return _hull(times(a0, b0), times(a0, b1), times(a1, b0), times(a1, b1))


@inline
def _reciprocal(b0: float, b1: float) -> Pair:
    return (-np.inf, np.inf) if b0 < 0 <= b1 else (1 / abs(b1) if b1 == 0 else 1 / b1, np.inf if b0 == 0 else 1 / b0)


@inline
def _size(a0: float, a1: float) -> Pair:
    return (0.0 if a0 < 0 < a1 else min(abs(a0), abs(a1))), max(abs(a0), abs(a1))


@inline
def _power(a0: float, a1: float, b0: float, b1: float) -> Pair:
    if b0 == b1 and b0 == np.floor(b0):
        if b0 % 2 == 0:
            a0, a1 = _size(a0, a1)
        elif b0 < 0 and a0 < 0 <= a1:
            return -np.inf, np.inf
    elif a1 >= 0:
        a0 = max(a0, 0.0)
    return _hull(math.pow(a0, b0), math.pow(a0, b1), math.pow(a1, b0), math.pow(a1, b1))


@inline
def _wave(operation: int, a0: float, a1: float) -> Pair:
    first, last = operate(operation, a0, 0.0, 0.0), operate(operation, a1, 0.0, 0.0)
    if a1 - a0 >= math.tau:
        return -1.0, 1.0
    shift = 0.25 if operation == code.SIN else 0.0
    start, end = a0 / math.tau - shift, a1 / math.tau - shift  # in turns from a crest
    low = -1.0 if np.floor(start - 0.5) != np.floor(end - 0.5) else min(first, last)
    return low, 1.0 if np.floor(start) != np.floor(end) else max(first, last)


@inline
def wraps(a0: float, a1: float, b0: float, b1: float) -> bool:
    """Whether a remainder may jump."""
    return not (b0 > 0 and np.floor(min(a0 / b0, a0 / b1)) == np.floor(max(a1 / b0, a1 / b1)))


@inline
def _choice(a0: float, a1: float, b0: float, b1: float, c0: float, c1: float) -> Pair:
    """Bounds on `b if a else c`. Where either branch may be taken, one that is undefined is ignored."""
    if a0 == 1 or (a1 > 0 and math.isnan(c0)):
        return b0, b1
    if a1 == 0 or math.isnan(b0):
        return c0, c1
    return (np.nan, np.nan) if math.isnan(a0) else (min(b0, c0), max(b1, c1))


@helper
def _enclosed(operation: int, a0: float, a1: float, b0: float, b1: float, c0: float, c1: float) -> Pair:
    if operation == code.DIVIDE:
        b0, b1 = _reciprocal(b0, b1)
        return _product(a0, a1, b0, b1)
    if operation == code.NEGATE:
        return -a1, -a0
    if operation == code.ABS:
        return _size(a0, a1)
    if operation == code.POWER:
        return _power(a0, a1, b0, b1)
    if operation == code.SIN or operation == code.COS:
        return _wave(operation, a0, a1)
    if operation == code.CHOOSE:
        return _choice(a0, a1, b0, b1, c0, c1)
    if operation == code.EQUAL:
        return 1.0 * (a0 == a1 == b0 == b1), 1.0 * (a0 <= b1 and b0 <= a1)
    if operation == code.REMAINDER:
        if wraps(a0, a1, b0, b1) and not (a0 == a1 and b0 == b1):
            return min(b0, 0.0), max(b1, 0.0)
        return _hull(a0 % b0, a0 % b1, a1 % b0, a1 % b1)
    if code.LESS <= operation <= code.NEARLY_AT_MOST:
        return operate(operation, a1, b0, 0.0), operate(operation, a0, b1, 0.0)
    # The rest rise with their arguments, from the edge of where they are defined.
    edge = 0.0 if operation == code.LOG or operation == code.SQRT else -1.0 if operation == code.LOG1P else -np.inf
    return operate(operation, edge if a0 < edge <= a1 else a0, b0, 0.0), operate(operation, a1, b1, 0.0)


@helper
def enclose(
    program: Records,
    first: int,
    last: int,
    low: Floats,
    high: Floats,
    x: tuple[Floats, Floats],
    living: int,
    moments: Pair,
    contacts: Floats,
    base: int,
    changed: tuple[int, int],
    width: int,
) -> None:
    """As `execute`, with a pair of bounds in place of each value."""
    groups = low.shape[1]
    for k in range(first, last):
        operation, a, b, c = program[k].operation, program[k].a, program[k].b, program[k].c
        if code.SLOTS <= operation <= code.PEOPLE:
            count = int(b) if operation == code.SLOTS else living
            count_slots(x[0], width, a, count, low[k])
            count_slots(x[1], width, a, count, high[k])
        elif operation >= code.TOTAL:
            rows = 0 if operation == code.TOTAL else groups
            # With contacts between bounds, a negative value is least where they are most.
            least, most = (base, base) if operation == code.CONTACTS else changed
            sum_groups(contacts[least, :rows], low[a], low[k])
            sum_groups(contacts[most, :rows], high[a], high[k])
            for g in range(groups * (least != most)):
                if low[a, g] < 0:
                    low[k].fill(-np.inf)
                    high[k].fill(np.inf)
        else:
            for g in range(groups):
                a0, a1, b0, b1 = low[a, g], high[a, g], low[b, g], high[b, g]
                if operation == code.MULTIPLY:
                    low[k, g], high[k, g] = _product(a0, a1, b0, b1)
                elif operation == code.ADD:
                    low[k, g], high[k, g] = a0 + b0, a1 + b1
                elif operation == code.SUBTRACT:
                    low[k, g], high[k, g] = a0 - b1, a1 - b0
                elif operation == code.TIME:
                    low[k, g], high[k, g] = moments
                else:
                    low[k, g], high[k, g] = _enclosed(operation, a0, a1, b0, b1, low[c, g], high[c, g])
