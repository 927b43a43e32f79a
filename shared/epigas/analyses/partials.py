"""What a chunk of a job produces, how two of those merge, and how they travel as bytes."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.kernels.digest import Lists, list_sorted, merge_lists, read_ranks
from epigas.kernels.jit import Floats, Ints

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
        """Summarise rows[cell, run], which this sorts in place."""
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


class Total(NamedTuple):
    """Numbers that add up over chunks."""

    values: Floats

    def merged(self, other: "Total") -> "Total":
        return Total(self.values + other.values)


class Rows(NamedTuple):
    """Rows that follow on from chunk to chunk."""

    values: NDArray[Any]

    def merged(self, other: "Rows") -> "Rows":
        return Rows(np.concatenate([self.values, other.values]))


Partial = dict[str, Any]  # of Digest, Total and Rows
_KINDS = {kind.__name__: kind for kind in (Digest, Total, Rows)}


def merge(earlier: Partial, later: Partial) -> Partial:
    """Chunks are always merged in their own order, so a result does not depend on who ran them."""
    # Where every run is an outbreak, one digest stands under two keys, and is merged once.
    pairs = {key: (id(part), id(later[key])) for key, part in earlier.items() if key in later}
    merged = {pair: earlier[key].merged(later[key]) for pair, key in {p: k for k, p in pairs.items()}.items()}
    return earlier | later | {key: merged[pair] for key, pair in pairs.items()}


def under(prefix: str, partial: Partial) -> Partial:
    return {f"{prefix}/{key}": part for key, part in partial.items()}


def part_of(prefix: str, partial: Partial) -> Partial:
    return {key.removeprefix(f"{prefix}/"): part for key, part in partial.items() if key.startswith(f"{prefix}/")}


def pack(partial: Partial) -> bytes:
    """A line of JSON that describes each part's arrays, and then their bytes."""
    keys: dict[int, list[str]] = {}
    for key, part in partial.items():
        keys.setdefault(id(part), []).append(key)
    parts, blobs = [], []
    for names in keys.values():
        arrays = [(np.asarray(field).dtype.str, _narrowed(np.asarray(field))) for field in partial[names[0]]]
        parts.append((names, type(partial[names[0]]).__name__, [(own, a.dtype.str, a.shape) for own, a in arrays]))
        blobs += [array.tobytes() for _, array in arrays]
    return b"".join([json.dumps(parts).encode(), b"\n", *blobs])


def _narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Counts, in the smallest type that holds them."""
    if array.size < 1000 or array.itemsize == 1 or not 0 <= array.min() <= (most := array.max()) < 2**32:
        return array
    narrow = array.astype(np.min_scalar_type(int(most)))
    return narrow if array.dtype.kind == "i" or np.array_equal(narrow, array) else array


def unpack(packed: bytes) -> Partial:
    place = packed.index(b"\n") + 1
    partial: Partial = {}
    for names, kind, described in json.loads(packed[:place]):
        fields: list[Any] = []
        for own, stored, shape in described:
            array = np.frombuffer(packed, stored, math.prod(shape), place)
            fields.append(array.astype(own).reshape(shape) if shape else array.item())
            place += array.nbytes
        partial |= dict.fromkeys(names, _KINDS[kind](*fields))
    return partial
