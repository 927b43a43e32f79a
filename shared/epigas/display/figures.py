"""Draws a result as a Plotly figure, or as a page that holds Plotly's script and so opens offline.

`courses.py`, `counts.py` and `grids.py` choose the panels of each kind of result. This file stacks them, and adds the
axes, the legend and the shading. A *panel* is one pair of axes, a *trace* is one line, band or set of bars in it, and
its *spans* are the shaded times at which a control measure is in force.
"""

import datetime
import html
import math
from collections.abc import Callable, Sequence
from typing import Any

from plotly.subplots import make_subplots

from epigas import schema
from epigas.display import counts, courses, grids
from epigas.display.overview import overview_of
from epigas.display.panels import INK, Panel, escape
from epigas.display.short_table import MOST_ROWS_ON_A_PAGE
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
# Spans are shapes and not traces, so this trace, which has no points, stands for them in the legend.
_LEGEND_ENTRY_FOR_SPANS = {
    "x": [None],
    "y": [None],
    "name": "Measure in force",
    "mode": "markers",
    "marker": {"symbol": "square", "size": 14, "color": "rgba(85,96,110,0.2)"},
}

# These are in pixels, and were chosen by eye. Larger ones would be less crowded, but need more scrolling.
_SINGLE_PANEL_HEIGHT = 400
_STACKED_PANEL_HEIGHT = 230
_GAP_BETWEEN_PANELS = 95
_MARGINS = {"t": 110, "r": 20, "b": 50, "l": 70}
_LEGEND_GAP = 8
_LEGEND_GAP_OVER_A_TITLE = 30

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
    """The figure that `plot` returns. `series` chooses what to draw, and `log` gives counts a logarithmic axis."""
    panels = _panels_of(result, series)
    if len(panels) == 1:
        height = _SINGLE_PANEL_HEIGHT
    else:
        height = len(panels) * (_STACKED_PANEL_HEIGHT + _GAP_BETWEEN_PANELS) - _GAP_BETWEEN_PANELS
    titles = [escape(panel.title) for panel in panels]
    spacing = _GAP_BETWEEN_PANELS / height
    figure = make_subplots(len(panels), 1, vertical_spacing=spacing, subplot_titles=titles if any(titles) else None)

    names_in_legend: set[str] = set()
    shapes = []
    for row, panel in enumerate(panels, start=1):
        _add_traces(figure, panel, row, names_in_legend)
        _set_axes(figure, panel, row, log)
        shapes += _shapes(panel, row)
    if any(panel.spans for panel in panels):
        figure.add_trace(_LEGEND_ENTRY_FOR_SPANS)

    title = escape(overview_of(result).title)
    legend_gap = _LEGEND_GAP_OVER_A_TITLE if any(titles) else _LEGEND_GAP
    is_over_time = not panels[0].x_title
    return figure.update_layout(
        title={"text": title, "x": 0, "xref": "paper", "y": 1, "pad": {"t": 12}, "yanchor": "top"},
        template="plotly_white",
        font={"family": _FONT, "size": 13, "color": INK},
        height=height + _MARGINS["t"] + _MARGINS["b"],
        margin=_MARGINS,
        legend={"orientation": "h", "x": 0, "y": 1 + legend_gap / height, "yanchor": "bottom", "traceorder": "normal"},
        hovermode="x unified" if is_over_time else "closest",
        shapes=shapes,
    )


def page_of(result: object, title: str = "") -> str:
    """A whole HTML page with a result's figure and its overview, which the command line writes to a file."""
    overview = overview_of(result)
    page_title = title or overview.title
    if not title:
        overview.title = "Estimates"  # since its own title now heads the page
    figure = figure_of(result).update_layout(title=None, margin_t=70)
    return _PAGE.format(
        title=html.escape(page_title),
        figure=figure.to_html(full_html=False, include_plotlyjs=True, config={"displaylogo": False}),
        overview=overview.as_html(MOST_ROWS_ON_A_PAGE, "h2"),
        font=_FONT,
        ink=INK,
    )


def _panels_of(result: object, series: Sequence[str]) -> list[Panel]:
    for result_class, make_panels in _PANELS.items():
        if isinstance(result, result_class):
            return make_panels(result, series)
    raise EpigasError(f"A {type(result).__name__} has no plot. Take its table, with to_frame() or as CSV.")


def _add_traces(figure: Any, panel: Panel, row: int, names_in_legend: set[str]) -> None:
    """Add a panel's traces. Those that share a name share one legend entry, which toggles them in every panel."""
    for trace in panel.traces:
        options: dict[str, Any]
        if trace["type"] == "heatmap":  # its colour bar goes beside its own panel
            bottom, top = figure.get_subplot(row, 1).yaxis.domain
            options = {"colorbar": {"y": (bottom + top) / 2, "len": top - bottom, "thickness": 14}}
        else:
            gets_entry = trace.get("showlegend", True) and trace["name"] not in names_in_legend
            options = {"legendgroup": trace["name"], "showlegend": gets_entry}
            if gets_entry:
                names_in_legend.add(trace["name"])
        figure.add_trace(trace | options, row, 1)


def _set_axes(figure: Any, panel: Panel, row: int, log: bool) -> None:
    is_dated = any(isinstance(first_x, datetime.date) for trace in panel.traces for first_x in trace["x"][:1])
    x_title = panel.x_title or ("" if is_dated else "Day")
    figure.update_xaxes(title_text=escape(x_title), row=row, col=1)
    scale: dict[str, Any] = {}
    if panel.y_is_count and log:
        scale = {"type": "log", "range": _log_range(panel)}
    elif panel.y_is_count:
        scale = {"rangemode": "tozero", "range": [0, panel.y_limit] if panel.y_limit else None}
    figure.update_yaxes(title_text=escape(panel.y_title), hoverformat=",.4~r", row=row, col=1, **scale)


def _log_range(panel: Panel) -> list[float]:
    """The ends of a logarithmic axis, as powers of ten.

    A curve's far tail would fill the axis. So it stops at one person, or at a thousandth of the peak if that is less.
    It always spans at least a factor of ten.
    """
    values = [value for trace in panel.traces for value in trace["y"] if value and value > 0] or [1]
    peak = max(values)
    cutoff = min(1, peak / 1000)
    bottom = min(peak / 10, max(min(values), cutoff))
    headroom = 0.15  # in powers of ten, so the axis ends about 40% above the peak
    return [math.log10(bottom), math.log10(peak) + headroom]


def _shapes(panel: Panel, row: int) -> list[dict[str, Any]]:
    """A panel's shaded spans and its reference line, which Plotly draws apart from the traces."""
    axis_number = "" if row == 1 else str(row)
    shading = {
        "type": "rect",
        "layer": "below",
        "fillcolor": "rgba(85,96,110,0.11)",
        "xref": f"x{axis_number}",
        "yref": f"y{axis_number} domain",
        "y0": 0,
        "y1": 1,
        "line": {"width": 1, "color": "rgba(85,96,110,0.25)"},
    }
    shapes = [shading | {"x0": start, "x1": end} for start, end in panel.spans]
    if panel.reference_level is not None:
        reference_line = {
            "type": "line",
            "xref": f"x{axis_number} domain",
            "x0": 0,
            "x1": 1,
            "line": {"width": 1, "dash": "dash"},
            "yref": f"y{axis_number}",
            "y0": panel.reference_level,
            "y1": panel.reference_level,
        }
        shapes.append(reference_line)
    return shapes
