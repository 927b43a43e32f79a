"""A sorted list of (value, count) as bytes: one or two for most entries, in place of sixteen.

A list is its length and then its entries. An entry starts with 4 × count + form, and the form says what follows. For
_SAME_STEP nothing does: the value is as far from the last as that was from the one before. For _WHOLE_STEP it is the
difference from the last value, a whole number. For _SHORT it is the float's five leading bytes, and for _LONG all
eight. Whole numbers are varints: seven bits to a byte, lowest first.
"""

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import helper, inline

Bytes = NDArray[np.uint8]
MOST_ENTRY_BYTES = 18
SHORT_MASK = ~np.uint64(0xFFFFFF)  # the bits that a value in the short form keeps: about eight digits

_SAME_STEP, _WHOLE_STEP, _SHORT, _LONG = range(4)
_U = np.uint64


@inline
def _write_number(number: int, out: Bytes, place: int) -> int:
    while number >= 128:
        out[_U(place)], number, place = (number & 127) | 128, number >> 7, place + 1
    out[_U(place)] = number
    return place + 1


@inline
def _read_number(data: Bytes, place: int) -> tuple[int, int]:
    number = shift = 0
    while data[_U(place)] >= 128:
        number, shift, place = number | np.int64(data[_U(place)] & 127) << shift, shift + 7, place + 1  # type: ignore[assignment]
    return number | np.int64(data[_U(place)]) << shift, place + 1  # type: ignore[return-value]


@inline
def count_entries(data: Bytes, place: int) -> int:
    return _read_number(data, place)[0]


@helper
def write_list(values: Floats, counts: Ints, out: Bytes, place: int) -> int:
    """Encode a list into `out` at the offset `place`, and return the offset after it."""
    place, last, step = _write_number(len(values), out, place), 0.0, 1.0
    for entry in range(len(values)):
        value, head = values[entry], 4 * counts[entry]
        same, step = last + step == value, value - last
        if same:
            place = _write_number(head + _SAME_STEP, out, place)
        elif 0 <= step < 2.0**35 and step == np.floor(step) and last + step == value:
            place = _write_number(int(step), out, _write_number(head + _WHOLE_STEP, out, place))
        else:
            bits = np.float64(value).view(np.uint64)
            short = bits & SHORT_MASK == bits
            place = _write_number(head + (_SHORT if short else _LONG), out, place)
            for byte in range(3 * short, 8):
                out[_U(place)], place = (bits >> _U(8 * byte)) & _U(255), place + 1
        last = value
    return place


@helper
def read_list(data: Bytes, place: int, values: Floats, counts: Ints) -> int:
    """Decode the list at the offset `place` into `values` and `counts`, and return the offset after it."""
    length, place = _read_number(data, place)
    last, step = 0.0, 1.0
    for entry in range(length):
        head, place = _read_number(data, place)
        value = last + step
        if head & 3 == _WHOLE_STEP:
            whole, place = _read_number(data, place)
            value = last + whole
        elif head & 3 != _SAME_STEP:
            bits = _U(0)
            for byte in range(3 * (head & 3 == _SHORT), 8):
                bits, place = bits | _U(data[_U(place)]) << _U(8 * byte), place + 1
            value = float(_U(bits).view(np.float64))
        values[entry], counts[entry], step, last = value, head >> 2, value - last, value
    return place
