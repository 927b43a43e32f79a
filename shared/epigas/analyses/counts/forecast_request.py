"""Turns a request for a forecast into the form that its job stores, with the counts copied into it.

A job must outlive the dataset that it names, so the API does this when it accepts the request. It checks the request
against the counts, fills in the defaults, and keeps only as much history as the forecast will read. `forecast.py` then
works from the stored form alone.

A *period* is the day, week or month that one count covers. A *panel* holds counts as [period, region]. Days are
*ordinals*, as from `date.toordinal`. A *pointer*, such as "/regions", names the field that an error or warning is
about.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from epigas.counts.panel import Panel, as_dates
from epigas.counts.sources import MOST_REGIONS_NAMED, counts_pointer, read_panel
from epigas.datasets.query.series import TOTAL, or_null
from epigas.datasets.table import Table
from epigas.errors import InputError
from epigas.periods import days_in
from epigas.schema.base import Notice
from epigas.schema.forecasts import CountForecastRequest
from epigas.schema.notices import repointed
from epigas.surveillance.forecast.ensemble import PERIODS_USED

DAYS_PER_WEEK = 7
_DAYS_PER_MONTH = 30  # roughly, for any period that has no fixed length

# These are chosen by judgement. Looser bounds would refuse fewer requests, and allow poorer forecasts or larger jobs.
_DEFAULT_HORIZON_DAYS = 28
_LONGEST_HORIZON = 12  # weeks, or longer periods; counts alone say little beyond it
_MOST_STALE_PERIODS = 26  # from the last count to the forecast's date, `as_of`; for daily counts, weeks
_FEWEST_DAILY_COUNTS = 3  # from which a region is forecast; of longer periods, one is enough
_MOST_STORED_COUNTS = 4_000_000  # bounds the size of a job in Redis


class InlineForecast(BaseModel):
    """A forecast as it is stored for the workers, with its counts written out."""

    days: list[float]  # the date of each period, as an ordinal
    values: list[list[float | None]]  # [region, period]. The regions to forecast, then others to learn from
    regions: list[str]  # the names of the regions to forecast
    locations: list[str]  # their names in a forecast hub's file
    data_period: str
    period: str  # of the forecast, which differs only where daily counts are forecast by week
    kind: str  # whether the counts are "new" or "current"
    date_is: str  # whether a date is the "start" or the "end" of its period
    horizon: int  # how many periods ahead to forecast
    quantiles: list[float]
    backtest: int  # how many earlier periods to forecast from as well, to score the method
    warnings: list[Notice]
    counts_pointer: str | None = None  # the field that gave the counts. It is stored, so that it is in the cache key


def inline_counts(request: CountForecastRequest, datasets: Mapping[str, list[Table]]) -> InlineForecast:
    """Check a request against its counts, and make the form of it that is stored."""
    named_regions = list(dict.fromkeys(request.regions)) if request.regions else None
    panel = _read_dated_panel(request, datasets, named_regions)
    period = _forecast_period(request, panel)
    horizon = _horizon(request, period)
    if request.as_of:
        panel = _as_of(panel, request.as_of.toordinal())

    counts_per_forecast_period = 1 if period == panel.period else DAYS_PER_WEEK
    # The method reads the last `PERIODS_USED` periods, and a backtest needs that many before its earliest forecast too.
    kept_periods = _in_data_periods(PERIODS_USED, panel) + (request.backtest or 0) * counts_per_forecast_period
    panel = replace(panel, days=panel.days[-kept_periods:], values=panel.values[-kept_periods:])
    forecast_regions, panel = _regions_to_forecast(panel, named_regions)
    stored_regions = _regions_to_store(panel, forecast_regions, with_others=bool(named_regions))

    # This refuses a forecast that would run past the end of the calendar, with a margin.
    as_dates(panel.later(panel.ends[-1:], horizon * counts_per_forecast_period + DAYS_PER_WEEK))
    return InlineForecast(
        days=panel.days.tolist(),
        values=[or_null(counts) for counts in panel.values.T[stored_regions].tolist()],
        regions=[panel.regions[index] for index in forecast_regions],
        locations=[panel.locations[index] for index in forecast_regions],
        data_period=panel.period,
        period=period,
        kind=panel.kind,
        date_is=panel.date_is,
        horizon=horizon,
        quantiles=sorted(set(request.quantiles)),
        backtest=request.backtest or 0,
        warnings=repointed(panel.warnings, {"/region": "/regions"}),
        counts_pointer=counts_pointer(request),
    )


def _read_dated_panel(
    request: CountForecastRequest, datasets: Mapping[str, list[Table]], named_regions: list[str] | None
) -> Panel:
    if request.dataset is None and named_regions not in (None, [TOTAL]):
        raise InputError("/regions", "Regions belong to a dataset. Leave them out, or give a dataset.")
    try:
        panel, _ = read_panel(request, datasets, named_regions, request.as_of)
    except InputError as error:
        fault = error.errors[0]
        if fault.pointer == "/region":  # the reader's name for the field, which this request has in the plural
            fault = fault.at("/regions")
        raise InputError.of(fault) from None
    if not panel.calendar:
        raise InputError("/dataset", "A forecast needs dates, and this dataset has day numbers. Give one with dates.")
    return panel


def _forecast_period(request: CountForecastRequest, panel: Panel) -> str:
    """The period to forecast by. It is that of the counts, except that days may be summed into weeks."""
    period = request.period or panel.period
    sums_days_into_weeks = panel.period == "day" and period == "week"
    if period != panel.period and not sums_days_into_weeks:
        raise InputError(
            "/period", f"The counts are by {panel.period}, so they cannot be forecast by {period}. Leave it out."
        )
    return period


def _horizon(request: CountForecastRequest, period: str) -> int:
    """How many periods ahead to forecast."""
    period_days = days_in(period) or _DAYS_PER_MONTH
    horizon = request.horizon or max(1, round(_DEFAULT_HORIZON_DAYS / period_days))
    if horizon > _LONGEST_HORIZON and period != "day":
        raise InputError("/horizon", f"Counts alone say little so far ahead. Give at most {_LONGEST_HORIZON}.")
    return horizon


def _in_data_periods(periods: int, panel: Panel) -> int:
    """Convert a length of history to the panel's periods. For daily counts, such lengths are given in weeks."""
    return periods * DAYS_PER_WEEK if panel.period == "day" else periods


def _as_of(panel: Panel, last_day: int) -> Panel:
    """Cut the panel, or pad it with NaN, to hold exactly the periods that have ended by this day, an ordinal."""
    # It is first padded by one period more than is allowed. If even that one has ended, the counts are too stale.
    padding = _in_data_periods(_MOST_STALE_PERIODS, panel) + 1
    later_days = panel.later(np.full(padding, panel.days[-1]), np.arange(1, padding + 1))
    days = np.append(panel.days, later_days)
    values = np.vstack([panel.values, np.full((padding, len(panel.regions)), np.nan)])
    has_ended = replace(panel, days=days).ends <= last_day
    if not has_ended.any():
        raise InputError("/as_of", "No period has ended by then. Give another date.")
    if has_ended.all():
        last_date = as_dates(panel.days[-1:])[0]
        raise InputError("/as_of", f"The counts end on {last_date}, long before this. Give another date.")
    return replace(panel, days=days[has_ended], values=values[has_ended])


def _regions_to_forecast(panel: Panel, named_regions: list[str] | None) -> tuple[list[int], Panel]:
    """The indices of the regions to forecast, and the panel with a warning about any that are left out.

    A region that the request names must have enough counts. If it names none, all that have enough are forecast.
    """
    recent_values = panel.values[-_in_data_periods(PERIODS_USED, panel) :]
    fewest_counts = _FEWEST_DAILY_COUNTS if panel.period == "day" else 1
    has_enough = (recent_values >= 0).sum(axis=0) >= fewest_counts  # missing and negative counts are not usable
    index_of = {name: index for index, name in enumerate(panel.regions)}
    candidates = named_regions or panel.regions
    left_out = [name for name in candidates if not has_enough[index_of[name]]]
    if left_out and (named_regions or not has_enough.any()):
        pointer = "/regions" if named_regions else ""
        raise InputError(pointer, f"{left_out[0]!r} has too few counts to forecast from. Give more.")
    if left_out:
        listed = left_out[:MOST_REGIONS_NAMED]
        message = f"These have too few counts to forecast from: {', '.join(listed)}."
        panel = panel.warned("regions_left_out", message, "/regions", regions=listed, count=len(left_out))
    return [index_of[name] for name in candidates if has_enough[index_of[name]]], panel


def _regions_to_store(panel: Panel, forecast_regions: list[int], with_others: bool) -> list[int]:
    """The indices of the regions to forecast. `with_others` adds as many more as fit, for the method to learn from."""
    most_regions = _MOST_STORED_COUNTS // len(panel.days)
    if len(forecast_regions) > most_regions:
        raise InputError("/regions", f"That is too many at once. Give at most {most_regions:,}.")
    if not with_others:
        return forecast_regions
    others = sorted(set(range(len(panel.regions))).difference(forecast_regions))
    return (forecast_regions + others)[:most_regions]
