"""Results as data tables, for CSV and for data frames.

Each result gives a *tidy* table, with a row for each observation and a column for each variable. Spreadsheets prefer a
*wide* one, with a row for each time and a column for each series, which `widened` makes from any tidy table.
"""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

Row = dict[str, Any]  # a cell for each column, by the column's name

_TIME_COLUMNS = ("time", "date")
# These say which series a row belongs to. Any other column holds values.
_LABEL_COLUMNS = ("scenario", "community", "observation", "region", "runs", "group", "measure", "series")


def columns(table: Iterable[Row]) -> dict[str, list[Any]]:
    """The same table by column. A column that a row lacks is None there."""
    by_name: dict[str, list[Any]] = {}
    for rows_before, row in enumerate(table):
        if row.keys() != by_name.keys():
            by_name |= {name: [None] * rows_before for name in row if name not in by_name}
        for name, column in by_name.items():
            column.append(row.get(name))
    return by_name


def widened(table: Iterable[Row]) -> Iterable[Row]:
    """Pivot a tidy table to a row for each time and a column for each series. One with no times is wide already."""
    rows = iter(table)
    first = next(rows, None)
    if first is None or not first.keys() & _TIME_COLUMNS:
        return chain([first] if first else [], rows)

    headers: dict[tuple[object, ...], str] = {}  # by a series' labels and the tidy column of its values
    taken_headers = set(_TIME_COLUMNS)
    repeats = Counter[object]()  # a fit may have several counts of one series at one time, and each gets a row
    wide_rows: dict[tuple[Any, ...], Row] = {}  # by a key that sorts them in time
    for row in chain([first], rows):
        when = {name: row[name] for name in _TIME_COLUMNS if name in row}
        labels = tuple(row.get(name) for name in _LABEL_COLUMNS)
        observation = (labels, *when.values())
        repeats[observation] += 1
        sort_key = (when.get("time") or 0, str(when.get("date")), repeats[observation])
        wide_row = wide_rows.setdefault(sort_key, when)
        for name in row:
            if name in _TIME_COLUMNS or name in _LABEL_COLUMNS:
                continue
            if (labels, name) not in headers:
                headers[labels, name] = _new_header(labels, name, taken_headers)
            wide_row[headers[labels, name]] = row[name]

    time_columns = [name for name in _TIME_COLUMNS if any(name in row for row in wide_rows.values())]
    blank_row = dict.fromkeys([*time_columns, *headers.values()])
    return (blank_row | wide_rows[sort_key] for sort_key in sorted(wide_rows))


def _new_header(labels: tuple[object, ...], name: str, taken: set[str]) -> str:
    """Name a wide column, as in "adults I mean", with a number if that is taken. The header is added to `taken`."""
    words = [str(label) for label in labels if label is not None]
    if name != "value":  # that word would add nothing to the labels
        words.append(name)
    plain = " ".join(words) or name
    header = plain
    number = 1
    while header in taken:
        number += 1
        header = f"{plain} ({number})"
    taken.add(header)
    return header


def to_csv(table: Iterable[Row], wide: bool = False) -> str:
    """The table as CSV.

    A wide table is meant for spreadsheets, so unless it is ASCII it gets the byte order mark that they need to
    recognise UTF-8.
    """
    if wide:
        text = to_csv(widened(table))
        return text if text.isascii() else f"\ufeff{text}"
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\r\n")
    by_name = columns(table)
    writer.writerow(map(_escape_formula, by_name))
    for row in zip(*by_name.values(), strict=True):
        writer.writerow([_escape_formula(cell) if type(cell) is str else cell for cell in row])
    return buffer.getvalue()


def _escape_formula(text: str) -> str:
    """Keep a spreadsheet from running a name that a user chose as a formula, by putting an apostrophe before it."""
    may_run = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if may_run else text


def time_cells(times: Sequence[float], dates: Sequence[object] | None) -> list[Row]:
    """For each output time, the cells that say when it is: its `time`, and its `date` if the result has dates."""
    if dates is None:
        return [{"time": time} for time in times]
    return [{"time": time, "date": date} for time, date in zip(times, dates, strict=True)]


def labelled_series(series: dict[str, Any], groups: dict[str, Any] | None) -> Iterator[tuple[Row, Any]]:
    """Each series of the whole population, and then of each group, with the cells that label it.

    There is a `group` cell only in a result that has groups, and it is empty for the whole population.
    """
    for name, curve in series.items():
        labels = {"group": None, "series": name} if groups else {"series": name}
        yield labels, curve
    for group_name, group in (groups or {}).items():
        for name, curve in group.series.items():
            yield {"group": group_name, "series": name}, curve
