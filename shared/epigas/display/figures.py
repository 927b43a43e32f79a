"""A result as a Plotly figure, and as a page that holds its own script and so opens offline."""

import datetime
import html
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from plotly.subplots import make_subplots

from epigas import schema
from epigas.display import counts, courses, grids
from epigas.display.overview import MOST_ON_A_PAGE, overview_of
from epigas.display.panels import INK, Panel, inert
from epigas.errors import EpigasError
from epigas.schema.simulation import Ensemble

_PANELS: dict[type, Callable[[Any, Sequence[str]], list[Panel]]] = {
    schema.Solution: courses.solution,
    Ensemble: courses.ensemble,
    schema.Comparison: courses.comparison,
    schema.Communities: courses.communities,
    schema.Likelihood: courses.likelihood,
    schema.Risk: courses.risk,
    schema.Sweep: grids.sweep,
    schema.Sensitivity: grids.sensitivity,
    schema.Fit: counts.fit,
    schema.Forecast: counts.forecast,
    schema.Rt: counts.rt,
    schema.Rates: counts.rates,
    schema.Series: counts.series,
    schema.CriticalDensity: counts.critical_density,
}
_FONT = "system-ui, sans-serif"
_SHADE = {"symbol": "square", "size": 14, "color": "rgba(85,96,110,0.2)"}
_GAP = 95  # pixels between panels
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ max-width: 1000px; margin: 24px auto; padding: 0 16px; font: 15px/1.45 {font}; color: {ink}; }}
h1 {{ font-size: 24px; }}
h2 {{ font-size: 17px; }}
table {{ display: block; overflow-x: auto; border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 4px 24px 4px 0; border-bottom: 1px solid #d5dae1; white-space: nowrap; }}
</style>
</head>
<body>
<h1>{title}</h1>
{figure}
{overview}
</body>
</html>
"""


def figure_of(result: object, series: Sequence[str] = (), log: bool = False) -> Any:
    draw = next((each for kind, each in _PANELS.items() if isinstance(result, kind)), None)
    if draw is None:
        raise EpigasError(f"A {type(result).__name__} has no plot. Take its table, with to_frame() or as CSV.")
    panels = draw(result, series)
    height = 400 if len(panels) == 1 else len(panels) * (230 + _GAP) - _GAP
    titles = [inert(each.title) for each in panels]
    figure = make_subplots(
        len(panels), 1, vertical_spacing=_GAP / height, subplot_titles=titles if any(titles) else None
    )
    named: set[str] = set()
    shapes = []
    for row, panel in enumerate(panels, 1):
        _add_traces(figure, panel, row, named)
        _name_axes(figure, panel, row, log)
        shapes += _shapes(panel, "" if row == 1 else str(row))
    notes = [{"x": [None], "y": [None], "name": "Measure in force", "mode": "markers", "marker": _SHADE}]
    figure.add_traces(notes * any(each.spans for each in panels))
    return figure.update_layout(
        title={
            "text": inert(overview_of(result).title),
            "x": 0,
            "xref": "paper",
            "y": 1,
            "pad": {"t": 12},
            "yanchor": "top",
        },
        template="plotly_white",
        font={"family": _FONT, "size": 13, "color": INK},
        height=height + 160,
        margin={"t": 110, "r": 20, "b": 50, "l": 70},
        legend={
            "orientation": "h",
            "x": 0,
            "y": 1 + (30 if any(titles) else 8) / height,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        hovermode="closest" if any(each.across for each in panels[:1]) else "x unified",
        shapes=shapes,
    )


def page_of(result: object, title: str = "") -> str:
    overview = overview_of(result)
    figure = figure_of(result).update_layout(title=None, margin_t=70)
    return _PAGE.format(
        title=html.escape(title or overview.title),
        figure=figure.to_html(full_html=False, include_plotlyjs=True, config={"displaylogo": False}),
        overview=(overview if title else replace(overview, title="Estimates")).as_html(MOST_ON_A_PAGE, "h2"),
        font=_FONT,
        ink=INK,
    )


def _add_traces(figure: Any, panel: Panel, row: int, named: set[str]) -> None:
    """Add a panel's traces. Those that share a name share one legend entry, which toggles them in every panel."""
    for trace in panel.traces:
        if trace["type"] == "heatmap":
            bottom, top = figure.get_subplot(row, 1).yaxis.domain
            more: dict[str, Any] = {"colorbar": {"y": (bottom + top) / 2, "len": top - bottom, "thickness": 14}}
        else:
            shown = trace.get("showlegend", True) and trace["name"] not in named
            more = {"legendgroup": trace["name"], "showlegend": shown}
            named |= {trace["name"]} if shown else set()
        figure.add_trace(trace | more, row, 1)


def _name_axes(figure: Any, panel: Panel, row: int, log: bool) -> None:
    dated = any(isinstance(each, datetime.date) for trace in panel.traces for each in trace["x"][:1])
    figure.update_xaxes(title_text=inert(panel.across or ("" if dated else "Day")), row=row, col=1)
    scale: dict[str, Any] = {"rangemode": "tozero", "range": panel.top and [0, panel.top]} if panel.counts else {}
    if log and panel.counts:
        # From about one person up, since a curve's far tail would otherwise fill the axis.
        values = [each for trace in panel.traces for each in trace["y"] if each and each > 0] or [1]
        least = min(max(values) / 10, max(min(values), min(1, max(values) / 1e3)))
        scale = {"type": "log", "range": [math.log10(least), math.log10(max(values)) + 0.15]}
    figure.update_yaxes(title_text=inert(panel.up), hoverformat=",.4~r", row=row, col=1, **scale)


def _shapes(panel: Panel, axis: str) -> list[dict[str, Any]]:
    shade: dict[str, Any] = {"type": "rect", "layer": "below", "fillcolor": "rgba(85,96,110,0.11)", "xref": f"x{axis}"}
    shade |= {"yref": f"y{axis} domain", "y0": 0, "y1": 1, "line": {"width": 1, "color": "rgba(85,96,110,0.25)"}}
    shapes: list[dict[str, Any]] = [shade | {"x0": start, "x1": end} for start, end in panel.spans]
    if panel.level is not None:
        across = {"type": "line", "xref": f"x{axis} domain", "x0": 0, "x1": 1, "line": {"width": 1, "dash": "dash"}}
        shapes.append(across | {"yref": f"y{axis}", "y0": panel.level, "y1": panel.level})
    return shapes
