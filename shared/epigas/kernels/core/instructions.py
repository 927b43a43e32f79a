"""The instructions that formulas are lowered to, and their values at a point.

Instruction k writes register k, which has a value for each group. The instructions come in four sections: leaves
and constants, which are loaded for each phase, then those that depend on time alone, and then the rest.
"""

import math

import numpy as np

from epigas.arrays import Floats, Records
from epigas.kernels.jit import helper, inline

_NAMES = (
    "multiply add subtract divide slots people time negate min max exp expm1 log log1p sqrt sin cos tanh abs power "
    "remainder less at_most equal nearly_less nearly_at_most choose total contacts changed_contacts input"
)
OPERATIONS = {name: number for number, name in enumerate(_NAMES.split())}
MULTIPLY, ADD, SUBTRACT, DIVIDE, SLOTS, PEOPLE, TIME, NEGATE, MIN, MAX, EXP, EXPM1, LOG, LOG1P, SQRT, SIN = range(16)
COS, TANH, ABS, POWER, REMAINDER, LESS, AT_MOST, EQUAL, NEARLY_LESS, NEARLY_AT_MOST, CHOOSE = range(16, 27)
TOTAL, CONTACTS, CHANGED_CONTACTS, INPUT, CURVE_LEVEL, CURVE_SLOPE, CURVE_ORIGIN = range(27, 34)
INSTRUCTION = np.dtype(
    [
        ("operation", np.uint32),
        ("a", np.uint32),
        ("b", np.uint32),
        ("c", np.uint32),
        ("of_time", np.bool_),  # whether it depends on time and constants alone
    ],
    align=True,
)

# What is done with a register. The first four multiply a coefficient, and the others must stay in range.
RATE, WEIGHT, REACH, PART, GUARD, SUM = range(6)
STORE = np.dtype([("kind", np.uint32), ("register", np.uint32), ("place", np.uint32)])

# A comparison of the state is a ramp of this relative width, not a step. Where a rate switches so as to hold the state
# at the threshold, the ODE then slides along the threshold rather than switch without end.
_RAMP = 1e-6


@inline
def times(a: float, b: float) -> float:
    """a × b, but 0 if either is 0 even when the other is NaN or infinite, as it may be in an empty group."""
    return a * b if a != 0 and b != 0 else 0.0


@inline
def over(a: float, b: float) -> float:
    return a / b if a != 0 else 0.0


@inline
def nearly_less(a: float, b: float) -> float:
    return min(1.0, (b - a) / (_RAMP * abs(a))) if a < b else 0.0


@helper
def operate(operation: int, a: float, b: float, c: float) -> float:
    """The operations that are too rare or too slow to be worth a loop of their own."""
    if operation == NEGATE:
        return 0.0 - a
    if operation == MIN:
        return a if a < b or a != a else b
    if operation == MAX:
        return a if a > b or a != a else b
    if operation == EXP:
        return math.exp(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == ABS:
        return abs(a)
    if operation == POWER:
        return a * a if b == 2 else math.pow(a, b)
    if operation == REMAINDER:
        return a % b
    if operation == CHOOSE:
        return times(a, b) + times(1 - a, c)
    if operation == EQUAL:
        return 1.0 * (a == b)
    if a != a or b != b:
        return np.nan
    if operation == LESS:
        return 1.0 * (a < b)
    if operation == AT_MOST:
        return 1.0 * (a <= b)
    return nearly_less(a, b) if operation == NEARLY_LESS else 1 - nearly_less(b, a)


@inline
def count_slots(x: Floats, width: int, first: int, count: int, result: Floats) -> None:
    for group in range(len(result)):
        people = 0.0
        for slot in range(group * width + first, group * width + first + count):
            people += max(x[slot], 0.0)
        result[group] = people


@helper
def sum_groups(matrix: Floats, values: Floats, result: Floats) -> None:
    """`contacts()` of the values, with a matrix [other group, own group]; or `total()`, with an empty matrix."""
    total = 0.0
    for other in range(0 if len(matrix) else len(values)):
        total += values[other]
    result.fill(total)
    for other in range(len(matrix)):
        for group in range(len(result)):
            result[group] += times(matrix[other, group], values[other])


@helper
def execute(
    program: Records,
    first: int,
    last: int,
    values: Floats,
    x: Floats,
    living: int,
    time: float,
    contacts: Floats,
    base: int,
    changed: int,
    width: int,
) -> None:
    """Run some instructions on values[register, group]. `base` and `changed` are patterns of `contacts`."""
    groups = values.shape[1]
    for k in range(first, last):
        operation, a, b, c = program[k].operation, program[k].a, program[k].b, program[k].c
        if SLOTS <= operation <= PEOPLE:
            count_slots(x, width, a, int(b) if operation == SLOTS else living, values[k])
        elif operation >= TOTAL:
            matrix = contacts[base if operation == CONTACTS else changed]
            sum_groups(matrix[: 0 if operation == TOTAL else groups], values[a], values[k])
        else:
            for group in range(groups):
                left, right = values[a, group], values[b, group]
                if operation == MULTIPLY:
                    values[k, group] = times(left, right)
                elif operation == ADD:
                    values[k, group] = left + right
                elif operation == SUBTRACT:
                    values[k, group] = left - right
                elif operation == DIVIDE:
                    values[k, group] = over(left, right)
                elif operation == TIME:
                    values[k, group] = time
                else:
                    values[k, group] = operate(operation, left, right, values[c, group])
