"""Counts on an even grid of periods, for one region or many."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from epigas.advice import give_kind
from epigas.arrays import Floats
from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import TOTAL, date_is_of, read_regions
from epigas.datasets.table import Table, tables_of
from epigas.errors import InputError
from epigas.periods import MONTHS, days_in, end_months, every_period, months_later, period_of
from epigas.schema.base import Notice
from epigas.schema.counts import CountsRequest
from epigas.schema.notices import amended, is_among, repointed, warning

_MOST_CELLS = 20_000_000
_MOST_WARNINGS = 3  # of one kind, from the regions of a dataset


@dataclass(frozen=True)
class Panel:
    days: Floats  # as published: ordinals, or day numbers
    values: Floats  # [period, region], NaN where missing
    regions: list[str]
    period: str
    kind: str
    date_is: str
    calendar: bool = True
    locations: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def later(self, days: Floats, periods: int | NDArray[np.int64]) -> Floats:
        if (length := days_in(self.period)) is not None:
            return np.asarray(days + (np.round(periods * length) if self.calendar else periods * length), np.float64)
        shift = 1.0 * end_months(self.days)
        return months_later(days + shift, periods * MONTHS[self.period]) - shift

    @property
    def ends(self) -> Floats:
        """The last day of each period."""
        return self.days if self.date_is == "end" else self.later(self.days, 1) - 1

    def warned(self, code: str, message: str, pointer: str | None, **details: object) -> "Panel":
        return replace(self, warnings=[*self.warnings, warning(code, message, pointer, **details)])

    def moment(self, place: int) -> datetime.date | float:
        """The date of a period, or its day number if there is no calendar."""
        return as_dates(self.days[place : place + 1])[0] if self.calendar else float(self.days[place])

    def when(self, place: int) -> str:
        return str(self.moment(place)) if self.calendar else f"day {self.days[place]:g}"


def as_dates(days: Floats) -> list[datetime.date]:
    if len(days) and not 1 <= days.min() <= days.max() <= datetime.date.max.toordinal():
        raise InputError("/dates", "This runs outside the years 1 to 9999. Give other dates.")
    return [datetime.date.fromordinal(int(day)) for day in days]


def counts_pointer(request: CountsRequest) -> str:
    """The field that gives a request's counts."""
    return "/dataset" if request.dataset else "/values"


def read_panel(
    request: CountsRequest,
    datasets: Mapping[str, list[Table]],
    regions: list[str] | None,
    until: datetime.date | None = None,
    others: bool = True,
) -> tuple[Panel, Floats]:
    """New or current counts, and the days on which any were published. Nothing dated after `until` is looked at."""
    last = None if until is None else until.toordinal()
    if request.dataset is None:
        series, shared = _inline(request, last)
    else:
        series, shared = _uploaded(request, tables_of(datasets, request.dataset), regions, last, others)
    published = np.unique(np.concatenate([days for days, _ in series]))
    if shared.kind != "new" and (days_in(shared.period) or 7) < 7 and not (published % 1).any():
        shared = replace(shared, period="day")  # a level has no period, however often it is read
    days = every_period(published, shared.period)
    if (
        len(days) * len(series) > _MOST_CELLS
        or len(days) > 40_000
        or np.diff(days).max(initial=0) > 1.6 * (days_in(shared.period) or 366)
    ):
        raise InputError(
            "/dataset" if request.dataset else "/dates", "These counts span too many periods. Give a part of them."
        )
    if (np.diff(days) < 0.6 * (days_in(shared.period) or 28)).any():
        raise InputError(
            "/dataset" if request.dataset else "/dates",
            f"Some dates are less than a {shared.period} apart. Give counts of one period.",
        )
    values = np.full((len(days), len(series)), np.nan)
    for place, (own, counts) in enumerate(series):
        values[days.searchsorted(own), place] = counts
    if not np.isfinite(values).any() or np.nanmax(np.abs(values)) > 1e15:
        raise InputError(
            "/measure" if request.dataset else "/values", "There are no counts of people here. Give others."
        )
    panel = replace(shared, days=days, values=values)
    return _differenced(panel, counts_pointer(request)) if panel.kind == "cumulative" else panel, published


def _inline(request: CountsRequest, last: int | None) -> tuple[list[tuple[Floats, Floats]], Panel]:
    days, values = np.array([each.toordinal() for each in request.dates or []], float), np.array(request.values, float)
    order = np.argsort(days)
    order = order if last is None else order[days[order] <= last]
    if not len(order):
        raise InputError("/as_of", f"The counts begin on {min(request.dates or [])}. Give a later date.")
    days, kind = days[order], request.kind or "new"
    weekly = len(days) > 1 and not (np.diff(days) % 7).any() and np.diff(days).min() == 7
    period = "week" if weekly else period_of(days, True)
    date_is = request.date_is or ("end" if kind != "new" or (period in MONTHS and end_months(days)) else "start")
    panel, known = (
        Panel(days, values, [TOTAL], period, kind, date_is, locations=[TOTAL]),
        values[order][values[order] > 0],
    )
    rises = np.diff(np.log(known))
    if request.kind is None and len(rises) > 12 and rises.min() >= 0 and 3 * rises[-4:].sum() < rises[:4].sum():
        advice = give_kind("cumulative")
        message = f"The values never fall, but were taken as new. If they are running totals, {advice}."
        panel = panel.warned("kind_guessed", message, "/kind", kind="new", rival="cumulative", settings=[advice])
    return [(days, values[order])], panel


def _uploaded(
    request: CountsRequest, tables: list[Table], regions: list[str] | None, last: int | None, others: bool
) -> tuple[list[tuple[Floats, Floats]], Panel]:
    if not any(table.layout.dated for table in tables):
        raise InputError("/dataset", "This dataset has no dates. Give one with counts over time.")
    if last is not None and all(table.rows["day"].min() > last for table in tables):  # type: ignore[operator]
        raise InputError("/as_of", "The dataset has no counts by then. Give a later date.")
    found = read_regions(
        tables, request.measure, replace(Selection.of(request, kind=request.kind), until=last), regions, others
    )
    asked = [found[name] for name in regions or found]
    periods = [each.period for each in asked]
    first = max(asked, key=lambda each: (periods.count(each.period), np.isfinite(each.values).sum()))
    if regions and (odd := next((name for name in regions if found[name].period != first.period), None)):
        raise InputError(
            "/region", f"{odd!r} has counts by {found[odd].period}, and others by {first.period}. Ask for it alone."
        )
    date_is = request.date_is or first.layout.date_is or (date_is_of(first) if first.kind == "new" else "end")
    kept = {name: each for name, each in found.items() if each.period == first.period}
    common = [notice for notice in first.warnings if all(is_among(notice, each.warnings) for each in asked)]
    named = [
        notice if is_among(notice, common) else amended(notice, f"{name}: ", region=name)
        for name in regions or found
        for notice in found[name].warnings
    ]
    warnings = repointed(_some_of(named), {None: "/dataset"})
    if left := [name for name in found if name not in kept and not regions]:
        message = f"These have other periods, so ask for them apart: {', '.join(left[:10])}."
        warnings.append(warning("regions_left_out", message, "/region", regions=left[:10], count=len(left)))
    locations = [each.location or name for name, each in kept.items()]
    shared = Panel(
        first.days,
        first.values,
        list(kept),
        first.period or "day",
        first.kind,
        date_is or "start",
        first.layout.calendar,
        locations,
        warnings,
    )
    if unfinished := [name for name in regions or kept if kept[name].unfinished]:
        message = f"The last values lack some of their parts, and were left out: {', '.join(unfinished[:10])}."
        shared = shared.warned("last_incomplete", message, "/dataset", regions=unfinished[:10])
    for each in kept.values():
        each.values[len(each.values) - each.unfinished :] = np.nan
    return [(each.days, each.values) for each in kept.values()], shared


def _some_of(warnings: Sequence[Notice]) -> list[Notice]:
    by_code: dict[str, dict[str, Notice]] = {}
    for each in warnings:
        by_code.setdefault(each.code, {})[each.message] = each
    return [each for own in by_code.values() for each in list(own.values())[:_MOST_WARNINGS]]


def _differenced(panel: Panel, pointer: str) -> Panel:
    """New counts from running totals. A rise over several periods is shared evenly among them."""
    places, totals = np.arange(len(panel.days)), panel.values.copy()
    for own in totals.T:
        if (known := np.isfinite(own)).any():
            own[:] = np.interp(places, places[known], own[known], np.nan, np.nan)
            own[:] = own if (own[known] % 1).any() else own.round()
    advice = give_kind("new")
    message = f"The values are running totals, so their rises were used. If they are not, {advice}."
    rises = np.diff(totals, axis=0, prepend=np.nan)
    if not np.isfinite(rises).any():
        raise InputError("/kind", "A running total needs at least two values. Give more.")
    result = replace(panel, values=rises, kind="new").warned("differenced", message, "/kind", settings=[advice])
    if (np.isnan(panel.values) & np.isfinite(totals)).any():
        message = "Where a total is missing, its rise was shared evenly over the gap."
        result = result.warned("rises_shared", message, pointer)
    return result


def grain_of(values: Floats) -> Floats:
    """What one case adds to each region's values: 1 for counts, and a guess for rates.

    Dividing by it turns rates into rough counts, whose Poisson noise can then be judged.
    """
    grains = np.ones(values.shape[1])
    fractions = ((values > 0) & (np.abs(values - values.round()) > 1e-9)).sum(axis=0)
    for place in np.flatnonzero(fractions > (values > 0).sum(axis=0) / 2):
        positive = values[values[:, place] > 0, place]
        high = np.quantile(positive, 0.9)
        grains[place] = max(high * 1e-6, min(positive.min(), high / (20 if (values[:, place] == 0).any() else 2000)))
    return grains
