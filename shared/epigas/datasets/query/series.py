"""One measure in one region."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from epigas.advice import suggest, upload_with
from epigas.arrays import Floats
from epigas.datasets.parsing import words as w
from epigas.datasets.query.regions import find_region, index_of, region_names, region_units
from epigas.datasets.query.selection import Chosen, Selection, find_header
from epigas.datasets.query.sums import Sum
from epigas.datasets.query.totals import Adder
from epigas.datasets.table import Column, Layout, Table
from epigas.errors import InputError, choices_among, unknown_name
from epigas.periods import are_month_ends, change_of_period, days_in, period_of, with_missing_periods
from epigas.schema.base import Notice
from epigas.schema.datasets import Series
from epigas.schema.notices import warning

DERIVED = {"removed": {"deaths": 1, "recovered": 1}, "active": {"cases": 1, "deaths": -1, "recovered": -1}}
TOTAL = "total"  # the name of a series that has no region
_ALL = Selection()
_MOST_DERIVED = 300


def find_measure(tables: list[Table], name: str | None, selection: Selection = _ALL) -> tuple[Table, Column] | None:
    """The table and column that a measure's name or alias stands for, or None.

    Listed measures are tried first, except those that are one label of a column by which the selection itself selects.
    """
    columns = [(table, column) for table in tables for column in table.layout.measures]
    own = [(table, each) for table, each in columns if not each.where]
    free = [(table, each) for table, each in columns if each.listed and not _overrules(selection, table, each)]
    if name is None:
        counts = [(table, each) for table, each in own if each.header is None and table.layout.roles is not None]
        return find_measure(tables, "cases", selection) or next(
            (each[0] for each in (free, own, counts) if len(each) == 1), None
        )
    for choices in (free, own, columns):
        for fold in (str.strip, w.plain, w.words):
            for names in (lambda column: [column.name], lambda column: column.aliases):
                found = [(table, each) for table, each in choices if fold(name) in map(fold, names(each))]
                if len(found) == 1 and fold(name):
                    return found[0]
    return None


def _overrules(selection: Selection, table: Table, column: Column) -> bool:
    named = [*selection.where, *selection.sum_over]
    return any(find_header(each, list(column.where)) for each in named) or any(
        selection.region and w.code_or_name(selection.region) in index_of(table, each) for each in column.where
    )


def no_such_measure(tables: list[Table], name: str | None) -> InputError:
    columns = sorted((each for table in tables for each in table.layout.measures), key=lambda each: not each.listed)
    names = [each for column in columns for each in (column.name, *column.aliases[:1])]
    if name is None:
        detail = f"The dataset has several measures. Give one of: {', '.join(names[:30])}."
        return InputError("/measure", detail, **choices_among(names))
    needs = f"{name} needs measures of one kind for cases, deaths and recovered. " * (name in DERIVED)
    return InputError.of(unknown_name("measure", name, names, "/measure").amended(needs))


@dataclass
class Counts:
    layout: Layout
    name: str
    kind: str
    period: str | None
    days: Floats
    values: Floats  # NaN where missing
    selected: dict[str, str | list[str]]
    summed_over: list[str]
    warnings: list[Notice] = field(default_factory=list)
    location: str | None = None  # its region's code, in files that have one
    unfinished: int = 0  # how many of the last values lack parts that those before them had

    def warn(self, code: str, message: str, **details: object) -> None:
        self.warnings.append(warning(code, message, None, **details))

    def moment(self, day: float) -> datetime.date | float:
        """A day as a date, or as its number if there is no calendar."""
        return datetime.date.fromordinal(int(day)) if self.layout.calendar else day

    def when(self, day: float) -> str:
        return str(self.moment(day)) if self.layout.calendar else f"day {day:g}"


def read_series(tables: list[Table], measure: str | None, selection: Selection = _ALL) -> Series:
    region, found = selection.region, find_measure(tables, measure, selection)
    if measure is None and region and not any(table.layout.region_column for table in tables):
        own = find_measure(tables, region)  # a file may have a column for each place
        found, selection = (own, replace(selection, region=None)) if own else (found, selection)
    counts = _counts(*found, selection) if found else _derived(tables, measure, selection)
    layout, days = counts.layout, counts.days
    return Series(
        measure=counts.name,
        kind=counts.kind,
        region=region,
        period=counts.period,
        period_days=days_in(counts.period),
        date_is=date_is_of(counts),
        dates=[datetime.date.fromordinal(int(day)) for day in days] if layout.calendar else None,
        time=days.tolist() if layout.dated and not layout.calendar else None,
        values=or_null(counts.values.tolist()),
        selected=counts.selected,
        summed_over=counts.summed_over,
        warnings=list({notice.message: notice for notice in counts.warnings}.values()),
    )


def _derived(tables: list[Table], measure: str | None, selection: Selection) -> Counts:
    name = (measure or "").strip().casefold()
    parts = {role: part for role in DERIVED["active"] if (part := find_measure(tables, role))}
    kinds = {column.kind for _, column in parts.values()}
    if name not in DERIVED or len(parts) < 3 or len(kinds) > 1 or kinds == {"current"}:
        raise no_such_measure(tables, measure)
    own = [_counts(*parts[role], replace(selection, kind=None)) for role in DERIVED[name]]
    days, kind = np.unique(np.concatenate([each.days for each in own])), kinds.pop()
    values = np.array(list(DERIVED[name].values())) @ np.array([_on(days, each.days, each.values) for each in own])
    if name == "active":
        values, kind = values.cumsum() if kind == "new" else values, "current"
    return replace(
        own[0],
        name=name,
        kind=selection.kind or kind,
        days=days,
        values=values,
        selected={
            key: label for key, label in own[0].selected.items() if all(e.selected.get(key) == label for e in own)
        },
        summed_over=list(dict.fromkeys(column for each in own for column in each.summed_over)),
        warnings=[notice for each in own for notice in each.warnings],
    )


def or_null(values: Iterable[float]) -> list[float | None]:
    return [value if abs(value) < np.inf else None for value in values]


def _on(days: Floats, own_days: Floats, values: Floats, absent: float = np.nan) -> Floats:
    spread = np.full(len(days), absent)
    spread[np.searchsorted(days, own_days)] = values
    return spread


def _counts(table: Table, column: Column, selection: Selection) -> Counts:
    chosen = Chosen(table, column, selection)
    return _from_sum(chosen, Adder(chosen).add(chosen.units))


def read_regions(
    tables: list[Table], measure: str | None, selection: Selection, wanted: list[str] | None, others: bool
) -> dict[str, Counts]:
    """The wanted regions, which by default are all, and then any `others` that have a series."""
    found = find_measure(tables, measure, selection)
    if found is None:
        names = wanted or [name for table in tables[:1] for name in region_names(table)] or [TOTAL]
        if len(names) > _MOST_DERIVED:
            detail = f"{measure!r} is worked out from other measures, for up to {_MOST_DERIVED} regions at a time."
            raise InputError("/measure", f"{detail} This has {len(names):,}. Name some of them.")
        return {
            each: _derived(tables, measure, replace(selection, region=None if each == TOTAL else each))
            for each in names
        }
    table, column = found
    chosen = whole = Chosen(table, column, replace(selection, until=None))
    if selection.until:  # what a measure counts is judged from all of it, with any doubt about that
        chosen = Chosen(table, column, replace(selection, kind=whole.kind))
        chosen.warnings += [each for each in whole.warnings if each.code == "kind_guessed"]
    adder, allowed = Adder(chosen), set(chosen.units)
    listed = {name: own for name, units in region_units(table).items() if (own := sorted(allowed.intersection(units)))}
    asked = (
        {name: listed.get(name) or _units_of(table, name, chosen) for name in wanted}
        if wanted
        else listed or {TOTAL: chosen.units}
    )
    located = find_header("location", table.units.columns)
    counts, used = {}, {tuple(units) for units in asked.values()}
    for name, units in (
        asked
        | {name: units for name, units in listed.items() if others and tuple(units) not in used and name not in asked}
    ).items():
        chosen.region = None if units is chosen.units else name
        try:
            counts[name] = _from_sum(chosen, adder.add(units))
        except InputError:
            if name in asked:
                raise
            continue
        codes = table.units[located].gather(units).unique().to_list() if located and chosen.region else []
        counts[name].location = codes[0] if len(codes) == 1 else name
    return counts


def _units_of(table: Table, region: str, chosen: Chosen) -> list[int]:
    try:
        _, units, warnings = find_region(table, region)
    except InputError:
        if region != TOTAL:
            raise
        return chosen.units
    chosen.warnings += warnings
    if not (units := sorted(set(chosen.units).intersection(units))):
        raise InputError("/region", f"No row of {region!r} is among those selected. Leave it out.")
    return units


def _from_sum(chosen: Chosen, total: Sum) -> Counts:
    table, layout = chosen.table, chosen.table.layout
    known, period = chosen.days[total.present > 0], chosen.period or layout.period
    if not (chosen.period or layout.period_known or layout.records) and layout.dated and len(known) >= 8:
        own = period_of(known, layout.calendar)
        period = period if own == "day" else own
    selected = dict(chosen.selected)
    for header in sorted({header for header, _ in total.taken} - total.summed_over):
        labels = sorted(label for own, label in total.taken if own == header)
        selected[header] = labels[0] if len(labels) == 1 else labels
    summed = [each for each in table.units.columns if each in total.summed_over]
    counts = Counts(layout, chosen.name, chosen.kind, period, chosen.days, total.known, selected, summed)
    counts.warnings = [*chosen.warnings, *total.warnings]
    if layout.missing == "zero" or (layout.line_list and layout.missing is None):
        _fill_with_zeros(counts, total)
    else:
        _leave_gaps(counts, total)
    if not (chosen.period or layout.records) and counts.kind == "new" and (change := change_of_period(known)):
        message = f"From {counts.when(change[0])} the dates are a {change[2]} apart, and before that a {change[1]}."
        message += f" Each count is taken to cover a {period}; fit one part at a time."
        first = counts.moment(change[0])
        counts.warn("periods_mixed", message, period=period, first=first, before=change[1], after=change[2])
    return counts


def _warn_of_parts(counts: Counts, lacking: Floats, outcome: str = "The sum lacks them.", **details: object) -> None:
    if len(days := counts.days[lacking > 0]):
        message = f"On {len(days)} dates, from {counts.when(days[0])}, some parts of {counts.name!r} have no value."
        first = counts.moment(days[0])
        counts.warn(
            "parts_missing", f"{message} {outcome}", column=counts.name, count=len(days), first=first, **details
        )


def _fill_with_zeros(counts: Counts, total: Sum) -> None:
    _warn_of_parts(counts, total.withheld * total.present)
    empty = (total.present == 0) & (total.withheld == 0)
    if counts.kind == "cumulative":  # which cannot fall back to 0
        counts.values += total.carried
        empty &= total.present.cumsum() == 0
    counts.values[empty] = 0
    if counts.kind == "new":
        every = with_missing_periods(counts.days, counts.period)
        counts.days, counts.values = every, _on(every, counts.days, counts.values, 0.0)


def _leave_gaps(counts: Counts, total: Sum) -> None:
    """Keep the days from the first value to the last."""
    lacking, known = (total.due - total.present) * total.present, np.flatnonzero(total.present)
    only_cases = counts.kind == "new" and len(known) > 0 and bool(counts.values[known].all())
    if counts.layout.missing == "unknown":
        _warn_of_parts(counts, lacking, "The sum is null there.")
        counts.values[lacking > 0] = np.nan
    elif (total.carried * total.present).any():
        _warn_of_parts(
            counts, lacking, "A running total keeps its last value until its next; the sum lacks any others."
        )
        counts.values += total.carried
    elif counts.kind == "new":
        upload, zero = upload_with("upload with"), suggest("missing", "zero")
        outcome = f"The sum lacks them. If they had none, {upload} {zero}."
        _warn_of_parts(counts, lacking, outcome, settings=[upload, zero])
    else:
        _warn_of_parts(counts, lacking)
    absent = len(with_missing_periods(counts.days[known], counts.period)) - len(known)
    if only_cases and absent and counts.layout.missing is None:
        upload, zero, not_known = upload_with(), suggest("missing", "zero"), suggest("missing", "unknown")
        message = (
            f"{counts.name!r} has no count for {absent} of its periods, and no count is 0, so the file may list only "
            f"dates with cases. They are taken as unknown, which makes a fit too high if they had none. {upload} "
            f"{zero} or {not_known}."
        )
        counts.warn("dates_absent", message, column=counts.name, count=absent, settings=[upload, zero, not_known])
    parts = total.present[known]
    for count in range(1, min(15 if counts.period == "day" else 4, len(parts) - 3)):
        before = parts[-count - 3 : -count]
        if np.ptp(before) == 0 and parts[-count:].max() < before[0]:
            counts.unfinished = len(counts.days[known[-count] : known[-1] + 1])
    span = slice(known[0], known[-1] + 1) if len(known) else slice(None)
    counts.days, counts.values = counts.days[span], counts.values[span]


def date_is_of(counts: Counts) -> str | None:
    layout, days = counts.layout, counts.days[~np.isnan(counts.values)]
    if layout.date_is or not layout.dated:
        return layout.date_is
    if layout.calendar and len(days) > 1 and days_in(counts.period) is None and are_month_ends(days):
        return "end"
    mondays = not ((days - 1) % 7).any()
    if (
        layout.calendar
        and counts.kind == "new"
        and counts.period == "week"
        and not mondays
        and layout.roles is not None
    ):
        message = f"Nothing says whether {counts.when(days[0])} begins or ends its week, and it was taken to begin it."
        upload, start, end = upload_with(), suggest("date_is", "start"), suggest("date_is", "end")
        message += f" {upload} {start} or {end}."
        counts.warn("date_is_guessed", message, first=counts.moment(days[0]), settings=[upload, start, end])
    return "start"


def days_of(series: Series) -> Floats:
    """Its dates as ordinals, or its day numbers."""
    return np.array([day.toordinal() for day in series.dates] if series.dates else series.time or [0], float)
