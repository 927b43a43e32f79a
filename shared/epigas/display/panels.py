"""The parts from which plots are built: panels, and the lines, dots and bands in them.

A *trace* is Plotly's word for one thing that is drawn, and is written here as the dict that Plotly takes. The colours
are Okabe and Ito's, which colour-blind readers can tell apart. Lines also differ in dash, so that colour is never the
only cue. A *measure* is an intervention with a start, such as a lockdown or a vaccination campaign.
"""

import datetime
import html
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from epigas import schema
from epigas.display.words import format_percent, nearest_level
from epigas.errors import require_known

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = range(len(COLOURS))  # a colour is given by its index
INK = "#1c2530"  # for text, and for reported counts
_DASHES = ["solid", "dash", "dot", "dashdot", "longdash"]
DASHED = _DASHES.index("dash")

Trace = dict[str, Any]
Span = tuple[Any, Any]  # a start and an end on the x axis, as days or as datetimes

# These were chosen by eye. Darker bands would hide the lines, and more headroom would flatten the counts.
_OUTER_BAND_OPACITY = 0.18
_INNER_BAND_OPACITY = 0.3
_MOST_HEADROOM = 2.2  # the y axis reaches at most this many times the largest count or median
_MOST_SPANS = 200  # more shaded spans could not be told apart, and would make the plot slow


@dataclass
class Panel:
    """One pair of axes, and what is drawn on them. `figures.py` stacks a result's panels into one figure."""

    y_title: str
    traces: list[Trace]
    x_title: str = ""  # by default nothing for dates, and otherwise "Day"
    spans: list[Span] = field(default_factory=list)  # shaded, to show when a measure is in force
    reference_level: float | None = None  # the height of a dashed line, such as 1 for Rt
    title: str = ""
    y_limit: float | None = None  # the top of the y axis, if it should not reach all that is drawn
    y_is_count: bool = True  # if so, the y axis starts at 0, or may be logarithmic


def escape(text: str) -> str:
    """Escape a name or title, since Plotly would interpret any HTML tags in it."""
    return html.escape(text, quote=False)


def checked_names(asked: Sequence[str], known: Collection[str], what: str = "series") -> list[str]:
    """The names that a caller of `plot` asked for, or an error that suggests a known one."""
    for name in asked:
        require_known("", what, name, known)
    return list(asked)


def time_axis(times: Sequence[float] | None, dates: Sequence[datetime.date] | None) -> list[Any]:
    """The x values of a series: dates where there are any, with the time of day if one date has several values."""
    if not dates or not times or len(set(dates)) == len(dates):
        return list(dates or times or [])
    first_midnight = times[0] // 1
    return [_days_after(dates[0], time - first_midnight) for time in times]


def line(name: str, x: Sequence[Any], y: Sequence[float | None], colour: int, dash: int = 0, **options: Any) -> Trace:
    """A line, or a dot if it has only one point. The colours and the dashes repeat when their indices run out."""
    style = {"color": COLOURS[colour % len(COLOURS)], "dash": _DASHES[dash % len(_DASHES)], "width": 2.5}
    mode = "lines" if len(x) > 1 else "markers"
    return {"type": "scatter", "name": escape(name), "x": x, "y": y, "mode": mode, "line": style, **options}


def dots(name: str, x: Sequence[Any], y: Sequence[float | None]) -> Trace:
    return {"type": "scatter", "name": name, "x": x, "y": y, "mode": "markers", "marker": {"color": INK, "size": 5}}


def band(
    name: str,
    x: Sequence[Any],
    low: Sequence[Any],
    high: Sequence[Any],
    colour: int,
    opacity: float = _OUTER_BAND_OPACITY,
) -> Trace:
    """The filled area between two limits. Each unbroken stretch has its own outline, so that none bridges a gap."""
    outline_x: list[Any] = []
    outline_y: list[Any] = []
    for is_gap, indices in itertools.groupby(range(len(low)), lambda index: None in (low[index], high[index])):
        if is_gap:
            continue
        forwards = list(indices)
        backwards = forwards[::-1]
        outline_x += [x[index] for index in forwards + backwards]
        outline_y += [low[index] for index in forwards] + [high[index] for index in backwards]
        outline_x.append(None)  # which ends an outline
        outline_y.append(None)
    red, green, blue = bytes.fromhex(COLOURS[colour % len(COLOURS)].removeprefix("#"))
    return {
        "type": "scatter",
        "name": escape(name),
        "x": outline_x,
        "y": outline_y,
        "mode": "lines",
        "hoverinfo": "skip",
        "fill": "toself",
        "fillcolor": f"rgba({red},{green},{blue},{opacity})",
        "line": {"width": 0},
    }


def fan(x: Sequence[Any], quantiles: Mapping[str, Sequence[float]], colour: int, name_suffix: str) -> list[Trace]:
    """A fan chart: the bands nearest to 95% and 50% that the quantiles give, with names such as "95% of runs"."""
    if len(quantiles) < 2:
        return []
    level_pairs = [(nearest_level(quantiles, tail), nearest_level(quantiles, 1 - tail)) for tail in (0.025, 0.25)]
    bands: list[Trace] = []
    for low, high in dict.fromkeys(level_pairs):  # with few levels, both pairs may be the same
        if float(low) < 0.5 < float(high):
            name = f"{format_percent(float(high) - float(low))} {name_suffix}"
            opacity = _INNER_BAND_OPACITY if bands else _OUTER_BAND_OPACITY
            bands.append(band(name, x, quantiles[low], quantiles[high], colour, opacity))
    return bands


def forecast_y_limit(central: Sequence[float | None], quantiles: Mapping[str, Sequence[float]]) -> float | None:
    """A top for the y axis, if a forecast's upper band would otherwise flatten the counts and medians in `central`."""
    if not quantiles:
        return None
    y_limit = _MOST_HEADROOM * max(filter(None, central), default=0)
    top_of_band = max(quantiles[nearest_level(quantiles, 0.975)], default=0)
    return y_limit if 0 < y_limit < top_of_band else None


def measure_spans(scenario: schema.Scenario | None, switches: Sequence[schema.Switch] = ()) -> list[Span]:
    """The start and end of each period in which a measure is in force. They are equal for an instantaneous one.

    `switches` are the times at which a solve's triggered measures went on and off.
    """
    if scenario is None:
        return []
    last_day = scenario.duration
    spans = _scheduled_spans(scenario) + _triggered_spans(switches, last_day)
    spans = [(start, min(end, last_day)) for start, end in spans if start <= last_day][:_MOST_SPANS]
    if scenario.start_date is None:
        return spans
    return [(_days_after(scenario.start_date, start), _days_after(scenario.start_date, end)) for start, end in spans]


def _scheduled_spans(scenario: schema.Scenario) -> list[Span]:
    """The days of the measures that have a fixed start, with their repeats.

    Seasons and curves vary a parameter all the time, so have nothing to shade. A measure with `when` has a trigger.
    """
    spans = []
    for measure in scenario.interventions:
        if measure.kind in ("season", "curve") or getattr(measure, "when", None):
            continue
        start = _day_of(measure.start, scenario)
        end = getattr(measure, "end", None)
        if end is not None:
            length = _day_of(end, scenario) - start
        elif measure.kind == "change":  # a change to a parameter lasts to the end, unless it is given one
            length = scenario.duration - start
        else:  # people are moved all at once
            length = 0
        interval = getattr(measure, "repeat_every", None) or 0
        repeats = min(_MOST_SPANS, int((scenario.duration - start) // interval) + 1) if interval else 1
        for repeat in range(repeats):
            repeat_start = start + repeat * interval
            spans.append((repeat_start, repeat_start + length))
    return spans


def _triggered_spans(switches: Sequence[schema.Switch], last_day: float) -> list[Span]:
    """From each switch on to the next switch of the same measure, or else to the last day."""
    spans = []
    for index, switch in enumerate(switches[: 2 * _MOST_SPANS]):
        if switch.on:
            later_times = (later.time for later in switches[index + 1 :] if later.intervention == switch.intervention)
            spans.append((switch.time, next(later_times, last_day)))
    return spans


def _day_of(moment: float | datetime.date, scenario: schema.Scenario) -> float:
    if not isinstance(moment, datetime.date):
        return float(moment)
    assert scenario.start_date is not None  # the schema allows a date only with one
    return (moment - scenario.start_date).days


def _days_after(date: datetime.date, days: float) -> datetime.datetime:
    return datetime.datetime.combine(date, datetime.time()) + datetime.timedelta(days)
