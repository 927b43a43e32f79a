"""Figures of reported counts, and of what follows from them."""

from collections.abc import Sequence

from epigas import schema
from epigas.display.overview import ranked_regions
from epigas.display.panels import Panel, band, chosen, dots, fan, line, measure_spans, moments, room_for
from epigas.display.words import nearest_level, request_of, series_name

_MOST_PANELS = 12


def forecast(result: schema.Forecast, asked: Sequence[str]) -> list[Panel]:
    names = chosen(asked, result.regions, "region") or [name for name, _ in ranked_regions(result)][:_MOST_PANELS]
    panels, measure = [], request_of(result).get("measure") or "Count"
    for name in names:
        own = result.regions[name]
        middle = nearest_level(own.quantiles, 0.5)
        traces = [
            dots("Reported", own.observed.dates, own.observed.values),
            *fan(own.dates, own.quantiles, 0, "limits"),
            line("Forecast" if float(middle) == 0.5 else f"Quantile {middle}", own.dates, own.quantiles[middle], 0),
        ]
        top = room_for([*own.observed.values, *own.quantiles[middle]], own.quantiles)
        panels.append(Panel(f"{measure} each {result.period}", traces, top=top, title=name * (len(result.regions) > 1)))
    if not asked and len(result.regions) > len(panels):
        panels[0].title += f" (the first of the {len(panels)} largest, among {len(result.regions):,} regions)"
    return panels


def rt(result: schema.Rt, asked: Sequence[str]) -> list[Panel]:
    x, others = moments(result.time, result.dates), ("probability_growing", "growth_rate", "doubling_time")
    traces = [*band("95% limits", x, result.low, result.high, 0), line("Rt", x, result.mean, 0)]
    return [_column(result, name, x) for name in chosen(asked, others)] or [Panel("Rt", traces, level=1, counts=False)]


def rates(result: schema.Rates, asked: Sequence[str]) -> list[Panel]:
    x, names = moments(result.time, result.dates), ("transmission_rate", "recovery_rate", "rt")
    return [_column(result, name, x) for name in chosen(asked, names) or names]


def _column(result: object, name: str, x: Sequence[object]) -> Panel:
    label = "Rt" if name == "rt" else name.replace("_", " ").capitalize()
    trace = line(label, x, getattr(result, name), 0, showlegend=False)
    return Panel(label, [trace], level=1 if name == "rt" else None, counts=False)


def series(result: schema.Series, asked: Sequence[str]) -> list[Panel]:
    chosen(asked, [result.measure])
    return [Panel(result.measure, [dots("Reported", moments(result.time, result.dates) or [""], result.values)])]


def fit(result: schema.Fit, asked: Sequence[str]) -> list[Panel]:
    names, spans, panels = chosen(asked, [each.series for each in result.fitted]), measure_spans(result.scenario), []
    for index, curve in enumerate(result.fitted):
        if names and curve.series not in names:
            continue
        x = moments(curve.time, curve.dates)
        traces, top = [dots("Reported", x, curve.observed), line("Fitted", x, curve.fitted, 1)], None
        for ahead in (result.forecast or [])[index : index + 1]:
            later, top = moments(ahead.time, ahead.dates), room_for(curve.observed + ahead.estimate, ahead.quantiles)
            traces += [*fan(later, ahead.quantiles, 0, "limits"), line("Forecast", later, ahead.estimate, 0, 1)]
        panels.append(Panel(series_name(curve.series), traces, spans=spans, top=top, title=curve.group or ""))
    if result.drift and not names:
        x, points = moments(result.drift.time, result.drift.dates), result.drift.r0 or result.drift.factor
        label = "R0 as it drifts" if result.drift.r0 else "Factor on transmission"
        limits = band(f"{label}, 95% limits", x, [each.low for each in points], [each.high for each in points], 2)
        drift = Panel(label, [*limits, line(label, x, [each.estimate for each in points], 2)], level=1, counts=False)
        return [*panels[: _MOST_PANELS - 1], drift]
    return panels[:_MOST_PANELS]


def critical_density(result: schema.CriticalDensity, asked: Sequence[str]) -> list[Panel]:
    chosen(asked, ())
    traces = []
    for place, each in enumerate(result.horizons):
        filled = [own for own in each.bins if own.regions]
        middles, shares = [(own.low + own.high) / 2 for own in filled], [own.share for own in filled]
        traces.append(line(f"By day {each.horizon}", middles, shares, place, place) | {"mode": "lines+markers"})
    return [Panel("Share of outbreaks that ended", traces, "People per unit of area")]
