"""The panels of sweeps and of sensitivities, which show how a scenario's figures depend on its parameters.

A *figure* here is one number of a summary, such as `peak_infected`. A parameter is named by its *path* in the scenario,
such as `model.r0`. Each function takes a result, and the figures that the caller of `plot` asked for.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from epigas import schema
from epigas.display.panels import BLUE, COLOURS, Panel, Trace, checked_names, escape, line
from epigas.display.words import figure_label, format_swept_value

_Grid = Mapping[tuple[Any, ...], float | None]  # a figure, by the values of the swept parameters

# These were chosen by eye. Larger values would show more, but make a plot harder to read.
_MOST_LINES = len(COLOURS)
_MOST_PANELS_PER_FIGURE = 6
_MOST_USUAL_FIGURES = 4
_FEWEST_POINTS_WITHOUT_MARKERS = 30


def sweep(result: schema.Sweep, asked: Sequence[str]) -> list[Panel]:
    """Plot each figure against the swept parameter that has the most values, with a line for each value of a second.

    If the second parameter has too many values for lines, draw a heat map. Each combination of any further parameters
    gets its own panel (pair of axes), up to a limit.
    """
    figures_by_point = [_figures_of(point) for point in result.points]
    available = figures_by_point[0]
    outcome_totals = [name for name in available if name.endswith(".total")]
    usual = ["total_infected", "peak_infected", *outcome_totals][:_MOST_USUAL_FIGURES]

    values = {path: _distinct_values(result, path) for path in result.points[0].values}
    paths = sorted(values, key=lambda path: -len(values[path]))
    coordinates = [tuple(point.values[path] for path in paths) for point in result.points]
    axes = {path: sorted(values[path], key=_numbers_before_text) for path in paths[:2]}
    fixed_paths = paths[2:]
    combinations = itertools.product(*(values[path] for path in fixed_paths))
    shown_combinations = list(itertools.islice(combinations, _MOST_PANELS_PER_FIGURE))

    panels = []
    for name in checked_names(asked, available, "figure") or usual:
        grid = {point: figures[name] for point, figures in zip(coordinates, figures_by_point, strict=True)}
        for fixed_values in shown_combinations:
            fixed = dict(zip(fixed_paths, fixed_values, strict=True))
            panels.append(_slice_panel(figure_label(name), grid, axes, fixed))
    return panels


def _slice_panel(label: str, grid: _Grid, axes: dict[str, list[Any]], fixed: dict[str, Any]) -> Panel:
    """One figure over the one or two parameters in `axes`, with the rest held at their values in `fixed`."""
    (x_path, x), *other_axes = axes.items()
    if not other_axes:
        y = [grid[(x_value,)] for x_value in x]
        return Panel(label, [_marked_line(label, x, y, BLUE) | {"showlegend": False}], x_path)

    ((second_path, second_values),) = other_axes
    rows = [[grid[x_value, second_value, *fixed.values()] for x_value in x] for second_value in second_values]
    title = ", ".join(_assignment(path, value) for path, value in fixed.items())
    if len(second_values) <= _MOST_LINES:
        traces = [
            _marked_line(_assignment(second_path, value), x, rows[index], index)
            for index, value in enumerate(second_values)
        ]
        return Panel(label, traces, x_path, title=title)
    heat_map = {"type": "heatmap", "name": label, "x": x, "y": second_values, "z": rows, "colorscale": "Viridis"}
    return Panel(second_path, [heat_map], x_path, title=f"{label}, {title}" if title else label, y_is_count=False)


def _distinct_values(result: schema.Sweep, path: str) -> list[Any]:
    return list(dict.fromkeys(point.values[path] for point in result.points))


def _numbers_before_text(value: float | str) -> tuple[bool, float | str]:
    """A key for sorting an axis, which may mix days with dates."""
    return isinstance(value, str), value


def _marked_line(name: str, x: list[Any], y: list[Any], style: int) -> Trace:
    mode = "lines+markers" if len(x) < _FEWEST_POINTS_WITHOUT_MARKERS else "lines"
    return line(name, x, y, colour=style, dash=style, mode=mode)


def _assignment(path: str, value: float | str) -> str:
    return f"{path} = {format_swept_value(value)}"


def _figures_of(point: schema.SweepPoint) -> dict[str, float | None]:
    """A point's figures by name. For an ensemble, these are the means over its runs."""
    figures = {name: figure for name, figure in point.summary if name != "outcomes"}
    for series, outcome in (point.summary.outcomes or {}).items():
        figures |= {f"outcomes.{series}.{name}": figure for name, figure in outcome}
    if point.outbreak:
        figures["outbreak_probability"] = point.outbreak.probability.estimate
    return {
        name: figure.mean if isinstance(figure, schema.Distribution) else figure for name, figure in figures.items()
    }


def sensitivity(result: schema.Sensitivity, asked: Sequence[str]) -> list[Panel]:
    """Bars of Sobol's total indices: a cluster for each figure that varies, with a bar for each parameter."""
    varying = []
    for name, by_path in result.indices.items():
        if any(indices.total.estimate is not None for indices in by_path.values()):
            varying.append(name)
    names = checked_names(asked, result.indices, "figure") or varying
    labels = [escape(figure_label(name)) for name in names]
    paths = next(iter(result.indices.values()))
    bars = []
    for index, path in enumerate(paths):
        total_indices = [result.indices[name][path].total.estimate for name in names]
        marker = {"color": COLOURS[index % len(COLOURS)]}
        bars.append({"type": "bar", "name": escape(path), "x": labels, "y": total_indices, "marker": marker})
    return [Panel("Share of the variance, with interactions", bars, "Figure", y_is_count=False)]
