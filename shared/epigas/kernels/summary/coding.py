"""Packs a sorted list of (value, count) into bytes: one or two for most entries, in place of sixteen.

The lists are the quantile sketches of `digest.py`, which are stored with jobs, so later versions must still read this
format. It is delta encoding. A list is its length and then its entries. An entry starts with a header, 4 × count +
form, and the form says how its value follows. A value's *step* is its difference from the value before.

| Form | What follows the header |
|---|---|
| _SAME_STEP | Nothing: the step is the same as the last one |
| _WHOLE_STEP | The step, which is a whole number |
| _SHORT | The float's five most significant bytes, since the other three are 0 |
| _LONG | All eight of the float's bytes |

Lengths, headers and whole steps are varints (LEB128): seven bits to a byte, lowest first, with the top bit set in every
byte but the last. A float's bytes also go lowest first. Offsets are made unsigned where they index an array, which
spares numba a test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import helper, inline

Bytes = NDArray[np.uint8]

_SAME_STEP, _WHOLE_STEP, _SHORT, _LONG = range(4)
_FORM_BITS = 2
_FORM_MASK = (1 << _FORM_BITS) - 1

_VARINT_BITS = 7
_MORE_FOLLOWS = 1 << _VARINT_BITS
_VARINT_MASK = _MORE_FOLLOWS - 1

_FLOAT_BYTES = 8
_BYTES_DROPPED_IF_SHORT = 3
SHORT_MASK = ~np.uint64(0xFFFFFF)  # the bits that a value in the short form keeps: about eight digits
MOST_ENTRY_BYTES = 10 + _FLOAT_BYTES  # a 64-bit header takes up to ten bytes
_WHOLE_STEP_LIMIT = 2.0**35  # a smaller step fits in five bytes, and so is never longer than the short form

# What is taken to come before a list's first entry. With these, a list of 1, 2, 3 and so on needs only its headers.
_VALUE_BEFORE_FIRST = 0.0
_STEP_BEFORE_FIRST = 1.0


@inline
def _write_varint(number: int, out: Bytes, offset: int) -> int:
    """Write a whole number at `offset`, and return the offset after it."""
    while number >= _MORE_FOLLOWS:
        out[np.uint64(offset)] = (number & _VARINT_MASK) | _MORE_FOLLOWS
        number >>= _VARINT_BITS
        offset += 1
    out[np.uint64(offset)] = number
    return offset + 1


@inline
def _read_varint(data: Bytes, offset: int) -> tuple[int, int]:
    """Return the whole number at `offset`, and the offset after it."""
    number = 0
    shift = 0
    while data[np.uint64(offset)] >= _MORE_FOLLOWS:
        number |= int(np.int64(data[np.uint64(offset)] & _VARINT_MASK)) << shift
        shift += _VARINT_BITS
        offset += 1
    number |= int(np.int64(data[np.uint64(offset)])) << shift
    return number, offset + 1


@inline
def count_entries(data: Bytes, offset: int) -> int:
    """Return the length of the list at `offset`, without decoding it."""
    length, _ = _read_varint(data, offset)
    return length


@helper
def write_list(values: Floats, counts: Ints, out: Bytes, offset: int) -> int:
    """Encode a list into `out` at `offset`, and return the offset after it."""
    offset = _write_varint(len(values), out, offset)
    last_value = _VALUE_BEFORE_FIRST
    last_step = _STEP_BEFORE_FIRST
    for entry in range(len(values)):
        value = values[entry]
        step = value - last_value
        header = counts[entry] << _FORM_BITS
        # A step is used only if the reader's own addition will give back exactly this value.
        if last_value + last_step == value:
            offset = _write_varint(header + _SAME_STEP, out, offset)
        elif 0 <= step < _WHOLE_STEP_LIMIT and step == np.floor(step) and last_value + step == value:
            offset = _write_varint(header + _WHOLE_STEP, out, offset)
            offset = _write_varint(int(step), out, offset)
        else:
            bits = np.float64(value).view(np.uint64)
            is_short = (bits & SHORT_MASK) == bits
            offset = _write_varint(header + (_SHORT if is_short else _LONG), out, offset)
            first_byte = _BYTES_DROPPED_IF_SHORT if is_short else 0
            for byte in range(first_byte, _FLOAT_BYTES):
                out[np.uint64(offset)] = (bits >> np.uint64(8 * byte)) & np.uint64(0xFF)
                offset += 1
        last_value = value
        last_step = step
    return offset


@helper
def read_list(data: Bytes, offset: int, values: Floats, counts: Ints) -> int:
    """Decode the list at `offset` into `values` and `counts`, and return the offset after it."""
    length, offset = _read_varint(data, offset)
    last_value = _VALUE_BEFORE_FIRST
    last_step = _STEP_BEFORE_FIRST
    for entry in range(length):
        header, offset = _read_varint(data, offset)
        form = header & _FORM_MASK
        if form == _SAME_STEP:
            value = last_value + last_step
        elif form == _WHOLE_STEP:
            whole_step, offset = _read_varint(data, offset)
            value = last_value + whole_step
        else:
            bits = np.uint64(0)
            first_byte = _BYTES_DROPPED_IF_SHORT if form == _SHORT else 0
            for byte in range(first_byte, _FLOAT_BYTES):
                bits |= np.uint64(data[np.uint64(offset)]) << np.uint64(8 * byte)
                offset += 1
            value = float(np.uint64(bits).view(np.float64))
        values[entry] = value
        counts[entry] = header >> _FORM_BITS
        last_step = value - last_value
        last_value = value
    return offset
