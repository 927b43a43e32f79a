"""Results as tidy tables: a row for each observation, a column for each variable."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count
from typing import Any

Row = dict[str, Any]

_WHEN = ("time", "date")
_LABELS = ("scenario", "community", "observation", "region", "runs", "group", "measure", "series")


def columns(table: Iterable[Row]) -> dict[str, list[Any]]:
    """The same table by column. A column that a row lacks is None there."""
    named: dict[str, list[Any]] = {}
    for number, row in enumerate(table):
        if row.keys() != named.keys():
            named |= {name: [None] * number for name in row if name not in named}
        for name, column in named.items():
            column.append(row.get(name))
    return named


def widened(table: Iterable[Row]) -> Iterable[Row]:
    """A row for each time, and a column for each series. A table with no times is wide already."""
    rows = iter(table)
    first = next(rows, None)
    if first is None or not first.keys() & _WHEN:
        return chain([first] if first else [], rows)
    names: dict[tuple[object, ...], str] = {}
    wide: dict[tuple[Any, ...], Row] = {}
    taken, seen = set(_WHEN), Counter[object]()
    for row in chain([first], rows):
        when = {name: row[name] for name in _WHEN if name in row}
        labels = tuple(row.get(name) for name in _LABELS)
        seen[key := (labels, *when.values())] += 1  # a fit may have several counts of one time
        own = wide.setdefault((when.get("time") or 0, str(when.get("date")), seen[key]), when)
        for name in row:
            if name not in _WHEN and name not in _LABELS:
                if (labels, name) not in names:
                    names[labels, name] = _header(labels, name, taken)
                own[names[labels, name]] = row[name]
    blank = dict.fromkeys([*(name for name in _WHEN if any(name in each for each in wide.values())), *names.values()])
    return (blank | wide[key] for key in sorted(wide))


def _header(labels: tuple[object, ...], name: str, taken: set[str]) -> str:
    words = [str(each) for each in labels if each is not None] + [name] * (name != "value")
    header = " ".join(words) or name
    header = next(each for each in chain([header], (f"{header} ({k})" for k in count(2))) if each not in taken)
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
