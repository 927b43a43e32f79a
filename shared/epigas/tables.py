"""Results as tidy tables: a row for each observation, a column for each variable."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

Row = dict[str, Any]


def columns(table: Iterable[Row]) -> dict[str, list[Any]]:
    """The same table by column. A column that a row lacks is None there."""
    named: dict[str, list[Any]] = {}
    for number, row in enumerate(table):
        if row.keys() != named.keys():
            named |= {name: [None] * number for name in row if name not in named}
        for name, column in named.items():
            column.append(row.get(name))
    return named


def to_csv(table: Iterable[Row]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\r\n")
    named = columns(table)
    writer.writerow(map(_inert, named))
    for row in zip(*named.values(), strict=True):
        writer.writerow([_inert(cell) if type(cell) is str else cell for cell in row])
    return buffer.getvalue()


def _inert(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def moments(time: Sequence[float], dates: Sequence[object] | None) -> list[Row]:
    """The columns that say when, for each time."""
    if dates is None:
        return [{"time": each} for each in time]
    return [{"time": each, "date": date} for each, date in zip(time, dates, strict=True)]


def scopes(series: dict[str, Any], groups: dict[str, Any] | None) -> Iterator[tuple[Row, Any]]:
    """Each series with its labels. Where there are groups, the whole population has an empty group."""
    named = {None: series} | {name: group.series for name, group in (groups or {}).items()}
    for group, curves in named.items():
        for name, curve in curves.items():
            yield ({"group": group} if groups else {}) | {"series": name}, curve
