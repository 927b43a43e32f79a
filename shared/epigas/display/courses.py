"""The panels of each result that follows a scenario through time: solves, ensembles, comparisons and the like.

A *panel* is one pair of axes, and a *fan* is nested bands of quantiles. *Spans* shade the times at which measures are
in force. A scenario's *outcomes* are the series that its request singles out, such as deaths. A series named `flow:…`
counts the people who make a transition.

Each public function takes a result, and `asked`, the names of the series that the caller of `plot` wants. If that is
empty, it draws the usual choice.
"""

import datetime
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from epigas import schema
from epigas.display.panels import (
    BLACK,
    BLUE,
    COLOURS,
    GREEN,
    ORANGE,
    PINK,
    RED,
    SKY,
    Panel,
    Span,
    Trace,
    checked_names,
    fan,
    line,
    measure_spans,
    time_axis,
)
from epigas.display.words import request_of, scenario_of, series_label
from epigas.schema.simulation import Ensemble

_SERIES_COLOURS = {"S": BLUE, "I": RED, "R": GREEN, "E": PINK, "H": ORANGE, "D": BLACK, "incidence": RED}
_OTHER_COLOURS = (SKY, ORANGE, BLACK, PINK, GREEN)  # taken in turn by a model's other series

# These were chosen by eye. Larger values would show more, but make a plot harder to read.
_MOST_PEAK_MULTIPLE = 2.5  # a compartment that rises above this many times the infected's peak is hidden at first
_MOST_SINGLE_RUNS = 8
_MOST_USUAL_SERIES = 4
_MOST_OVERLAID_BANDS = 3


def solution(result: schema.Solution, asked: Sequence[str]) -> list[Panel]:
    """The compartments in one panel, and then a panel for the incidence and for each flow that is an outcome."""
    spans = measure_spans(result.scenario, result.switches)
    if asked:
        y_title = series_label(asked[0]) if len(asked) == 1 else "People"
        curves = _curves(result, checked_names(asked, result.series))
        return [Panel(y_title, curves, spans=spans, reference_level=1 if y_title == "Rt" else None)]

    compartments = [name for name in result.series if name[0].isupper()]  # other series start with a small letter
    shown = _compartments_shown_at_first(result, compartments)
    hidden = [name for name in compartments if name not in shown]
    curves = _curves(result, shown + hidden)
    for curve in curves[len(shown) :]:
        curve["visible"] = "legendonly"
    panels = [Panel("People", curves, spans=spans)]

    flows = [name for name in result.scenario.outcomes or [] if name.startswith("flow:")]
    for name in ["incidence", *flows]:
        (curve,) = _curves(result, [name])
        curve |= {"x": curve["x"][1:], "y": curve["y"][1:], "showlegend": False}  # nothing has flowed by time 0
        panels.append(Panel(_y_title(name, result.time), [curve], spans=spans))
    return panels


def _curves(result: schema.Solution, names: Sequence[str]) -> list[Trace]:
    """A line for each named series. A series has the same colour whichever others are drawn with it."""
    others = [name for name in result.series if name not in _SERIES_COLOURS]
    colours = _SERIES_COLOURS | dict(zip(others, itertools.cycle(_OTHER_COLOURS)))
    x = time_axis(result.time, result.dates)
    return [line(series_label(name), x, result.series[name], colours[name], dash) for dash, name in enumerate(names)]


def _compartments_shown_at_first(result: schema.Solution, compartments: list[str]) -> list[str]:
    """The outcomes and the smaller compartments, with I first. On the scale of S or R, those would be flat lines."""
    outcomes = result.scenario.outcomes or []
    largest_shown = _MOST_PEAK_MULTIPLE * result.summary.peak_infected
    shown = []
    for name in compartments:
        peak = max(filter(None, result.series[name]), default=0)
        is_small = name not in ("S", "R") and peak <= largest_shown
        if is_small or name in outcomes:
            shown.append(name)
    return sorted(shown or compartments, key=lambda name: (name != "I", name))


def ensemble(result: Ensemble, asked: Sequence[str]) -> list[Panel]:
    """The fan and the mean of each series, with a few single runs, and then a histogram of the final size.

    The fan is of the major outbreaks if there were any, since the runs that die out would hold its lower limit at 0.
    """
    x = time_axis(result.time, result.dates)
    spans = measure_spans(scenario_of(result))
    subset = "outbreaks" if result.outbreak.series else "runs"
    bands = result.outbreak.series or result.series
    panels = []
    for name in checked_names(asked, bands) or _usual_series(bands, result.summary):
        traces = fan(x, bands[name].quantiles, RED, f"of {subset}")
        for run in result.samples[:_MOST_SINGLE_RUNS]:
            single_run = line("Single runs", x, run.series[name], BLACK, opacity=0.25, hoverinfo="skip")
            single_run["line"]["width"] = 1
            traces.append(single_run)
        traces.append(line(f"Mean of {subset}", x, bands[name].mean, RED))
        panels.append(Panel(_y_title(name, result.time), traces, spans=spans))
    if not asked:
        histogram = result.summary.total_infected.histogram
        middles = [(low + high) / 2 for low, high in itertools.pairwise(histogram.edges)]
        panels.append(Panel("Runs", [_bars("Runs", middles, histogram.counts)], "Ever infected"))
    return panels


def comparison(result: schema.Comparison, asked: Sequence[str]) -> list[Panel]:
    """A panel for each series, with a line for each scenario, over the measures of them all."""
    courses = {"baseline": result.baseline, **result.alternatives}
    request = request_of(result)
    requested = {"baseline": request.get("baseline"), **request.get("alternatives", {})}
    spans = []
    for name, course in courses.items():
        scenario = getattr(course, "scenario", None) or requested.get(name)  # an ensemble does not hold its scenario
        if scenario:
            spans += measure_spans(schema.Scenario.model_validate(scenario), getattr(course, "switches", ()))
    distinct_spans = list(dict.fromkeys(spans))
    shared = [name for name in result.baseline.series if all(name in course.series for course in courses.values())]
    names = checked_names(asked, shared) or _usual_series(shared, result.baseline.summary)
    with_bands = len(courses) <= _MOST_OVERLAID_BANDS
    return [_overlaid(courses, name, distinct_spans, with_bands) for name in names]


def communities(result: schema.Communities, asked: Sequence[str]) -> list[Panel]:
    courses = {**result.communities, "Aggregate": result.aggregate}
    names = checked_names(asked, result.aggregate.series) or ["I"]
    return [_overlaid(courses, name, spans=[], with_bands=False) for name in names]


def likelihood(result: schema.Likelihood, asked: Sequence[str]) -> list[Panel]:
    """The particle filter's estimate of each series at each time, given the counts until then."""
    x = time_axis(result.filtered.time, result.filtered.dates)
    spans = measure_spans(scenario_of(result))
    bands = result.filtered.series
    panels = []
    for name in checked_names(asked, bands) or _usual_series(bands, summary=None):
        traces = [*fan(x, bands[name].quantiles, RED, "of particles"), line("Filtered mean", x, bands[name].mean, RED)]
        panels.append(Panel(series_label(name), traces, spans=spans))
    return panels


def risk(result: schema.Risk, asked: Sequence[str]) -> list[Panel]:
    """The distribution of the final size if it is known, or else the chances of dying out and of taking off."""
    checked_names(asked, known=())  # there is nothing to choose, so any name is refused
    if result.final_size:
        chances = result.final_size.probabilities
        return [Panel("Chance", [_bars("Chance", list(range(len(chances))), chances)], "Further infections")]
    chances = [result.extinction_probability, result.outbreak_probability]
    return [Panel("Chance", [_bars("Chance", ["Dies out", "Takes off"], chances)], "The introduction")]


def _bars(name: str, x: Sequence[Any], y: Sequence[float]) -> Trace:
    marker = {"color": COLOURS[BLUE], "line": {"color": COLOURS[BLUE], "width": 0.5}}
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": marker, "showlegend": False}


def _usual_series(available: Collection[str], summary: Any) -> list[str]:
    """What to draw if nothing is asked for: the infectious, or else the incidence, and then a summary's outcomes."""
    outcomes = getattr(summary, "outcomes", None) or {}
    wanted = dict.fromkeys(["I" if "I" in available else "incidence", *outcomes])
    return [name for name in wanted if name in available][:_MOST_USUAL_SERIES]


def _y_title(name: str, times: Sequence[float]) -> str:
    """A series' label. That of a flow, which is counted between outputs, also says over what time."""
    label = series_label(name)
    if name != "incidence" and not name.startswith("flow:"):
        return label
    step = times[1] - times[0] if len(times) > 1 else 1
    return f"{label} a day" if step == 1 else f"{label} in {step:g} days"


def _overlaid(
    courses: Mapping[str, schema.Solution | Ensemble], name: str, spans: list[Span], with_bands: bool
) -> Panel:
    """One series of several solves or ensembles in one panel. Its axis has dates only if they all have dates."""
    is_dated = all(course.dates for course in courses.values())
    traces = []
    for index, (label, course) in enumerate(courses.items()):
        x = time_axis(course.time, course.dates if is_dated else None)
        series = course.series[name]
        if isinstance(series, schema.Band) and with_bands:
            traces += fan(x, series.quantiles, index, f"of runs, {label}")[:1]  # only the outer band
        y = series.mean if isinstance(series, schema.Band) else series
        traces.append(line(label, x, y, colour=index, dash=index))
    spans_on_this_axis = [(start, end) for start, end in spans if isinstance(start, datetime.datetime) == is_dated]
    first_course = next(iter(courses.values()))
    return Panel(_y_title(name, first_course.time), traces, spans=spans_on_this_axis)
