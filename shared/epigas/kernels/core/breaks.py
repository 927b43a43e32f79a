"""The times at which every method must stop, so that none steps over a jump or a short pulse in a formula.

Between two of them, no comparison of time changes its answer, and no function of time changes much.
"""

import math

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.core import instructions as code
from epigas.kernels.core.instructions import execute
from epigas.kernels.core.intervals import enclose, wraps
from epigas.kernels.jit import helper, inline, kernel

RESOLUTION = 1e-13  # of a break's time, relative to that time or to a day
_FAR = 20.0  # e^(−20) is too small to hide a pulse


@inline
def _grows_little(low: float, high: float) -> bool:
    """Whether an exponent changes little over [low, high]. The allowance is least near 0, where a pulse peaks."""
    low, high = max(low, -_FAR), min(high, _FAR)
    return not high - low > 0.1 + max(0.0, max(low, -high)) / 4


@inline
def _log_size(low: float, high: float) -> tuple[float, float]:
    return math.log(0.0 if low < 0 < high else min(abs(low), abs(high))), math.log(max(abs(low), abs(high)))


@helper
def _is_calm(operation: int, a0: float, a1: float, b0: float, b1: float, low: float, high: float) -> bool:
    """Whether an operation has no jump, kink or large change, given bounds on its arguments and its result."""
    if operation == code.LESS or operation == code.AT_MOST:
        return not low < high
    if operation == code.MIN or operation == code.MAX:
        return not (a0 < b1 and b0 < a1) or low == high
    if operation == code.ABS:
        return not a0 < 0 < a1
    if operation == code.REMAINDER:
        return not wraps(a0, a1, b0, b1) or not b0 > 0
    if operation == code.SIN or operation == code.COS:
        return not a1 - a0 > math.pi
    if operation == code.TANH:
        return not high - low > 0.25
    if operation == code.EXP or operation == code.EXPM1:
        return _grows_little(a0, a1)
    if operation == code.POWER and not (b0 == b1 and 0 <= b0 <= 4):
        low, high = _log_size(low, high)
        return _grows_little(low, high)
    if operation == code.DIVIDE:
        low, high = _log_size(b0, b1)
        return not min(high, _FAR) - max(low, -_FAR) > 0.7
    return True


@helper
def _restless(program: Records, first: int, last: int, registers: Floats, start: float, end: float) -> int:
    """The first operation that is not calm between two times, or −1."""
    low, high, nothing = registers[1], registers[2], registers[0, 0]
    enclose(
        program,
        first,
        last,
        low,
        high,
        (nothing, nothing),
        first,
        (start, end),
        registers,
        first,
        (first, first),
        first,
    )
    for k in range(first, last):
        a, b = program[k].a, program[k].b
        for g in range(low.shape[1] * program[k].of_time):
            if not _is_calm(program[k].operation, low[a, g], high[a, g], low[b, g], high[b, g], low[k, g], high[k, g]):
                return int(program[k].operation)
    return -1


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
    """Fill `breaks` for each phase within its span of time, and return how many there are; −1 if too many."""
    constant, first, last = sections[0], sections[1], sections[2]
    count = 0
    for place in range(len(phases)):
        for side in range(3):
            for k in range(constant):
                for group in range(registers.shape[2]):
                    registers[side, k, group] = constants[phases[place], k, group]
            execute(program, constant, first, registers[side], breaks, first, 0.0, registers, first, first, first)
        start, end, stride = spans[place, 0], spans[place, 1], 0.0
        while True:
            grain = RESOLUTION * max(1.0, start)
            start += 4 * grain + stride
            if start >= end or _restless(program, first, last, registers, start, end) < 0:
                break
            low, high = start, end
            while high - low > RESOLUTION * max(1.0, low):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if _restless(program, first, last, registers, start, middle) < 0 else (low, middle)
                )
                most_work -= 1
            if count == len(breaks) or most_work < 0:
                return -1
            # Bounds stay undecided all along a stretch where two equal formulas are compared. Strides lengthen there.
            stride = 2 * stride + grain if high - start < 100 * grain + stride else 0.0
            if stride > 1e3 * grain and code.SIN <= _restless(program, first, last, registers, start, high) <= code.COS:
                return -1  # a wave that is shorter than any step
            breaks[count], start = high, high
            count += 1
    return count
