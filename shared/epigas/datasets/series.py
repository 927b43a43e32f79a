"""One measure in one region."""

import datetime
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from epigas.datasets import words as w
from epigas.datasets.regions import find_region
from epigas.datasets.table import Column, Table
from epigas.datasets.totals import Adder
from epigas.errors import InputError, unknown
from epigas.schema.base import Notice
from epigas.schema.datasets import Series

DERIVED = {"removed": {"deaths": 1, "recovered": 1}, "active": {"cases": 1, "deaths": -1, "recovered": -1}}

Floats = NDArray[np.float64]


def find_measure(tables: list[Table], name: str | None) -> tuple[Table, Column] | None:
    columns = [(table, column) for table in tables for column in table.layout.measures]
    if name is None:
        return columns[0] if len(columns) == 1 else find_measure(tables, "cases")
    for fold in (str.strip, w.plain, w.words):
        for names in (lambda column: [column.name], lambda column: column.aliases):
            found = [(table, each) for table, each in columns if fold(name) in map(fold, names(each))]
            if len(found) == 1 and fold(name):
                return found[0]
    return None


def no_such_measure(tables: list[Table], name: str | None) -> InputError:
    names = [
        each for table in tables for column in table.layout.measures for each in (column.name, *column.aliases[:1])
    ]
    if name is None:
        return InputError("/measure", f"The dataset has several measures. Give one of: {', '.join(names[:30])}.")
    needs = f"{name} needs measures of one kind for cases, deaths and recovered. " * (name in DERIVED)
    return InputError("/measure", needs + unknown("measure", name, names))


def read_series(tables: list[Table], measure: str | None, region: str | None) -> Series:
    warnings: list[Notice] = []
    if found := find_measure(tables, measure):
        table, column = found
        name, kind = column.name, column.kind
        days, values = _values(table, column, region, warnings)
    else:
        name = (measure or "").strip().casefold()
        parts = {role: part for role in DERIVED["active"] if (part := find_measure(tables, role))}
        kinds = {column.kind for _, column in parts.values()}
        if name not in DERIVED or len(parts) < 3 or len(kinds) > 1 or kinds == {"current"}:
            raise no_such_measure(tables, measure)
        table, kind = parts["cases"][0], kinds.pop()
        own = {role: _values(*parts[role], region, warnings) for role in DERIVED[name]}
        days = np.unique(np.concatenate([each[0] for each in own.values()]))
        values = sum((sign * _on(days, *own[role]) for role, sign in DERIVED[name].items()), np.zeros(len(days)))
        if name == "active":
            values, kind = values.cumsum() if kind == "new" else values, "current"
    layout = table.layout
    return Series(
        measure=name,
        kind=kind,
        region=region,
        period=layout.period,
        dates=[datetime.date.fromordinal(int(day)) for day in days] if layout.calendar else None,
        time=days.tolist() if layout.dated and not layout.calendar else None,
        values=or_null(values.tolist()),
        warnings=list({notice.message: notice for notice in warnings}.values()),
    )


def or_null(values: Iterable[float]) -> list[float | None]:
    return [value if abs(value) < np.inf else None for value in values]


def _on(days: Floats, own_days: Floats, values: Floats) -> Floats:
    spread = np.full(len(days), np.nan)
    spread[np.searchsorted(days, own_days)] = values
    return spread


def _values(table: Table, column: Column, region: str | None, warnings: list[Notice]) -> tuple[Floats, Floats]:
    """The days from the first value to the last, with NaN for the missing ones between."""
    units, notices = (list(range(len(table.units))), []) if region is None else find_region(table, region)
    adder = Adder(table, column.column)
    total, days = adder.add(units, region), adder.days
    warnings += notices + adder.warnings
    if total.parts > 1 and not column.additive:
        raise InputError("/region", f"{column.name!r} is a ratio, which cannot be summed over parts. Give one region.")
    if (
        table.layout.line_list
        and table.layout.period == "day"
        and not (days % 1).any()
        and days[-1] - days[0] < 250_000
    ):
        every = np.arange(days[0], days[-1] + 1)  # a day on which no case is listed had none
        return every, np.nan_to_num(_on(every, days, total.values))
    if partial := np.flatnonzero((total.present > 0) & (total.present < total.due)).tolist():
        first = datetime.date.fromordinal(int(days[partial[0]])) if table.layout.calendar else days[partial[0]]
        message = f"On {len(partial)} dates, from {first}, the sum of {column.name!r} lacks parts that have no value."
        warnings.append(Notice(code="parts_missing", message=message))
    known = np.flatnonzero(total.present)
    span = slice(known[0], known[-1] + 1) if len(known) else slice(None)
    return days[span], np.where(total.present > 0, total.values, np.nan)[span]


def days_of(series: Series) -> Floats:
    """Its dates as ordinals, or its day numbers."""
    return np.array([day.toordinal() for day in series.dates] if series.dates else series.time or [0], float)
