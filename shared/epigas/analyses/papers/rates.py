"""The answer to `POST /v1/rates`: SIR's rates over time, read straight from counts with no fitting.

This follows Kolokolnikov and Iron (2020). SIR's equations give the transmission rate β = −N S′ / (S I), the recovery
rate γ = R′ / I, and Rt = −S′ / R′. Here N is the population, I the number infectious, R the number removed,
S = N − I − R, and ′ the derivative per day. Derivatives magnify noise, so I and R are first smoothed by centred running
means. They are read from two *measures*, which are named series of counts in an uploaded dataset.
"""

import datetime
from functools import partial

import numpy as np

from epigas.analyses.analysis import Datasets, DirectCalculation
from epigas.arrays import Floats
from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import days_of, or_null, read_series
from epigas.datasets.table import Table, tables_of
from epigas.errors import InputError
from epigas.schema.datasets import Series
from epigas.schema.estimates import Rates, RatesRequest
from epigas.schema.notices import is_among, repointed, warning

_MOST_DAYS = 300_000  # chosen by judgement: it bounds the memory that a stray date could claim
_TYPICAL_SECONDS = 1.0  # a rough cost, which only keeps these requests from holding up quicker ones


def plan_rates(request: RatesRequest, datasets: Datasets) -> DirectCalculation:
    tables = tables_of(datasets, request.dataset)
    return DirectCalculation(_TYPICAL_SECONDS, partial(estimate_rates, request, tables))


def estimate_rates(request: RatesRequest, tables: list[Table]) -> Rates:
    """Estimate the transmission rate, the recovery rate and Rt on each date, from a dataset's data tables."""
    infectious_series = _read_measure(request, tables, "infectious")
    removed_series = _read_measure(request, tables, "removed")
    days, step = _even_days(infectious_series, removed_series)
    infectious = _values_on(days, infectious_series)
    removed = _values_on(days, removed_series)
    if removed_series.kind == "new":
        removed = removed.cumsum()
    most_infected = np.nan_to_num(infectious + removed).max()
    if most_infected > request.population:
        message = f"The counts reach {most_infected:,.0f} people. Give a population of at least that."
        raise InputError("/population", message)

    window = max(1, round(request.window / step))  # from days to a number of counts
    infectious = _running_mean(infectious, window)
    removed = _running_mean(removed, window)
    infectious[infectious <= 0] = np.nan  # with nobody infectious, no rate is defined
    with np.errstate(all="ignore"):
        infections_per_case = np.gradient(infectious + removed, step) / infectious  # −S′ / I
        recovery_rate = np.gradient(removed, step) / infectious
        susceptible = request.population - infectious - removed
        transmission_rate = infections_per_case * request.population / susceptible
        rt = np.where(recovery_rate > 0, infections_per_case / recovery_rate, np.nan)

    warnings = list(infectious_series.warnings)
    warnings += [notice for notice in removed_series.warnings if not is_among(notice, infectious_series.warnings)]
    if (infections_per_case < 0).any() or (recovery_rate < 0).any():
        message = "Some rates are negative, because the published totals were corrected downwards."
        warnings.append(warning("negative_rates", message, "/dataset"))
    has_dates = bool(infectious_series.dates)
    return Rates(
        dates=[datetime.date.fromordinal(int(day)) for day in days] if has_dates else None,
        time=None if has_dates else days.tolist(),
        transmission_rate=or_null(transmission_rate.tolist()),
        recovery_rate=or_null(recovery_rate.tolist()),
        rt=or_null(rt.tolist()),
        warnings=warnings,
    )


def _read_measure(request: RatesRequest, tables: list[Table], field: str) -> Series:
    """Read the measure that `field` of the request names. Errors and warnings about the measure point at `field`."""
    pointer = f"/{field}"
    try:
        series = read_series(tables, getattr(request, field), Selection.of(request, request.region))
    except InputError as error:
        fault = error.errors[0]
        if fault.pointer == "/measure":
            fault = fault.at(pointer)
        raise InputError.of(fault) from None
    series.warnings = repointed(series.warnings, {None: "/dataset", "/measure": pointer, "/kind": pointer})
    return series


def _even_days(infectious: Series, removed: Series) -> tuple[Floats, float]:
    """Evenly spaced days that span both series, and the step between them."""
    step = infectious.period_days
    days = np.concatenate([days_of(infectious), days_of(removed)])
    if step is None or step % 1 or (days % 1).any() or not 2 * step <= np.ptp(days) < _MOST_DAYS:
        raise InputError("/dataset", "Rates need daily or weekly counts on at least three dates. Give such a dataset.")
    return np.arange(days.min(), days.max() + 1, step), step


def _values_on(days: Floats, series: Series) -> Floats:
    """A series' value on each of these days, or NaN where it has none."""
    value_by_day = dict(zip(days_of(series).tolist(), series.values, strict=True))
    return np.array([value_by_day.get(day) for day in days.tolist()], float)


def _running_mean(values: Floats, window: int) -> Floats:
    """The centred mean of so many values, which is NaN where the window runs past either end.

    An even window cannot be centred on a value, so it spans one more and gives half a weight to each end.
    """
    weights = np.ones(window) if window % 2 else np.convolve(np.ones(window), [0.5, 0.5])
    padded = np.pad(values, len(weights) // 2, constant_values=np.nan)
    return np.convolve(padded, weights / window, "valid")
