"""A file as a grid of trimmed text, and separated values as such a grid."""

import csv
import datetime
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any

import polars as pl

from epigas.datasets.parsing.dates import is_date
from epigas.datasets.report import Report

# A grid's cells are in the columns "0", "1", … These three follow: a row's line in the file, its number of cells, and
# whether it has any text beyond the grid's last column.
LINE, LENGTH, BEYOND = "line", "length", "beyond"
SAMPLE = 400

_AFTER_SECONDS = re.compile(r":\d\d,\d+$")
_SEPARATORS = "\t;|,"  # a comma is also a decimal mark, so it loses ties
_JOINT = "\x1f"
_MOST_COLUMNS = 20_000
_MOST_CELLS = 70_000_000
_BATCH_CELLS = 15_000  # few enough for their Python objects to stay in the cache

Line = tuple[int, list[str]]


def text_grid(text: str, report: Report) -> pl.DataFrame:
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    separator = report.options.separator or (declared[1] if declared else _find_separator(text[:2_000_000]))
    if separator in '"\r\n\0':
        raise report.refusal("separator", f"{separator!r} cannot separate cells. Give another.")
    report.reading.separator = separator if separator != _JOINT else None
    lines = None if separator == " " else _unquoted_lines(text, separator)
    return build_grid(_lines(text, separator, report), report) if lines is None else _split(lines, report)


def _unquoted_lines(text: str, separator: str) -> pl.Series | None:
    """The fast path: each line with _JOINT between its cells. None if, say, a cell runs over several lines."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = pl.Series([text.replace(_JOINT, " ")]).str.split("\n")[0]
    mark = f"\\x{{{ord(separator):x}}}"
    cell = f'(?:"[^"{mark}]*"|[^"{mark}]*)'
    intricate = (~lines.str.contains(f"^{cell}(?:{mark}{cell})*$")).arg_true()
    try:
        reader = csv.reader([*lines.gather(intricate), ""], delimiter=separator, skipinitialspace=True)
        parsed = [_JOINT.join(row) for row in reader]
    except csv.Error:
        return None
    if len(parsed) != len(intricate) + 1:
        return None
    plain: pl.Series = lines.str.replace_all('"', "", literal=True).str.replace_all(separator, _JOINT, literal=True)
    return plain.scatter(intricate, parsed[:-1]) if len(intricate) else plain


def _split(lines: pl.Series, report: Report) -> pl.DataFrame:
    text = pl.col("text")
    frame = lines.to_frame("text").with_row_index(LINE, 1).filter(text.str.contains(f"[^{_JOINT}]"))
    frame = frame.with_columns(text.str.count_matches(_JOINT, literal=True).add(1).alias(LENGTH))
    width = max(frame[LENGTH].head(SAMPLE), default=0)
    check_size(len(frame), width, report)
    names = [*map(str, range(width)), BEYOND]
    frame = frame.with_columns(text.str.splitn(_JOINT, width + 1).struct.rename_fields(names)).unnest("text")
    return frame.select(
        pl.col(names[:-1]).fill_null("").str.strip_chars(),
        pl.col(LINE, LENGTH).cast(pl.Int32),
        pl.col(BEYOND).str.contains(f"[^{_JOINT}]").fill_null(False),
    )


def check_size(rows: int, width: int, report: Report) -> None:
    if not rows:
        raise report.refusal("files", "The file is empty. Send one with a header and rows of data.")
    if width > _MOST_COLUMNS or rows * width > _MOST_CELLS:
        raise report.refusal("files", f"There are over {_MOST_COLUMNS:,} columns or {_MOST_CELLS:,} cells. Send fewer.")


def _reader(text: str, separator: str) -> Any:
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(text: str) -> str:
    """The separator that gives the most lines the same number of cells."""

    def score(separator: str) -> tuple[int, int]:
        try:
            lengths = Counter(len(row) for row in islice(_reader(text, separator), SAMPLE) if len(row) > 1)
        except csv.Error:
            return 0, 0
        length, count = lengths.most_common(1)[0] if lengths else (0, 0)
        return count, length * (separator != ",")

    lines = [line.strip() for line in text[:100_000].splitlines()[:SAMPLE] if line.strip()]
    dated = [is_date(line.strip('"')) for line in lines]
    header = lines[dated.index(True) - 1] if any(dated) and not dated[0] else ","
    # In "12:00:00,47" the comma may start a fraction of a second, but under a header with a comma it starts a count.
    whole_dates = sum(
        own and not ("," in header and _AFTER_SECONDS.search(line)) for own, line in zip(dated, lines, strict=True)
    )
    best = max(_SEPARATORS, key=score)
    if whole_dates > score(best)[0] * 0.8:
        return _JOINT  # a single column
    return " " if score(" ")[0] > 2 * score(best)[0] + 1 else best


def _lines(text: str, separator: str, report: Report) -> Iterator[Line]:
    reader, line = _reader(text, separator), 1
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        detail = f"A quotation mark near line {line} is never closed, or a cell there is enormous. Mend that line."
        raise report.refusal("files", detail) from None


def _swallows_rows(cell: str, separator: str) -> bool:
    """Whether a quoted cell that runs over several lines holds rows of the table, rather than prose."""
    return any(
        any(is_date(part) for part in line.split(separator)[:20]) and separator in line
        for line in cell.splitlines()[1:6]
    )


def build_grid(lines: Iterator[Line], report: Report) -> pl.DataFrame:
    batch = list(islice(lines, SAMPLE))
    width = max((len(row) for _, row in batch), default=0)
    check_size(len(batch), width, report)
    frames, height = [], 0
    while batch:
        height += len(batch)
        check_size(height, width, report)
        numbers, rows = zip(*batch, strict=True)
        columns = list(islice(zip_longest(*rows, fillvalue=""), width))
        columns += [("",) * len(rows)] * (width - len(columns))
        frame = pl.DataFrame([pl.Series(str(i), column, pl.String) for i, column in enumerate(columns)])
        frames.append(
            frame.with_columns(
                pl.Series(LINE, numbers, pl.Int32),
                pl.Series(LENGTH, list(map(len, rows)), pl.Int32),
                pl.Series(BEYOND, [len(row) > width and any(row[width:]) for row in rows], pl.Boolean),
            )
        )
        batch = list(islice(lines, max(SAMPLE, _BATCH_CELLS // width)))
    return pl.concat(frames, rechunk=width < 100).with_columns(pl.col(pl.String).str.strip_chars())


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        # An exponent keeps a real 1.234 from ever being read as a thousand.
        return (
            str(int(cell)) if cell.is_integer() else repr(cell) + "e0" * (math.isfinite(cell) and "e" not in repr(cell))
        )
    return cell.isoformat() if isinstance(cell, datetime.date) else "" if cell is None else str(cell)
