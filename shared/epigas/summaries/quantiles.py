"""Means, spreads and quantiles of many cells at once, in a form that merges."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.summary import digest
from epigas.kernels.summary.coding import MOST_ENTRY_BYTES, SHORT_MASK, Bytes
from epigas.kernels.summary.digest import Lists

SERIES_FINENESS = 50  # quantiles within 2% of the 10–90% band
FIGURE_FINENESS = 5000  # exact up to 20,000 distinct values, which keeps histograms smooth
_MERGED_BYTES = 1 << 20  # at a time


class Digest(NamedTuple):
    """The distribution of each of many cells over some runs."""

    runs: int
    fineness: int
    mean: Floats
    squares: Floats  # the sum of squared deviations
    lists: Bytes  # each cell's, in turn

    @classmethod
    def of(cls, rows: Floats, fineness: int, rounded: bool = False) -> "Digest":
        """Summarise rows[cell, run]. If `rounded`, quantiles keep about eight digits, as many as a solve has."""
        rows = np.ascontiguousarray(rows)  # another order in memory would be another kernel to compile
        cells, runs = rows.shape
        lists, lengths, moments = _room(cells * (runs + 1)), np.empty(cells, np.int64), np.empty((cells, 2))
        digest.list_rows(rows, fineness, _room(digest.BINS), lists, lengths, moments)
        left = np.flatnonzero(lengths == 0)
        unlisted = rows[left]
        if rounded:
            unlisted.view(np.uint64)[:] &= SHORT_MASK
        unlisted.sort(axis=1)
        digest.list_sorted(unlisted, left, lists, lengths)
        return cls(
            runs,
            fineness,
            moments[:, 0].copy(),
            moments[:, 1].copy(),
            _written(lists, np.arange(cells) * (runs + 1), lengths, runs, fineness),
        )

    @classmethod
    def of_counts(cls, counts: NDArray[np.integer], fineness: int) -> "Digest":
        """From counts[cell, value], the runs that had each value."""
        places = np.flatnonzero(counts.ravel() > 0)
        starts = np.searchsorted(places, np.arange(len(counts) + 1) * counts.shape[1])
        values, weights = (places % counts.shape[1]).astype(np.float64), counts.ravel()[places].astype(np.int64)
        runs, lengths = int(counts[0].sum()), np.diff(starts)
        mean = np.add.reduceat(values * weights, starts[:-1]) / runs
        squares = np.add.reduceat((values - mean.repeat(lengths)) ** 2 * weights, starts[:-1])
        return cls(
            runs, fineness, mean, squares, _written(Lists(values, weights), starts[:-1], lengths, runs, fineness)
        )

    @classmethod
    def joined(cls, parts: Iterable["Digest"]) -> "Digest":
        """Concatenate the cells of digests that summarise the same runs."""
        lists, moments = bytearray(), []
        for part in parts:
            lists += part.lists.data
            moments.append((part.mean, part.squares))
        mean, squares = map(np.concatenate, zip(*moments, strict=True))
        return cls(part.runs, part.fineness, mean, squares, np.frombuffer(lists, np.uint8))

    @property
    def sd(self) -> Floats | None:
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else None

    def merged(self, other: "Digest") -> "Digest":
        runs, shift, places = self.runs + other.runs, other.mean - self.mean, np.zeros(2, np.int64)
        longest, lists = self._longest + other._longest, bytearray()
        room, out = _room(2 * longest + 2), np.empty(_MERGED_BYTES + MOST_ENTRY_BYTES * longest, np.uint8)
        while places[0] < len(self.lists):
            lists += out[
                : digest.merge_lists(_fixed(self.lists), _fixed(other.lists), places, runs, self.fineness, room, out)
            ].data
        mean = self.mean + shift * (other.runs / runs)
        squares = self.squares + other.squares + shift**2 * (self.runs * other.runs / runs)
        return Digest(runs, self.fineness, mean, squares, np.frombuffer(lists, np.uint8))

    def quantiles(self, levels: list[float]) -> Floats:
        """[level, cell]: the least value with at least that share of the runs at or below it."""
        ranks = np.ceil(np.array(levels) * self.runs * (1 - 1e-14)).clip(1, self.runs).astype(np.int64)
        out = np.empty((len(levels), len(self.mean)))
        digest.read_ranks(_fixed(self.lists), ranks, _room(self._longest), out)
        return out

    def entries(self, cell: int) -> Lists:
        """One cell's values in rising order, and how many runs had each."""
        room = _room(self._longest)
        length = digest.read_cell(_fixed(self.lists), cell, room)
        return Lists(room.values[:length], room.counts[:length])

    @property
    def _longest(self) -> int:
        """A bound on the length of any list."""
        return min(self.runs, len(self.lists))


def _room(entries: int) -> Lists:
    return Lists(np.empty(entries), np.empty(entries, np.int64))


def _fixed(lists: Bytes) -> Bytes:
    """A read-only view, like the lists that come from the store. numba compiles again for a writable array."""
    view = lists.view()
    view.flags.writeable = False
    return view


def _written(lists: Lists, starts: Ints, lengths: Ints, runs: int, fineness: int) -> Bytes:
    out = np.empty(MOST_ENTRY_BYTES * (int(lengths.sum()) + len(lengths)), np.uint8)
    return out[: digest.write_lists(lists, starts, lengths, runs, fineness, out)].copy()
