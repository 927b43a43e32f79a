"""Means, spreads and quantiles of many cells at once, in a form that merges."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.kernels.jit import Floats, Ints
from epigas.kernels.summary.digest import Lists, list_sorted, merge_lists, read_ranks

SERIES_FINENESS = 50  # quantiles within 2% of the 10–90% band
FIGURE_FINENESS = 5000  # exact up to 20,000 distinct values, which keeps histograms smooth


class Digest(NamedTuple):
    """The distribution of each of many cells over some runs."""

    runs: int
    fineness: int
    mean: Floats
    squares: Floats  # the sum of squared deviations
    starts: Ints
    values: Floats
    counts: Ints

    @classmethod
    def of(cls, rows: Floats, fineness: int) -> "Digest":
        """Summarise rows[cell, run], which this may sort in place."""
        rows = np.ascontiguousarray(rows)  # another order in memory would be another kernel to compile
        cells, runs = rows.shape
        rows.sort(axis=1)
        lists, mean, squares = _new_lists(cells, rows.size), np.empty(cells), np.empty(cells)
        list_sorted(rows, fineness, lists, mean, squares)
        return cls(runs, fineness, mean, squares, *_trimmed(lists))

    @classmethod
    def of_counts(cls, counts: NDArray[np.int32], fineness: int) -> "Digest":
        """From counts[cell, value], the runs that had each value."""
        places = np.flatnonzero(counts.ravel() > 0)
        starts = np.searchsorted(places, np.arange(len(counts) + 1) * counts.shape[1])
        values, weights = (places % counts.shape[1]).astype(np.float64), counts.ravel()[places].astype(np.int64)
        runs = int(counts[0].sum())
        mean = np.add.reduceat(values * weights, starts[:-1]) / runs
        squares = np.add.reduceat((values - mean.repeat(np.diff(starts))) ** 2 * weights, starts[:-1])
        return cls(runs, fineness, mean, squares, starts, values, weights)

    @property
    def lists(self) -> Lists:
        return Lists(self.starts, self.values, self.counts)

    @property
    def sd(self) -> Floats | None:
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else None

    def merged(self, other: "Digest") -> "Digest":
        runs, shift = self.runs + other.runs, other.mean - self.mean
        lists = _new_lists(len(self.mean), len(self.values) + len(other.values))
        merge_lists(self.lists, other.lists, runs, self.fineness, lists)
        mean = self.mean + shift * (other.runs / runs)
        squares = self.squares + other.squares + shift**2 * (self.runs * other.runs / runs)
        return Digest(runs, self.fineness, mean, squares, *_trimmed(lists))

    def quantiles(self, levels: list[float]) -> Floats:
        """[level, cell]: the least value with at least that share of the runs at or below it."""
        ranks = np.ceil(np.array(levels) * self.runs * (1 - 1e-14)).clip(1, self.runs).astype(np.int64)
        out = np.empty((len(levels), len(self.mean)))
        read_ranks(self.lists, ranks, out)
        return out


def _new_lists(cells: int, room: int) -> Lists:
    return Lists(np.zeros(cells + 1, np.int64), np.empty(room), np.empty(room, np.int64))


def _trimmed(lists: Lists) -> Lists:
    end = lists.starts[-1]
    return Lists(lists.starts, lists.values[:end], lists.counts[:end])
