"""A result as one HTML page, which holds its own script and so opens offline."""

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from plotly import graph_objects as go

from epigas import schema
from epigas.cli.summary import point_name

_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]  # Okabe and Ito's


def plot_page(result: object) -> str:
    traces, across, up = _contents(result)
    layout = {"template": "plotly_white", "colorway": _COLOURS, "showlegend": True}
    page: str = go.Figure(traces, layout | {"xaxis_title": across, "yaxis_title": up}).to_html(include_plotlyjs=True)
    return page


def _contents(result: object) -> tuple[list[Any], str, str]:
    """The traces, and the two axes' titles."""
    match result:
        case schema.Solution():
            counts = {name: each for name, each in result.series.items() if name not in ("rt", "novelty")}
            return [_line(name, result.time, each) for name, each in counts.items()], "Day", "People"
        case schema.Simulation():
            scope, bands = ("outbreaks", result.outbreak.series) if result.outbreak.series else ("runs", result.series)
            name = "I" if "I" in bands else "incidence"
            traces = [_line(f"Mean of {scope}", result.time, bands[name].mean)]
            return [*traces, *_band(result.time, bands[name].quantiles)], "Day", f"{name}, in people"
        case schema.Communities():
            return _incidence([*result.communities.items(), ("Aggregate", result.aggregate)])
        case schema.Comparison():
            return _incidence([("baseline", result.baseline), *result.alternatives.items()])
        case schema.Sweep():
            totals = [_mean(each.summary.total_infected) for each in result.points]
            names = [html.escape(point_name(each)) for each in result.points]
            return [go.Bar(name="Ever infected", x=names, y=totals)], "", "People"
        case schema.Risk():
            if result.final_size:
                return [go.Bar(name="Final size", y=result.final_size.probabilities)], "Further infections", "Chance"
            chances = [result.extinction_probability, result.outbreak_probability]
            return [go.Bar(name="Fate", x=["Dies out", "Takes off"], y=chances)], "", "Chance"
        case schema.Fit():
            return list(_fit(result)), "Day", "People"
        case schema.Sensitivity():
            figures = [
                name for name, own in result.indices.items() if next(iter(own.values())).total.estimate is not None
            ]
            bars = [
                go.Bar(
                    name=html.escape(path), x=figures, y=[result.indices[name][path].total.estimate for name in figures]
                )
                for path in next(iter(result.indices.values()))
            ]
            return bars, "", "Share of the variance, with interactions"
        case schema.Likelihood():
            time, bands = result.filtered.time, result.filtered.series
            name = "I" if "I" in bands else "incidence"
            return (
                [_line("Filtered mean", time, bands[name].mean), *_band(time, bands[name].quantiles)],
                "Day",
                f"{name}, in people",
            )
        case schema.Rt():
            said = [k for k, each in enumerate(result.mean) if each is not None]
            when: list[Any] = result.dates or result.time or []
            limits = {
                level: [own[k] or 0.0 for k in said] for level, own in (("0.025", result.low), ("0.975", result.high))
            }
            return [_line("Rt", when, result.mean), *_band([when[k] for k in said], limits)], "", "Rt"
        case schema.Forecast():
            return list(_forecast(result)), "", f"Each {result.period}"
    raise TypeError(f"{type(result).__name__} has no plot.")


def _mean(figure: Any) -> Any:
    return getattr(figure, "mean", figure)


def _line(name: str, time: list[Any], values: Sequence[float | None], mode: str = "lines") -> Any:
    return go.Scatter(name=html.escape(name), x=time, y=values, mode=mode)


def _band(time: list[Any], quantiles: Mapping[str, list[float]]) -> Iterator[Any]:
    if len(quantiles) > 1:
        low, high = min(quantiles, key=float), max(quantiles, key=float)
        outline = _line(f"Quantiles {low} to {high}", time + time[::-1], quantiles[low] + quantiles[high][::-1])
        yield outline.update(fill="toself", fillcolor="rgba(0,114,178,0.15)", line_width=0)


def _incidence(parts: Sequence[tuple[str, schema.Solution | schema.Ensemble]]) -> tuple[list[Any], str, str]:
    return [_line(name, each.time, _mean(each.series["incidence"])) for name, each in parts], "Day", "New infections"


def _fit(result: schema.Fit) -> Iterator[Any]:
    for curve in result.fitted:
        name = " ".join(filter(None, (curve.series, curve.group)))
        yield _line(f"{name}, observed", curve.time, curve.observed, "markers")
        yield _line(f"{name}, fitted", curve.time, curve.fitted)
    for ahead in result.forecast or []:
        yield _line(f"{ahead.series}, forecast", ahead.time, ahead.estimate)
        yield from _band(ahead.time, ahead.quantiles)


def _forecast(result: schema.Forecast) -> Iterator[Any]:
    for name, own in list(result.regions.items())[:10]:
        yield _line(f"{name}, observed", own.observed.dates, own.observed.values, "markers")
        middle = min(own.quantiles, key=lambda level: abs(float(level) - 0.5))
        yield _line(f"{name}, quantile {middle}", own.dates, own.quantiles[middle])
        yield from _band(own.dates, own.quantiles)
