"""Kolokolnikov and Iron's rates over time: β = −N S′ / (S I) and γ = R′ / I, on centred running means."""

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

_MOST_POINTS = 300_000
_TYPICAL_SECONDS = 1.0


def plan_rates(request: RatesRequest, datasets: Datasets) -> DirectCalculation:
    tables = tables_of(datasets, request.dataset)
    return DirectCalculation(_TYPICAL_SECONDS, partial(estimate_rates, request, tables))


def estimate_rates(request: RatesRequest, tables: list[Table]) -> Rates:
    infectious, removed = (_series(request, tables, field) for field in ("infectious", "removed"))
    step = infectious.period_days
    days = np.concatenate([days_of(infectious), days_of(removed)])
    if step is None or step % 1 or (days % 1).any() or not 2 * step <= np.ptp(days) < _MOST_POINTS:
        raise InputError("/dataset", "Rates need daily or weekly counts on at least three dates. Give such a dataset.")
    grid = np.arange(days.min(), days.max() + 1, step)
    now, gone = _on_grid(grid, infectious), _on_grid(grid, removed)
    gone = gone.cumsum() if removed.kind == "new" else gone
    if (most := np.nan_to_num(now + gone).max()) > request.population:
        raise InputError("/population", f"The counts reach {most:,.0f} people. Give a population of at least that.")

    window = max(1, round(request.window / step))
    now, gone = _running_mean(now, window), _running_mean(gone, window)
    now[now <= 0] = np.nan
    with np.errstate(all="ignore"):
        infecting, recovering = np.gradient(now + gone, step) / now, np.gradient(gone, step) / now
        transmission = infecting * request.population / (request.population - now - gone)
        rt = np.where(recovering > 0, infecting / recovering, np.nan)
    warnings = infectious.warnings + [each for each in removed.warnings if not is_among(each, infectious.warnings)]
    if (infecting < 0).any() or (recovering < 0).any():
        message = "Some rates are negative, because the published totals were corrected downwards."
        warnings.append(warning("negative_rates", message, "/dataset"))
    return Rates(
        dates=[datetime.date.fromordinal(int(day)) for day in grid] if infectious.dates else None,
        time=None if infectious.dates else grid.tolist(),
        transmission_rate=or_null(transmission.tolist()),
        recovery_rate=or_null(recovering.tolist()),
        rt=or_null(rt.tolist()),
        warnings=warnings,
    )


def _series(request: RatesRequest, tables: list[Table], field: str) -> Series:
    """The series whose measure is named by this field of the request, at which its errors and warnings point."""
    pointer = f"/{field}"
    try:
        series = read_series(tables, getattr(request, field), Selection.of(request, request.region))
    except InputError as error:
        fault = error.errors[0]
        raise InputError.of(fault.at(pointer) if fault.pointer == "/measure" else fault) from None
    series.warnings = repointed(series.warnings, {None: "/dataset", "/measure": pointer, "/kind": pointer})
    return series


def _on_grid(grid: Floats, series: Series) -> Floats:
    known = dict(zip(days_of(series).tolist(), series.values, strict=True))
    return np.array([known.get(day) for day in grid.tolist()], float)


def _running_mean(values: Floats, window: int) -> Floats:
    """An even window takes half of each end, so that it stays centred."""
    weights = np.ones(window) if window % 2 else np.convolve(np.ones(window), [0.5, 0.5])
    return np.convolve(np.pad(values, len(weights) // 2, constant_values=np.nan), weights / window, "valid")
