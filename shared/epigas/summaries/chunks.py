"""What a chunk of a job produces, how two such results merge, and how they travel as bytes.

A job's work is divided into *chunks*, which workers run in any order. A chunk's result is a dict of named *parts*. Each
part is a `Total`, `Rows` or a `Digest` (the moments and quantiles of many runs), and knows how to merge with the part
of the same name from a later chunk. So the store and the workers can combine the results of any analysis without
knowing what they mean.
"""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epigas.arrays import Floats
from epigas.summaries.quantiles import Digest

# An array with fewer entries is stored in its own type. Chosen by judgement: below it, the bytes saved would not repay
# the search for a narrower type.
_SMALLEST_NARROWED = 1000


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


ChunkResult = dict[str, Any]  # each value is a Digest, a Total or Rows

# Stored results name these classes, and list their fields in order, so neither may change.
_PART_CLASSES = {part_class.__name__: part_class for part_class in (Digest, Total, Rows)}


def as_rows(**arrays: ArrayLike) -> ChunkResult:
    """Make a result in which each of these arrays is concatenated over chunks."""
    return {name: Rows(np.atleast_1d(array)) for name, array in arrays.items()}


def arrays_of(result: ChunkResult) -> dict[str, Any]:
    """Take the arrays back out of a result that holds only `Rows` and `Total`s."""
    return {name: part.values for name, part in result.items()}


def batches(runs: range, size: int) -> Iterator[range]:
    """Split a chunk's runs into batches of at most `size`, each of which is held in memory at once."""
    return (runs[first : first + size] for first in range(0, len(runs), size))


def merge(earlier: ChunkResult, later: ChunkResult) -> ChunkResult:
    """Combine two results, part by part. A part that only one of them has is kept as it is.

    Callers merge chunks in the order of the chunks' numbers, so that a job's result does not depend on which workers
    ran them.
    """
    combined = earlier | later
    # Where every run is an outbreak, one digest stands under two names. It is merged once, and stays shared.
    merged_by_identity: dict[tuple[int, int], Any] = {}
    for name, part in earlier.items():
        if name not in later:
            continue
        identities = (id(part), id(later[name]))
        if identities not in merged_by_identity:
            merged_by_identity[identities] = part.merged(later[name])
        combined[name] = merged_by_identity[identities]
    return combined


def with_prefix(prefix: str, result: ChunkResult) -> ChunkResult:
    """Prefix every name, so that one chunk can carry several results, such as one for each scenario compared."""
    return {f"{prefix}/{name}": part for name, part in result.items()}


def without_prefix(prefix: str, result: ChunkResult) -> ChunkResult:
    """Take back out the result that was given this prefix."""
    return {name.removeprefix(f"{prefix}/"): part for name, part in result.items() if name.startswith(f"{prefix}/")}


def pack(result: ChunkResult) -> bytes:
    """Serialise a result for the store: a line of JSON that describes the arrays of each part, and then their bytes.

    The line lists [names, class, fields] for each part, and [dtype, dtype as stored, shape] for each field. A part that
    stands under several names is written once.
    """
    names_by_identity: dict[int, list[str]] = {}
    for name, part in result.items():
        names_by_identity.setdefault(id(part), []).append(name)
    header = []
    buffers = []
    for names in names_by_identity.values():
        part = result[names[0]]
        descriptions = []
        for field in part:
            array = np.asarray(field)
            stored = _narrowed(array)
            descriptions.append((array.dtype.str, stored.dtype.str, stored.shape))
            buffers.append(np.ascontiguousarray(stored).reshape(-1).view(np.uint8).data)
        header.append((names, type(part).__name__, descriptions))
    return b"".join([json.dumps(header).encode(), b"\n", *buffers])


def _narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Convert an array of counts to the smallest unsigned type that holds them. Any other array is left as it is."""
    if array.size < _SMALLEST_NARROWED or array.itemsize == 1:
        return array
    largest = array.max()
    if not 0 <= array.min() <= largest < 2**32:
        return array
    narrow = array.astype(np.min_scalar_type(int(largest)))
    is_lossless = array.dtype.kind == "i" or np.array_equal(narrow, array)
    return narrow if is_lossless else array


def unpack(packed: bytes) -> ChunkResult:
    """Read what `pack` wrote."""
    offset = packed.index(b"\n") + 1
    header = json.loads(packed[:offset])
    result: ChunkResult = {}
    for names, class_name, descriptions in header:
        fields: list[Any] = []
        for dtype, stored_dtype, shape in descriptions:
            stored = np.frombuffer(packed, stored_dtype, math.prod(shape), offset)
            offset += stored.nbytes
            if shape:
                # A digest's bytes are large and never written to, so they stay a view. Wider types are copied, since
                # they may not be aligned in `packed`.
                fields.append(stored.astype(dtype, copy=stored.itemsize > 1).reshape(shape))
            else:
                fields.append(stored.item())
        result |= dict.fromkeys(names, _PART_CLASSES[class_name](*fields))
    return result
