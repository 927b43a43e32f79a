"""The panels of each result that rests on reported counts: forecasts, Rt, fits and the like.

A *panel* is one pair of axes, and a *fan* is a forecast's nested bands of quantiles. Each public function takes a
result, and `asked`, the names of the series or regions that the caller of `plot` wants. If that is empty, it draws the
usual choice.
"""

from collections.abc import Sequence

from epigas import schema
from epigas.display.overview import ranked_regions
from epigas.display.panels import (
    BLUE,
    DASHED,
    GREEN,
    RED,
    Panel,
    band,
    checked_names,
    dots,
    fan,
    forecast_y_limit,
    line,
    measure_spans,
    time_axis,
)
from epigas.display.words import nearest_level, request_of, series_label

_MOST_PANELS = 12  # chosen by judgement: a plot with more is too tall to read


def forecast(result: schema.Forecast, asked: Sequence[str]) -> list[Panel]:
    """For each of the largest regions, its counts and the fan of its forecast."""
    largest = [name for name, _ in ranked_regions(result)][:_MOST_PANELS]
    names = checked_names(asked, result.regions, "region") or largest
    measure = request_of(result).get("measure") or "Count"
    panels = []
    for name in names:
        region = result.regions[name]
        middle_level = nearest_level(region.quantiles, 0.5)
        middle = region.quantiles[middle_level]
        middle_label = "Forecast" if float(middle_level) == 0.5 else f"Quantile {middle_level}"
        traces = [
            dots("Reported", region.observed.dates, region.observed.values),
            *fan(region.dates, region.quantiles, BLUE, "limits"),
            line(middle_label, region.dates, middle, BLUE),
        ]
        y_limit = forecast_y_limit([*region.observed.values, *middle], region.quantiles)
        title = name if len(result.regions) > 1 else ""
        panels.append(Panel(f"{measure} each {result.period}", traces, y_limit=y_limit, title=title))
    if not asked and len(result.regions) > len(panels):
        panels[0].title += f" (the first of the {len(panels)} largest, among {len(result.regions):,} regions)"
    return panels


def rt(result: schema.Rt, asked: Sequence[str]) -> list[Panel]:
    """Rt with its 95% interval, or else the other fields that are asked for."""
    x = time_axis(result.time, result.dates)
    fields = checked_names(asked, ("probability_growing", "growth_rate", "doubling_time"))
    if fields:
        return [_field_panel(result, field, x) for field in fields]
    traces = [band("95% limits", x, result.low, result.high, BLUE), line("Rt", x, result.mean, BLUE)]
    return [Panel("Rt", traces, reference_level=1, y_is_count=False)]


def rates(result: schema.Rates, asked: Sequence[str]) -> list[Panel]:
    x = time_axis(result.time, result.dates)
    fields = ("transmission_rate", "recovery_rate", "rt")
    return [_field_panel(result, field, x) for field in checked_names(asked, fields) or fields]


def _field_panel(result: object, field: str, x: Sequence[object]) -> Panel:
    """One field of a result that has a value for each time, as a line."""
    label = "Rt" if field == "rt" else field.replace("_", " ").capitalize()
    trace = line(label, x, getattr(result, field), BLUE, showlegend=False)
    return Panel(label, [trace], reference_level=1 if field == "rt" else None, y_is_count=False)


def series(result: schema.Series, asked: Sequence[str]) -> list[Panel]:
    """A dataset's series as it was reported. Its *measure* is what it counts, such as cases."""
    checked_names(asked, [result.measure])
    x = time_axis(result.time, result.dates) or [""]  # a series with no times has a single value
    return [Panel(result.measure, [dots("Reported", x, result.values)])]


def fit(result: schema.Fit, asked: Sequence[str]) -> list[Panel]:
    """Each observed series with its fitted curve and any forecast, and then transmission if it was let drift.

    The times at which interventions are in force are shaded.
    """
    names = checked_names(asked, [curve.series for curve in result.fitted])
    spans = measure_spans(result.scenario)
    forecasts = result.forecast or []
    panels = []
    for index, curve in enumerate(result.fitted):
        if names and curve.series not in names:
            continue
        x = time_axis(curve.time, curve.dates)
        traces = [dots("Reported", x, curve.observed), line("Fitted", x, curve.fitted, RED)]
        panel = Panel(series_label(curve.series), traces, spans=spans, title=curve.group or "")
        if index < len(forecasts):
            ahead = forecasts[index]
            x_ahead = time_axis(ahead.time, ahead.dates)
            panel.traces += fan(x_ahead, ahead.quantiles, BLUE, "limits")
            panel.traces.append(line("Forecast", x_ahead, ahead.estimate, BLUE, DASHED))
            panel.y_limit = forecast_y_limit(curve.observed + ahead.estimate, ahead.quantiles)
        panels.append(panel)
    if result.drift and not names:
        return [*panels[: _MOST_PANELS - 1], _drift_panel(result.drift)]
    return panels[:_MOST_PANELS]


def _drift_panel(drift: schema.DriftCurve) -> Panel:
    x = time_axis(drift.time, drift.dates)
    label = "R0 as it drifts" if drift.r0 else "Factor on transmission"
    intervals = drift.r0 or drift.factor
    low = [interval.low for interval in intervals]
    high = [interval.high for interval in intervals]
    estimate = [interval.estimate for interval in intervals]
    traces = [band(f"{label}, 95% limits", x, low, high, GREEN), line(label, x, estimate, GREEN)]
    return Panel(label, traces, reference_level=1, y_is_count=False)


def critical_density(result: schema.CriticalDensity, asked: Sequence[str]) -> list[Panel]:
    """The share of regional outbreaks that had ended by a given day (a *horizon*), against population density."""
    checked_names(asked, known=())  # there is nothing to choose, so any name is refused
    traces = []
    for index, estimate in enumerate(result.horizons):
        bins = [density_bin for density_bin in estimate.bins if density_bin.regions]
        densities = [(density_bin.low + density_bin.high) / 2 for density_bin in bins]
        shares = [density_bin.share for density_bin in bins]
        label = f"By day {estimate.horizon}"
        traces.append(line(label, densities, shares, colour=index, dash=index, mode="lines+markers"))
    return [Panel("Share of outbreaks that ended", traces, "People per unit of area")]
