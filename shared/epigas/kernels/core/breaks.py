"""Finds *breaks*: the times at which every method must stop, so as not to step over a jump or a pulse in a formula.

An adaptive integrator that meets a quiet epidemic takes long steps, and could miss a rate such as `5 if 40 < t < 41
else 0` altogether. So `system/breaks.py` calls this before any run, to cut time into stretches on which every formula
of time is *smooth*: no comparison changes its answer, and no function changes much.

Interval arithmetic (`intervals.py`) shows whether a stretch is smooth, and bisection finds the longest one that is. The
formulas come as a program of instructions (`instructions.py`), each of which writes one *register* from its operands a
and b. The tests are written as `not change > limit`, so that an undefined value (NaN) counts as smooth. Such a value
is reported later, when a run meets it.

The registers come in three sets: POINT for plain values, and LOW and HIGH for their bounds.
"""

import math

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core import instructions as code
from epigas.kernels.core.formulas import HIGH, LOW, POINT
from epigas.kernels.core.instructions import execute
from epigas.kernels.core.intervals import bound_absolute_value, execute_on_intervals, remainder_may_jump
from epigas.kernels.jit import helper, inline, kernel

# How much a function may change within one smooth stretch. All are chosen by judgement: tighter limits give more
# breaks, which slow every run, and looser ones let a step pass over more of a pulse.
_MOST_ANGLE_CHANGE = math.pi  # half a cycle of a sine or cosine
_MOST_TANH_CHANGE = 0.25  # an eighth of its range
_MOST_LOG_DIVISOR_CHANGE = 0.7  # about a doubling
_MOST_EXPONENT_CHANGE = 0.1  # where the exponent is near 0, as it is at the top of a pulse such as e^(−t²)
_EXPONENT_CHANGE_PER_DISTANCE = 0.25  # the further change that is allowed for each unit of its distance from 0
_LARGEST_EXPONENT = 20.0  # changes beyond ± this are ignored, since e^(−20) is too small to hide a pulse
_HIGHEST_SMOOTH_POWER = 4  # a fixed power from 0 up to this needs no break

# The accuracy of a break's time, relative to that time or to a day if that is more. Chosen by judgement, to be as fine
# as bisection can safely go: it is some hundreds of times the rounding of a float.
_RELATIVE_RESOLUTION = 1e-13
# These are in units of that resolution, and are chosen by judgement. Larger ones would merge breaks that are distinct,
# and smaller ones would spend more of the search on one spot.
_GAP_AFTER_BREAK = 4  # the search goes on from this far past a break, so as not to find the same one again
_CROWDED_GAP = 100  # breaks that are closer than this show that the search is making no headway
_LONGEST_SKIP_OF_A_WAVE = 1e3  # a sine or cosine that is still crowded after such a skip is too fast to follow


@inline
def _exponent_changes_little(low: float, high: float) -> bool:
    """Say whether e^y is smooth for y between two bounds."""
    low = max(low, -_LARGEST_EXPONENT)
    high = min(high, _LARGEST_EXPONENT)
    distance_from_zero = max(0.0, max(low, -high))
    return not high - low > _MOST_EXPONENT_CHANGE + distance_from_zero * _EXPONENT_CHANGE_PER_DISTANCE


@inline
def _bound_log_size(low: float, high: float) -> tuple[float, float]:
    """Bound ln |y| for y between two bounds."""
    least, greatest = bound_absolute_value(low, high)
    return math.log(least), math.log(greatest)


@helper
def _is_smooth(
    operation: int, a_low: float, a_high: float, b_low: float, b_high: float, low: float, high: float
) -> bool:
    """Say whether an operation has no jump, kink or large change, given bounds on its operands and on its result."""
    if operation == code.LESS or operation == code.AT_MOST:
        return not low < high
    if operation == code.MIN or operation == code.MAX:
        operands_may_cross = a_low < b_high and b_low < a_high
        return not operands_may_cross or low == high
    if operation == code.ABS:
        return not a_low < 0 < a_high
    if operation == code.REMAINDER:
        return not remainder_may_jump(a_low, a_high, b_low, b_high) or not b_low > 0
    if operation == code.SIN or operation == code.COS:
        return not a_high - a_low > _MOST_ANGLE_CHANGE
    if operation == code.TANH:
        return not high - low > _MOST_TANH_CHANGE
    if operation == code.EXP or operation == code.EXPM1:
        return _exponent_changes_little(a_low, a_high)
    if operation == code.POWER:
        if b_low == b_high and 0 <= b_low <= _HIGHEST_SMOOTH_POWER:
            return True
        log_low, log_high = _bound_log_size(low, high)
        return _exponent_changes_little(log_low, log_high)
    if operation == code.DIVIDE:
        log_low, log_high = _bound_log_size(b_low, b_high)
        return not min(log_high, _LARGEST_EXPONENT) - max(log_low, -_LARGEST_EXPONENT) > _MOST_LOG_DIVISOR_CHANGE
    return True


@helper
def _rough_operation(program: Records, first: int, last: int, registers: Floats, start: float, end: float) -> int:
    """Give the first operation in program[first:last] that is not smooth between two times, or −1 if all are."""
    low, high = registers[LOW], registers[HIGH]
    # Formulas of time read no state and no contacts, so any values of the right types will do for those.
    no_state = registers[POINT, 0]
    no_contacts = registers
    unused = first
    execute_on_intervals(
        program,
        first,
        last,
        low,
        high,
        (no_state, no_state),
        unused,
        (start, end),
        no_contacts,
        unused,
        (unused, unused),
        unused,
    )
    for register in range(first, last):
        instruction = program[register]
        if not instruction.of_time:
            continue
        for group in range(low.shape[1]):
            a_low, a_high = low[instruction.a, group], high[instruction.a, group]
            b_low, b_high = low[instruction.b, group], high[instruction.b, group]
            result_low, result_high = low[register, group], high[register, group]
            if not _is_smooth(instruction.operation, a_low, a_high, b_low, b_high, result_low, result_high):
                return int(instruction.operation)
    return -1


@inline
def _load_constants(program: Records, first_constant: int, first_timed: int, inputs: Floats, registers: Floats) -> None:
    """Load inputs[register, group], and work out the constants that follow, as values and as both of their bounds."""
    # Constants read no state and no contacts either.
    no_state = registers[POINT, 0]
    no_contacts = registers
    unused = first_timed
    for side in range(POINT, HIGH + 1):
        values = registers[side]
        for register in range(first_constant):
            for group in range(values.shape[1]):
                values[register, group] = inputs[register, group]
        execute(
            program, first_constant, first_timed, values, no_state, unused, 0.0, no_contacts, unused, unused, unused
        )


@kernel
def find_breaks(
    program: Records,
    sections: Ints,
    constants: Floats,
    phases: Ints,
    spans: Floats,
    registers: Floats,
    breaks: Floats,
    most_work: int,
) -> int:
    """Fill `breaks` with times, and return how many there are, or −1 if there are too many to follow.

    `sections` says where the program's constant, timed and state-dependent instructions start. A *phase* is a
    combination of interventions, and has its own inputs in constants[phase, input, group]. `phases[i]` is searched from
    the time `spans[i, 0]` to `spans[i, 1]`. `registers[3, instruction, group]` is room to work in, and `most_work` is
    the allowance of bisection steps.
    """
    first_constant, first_timed, first_stateful = sections[0], sections[1], sections[2]
    count = 0
    for index in range(len(phases)):
        _load_constants(program, first_constant, first_timed, constants[phases[index]], registers)
        start, end = spans[index, 0], spans[index, 1]
        skip = 0.0
        while True:
            resolution = _RELATIVE_RESOLUTION * max(1.0, start)
            start += _GAP_AFTER_BREAK * resolution + skip
            if start >= end or _rough_operation(program, first_timed, first_stateful, registers, start, end) < 0:
                break

            # Bisect for the end of the longest smooth stretch from `start`.
            smooth_end = start
            rough_end = end
            while rough_end - smooth_end > _RELATIVE_RESOLUTION * max(1.0, smooth_end):
                middle = (smooth_end + rough_end) / 2
                if _rough_operation(program, first_timed, first_stateful, registers, start, middle) < 0:
                    smooth_end = middle
                else:
                    rough_end = middle
                most_work -= 1
            if count == len(breaks) or most_work < 0:
                return -1

            # Where two equal formulas are compared, the bounds stay undecided however short the stretch. The search
            # gets past such a region by skipping ahead, twice as far each time.
            is_crowded = rough_end - start < _CROWDED_GAP * resolution + skip
            skip = 2 * skip + resolution if is_crowded else 0.0
            if skip > _LONGEST_SKIP_OF_A_WAVE * resolution:
                operation = _rough_operation(program, first_timed, first_stateful, registers, start, rough_end)
                if operation == code.SIN or operation == code.COS:
                    return -1

            breaks[count] = rough_end
            count += 1
            start = rough_end
    return count
