"""Sorted lists of (value, count), one for each cell of an ensemble, that stay short however many runs come.

A list is exact until it outgrows its allowance. Then values that share a bin are pooled under the
middle one. Bins are aligned powers of two, so pooling again never moves a value out of the widest
bin that it has been in; and none is wider than 1/`fineness` of the 10–90% band of all the runs or, outside
that band, of the distance from it. Whole numbers under EXACT_BELOW are never pooled.

A list knows only its own runs. Where about a tenth of all runs die out, its own 10–90% band may span both humps
though the final one will not. So it goes by a narrower band, which is all but sure to lie within the final one.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.kernels.jit import Floats, Ints, inline, kernel

EXACT_BELOW = 1024
_EXPONENT = np.uint64(0x7FF0000000000000)
_RECIPROCAL = np.uint64(0x7FE0000000000000)  # less the bits of a power of two, it gives those of its reciprocal


class Lists(NamedTuple):
    starts: Ints  # [cell + 1]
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
def _pool(lists: Lists, first: int, last: int, runs: int, fineness: int) -> int:
    """Shorten one list in place if it is over its allowance, and return its new end."""
    if last - first <= 4 * fineness:
        return last
    values, counts = lists.values, lists.counts
    outside = 0.1 * runs + 5 * math.sqrt(0.1 * 0.9 * runs)  # the runs beyond each end, and five standard errors
    low, high = _ranked(lists, first, outside), _ranked(lists, first, runs - outside)
    fullest = 2 * runs // fineness  # so that a common value, or a narrow hump, stays where it is
    share = 1 / fineness
    end = index = first
    while index < last:
        opened, value, count = index, values[index], counts[index]
        index += 1
        allowed = max(high - low, max(low - value, value - high)) * share
        if allowed > 1e-300 and not (abs(value) < EXACT_BELOW and value == np.floor(value)):
            bits = np.float64(allowed).view(np.uint64) & _EXPONENT
            width, inverse = np.uint64(bits).view(np.float64), np.uint64(_RECIPROCAL - bits).view(np.float64)
            top = (np.floor(value * inverse) + 1) * width
            if value <= -EXACT_BELOW:
                top = min(top, 1 - EXACT_BELOW)
            while index < last and values[index] < top and count + counts[index] <= fullest:
                count += counts[index]
                index += 1
        # Of two middle values, lists take the lower and the upper by turns, so that pooling again does not drift.
        values[end], counts[end] = values[(opened + index - (end & 1)) // 2], count
        end += 1
    return end


@kernel
def list_sorted(rows: Floats, fineness: int, lists: Lists, mean: Floats, squares: Floats) -> None:
    """Turn each sorted row into a list, with its mean and its sum of squared deviations."""
    runs = rows.shape[1]
    end = 0
    for cell in range(len(rows)):
        row, first = rows[cell], end
        middle = row[runs // 2]
        total = square = 0.0
        opened = 0
        for run in range(runs):
            total += row[run] - middle
            square += (row[run] - middle) ** 2
            lists.values[end], lists.counts[end] = row[run], run + 1 - opened
            closes = run + 1 == runs or row[run + 1] != row[run]
            opened = run + 1 if closes else opened
            end += closes
        mean[cell] = middle + total / runs
        squares[cell] = max(0.0, square - total * total / runs)
        end = _pool(lists, first, end, runs, fineness)
        lists.starts[cell + 1] = end


@kernel
def merge_lists(a: Lists, b: Lists, runs: int, fineness: int, merged: Lists) -> None:
    end = 0
    for cell in range(len(a.starts) - 1):
        i, j, first = a.starts[cell], b.starts[cell], end
        a_end, b_end = a.starts[cell + 1], b.starts[cell + 1]
        while i < a_end or j < b_end:
            left = a.values[i] if i < a_end else np.inf
            right = b.values[j] if j < b_end else np.inf
            from_a, from_b = left <= right, right <= left
            merged.values[end] = min(left, right)
            merged.counts[end] = a.counts[min(i, a_end - 1)] * from_a + b.counts[min(j, b_end - 1)] * from_b
            i += from_a
            j += from_b
            end += 1
        end = _pool(merged, first, end, runs, fineness)
        merged.starts[cell + 1] = end


@kernel
def read_ranks(lists: Lists, ranks: Ints, out: Floats) -> None:
    """out[r, cell] is the value of that cell's run of rank `ranks[r]`, counting from 1."""
    for cell in range(len(lists.starts) - 1):
        for r in range(len(ranks)):
            out[r, cell] = _ranked(lists, lists.starts[cell], ranks[r])
