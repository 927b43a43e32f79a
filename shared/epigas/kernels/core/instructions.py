"""A small interpreter for the formulas of coefficients that vary with time or state, such as a seasonal rate.

`system/program.py` translates a model's formulas into a *program*, which is a list of instructions. Interpreting that
spares numba from compiling anything for a request. `formulas.py` runs it during a simulation, and `intervals.py` runs
it on bounds in place of values.

Instruction k writes *register* k, which has a value for each group of the population. Its operands `a`, `b` and `c` are
usually earlier registers. The program has four sections, so that each is run no more often than it must be:

1. Inputs, which are loaded whenever the interventions change. They are numbers, parameters, and the present straight
   piece of each *curve*, which is a factor on a parameter that the user gives at a list of times.
2. Instructions that depend only on the inputs.
3. Instructions that also depend on time.
4. Instructions that also depend on the state `x`, which holds the people in each *slot* (a stage of a compartment).
"""

import math

import numpy as np

from epigas.arrays import Floats, Records
from epigas.kernels.jit import helper, inline

# The operations. Their order matters, since the code tests for ranges of them.
MULTIPLY, ADD, SUBTRACT, DIVIDE = range(4)
SLOTS = 4  # the people in `b` adjacent slots, starting at the group's slot `a`
PEOPLE = 5  # the living people in the group, N
TIME = 6
NEGATE, MIN, MAX, EXP, EXPM1, LOG, LOG1P, SQRT = range(7, 15)
SIN, COS, TANH, ABS, POWER, REMAINDER = range(15, 21)
LESS, AT_MOST, EQUAL = range(21, 24)  # 1 if true, and 0 if false
NEARLY_LESS, NEARLY_AT_MOST = range(24, 26)  # for comparisons of the state, which use a ramp (see _RAMP_WIDTH)
CHOOSE = 26  # b if a else c
TOTAL = 27  # the sum of `a` over the groups
CONTACTS = 28  # that sum, weighted by the contact matrix without interventions
CHANGED_CONTACTS = 29  # that sum, weighted by the contact matrix in force
INPUT = 30  # a number or a parameter
CURVE_LEVEL, CURVE_SLOPE, CURVE_ORIGIN = range(31, 34)  # a piece of a curve is level + slope × (time − origin)

# The operations by the names that they have in `system/graph.py`.
OPERATIONS = {
    "multiply": MULTIPLY,
    "add": ADD,
    "subtract": SUBTRACT,
    "divide": DIVIDE,
    "slots": SLOTS,
    "people": PEOPLE,
    "time": TIME,
    "negate": NEGATE,
    "min": MIN,
    "max": MAX,
    "exp": EXP,
    "expm1": EXPM1,
    "log": LOG,
    "log1p": LOG1P,
    "sqrt": SQRT,
    "sin": SIN,
    "cos": COS,
    "tanh": TANH,
    "abs": ABS,
    "power": POWER,
    "remainder": REMAINDER,
    "less": LESS,
    "at_most": AT_MOST,
    "equal": EQUAL,
    "nearly_less": NEARLY_LESS,
    "nearly_at_most": NEARLY_AT_MOST,
    "choose": CHOOSE,
    "total": TOTAL,
    "contacts": CONTACTS,
    "changed_contacts": CHANGED_CONTACTS,
    "input": INPUT,
}

INSTRUCTION = np.dtype(
    [
        ("operation", np.uint32),
        ("a", np.uint32),  # the operands; those that it does not use are 0
        ("b", np.uint32),
        ("c", np.uint32),
        ("of_time", np.bool_),  # whether it depends on time but not on state or curves; `breaks.py` searches these
    ],
    align=True,
)

# A *store* says what is done with a register once the program has run. These are its kinds.
RATE = 0  # it multiplies a reaction's rate
WEIGHT = 1  # it is the relative infectiousness of a slot
REACH = 2  # it is the reach in a saturating force of infection, 1 − e^(−reach × I / N)
PART = 3  # it multiplies one part of the contact matrix, such as school contacts
GUARD = 4  # it is only checked, and must be finite and not negative
SUM = 5  # it is only checked, and must be 1, since it sums the shares that go to a transition's targets
STORE = np.dtype(
    [
        ("kind", np.uint32),
        ("register", np.uint32),
        ("coefficient", np.uint32),  # the index of the coefficient or the check, among those of its kind
    ]
)

# A comparison of the state is a ramp of this relative width, and not a step. Where a rate switches so as to hold the
# state at a threshold, the ODE then slides along the threshold rather than switch without end. Chosen by judgement: a
# narrower ramp makes the ODE stiffer, and a wider one would blur the threshold by more than a solve's own error.
_RAMP_WIDTH = 1e-6


@inline
def safe_multiply(a: float, b: float) -> float:
    """Give a × b, but 0 if either is 0 even when the other is NaN or infinite, as it may be in an empty group."""
    return a * b if a != 0 and b != 0 else 0.0


@inline
def _safe_divide(a: float, b: float) -> float:
    """Give a / b, but 0 for 0 / 0, so that I / N is 0 in an empty group."""
    return a / b if a != 0 else 0.0


@inline
def _nearly_less(a: float, b: float) -> float:
    """Give 0 unless a < b, and then rise along a ramp to 1."""
    return min(1.0, (b - a) / (_RAMP_WIDTH * abs(a))) if a < b else 0.0


@helper
def operate(operation: int, a: float, b: float, c: float) -> float:
    """Apply one of the operations that are too rare or too slow to be worth a branch in `execute`.

    An undefined operand of `min`, `max` or an inequality gives NaN, so that a GUARD can report it.
    """
    if operation == NEGATE:
        return 0.0 - a  # Unlike −a, this never gives −0.
    if operation == MIN:
        return a if a < b or math.isnan(a) else b
    if operation == MAX:
        return a if a > b or math.isnan(a) else b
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
        return safe_multiply(a, b) + safe_multiply(1 - a, c)  # On a ramp, the condition is between 0 and 1.
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    if math.isnan(a) or math.isnan(b):
        return np.nan
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == AT_MOST:
        return 1.0 if a <= b else 0.0
    if operation == NEARLY_LESS:
        return _nearly_less(a, b)
    return 1 - _nearly_less(b, a)  # NEARLY_AT_MOST


@inline
def count_slots(x: Floats, slots_per_group: int, first_slot: int, slot_count: int, result: Floats) -> None:
    """Fill result[group] with the people in some adjacent slots. A slot that the ODE has taken below 0 counts as 0."""
    for group in range(len(result)):
        start = group * slots_per_group + first_slot
        people = 0.0
        for slot in range(start, start + slot_count):
            people += max(x[slot], 0.0)
        result[group] = people


@helper
def sum_groups(contacts: Floats, values: Floats, result: Floats) -> None:
    """Fill result[group] with a sum of values[other group], weighted by contacts[other group, group].

    With a matrix of no rows, every group gets the plain total.
    """
    total = 0.0
    if len(contacts) == 0:
        for other in range(len(values)):
            total += values[other]
    result.fill(total)
    for other in range(len(contacts)):
        for group in range(len(result)):
            result[group] += safe_multiply(contacts[other, group], values[other])


@helper
def execute(
    program: Records,
    first: int,
    last: int,
    values: Floats,
    x: Floats,
    living_slots: int,
    time: float,
    contacts: Floats,
    base_matrix: int,
    changed_matrix: int,
    slots_per_group: int,
) -> None:
    """Run program[first:last] on values[register, group], for the state `x` at `time`.

    `base_matrix` and `changed_matrix` index `contacts`, for the matrices without and with interventions.
    """
    groups = values.shape[1]
    for register in range(first, last):
        instruction = program[register]
        operation = instruction.operation
        a, b, c = instruction.a, instruction.b, instruction.c
        if SLOTS <= operation <= PEOPLE:
            slot_count = int(b) if operation == SLOTS else living_slots
            count_slots(x, slots_per_group, a, slot_count, values[register])
        elif operation >= TOTAL:
            matrix = contacts[base_matrix if operation == CONTACTS else changed_matrix]
            matrix_rows = 0 if operation == TOTAL else groups
            sum_groups(matrix[:matrix_rows], values[a], values[register])
        else:
            for group in range(groups):
                left, right = values[a, group], values[b, group]
                if operation == MULTIPLY:
                    values[register, group] = safe_multiply(left, right)
                elif operation == ADD:
                    values[register, group] = left + right
                elif operation == SUBTRACT:
                    values[register, group] = left - right
                elif operation == DIVIDE:
                    values[register, group] = _safe_divide(left, right)
                elif operation == TIME:
                    values[register, group] = time
                else:
                    values[register, group] = operate(operation, left, right, values[c, group])
