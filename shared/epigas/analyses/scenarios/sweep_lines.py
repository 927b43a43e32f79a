"""The points of a sweep as lines of JSON, from the worker that finishes each point to the final answer.

A *point* is one combination of the values that a sweep varies. A sweep may have 100,000, and parsing them into objects
would take longer than solving them. So each point is written once, as the JSON of a `SweepPoint`, and those bytes are
spliced into the answer. A line also has its point's warnings at its end. They are cut off, and pooled into one warning
for each code.
"""

import gzip
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from epigas.errors import Location
from epigas.schema.base import Notice
from epigas.schema.comparison import Sweep
from epigas.schema.notices import amended, warnings_within
from epigas.summaries.chunks import ChunkResult, Rows

_WARNINGS_KEY = b',"warnings":'


def point_line(
    paths: Sequence[str], values: Sequence[Any], summary: object, outbreak: object, warnings: Sequence[Notice]
) -> bytes:
    """Write one point, which has a value for each varied field. `paths` names those fields, as in `model.r0`.

    `outbreak` has the point's odds of a major outbreak, or is None in a deterministic sweep.
    """
    values_by_path = dict(zip(paths, values, strict=True))
    return to_json({"values": values_by_path, "summary": summary, "outbreak": outbreak, "warnings": warnings}) + b"\n"


def pack_lines(lines: list[bytes]) -> ChunkResult:
    """Compress one worker's lines. Merging joins such results end to end, and joined gzip streams are still valid."""
    compressed = gzip.compress(b"".join(lines), compresslevel=1, mtime=0)
    return {"lines": Rows(np.frombuffer(compressed, np.uint8))}


def unpack_lines(merged: ChunkResult) -> list[bytes]:
    return gzip.decompress(merged["lines"].values.tobytes()).splitlines()


def sweep_json(lines: list[bytes], runs: int | None, seed: int | None, warnings_at: Location) -> bytes:
    """Write the whole `Sweep`.

    A warning has a pointer to the field that it concerns. `warnings_at` is put before each, so that with ("scenario",)
    the pointer "/duration" becomes "/scenario/duration".
    """
    # What comes before a line's warnings is its point, but for the closing brace.
    unclosed_points, _, endings = zip(*(line.rpartition(_WARNINGS_KEY) for line in lines), strict=True)
    warnings = warnings_within(warnings_at, _pooled_warnings(lines, endings))
    without_points = to_json(Sweep(runs=runs, seed=seed, points=[], warnings=warnings))
    before_points, _, after_points = without_points.partition(b'"points":[]')
    return b'%b"points":[%b}]%b' % (before_points, b"},".join(unclosed_points), after_points)


def _pooled_warnings(lines: list[bytes], endings: Sequence[bytes]) -> list[Notice]:
    """One warning for each code: that of the first point to have it, with the number of points that do.

    `endings` has the end of each line, from its list of warnings on. Most are alike, and only distinct ones are parsed.
    """
    # A dict keeps the last value for a key, so reversing both keeps the first line.
    first_line_by_ending = dict(zip(reversed(endings), reversed(lines), strict=True))
    points_by_code = Counter[str]()
    first_by_code: dict[str, tuple[Notice, dict[str, Any]]] = {}  # the warning, and the values of its point
    for ending, point_count in Counter(endings).items():
        fields_by_code = {fields["code"]: fields for fields in from_json(ending.removesuffix(b"}"))}
        for code, fields in fields_by_code.items():
            points_by_code[code] += point_count
            if code not in first_by_code:
                first_by_code[code] = (Notice(**fields), from_json(first_line_by_ending[ending])["values"])

    warnings = []
    for code, (notice, values) in first_by_code.items():
        point_count = points_by_code[code]
        prefix = f"At {point_count} of {len(lines)} points, the first of them at {to_json(values).decode()}: "
        warnings.append(amended(notice, prefix, points=point_count, total_points=len(lines), varied=values))
    return warnings
