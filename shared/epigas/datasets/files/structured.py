"""JSON and Parquet as grids whose first row is the header."""

import io
import json
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any

import polars as pl

from epigas.datasets.files.grid import BEYOND, LENGTH, LINE, build_grid, cell_text, check_size
from epigas.datasets.parsing.dates import is_date
from epigas.datasets.report import Report

Path = tuple[str, ...]
Record = dict[Path, Any]

_DEEPEST = 20
_MOST_TABLES = 30


def parquet_grid(data: bytes, report: Report) -> pl.DataFrame:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_size(scan.select(pl.len()).collect().item(), len(scan.collect_schema()), report)
        frame = scan.collect()
        while nested := [name for name, kind in frame.schema.items() if isinstance(kind, pl.Struct)]:
            frame = frame.unnest(nested, separator=".")
        columns = [each for each in frame if not each.dtype.is_nested() and each.dtype != pl.Binary]
        texts = [pl.concat([pl.Series([each.name]), _as_text(each)]).alias(str(k)) for k, each in enumerate(columns)]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise report.refusal("files", "This Parquet file is cut short or damaged. Send it again.") from None
    check_size(len(frame) * bool(texts), len(texts), report)
    report.has_header_first = True
    return pl.DataFrame(texts).with_columns(
        pl.int_range(pl.len(), dtype=pl.Int32).alias(LINE),
        pl.lit(len(texts), pl.Int32).alias(LENGTH),
        pl.lit(False).alias(BEYOND),
    )


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float() or cells.dtype.is_decimal():
        own = pl.first().cast(pl.Float64).fill_nan(None)
        spelt = own.cast(pl.String)
        text = pl.when(own % 1 == 0).then(own.cast(pl.Int64, strict=False).cast(pl.String))
        real = pl.when(spelt.str.contains("[ei]")).then(spelt).otherwise(spelt + "e0")
        cells = cells.to_frame().select(text.fill_null(real)).to_series()
    return cells.cast(pl.String).fill_null("").str.strip_chars()


def json_tables(text: str, report: Report) -> dict[str, Any]:
    """The parts of a document that may each be a table, by their path. A document of lines is one list."""
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [_line(number, line, report) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    except json.JSONDecodeError as error:
        raise report.refusal("files", f"This is not valid JSON: {error.msg} at line {error.lineno}. Mend it.") from None
    except (RecursionError, ValueError) as error:
        if hasattr(error, "errors"):
            raise
        raise report.refusal(
            "files", "This JSON is nested too deeply, or has an enormous number. Send a table."
        ) from None
    return dict(list(_tables(document, ()))[:_MOST_TABLES])


def _line(number: int, line: str, report: Report) -> Any:
    try:
        return json.loads(line)
    except json.JSONDecodeError as error:
        raise report.refusal("files", f"Line {number} is not valid JSON: {error.msg}. Mend it.") from None


def _tables(node: Any, path: Path) -> Iterator[tuple[str, Any]]:
    if isinstance(node, list):
        yield from [(".".join(path), node)] * any(isinstance(each, dict | list) for each in node[:10])
    elif isinstance(node, dict) and len(path) < _DEEPEST:
        if _as_rows(node) is not None or _is_keyed(node):
            yield ".".join(path), node
        else:
            yield from chain.from_iterable(_tables(child, (*path, key)) for key, child in node.items())


def _is_plain(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _shape(node: Any, depth: int = 0) -> frozenset[str]:
    """The names of its fields, or of those of its first item."""
    if isinstance(node, list):
        return _shape(node[0], depth + 1) if node and depth < _DEEPEST else frozenset()
    return frozenset(["date"] if _is_dated(node) else node) if isinstance(node, dict) else frozenset()


def _is_dated(node: dict[str, Any]) -> bool:
    return bool(node) and is_date(next(iter(node))) and is_date(next(reversed(node)))


def _is_keyed(node: dict[str, Any]) -> bool:
    """Whether its keys are data, such as dates or countries, and not the names of fields."""
    if _is_dated(node):
        return True
    if len(node) < 2 or any(map(_is_plain, node.values())):
        return False
    shapes = [shape for each in list(node.values())[:50] if (shape := _shape(each))]
    return len(shapes) > 1 and all(2 * len(each & shapes[0]) >= min(len(each), len(shapes[0])) for each in shapes)


def _as_rows(node: dict[str, Any]) -> list[dict[str, Any]] | None:
    """A table that is given column by column, or as the columns' names beside rows of values."""
    lists = {key: each for key, each in node.items() if isinstance(each, list) and each}
    for rows in (each for each in lists.values() if all(isinstance(row, list) for row in each)):
        for names in (lists.get(key) for key in ("columns", "fields", "header", "headers")):
            if names and names is not rows and all(len(row) == len(names) for row in rows):
                named = [str(each.get("name", each.get("id")) if isinstance(each, dict) else each) for each in names]
                index = lists.get("index", ())
                extra = [{"index": each} for each in index] if len(index) == len(rows) else [{}] * len(rows)
                return [own | dict(zip(named, row, strict=True)) for own, row in zip(extra, rows, strict=True)]
    columns = {key: each for key, each in lists.items() if all(map(_is_plain, each))}
    by_row = [each for each in node.values() if isinstance(each, dict) and "0" in each and all(map(str.isdigit, each))]
    if len(by_row) == len(node) > 1:
        return [{key: each.get(row) for key, each in node.items()} for row in by_row[0]]
    if len(columns) > 1 and len(lengths := {len(each) for each in columns.values()}) == 1 and lengths != {1}:
        shared = {key: each for key, each in node.items() if isinstance(each, str)}
        dated = any(
            is_date(str(each[0])) or key.casefold() in ("t", "time", "day", "week") for key, each in columns.items()
        )
        return (
            [shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
            if dated
            else None
        )
    return None


def _records(node: Any, path: Path, depth: int, report: Report) -> list[Record]:
    """Nested objects give further fields, and nested lists give a record for each item."""
    if depth > _DEEPEST:
        raise report.refusal("files", f"This JSON is nested more than {_DEEPEST} deep. Send a flatter table.")
    if isinstance(node, list):
        return [own for each in node if not _is_plain(each) for own in _records(each, path, depth + 1, report)]
    if not isinstance(node, dict):
        return [{path or ("value",): node}]
    if all(map(_is_plain, node.values())) and not (len(node) > 1 and _is_dated(node)):
        return [{(*path, key): each for key, each in node.items()}]
    if (rows := _as_rows(node)) is not None:
        return _records(rows, path, depth + 1, report)
    if _is_keyed(node) and (_is_dated(node) or depth == 0 or any(_holds_rows(each) for each in node.values())):
        field = (*path, "date" if _is_dated(node) else f"key {depth + 1}" if depth else "key")
        return [{field: key} | own for key, each in node.items() for own in _records(each, path, depth + 1, report)]
    shared: Record = {}
    lists: dict[str, list[Record]] = {}
    for key, each in node.items():
        own = _records(each, (*path, key), depth + 1, report)
        if len(own) > 1 or (own and isinstance(each, list)):
            lists[key] = own
        elif own:
            shared |= own[0]
    return [shared | own for rows in lists.values() for own in rows] or [shared]


def _holds_rows(node: Any) -> bool:
    return isinstance(node, list) or _is_dated(node) or not all(map(_is_plain, node.values()))


def json_grid(node: Any, report: Report) -> pl.DataFrame:
    """A record's line is its number, from 1."""
    if isinstance(node, list) and all(isinstance(each, list) and all(map(_is_plain, each)) for each in node):
        return build_grid(((k, list(map(cell_text, row))) for k, row in enumerate(node, 1) if row), report)
    records = _records(node, (), 0, report)
    paths = list(dict.fromkeys(chain.from_iterable(records)))
    check_size(len(records) * bool(paths), len(paths), report)
    counts = Counter(path[-1] for path in paths)
    names = [path[-1] if counts[path[-1]] == 1 else ".".join(path) for path in paths]
    rows = ([cell_text(each.get(path)) for path in paths] for each in records)
    report.has_header_first = True
    return build_grid(enumerate(chain([names], rows)), report)
