"""What a chunk of a job produces, how two of those merge, and how they travel as bytes."""

import io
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
    both = {key: part.merged(later[key]) for key, part in earlier.items() if key in later}
    return earlier | later | both


def under(prefix: str, partial: Partial) -> Partial:
    return {f"{prefix}/{key}": part for key, part in partial.items()}


def part_of(prefix: str, partial: Partial) -> Partial:
    return {key.removeprefix(f"{prefix}/"): part for key, part in partial.items() if key.startswith(f"{prefix}/")}


def pack(partial: Partial) -> bytes:
    arrays: dict[str, Any] = {
        f"{key}|{type(part).__name__}|{field}|{np.asarray(value).dtype.char}": _narrowed(np.asarray(value))
        for key, part in partial.items()
        for field, value in part._asdict().items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def _narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Counts, in the smallest type that holds them."""
    if array.size < 1000 or array.itemsize == 1 or not 0 <= array.min() <= (most := array.max()) < 2**32:
        return array
    narrow = array.astype(np.min_scalar_type(int(most)))
    return narrow if array.dtype.kind == "i" or np.array_equal(narrow, array) else array


def unpack(packed: bytes) -> Partial:
    fields: dict[tuple[str, str], dict[str, Any]] = {}
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        for name in arrays.files:
            key, kind, field, dtype = name.split("|")
            array = arrays[name].astype(dtype, copy=False)
            fields.setdefault((key, kind), {})[field] = array if array.ndim else array.item()
    return {key: _KINDS[kind](**values) for (key, kind), values in fields.items()}
