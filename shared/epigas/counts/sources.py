"""Makes a `Panel` for Rt or a forecast, from the counts in a request or from the uploaded dataset that it names.

Either source gives a series for each region. The panel has those on one grid of periods, with NaN where a report is
missing, and running totals are differenced into new counts.
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epigas.advice import give_kind
from epigas.arrays import Floats
from epigas.counts.panel import Panel
from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import TOTAL, Counts, date_is_of, read_regions
from epigas.datasets.table import Table, tables_of
from epigas.errors import InputError
from epigas.periods import MONTHS, SHORTEST_MONTH_DAYS, are_month_ends, days_in, period_of, with_missing_periods
from epigas.schema.base import LARGEST_NUMBER, Notice
from epigas.schema.counts import CountsRequest
from epigas.schema.notices import amended, is_among, repointed, warning

# These limits are chosen by judgement. Higher ones would let a request take more memory, or give a longer answer.
_MOST_CELLS = 20_000_000  # periods × regions
_MOST_PERIODS = 40_000  # over a century of days
_MOST_WARNINGS_PER_CODE = 3  # from the regions of a dataset
MOST_REGIONS_NAMED = 10  # in one warning

# On the grid, two dates are between these multiples of a period apart. They are chosen by judgement: a narrower range
# would refuse a report that is late, and a wider one would admit counts of mixed periods.
_SHORTEST_GAP = 0.6
_LONGEST_GAP = 1.6
_LONGEST_YEAR_DAYS = 366  # stands in for the longest period that is counted in months

# Values that never fall look like running totals if their growth also slows. There must be over a dozen steps, and the
# first four must grow over three times as much as the last four, on a log scale. These are chosen by judgement: looser
# values would warn of new counts that are simply rising, and stricter ones would miss more running totals.
_FEWEST_STEPS_TO_JUDGE = 13
_STEPS_COMPARED = 4
_SLOWING_OF_TOTALS = 3


class _RegionSeries(NamedTuple):
    days: Floats
    values: Floats


def counts_pointer(request: CountsRequest) -> str:
    """The JSON pointer to the field that gives a request's counts, for errors and warnings."""
    return "/dataset" if request.dataset else "/values"


def read_panel(
    request: CountsRequest,
    datasets: Mapping[str, list[Table]],
    regions: list[str] | None,
    until: datetime.date | None = None,
    others: bool = True,
) -> tuple[Panel, Floats]:
    """Return a request's counts, as incidence ("new") or prevalence ("current"), and the days that have a report.

    `regions` are those asked for, or None for all. With `others`, the panel also has the dataset's other regions, from
    which a forecast learns. Nothing dated after `until` is looked at.
    """
    last_day = None if until is None else until.toordinal()
    if request.dataset is None:
        series, panel = _from_request(request, last_day)
    else:
        series, panel = _from_dataset(request, tables_of(datasets, request.dataset), regions, last_day, others)
    published = np.unique(np.concatenate([region.days for region in series]))

    period_days = days_in(panel.period)
    is_under_a_week = period_days is not None and period_days < 7
    on_whole_days = not (published % 1).any()
    if panel.kind != "new" and is_under_a_week and on_whole_days:
        panel = replace(panel, period="day")  # a total or a prevalence has no period, however often it is read
    days = with_missing_periods(published, panel.period)
    _check_grid(days, panel.period, len(series), "/dataset" if request.dataset else "/dates")

    values = np.full((len(days), len(series)), np.nan)
    for column, region in enumerate(series):
        values[days.searchsorted(region.days), column] = region.values
    if not np.isfinite(values).any() or np.nanmax(np.abs(values)) > LARGEST_NUMBER:
        pointer = "/measure" if request.dataset else "/values"
        raise InputError(pointer, "There are no counts of people here. Give others.")
    panel = replace(panel, days=days, values=values)
    if panel.kind == "cumulative":
        panel = _differenced(panel, counts_pointer(request))
    return panel, published


def _check_grid(days: Floats, period: str, region_count: int, pointer: str) -> None:
    """Refuse a grid that is too large or uneven.

    `with_missing_periods` leaves a long gap only where it would take too many dates to fill, so that means too large.
    """
    gaps = np.diff(days)
    period_days = days_in(period)
    has_long_gap = gaps.max(initial=0) > _LONGEST_GAP * (period_days or _LONGEST_YEAR_DAYS)
    if len(days) * region_count > _MOST_CELLS or len(days) > _MOST_PERIODS or has_long_gap:
        raise InputError(pointer, "These counts span too many periods. Give a part of them.")
    if (gaps < _SHORTEST_GAP * (period_days or SHORTEST_MONTH_DAYS)).any():
        raise InputError(pointer, f"Some dates are less than a {period} apart. Give counts of one period.")


def _from_request(request: CountsRequest, last_day: int | None) -> tuple[list[_RegionSeries], Panel]:
    """The one series in a request's `dates` and `values`, and a panel that says what it means."""
    days = np.array([date.toordinal() for date in request.dates or []], float)
    order = np.argsort(days)
    if last_day is not None:
        order = order[days[order] <= last_day]
    if not len(order):
        raise InputError("/as_of", f"The counts begin on {min(request.dates or [])}. Give a later date.")
    days = days[order]
    values = np.array(request.values, float)[order]

    gaps = np.diff(days)
    is_weekly = len(gaps) > 0 and not (gaps % 7).any() and gaps.min() == 7
    period = "week" if is_weekly else period_of(days, calendar=True)
    kind = request.kind or "new"
    dated_by_end = kind != "new" or (period in MONTHS and are_month_ends(days))
    date_is = request.date_is or ("end" if dated_by_end else "start")
    panel = Panel(days, values, [TOTAL], period, kind, date_is, locations=[TOTAL])
    if request.kind is None and _look_like_running_totals(values):
        advice = give_kind("cumulative")
        message = f"The values never fall, but were taken as new. If they are running totals, {advice}."
        panel = panel.warned("kind_guessed", message, "/kind", kind="new", rival="cumulative", settings=[advice])
    return [_RegionSeries(days, values)], panel


def _look_like_running_totals(values: Floats) -> bool:
    growth = np.diff(np.log(values[values > 0]))
    if len(growth) < _FEWEST_STEPS_TO_JUDGE or growth.min() < 0:
        return False
    return bool(_SLOWING_OF_TOTALS * growth[-_STEPS_COMPARED:].sum() < growth[:_STEPS_COMPARED].sum())


def _from_dataset(
    request: CountsRequest, tables: list[Table], regions: list[str] | None, last_day: int | None, others: bool
) -> tuple[list[_RegionSeries], Panel]:
    """The series of a dataset's regions that share one period, and a panel that says what they mean."""
    if not any(table.layout.dated for table in tables):
        raise InputError("/dataset", "This dataset has no dates. Give one with counts over time.")
    if last_day is not None and all(table.rows["day"].min() > last_day for table in tables):  # type: ignore[operator]
        raise InputError("/as_of", "The dataset has no counts by then. Give a later date.")
    selection = replace(Selection.of(request, kind=request.kind), until=last_day)
    by_region = read_regions(tables, request.measure, selection, regions, others)
    asked = [(name, by_region[name]) for name in regions or by_region]

    typical = _most_typical([counts for _, counts in asked])
    kept = {name: counts for name, counts in by_region.items() if counts.period == typical.period}
    left_out = [name for name, _ in asked if name not in kept]
    if regions and left_out:
        name = left_out[0]
        detail = f"{name!r} has counts by {by_region[name].period}, and others by {typical.period}. Ask for it alone."
        raise InputError("/region", detail)

    # Where `date_is_of` has to guess, it adds a warning to the region's, so it is called before those are gathered.
    date_is = request.date_is or typical.layout.date_is or (date_is_of(typical) if typical.kind == "new" else "end")
    warnings = repointed(_regional_warnings(asked, typical), {None: "/dataset"})
    if left_out:
        named = left_out[:MOST_REGIONS_NAMED]
        message = f"These have other periods, so ask for them apart: {', '.join(named)}."
        warnings.append(warning("regions_left_out", message, "/region", regions=named, count=len(left_out)))
    # A region's last values are unfinished if they lack some of the parts that were summed into the earlier ones.
    unfinished = [name for name in regions or kept if kept[name].unfinished][:MOST_REGIONS_NAMED]
    if unfinished:
        message = f"The last values lack some of their parts, and were left out: {', '.join(unfinished)}."
        warnings.append(warning("last_incomplete", message, "/dataset", regions=unfinished))

    for counts in kept.values():
        counts.values[len(counts.values) - counts.unfinished :] = np.nan
    panel = Panel(
        days=typical.days,
        values=typical.values,
        regions=list(kept),
        period=typical.period or "day",
        kind=typical.kind,
        date_is=date_is or "start",
        calendar=typical.layout.calendar,
        locations=[counts.location or name for name, counts in kept.items()],
        warnings=warnings,
    )
    return [_RegionSeries(counts.days, counts.values) for counts in kept.values()], panel


def _most_typical(regions: Sequence[Counts]) -> Counts:
    """The region that speaks for them all: among those with the commonest period, the one with the most values."""
    periods = [counts.period for counts in regions]
    return max(regions, key=lambda counts: (periods.count(counts.period), np.isfinite(counts.values).sum()))


def _regional_warnings(regions: Sequence[tuple[str, Counts]], typical: Counts) -> list[Notice]:
    """The first few distinct warnings of each code. A warning that some regions lack starts with its region's name."""
    common = [notice for notice in typical.warnings if all(is_among(notice, counts.warnings) for _, counts in regions)]
    by_code: dict[str, dict[str, Notice]] = {}
    for name, counts in regions:
        for notice in counts.warnings:
            named = notice if is_among(notice, common) else amended(notice, f"{name}: ", region=name)
            by_code.setdefault(named.code, {})[named.message] = named
    warnings = []
    for by_message in by_code.values():
        warnings += list(by_message.values())[:_MOST_WARNINGS_PER_CODE]
    return warnings


def _differenced(panel: Panel, pointer: str) -> Panel:
    """New counts from running totals. A rise over several periods is shared evenly among them."""
    indices = np.arange(len(panel.days))
    totals = panel.values.copy()
    for region_totals in totals.T:
        known = np.isfinite(region_totals)
        if not known.any():
            continue
        bridged = np.interp(indices, indices[known], region_totals[known], left=np.nan, right=np.nan)
        has_fractions = (bridged[known] % 1).any()
        region_totals[:] = bridged if has_fractions else bridged.round()
    rises = np.diff(totals, axis=0, prepend=np.nan)
    if not np.isfinite(rises).any():
        raise InputError("/kind", "A running total needs at least two values. Give more.")

    advice = give_kind("new")
    message = f"The values are running totals, so their rises were used. If they are not, {advice}."
    differenced = replace(panel, values=rises, kind="new").warned("differenced", message, "/kind", settings=[advice])
    if (np.isnan(panel.values) & np.isfinite(totals)).any():
        message = "Where a total is missing, its rise was shared evenly over the gap."
        differenced = differenced.warned("rises_shared", message, pointer)
    return differenced
