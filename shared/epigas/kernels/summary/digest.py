"""A quantile sketch: a sorted list of (value, count) for each cell, which stays short however many runs come.

A cell is one quantity over all the runs of an ensemble, such as one series at one time. Its list is exact up to 4 ×
`fineness` entries. Then values that share a bin are pooled under its centre, or under the middle one of them. Bins are
aligned powers of two, so pooling again never moves a value out of the widest bin that it has been in; and none is wider
than 1/`fineness` of the 10–90% band of all the runs or, outside that band, of the distance from it. Whole numbers under
EXACT_BELOW are never pooled.

A list knows only its own runs. Where about a tenth of all runs die out, its own 10–90% band may span both humps though
the final one will not. So it goes by a narrower band, which is all but sure to lie within the final one.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import helper, inline, kernel
from epigas.kernels.summary.coding import MOST_ENTRY_BYTES, Bytes, count_entries, read_list, write_list

EXACT_BELOW = 1024
BINS = 4096  # of the histogram that spares a sort
_PARTS = 64
_SMOOTH = 1000  # from this fineness up, `_pool` always keeps one of the pooled values, and not a bin's centre
_EXPONENT = np.uint64(0x7FF0000000000000)
_RECIPROCAL = np.uint64(0x7FE0000000000000)  # less the bits of a power of two, it gives those of its reciprocal


class Lists(NamedTuple):
    """Room for the entries of some lists."""

    values: Floats
    counts: Ints


@inline
def _ranked(lists: Lists, first: int, rank: float) -> float:
    """The least value that has at least `rank` runs at or below it."""
    passed = lists.counts[first]
    while passed < rank:
        first += 1
        passed += lists.counts[first]
    return float(lists.values[first])


@inline
def _outside(runs: int) -> float:
    """How many runs to leave out at each end for the narrower band: a tenth of them, plus five standard errors."""
    return 0.1 * runs + 5 * math.sqrt(0.1 * 0.9 * runs)


@inline
def _power_of_two_below(value: float) -> float:
    return float(np.uint64(np.float64(value).view(np.uint64) & _EXPONENT).view(np.float64))


@helper
def _pool(lists: Lists, first: int, last: int, runs: int, fineness: int) -> int:
    """Shorten one list in place if it is over its allowance, and return its new end."""
    if last - first <= 4 * fineness:
        return last
    values, counts = lists.values, lists.counts
    outside = _outside(runs)
    low, high = _ranked(lists, first, outside), _ranked(lists, first, runs - outside)
    fullest = 2 * runs // fineness  # so that a common value, or a narrow hump, stays where it is
    share = 1 / fineness
    end = index = first
    while index < last:
        opened, value, count, centre = index, values[index], counts[index], np.nan
        index += 1
        allowed = max(high - low, max(low - value, value - high)) * share
        if allowed > 1e-300 and not (abs(value) < EXACT_BELOW and value == np.floor(value)):
            bits = np.float64(allowed).view(np.uint64) & _EXPONENT
            width, inverse = np.uint64(bits).view(np.float64), np.uint64(_RECIPROCAL - bits).view(np.float64)
            top = (np.floor(value * inverse) + 1) * width
            centre = top - width / 2
            if value <= -EXACT_BELOW:
                top = min(top, 1 - EXACT_BELOW)
            while index < last and values[index] < top and count + counts[index] <= fullest:
                count += counts[index]
                index += 1
        # Even steps between values make a list short to write. Of two middle values, it takes each by turns.
        middle = values[(opened + index - (end & 1)) // 2]
        values[end], counts[end] = (
            centre if fineness < _SMOOTH and value <= centre <= values[index - 1] else middle,
            count,
        )
        end += 1
    return end


@inline
def _moments(row: Floats, room: Floats) -> tuple[float, float, float, float, bool]:
    """The least, the most, the mean, the sum of squared deviations, and whether all are whole.

    Each is gathered in a fixed number of parts, which vectorises and gives the same bits on every processor.
    """
    origin, parts = row[0], min(_PARTS, len(row))
    for part in range(parts):
        room[part] = room[_PARTS + part] = origin
        room[2 * _PARTS + part] = room[3 * _PARTS + part] = room[4 * _PARTS + part] = 0.0
    for first in range(0, len(row), _PARTS):
        own = row[first : first + _PARTS]
        for part in range(len(own)):
            value = own[part]
            room[part], room[_PARTS + part] = min(room[part], value), max(room[_PARTS + part], value)
            room[2 * _PARTS + part] += value - origin
            room[3 * _PARTS + part] += (value - origin) * (value - origin)
            room[4 * _PARTS + part] += value - np.floor(value)
    least, most, total, squares, fractions = origin, origin, 0.0, 0.0, 0.0
    for part in range(parts):
        least, most = min(least, room[part]), max(most, room[_PARTS + part])
        total, squares = total + room[2 * _PARTS + part], squares + room[3 * _PARTS + part]
        fractions += room[4 * _PARTS + part]
    return least, most, origin + total / len(row), max(0.0, squares - total * total / len(row)), fractions == 0


@inline
def _histogram(
    row: Floats, least: float, most: float, width: float, whole: bool, bins: Lists, places: Ints
) -> tuple[int, int, float]:
    """Count a row in aligned bins, which follow one bin for each small whole number.

    Returns the number of those small bins, the number of all bins, and the first aligned edge; or zeros if more than
    BINS are needed.
    """
    small = int(EXACT_BELOW - least) if whole and least < EXACT_BELOW and width > 1 else 0
    inverse, edge = 1 / width, np.floor((EXACT_BELOW if small else least) / width) * width
    count = small + max(0.0, (most - edge) * inverse) + 1
    if not count <= BINS:
        return 0, 0, 0.0
    bins.counts[: int(count)].fill(0)
    limit, first = EXACT_BELOW if small else -np.inf, edge * inverse - small
    for run in range(len(row)):
        place = row[run] - least if row[run] < limit else np.floor(row[run] * inverse) - first
        places[run] = np.int32(place)
    for run in range(len(row)):
        bins.counts[np.uint64(places[run])] += 1
        bins.values[np.uint64(places[run])] = row[run]
    return small, int(count), edge


@inline
def _list_by_histogram(row: Floats, fineness: int, bins: Lists, lists: Lists, first: int, moments: Floats) -> int:
    """Build a row's list without sorting, and return its length.

    Returns 0 if no bins are both few enough and narrow enough. The row must then be sorted.
    """
    least, most, moments[0], moments[1], whole = _moments(row, bins.values)
    runs = len(row)
    if least == most:
        lists.values[first], lists.counts[first] = least, runs
        return 1
    narrow = whole and most - least < min(EXACT_BELOW, 4 * runs)
    if not narrow and (
        runs <= 4 * fineness or (least < 0 and most > -EXACT_BELOW) or max(most, -least) > 1e12 * (most - least)
    ):
        return 0
    wanted = 1.8 * math.sqrt(moments[1] / runs) / fineness
    for _ in range(2):
        width = 1.0 if narrow else max(1.0 * whole, _power_of_two_below(wanted))
        spare = lists.counts[first:]
        small, count, edge = _histogram(row, least, most, width, whole, bins, spare) if width > 1e-300 else (0, 0, 0.0)
        end, passed, low, high, outside, exact = first, 0, np.nan, np.nan, _outside(runs), whole and width == 1
        for place in range(count):
            own = bins.counts[place]
            alone = exact | (place < small) | (own == 1) | (own * fineness > 2 * runs)
            value = bins.values[place] if alone else min(most, max(least, edge + (place - small + 0.5) * width))
            lists.values[end], lists.counts[end] = value, own
            low = value if (passed < outside) & (own > 0) else low
            high = value if (passed < runs - outside) & (own > 0) else high
            passed, end = passed + own, end + (own > 0)
        if not count or exact or width * (fineness + 2) <= high - low:
            return end - first
        wanted = max(width / 64, (high - low) / (fineness + 4))
    return 0


@kernel
def list_rows(rows: Floats, fineness: int, bins: Lists, lists: Lists, lengths: Ints, moments: Floats) -> None:
    """Find the moments of each of rows[cell, run], and its list where no sort is needed; else its length is 0.

    A cell's list starts at cell × (runs + 1) in `lists`.
    """
    for cell in range(len(rows)):
        lengths[cell] = _list_by_histogram(rows[cell], fineness, bins, lists, cell * (rows.shape[1] + 1), moments[cell])


@kernel
def list_sorted(rows: Floats, cells: Ints, lists: Lists, lengths: Ints) -> None:
    """The lists of the remaining cells, from their sorted rows."""
    runs = rows.shape[1]
    for place in range(len(rows)):
        row, opened = rows[place], 0
        first = end = cells[place] * (runs + 1)
        for run in range(runs):
            lists.values[end], lists.counts[end] = row[run], run + 1 - opened
            closes = run + 1 == runs or row[run + 1] != row[run]
            opened = run + 1 if closes else opened
            end += closes
        lengths[cells[place]] = end - first


@kernel
def write_lists(lists: Lists, starts: Ints, lengths: Ints, runs: int, fineness: int, out: Bytes) -> int:
    """Pool each list and write it. Returns the bytes written."""
    written = 0
    for cell in range(len(starts)):
        end = _pool(lists, starts[cell], starts[cell] + lengths[cell], runs, fineness)
        written = write_list(lists.values[starts[cell] : end], lists.counts[starts[cell] : end], out, written)
    return written


@kernel
def merge_lists(a: Bytes, b: Bytes, places: Ints, runs: int, fineness: int, room: Lists, out: Bytes) -> int:
    """Merge the encoded lists of `a` and `b`, cell by cell, while `out` has room. Returns the bytes written.

    `places` has the offsets at which to start in `a` and `b`, and is updated so that another call can carry on.
    """
    values, counts, written = room.values, room.counts, 0
    while places[0] < len(a):
        from_a, from_b = count_entries(a, places[0]), count_entries(b, places[1])
        both = from_a + from_b
        if 2 * both + 2 > len(values) or written + MOST_ENTRY_BYTES * (both + 1) > len(out):
            break
        i, j = np.uint64(both), np.uint64(both + from_a + 1)
        places[0], places[1] = (
            read_list(a, places[0], values[i:], counts[i:]),
            read_list(b, places[1], values[j:], counts[j:]),
        )
        values[both + from_a] = values[2 * both + 1] = np.inf
        end = 0
        while min(values[i], values[j]) < np.inf:
            value = min(values[i], values[j])
            left, right = values[i] == value, values[j] == value
            values[end], counts[end] = value, counts[i] * left + counts[j] * right
            i, j, end = i + np.uint64(left), j + np.uint64(right), end + 1
        end = _pool(room, 0 * end, end, runs, fineness)
        written = write_list(values[:end], counts[:end], out, written)
    return written


@kernel
def read_ranks(data: Bytes, ranks: Ints, room: Lists, out: Floats) -> None:
    """out[r, cell] is the value of that cell's run of rank `ranks[r]`, counting from 1."""
    place = 0 * len(data)
    for cell in range(out.shape[1]):
        place = read_list(data, place, room.values, room.counts)
        for r in range(len(ranks)):
            out[r, cell] = _ranked(room, 0, ranks[r])


@kernel
def read_cell(data: Bytes, cell: int, room: Lists) -> int:
    """Put one cell's list in the room, and return its length."""
    place = length = 0 * cell
    for _ in range(cell + 1):
        length, place = count_entries(data, place), read_list(data, place, room.values, room.counts)
    return length
