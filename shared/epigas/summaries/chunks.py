"""What a chunk of a job produces, how two of those merge, and how they travel as bytes."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epigas.arrays import Floats
from epigas.summaries.quantiles import Digest


class Total(NamedTuple):
    """Numbers that add up over chunks."""

    values: Floats

    def merged(self, other: "Total") -> "Total":
        return Total(self.values + other.values)


class Rows(NamedTuple):
    """Rows that are concatenated over chunks, in order."""

    values: NDArray[Any]

    def merged(self, other: "Rows") -> "Rows":
        return Rows(np.concatenate([self.values, other.values]))


ChunkResult = dict[str, Any]  # of Digest, Total and Rows
_KINDS = {kind.__name__: kind for kind in (Digest, Total, Rows)}


def as_rows(**arrays: ArrayLike) -> ChunkResult:
    return {name: Rows(np.atleast_1d(each)) for name, each in arrays.items()}


def arrays_of(result: ChunkResult) -> dict[str, Any]:
    return {name: part.values for name, part in result.items()}


def batches(span: range, size: int) -> Iterator[range]:
    return (span[first : first + size] for first in range(0, len(span), size))


def merge(earlier: ChunkResult, later: ChunkResult) -> ChunkResult:
    """Chunks are always merged in their own order, so a result does not depend on who ran them."""
    # Where every run is an outbreak, one digest stands under two keys, and is merged once.
    pairs = {key: (id(part), id(later[key])) for key, part in earlier.items() if key in later}
    merged = {pair: earlier[key].merged(later[key]) for pair, key in {p: k for k, p in pairs.items()}.items()}
    return earlier | later | {key: merged[pair] for key, pair in pairs.items()}


def under(prefix: str, result: ChunkResult) -> ChunkResult:
    return {f"{prefix}/{key}": part for key, part in result.items()}


def part_of(prefix: str, result: ChunkResult) -> ChunkResult:
    return {key.removeprefix(f"{prefix}/"): part for key, part in result.items() if key.startswith(f"{prefix}/")}


def pack(result: ChunkResult) -> bytes:
    """A line of JSON that describes each part's arrays, and then their bytes."""
    keys: dict[int, list[str]] = {}
    for key, part in result.items():
        keys.setdefault(id(part), []).append(key)
    parts, blobs = [], []
    for names in keys.values():
        arrays = [(np.asarray(field).dtype.str, _narrowed(np.asarray(field))) for field in result[names[0]]]
        parts.append((names, type(result[names[0]]).__name__, [(own, a.dtype.str, a.shape) for own, a in arrays]))
        blobs += [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data for _, array in arrays]
    return b"".join([json.dumps(parts).encode(), b"\n", *blobs])


def _narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Counts, in the smallest type that holds them."""
    if array.size < 1000 or array.itemsize == 1 or not 0 <= array.min() <= (most := array.max()) < 2**32:
        return array
    narrow = array.astype(np.min_scalar_type(int(most)))
    return narrow if array.dtype.kind == "i" or np.array_equal(narrow, array) else array


def unpack(packed: bytes) -> ChunkResult:
    place = packed.index(b"\n") + 1
    result: ChunkResult = {}
    for names, kind, described in json.loads(packed[:place]):
        fields: list[Any] = []
        for own, stored, shape in described:
            array = np.frombuffer(packed, stored, math.prod(shape), place)
            fields.append(array.astype(own, copy=array.itemsize > 1).reshape(shape) if shape else array.item())
            place += array.nbytes
        result |= dict.fromkeys(names, _KINDS[kind](*fields))
    return result
