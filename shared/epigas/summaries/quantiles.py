"""The mean, the standard deviation and the quantiles of many quantities over many runs, without keeping the runs.

A *cell* is one quantity, such as one series at one time. A `Digest` holds the moments of each of its cells, and a
quantile sketch: a sorted list of (value, number of runs), in which close values are pooled once it grows long. Digests
of different runs merge, which is how the chunks of a job become one result. `kernels/summary/digest.py` has the numba
routines (kernels) for the sketch itself, and the bound on its error.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.summary import digest
from epigas.kernels.summary.coding import MOST_ENTRY_BYTES, SHORT_MASK, Bytes
from epigas.kernels.summary.digest import Lists

# A quantile is off by at most the width of the 10–90% band divided by the fineness. Both are chosen by judgement: a
# higher fineness is more accurate, but makes a digest larger. The first is for time series, and the second for figures,
# which are single numbers such as a run's peak.
SERIES_FINENESS = 50  # within 2% of the band, which is about the thickness of a plotted line
FIGURE_FINENESS = 5000  # exact up to 20,000 distinct values, which keeps histograms smooth

_MERGE_BUFFER_BYTES = 1 << 20  # merged sketches are written out this much at a time, to bound the memory
_RANK_ROUNDING = 1e-14  # keeps a level × runs that should be whole, such as 0.07 × 100, from rounding up to the next


class Digest(NamedTuple):
    """The distribution of each of many cells over some runs. Stored chunks have these fields, in this order."""

    runs: int
    fineness: int
    mean: Floats  # [cell]
    squares: Floats  # [cell]: the sum of squared deviations from the mean
    lists: Bytes  # the encoded sketch of each cell, one after another

    @classmethod
    def of(cls, samples: Floats, fineness: int, rounded: bool = False) -> "Digest":
        """Summarise samples[cell, run]. If `rounded`, quantiles keep about eight digits, as many as an ODE gives."""
        samples = np.ascontiguousarray(samples)  # numba would compile again for another order in memory
        cells, runs = samples.shape
        room_per_cell = runs + 1
        lists = _empty_lists(cells * room_per_cell)
        lengths = np.empty(cells, np.int64)
        moments = np.empty((cells, 2))
        digest.list_by_histograms(samples, fineness, _empty_lists(digest.BINS), lists, lengths, moments)

        # The kernel gives a length of 0 to the cells that it cannot list by counting. NumPy sorts those faster.
        cells_to_sort = np.flatnonzero(lengths == 0)
        to_sort = samples[cells_to_sort]
        if rounded:
            to_sort.view(np.uint64)[:] &= SHORT_MASK  # drops the low bits of each float
        to_sort.sort(axis=1)
        digest.list_sorted(to_sort, cells_to_sort, lists, lengths)

        starts = np.arange(cells) * room_per_cell
        encoded = _pool_and_encode(lists, starts, lengths, runs, fineness)
        return cls(runs, fineness, mean=moments[:, 0].copy(), squares=moments[:, 1].copy(), lists=encoded)

    @classmethod
    def of_counts(cls, histograms: NDArray[np.integer], fineness: int) -> "Digest":
        """Summarise histograms[cell, value], the number of runs that had each whole value."""
        cells, bins = histograms.shape
        runs = int(histograms[0].sum())
        occupied = np.flatnonzero(histograms.ravel() > 0)
        values = (occupied % bins).astype(np.float64)
        counts = histograms.ravel()[occupied].astype(np.int64)
        boundaries = np.searchsorted(occupied, np.arange(cells + 1) * bins)
        starts = boundaries[:-1]
        lengths = np.diff(boundaries)
        mean = np.add.reduceat(values * counts, starts) / runs
        squares = np.add.reduceat((values - mean.repeat(lengths)) ** 2 * counts, starts)
        encoded = _pool_and_encode(Lists(values, counts), starts, lengths, runs, fineness)
        return cls(runs, fineness, mean, squares, encoded)

    @classmethod
    def joined(cls, parts: Iterable["Digest"]) -> "Digest":
        """Concatenate the cells of digests that summarise the same runs."""
        lists = bytearray()
        means = []
        squares = []
        for part in parts:
            lists += part.lists.data
            means.append(part.mean)
            squares.append(part.squares)
        encoded = np.frombuffer(lists, np.uint8)
        return cls(part.runs, part.fineness, np.concatenate(means), np.concatenate(squares), encoded)

    @property
    def sd(self) -> Floats | None:
        """Each cell's sample standard deviation, which one run does not have."""
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else None

    def merged(self, other: "Digest") -> "Digest":
        """The digest of the same cells over the runs of both. The moments combine by the pairwise update formula."""
        runs = self.runs + other.runs
        shift = other.mean - self.mean
        mean = self.mean + shift * (other.runs / runs)
        squares = self.squares + other.squares + shift**2 * (self.runs * other.runs / runs)
        return Digest(runs, self.fineness, mean, squares, self._merged_lists(other, runs))

    def _merged_lists(self, other: "Digest", runs: int) -> Bytes:
        longest = self._longest_list + other._longest_list
        workspace = _empty_lists(2 * longest + 2)
        buffer = np.empty(_MERGE_BUFFER_BYTES + MOST_ENTRY_BYTES * longest, np.uint8)
        ours = _read_only(self.lists)
        theirs = _read_only(other.lists)
        offsets = np.zeros(2, np.int64)  # how far the kernel has read in each
        merged = bytearray()
        while offsets[0] < len(ours):
            written = digest.merge_lists(ours, theirs, offsets, runs, self.fineness, workspace, buffer)
            merged += buffer[:written].data
        return np.frombuffer(merged, np.uint8)

    def quantiles(self, levels: list[float]) -> Floats:
        """For each level, the least value with at least that share of the runs at or below it, as [level, cell]."""
        ranks = np.ceil(np.array(levels) * self.runs * (1 - _RANK_ROUNDING))
        ranks = ranks.clip(1, self.runs).astype(np.int64)
        quantiles = np.empty((len(levels), len(self.mean)))
        digest.read_ranks(_read_only(self.lists), ranks, _empty_lists(self._longest_list), quantiles)
        return quantiles

    def entries(self, cell: int) -> Lists:
        """One cell's values in rising order, and how many runs had each."""
        decoded = _empty_lists(self._longest_list)
        length = digest.read_cell(_read_only(self.lists), cell, decoded)
        return Lists(decoded.values[:length], decoded.counts[:length])

    @property
    def _longest_list(self) -> int:
        """A bound on the entries in any cell's sketch, since an entry takes at least one run and one byte."""
        return min(self.runs, len(self.lists))


def _empty_lists(entries: int) -> Lists:
    return Lists(np.empty(entries), np.empty(entries, np.int64))


def _read_only(lists: Bytes) -> Bytes:
    """A read-only view, like the lists that come from the store. numba would compile again for a writable array."""
    view = lists.view()
    view.flags.writeable = False
    return view


def _pool_and_encode(lists: Lists, starts: Ints, lengths: Ints, runs: int, fineness: int) -> Bytes:
    """Turn each cell's list, which has lengths[cell] entries from starts[cell], into its stored sketch."""
    buffer = np.empty(MOST_ENTRY_BYTES * (int(lengths.sum()) + len(lengths)), np.uint8)
    written = digest.write_lists(lists, starts, lengths, runs, fineness, buffer)
    return buffer[:written].copy()
