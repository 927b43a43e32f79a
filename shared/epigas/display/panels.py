"""The parts of a figure. Colours are Okabe and Ito's, and lines differ in dash too, so colour is never the only cue."""

import datetime
import html
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from epigas import schema
from epigas.display.words import nearest_level, percent
from epigas.errors import require

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
INK = "#1c2530"
Trace = dict[str, Any]

_DASHES = ["solid", "dash", "dot", "dashdot", "longdash"]
_MOST_SPANS = 200


@dataclass
class Panel:
    """One pair of axes."""

    up: str  # the y axis's title
    traces: list[Trace]
    across: str = ""  # the x axis's title; by default nothing for dates, and otherwise "Day"
    spans: list[tuple[Any, Any]] = field(default_factory=list)  # intervals of x to shade
    level: float | None = None  # the height of a reference line, such as 1 for Rt
    title: str = ""
    top: float | None = None  # the y axis's upper limit
    counts: bool = True  # whether y is a count, so that its axis starts at 0 or may be logarithmic


def inert(text: str) -> str:
    """Escape a name or title, since Plotly would interpret any HTML tags in it."""
    return html.escape(text, quote=False)


def chosen(asked: Sequence[str], known: Collection[str], what: str = "series") -> list[str]:
    for name in asked:
        require("", what, name, known)
    return list(asked)


def moments(time: Sequence[float] | None, dates: Sequence[datetime.date] | None) -> list[Any]:
    """Dates where there are any, with the time of day if one date has several values."""
    if not dates or not time or len(set(dates)) == len(dates):
        return list(dates or time or [])
    return [_after(dates[0], each - time[0] // 1) for each in time]


def line(name: str, x: Sequence[Any], y: Sequence[float | None], colour: int, dash: int = 0, **more: Any) -> Trace:
    style = {"color": COLOURS[colour % len(COLOURS)], "dash": _DASHES[dash % len(_DASHES)], "width": 2.5}
    mode = "lines" if len(x) > 1 else "markers"
    return {"type": "scatter", "name": inert(name), "x": x, "y": y, "mode": mode, "line": style, **more}


def dots(name: str, x: Sequence[Any], y: Sequence[float | None]) -> Trace:
    return {"type": "scatter", "name": name, "x": x, "y": y, "mode": "markers", "marker": {"color": INK, "size": 5}}


def band(
    name: str, x: Sequence[Any], low: Sequence[Any], high: Sequence[Any], colour: int, opacity: float = 0.18
) -> list[Trace]:
    """An outline for each unbroken stretch, so that none bridges a gap."""
    stretches: list[list[int]] = [[]]
    for place, limits in enumerate(zip(low, high, strict=True)):
        stretches.append([]) if None in limits else stretches[-1].append(place)
    across: list[Any] = []
    up: list[Any] = []
    for own in filter(None, stretches):
        across += [*(x[place] for place in own + own[::-1]), None]
        up += [*(low[place] for place in own), *(high[place] for place in own[::-1]), None]
    red, green, blue = bytes.fromhex(COLOURS[colour % len(COLOURS)][1:])
    fill = {"fill": "toself", "fillcolor": f"rgba({red},{green},{blue},{opacity})", "line": {"width": 0}}
    return [
        {"type": "scatter", "name": inert(name), "x": across, "y": up, "mode": "lines", "hoverinfo": "skip", **fill}
    ]


def fan(x: Sequence[Any], quantiles: Mapping[str, Sequence[float]], colour: int, whose: str) -> list[Trace]:
    """The bands nearest to 95% and 50% that the quantiles give."""
    if len(quantiles) < 2:
        return []
    pairs = dict.fromkeys(
        (nearest_level(quantiles, tail), nearest_level(quantiles, 1 - tail)) for tail in (0.025, 0.25)
    )
    traces: list[Trace] = []
    for low, high in pairs:
        if float(low) < 0.5 < float(high):
            name = f"{percent(float(high) - float(low))} {whose}"
            traces += band(name, x, quantiles[low], quantiles[high], colour, 0.3 if traces else 0.18)
    return traces


def room_for(central: Sequence[float | None], quantiles: Mapping[str, Sequence[float]]) -> float | None:
    """An upper limit for the y axis, if a forecast's upper band would otherwise flatten the counts; else None."""
    top = 2.2 * max(filter(None, central), default=0)
    return top if quantiles and 0 < top < max(quantiles[nearest_level(quantiles, 0.975)], default=0) else None


def measure_spans(scenario: schema.Scenario | None, switches: Sequence[schema.Switch] = ()) -> list[tuple[Any, Any]]:
    """The start and end of each period in which a measure is in force. They are equal for an instantaneous one."""
    if scenario is None:
        return []
    origin, last, spans = scenario.start_date, scenario.duration, []

    def day(moment: float | datetime.date) -> float:
        return (moment - origin).days if isinstance(moment, datetime.date) and origin else float(moment)  # type: ignore[arg-type]

    for each in scenario.interventions:
        if each.kind in ("season", "curve") or getattr(each, "when", None):
            continue
        start, end, every = day(each.start), getattr(each, "end", None), getattr(each, "repeat_every", None)
        length = day(end) - start if end is not None else last - start if each.kind == "change" else 0
        repeats = min(_MOST_SPANS, int((last - start) // every) + 1) if every else 1
        spans += [(start + k * (every or 0), start + k * (every or 0) + length) for k in range(repeats)]
    for place, on in enumerate(switches[: 2 * _MOST_SPANS]):
        if on.on:
            offs = (each.time for each in switches[place + 1 :] if each.intervention == on.intervention)
            spans.append((on.time, next(offs, last)))
    kept = [(start, min(end, last)) for start, end in spans if start <= last][:_MOST_SPANS]
    return [(_after(origin, start), _after(origin, end)) for start, end in kept] if origin else kept


def _after(date: datetime.date, days: float) -> datetime.datetime:
    return datetime.datetime.combine(date, datetime.time()) + datetime.timedelta(days)
