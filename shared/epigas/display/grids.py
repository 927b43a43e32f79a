"""Figures of sweeps and of sensitivities."""

import itertools
from collections.abc import Sequence
from typing import Any

from epigas import schema
from epigas.display.panels import COLOURS, Panel, Trace, chosen, inert, line
from epigas.display.words import figure_name, setting

_MOST_LINES, _MOST_PANELS = 7, 6


def sweep(result: schema.Sweep, asked: Sequence[str]) -> list[Panel]:
    """Plot against the swept parameter that has the most values, with a line for each value of the next.

    If that one has too many values for lines, draw a heat map. Each combination of any further parameters gets its own
    panel, up to a limit.
    """
    known = _figures(result.points[0])
    usual = ["total_infected", "peak_infected", *(name for name in known if name.endswith(".total"))][:4]
    values = {
        path: list(dict.fromkeys(each.values[path] for each in result.points)) for path in result.points[0].values
    }
    paths = sorted(values, key=lambda path: -len(values[path]))
    figures, panels = [_figures(each) for each in result.points], []
    for name in chosen(asked, known, "figure") or usual:
        table = {
            tuple(each.values[path] for path in paths): own[name]
            for each, own in zip(result.points, figures, strict=True)
        }
        slices = list(itertools.islice(itertools.product(*(values[path] for path in paths[2:])), _MOST_PANELS))
        for rest in slices:
            title = ", ".join(_setting(path, each) for path, each in zip(paths[2:], rest, strict=True))
            panels.append(_slice(figure_name(name), paths[:2], values, table, rest, title))
    return panels


def _slice(
    label: str, paths: list[str], values: dict[str, list[Any]], table: dict[Any, Any], rest: tuple[Any, ...], title: str
) -> Panel:
    across, *second = paths
    x = sorted(values[across], key=_in_order)
    if not second:
        return Panel(label, [_along(label, x, [table[each,] for each in x], 0) | {"showlegend": False}], across)
    others = sorted(values[second[0]], key=_in_order)
    rows = [[table[each, other, *rest] for each in x] for other in others]
    if len(others) <= _MOST_LINES:
        traces = [
            _along(_setting(second[0], other), x, row, k)
            for k, (other, row) in enumerate(zip(others, rows, strict=True))
        ]
        return Panel(label, traces, across, title=title)
    heat = {"type": "heatmap", "name": label, "x": x, "y": others, "z": rows, "colorscale": "Viridis"}
    return Panel(second[0], [heat], across, title=", ".join(filter(None, (label, title))), counts=False)


def _in_order(value: float | str) -> tuple[bool, float | str]:
    return isinstance(value, str), value


def _along(name: str, x: list[Any], y: list[Any], place: int) -> Trace:
    return line(name, x, y, place, place) | {"mode": "lines+markers" if len(x) < 30 else "lines"}


def _setting(path: str, value: float | str) -> str:
    return f"{path} = {setting(value)}"


def _figures(point: schema.SweepPoint) -> dict[str, float | None]:
    """A point's summary statistics by name. For an ensemble, these are the means over its runs."""
    figures = {name: each for name, each in point.summary if name != "outcomes"}
    for series, own in (point.summary.outcomes or {}).items():
        figures |= {f"outcomes.{series}.{name}": each for name, each in own}
    if point.outbreak:
        figures["outbreak_probability"] = point.outbreak.probability.estimate
    return {name: each.mean if isinstance(each, schema.Distribution) else each for name, each in figures.items()}


def sensitivity(result: schema.Sensitivity, asked: Sequence[str]) -> list[Panel]:
    varying = [
        name for name, own in result.indices.items() if any(each.total.estimate is not None for each in own.values())
    ]
    names, bars = chosen(asked, result.indices, "figure") or varying, []
    for place, path in enumerate(next(iter(result.indices.values()))):
        shares = [result.indices[name][path].total.estimate for name in names]
        x, marker = [inert(figure_name(name)) for name in names], {"color": COLOURS[place % len(COLOURS)]}
        bars.append({"type": "bar", "name": inert(path), "x": x, "y": shares, "marker": marker})
    return [Panel("Share of the variance, with interactions", bars, "Figure", counts=False)]
