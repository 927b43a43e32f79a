"""Figures of scenarios over time."""

import datetime
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from epigas import schema
from epigas.display.panels import COLOURS, Panel, Trace, chosen, fan, line, measure_spans, moments
from epigas.display.words import request_of, scenario_of, series_name
from epigas.schema.simulation import Ensemble

_PLACES = {"S": 0, "I": 1, "R": 2, "E": 3, "H": 4, "D": 6, "incidence": 1}  # each series' index in COLOURS


def solution(result: schema.Solution, asked: Sequence[str]) -> list[Panel]:
    x, spans = moments(result.time, result.dates), measure_spans(result.scenario, result.switches)

    def curves(names: Sequence[str]) -> list[Trace]:
        others = [each for each in result.series if each not in _PLACES]
        colours = _PLACES | {name: (5, 4, 6, 3, 2)[place % 5] for place, name in enumerate(others)}
        return [line(series_name(name), x, result.series[name], colours[name], k) for k, name in enumerate(names)]

    if asked:
        up = series_name(asked[0]) if len(asked) == 1 else "People"
        return [Panel(up, curves(chosen(asked, result.series)), spans=spans, level=1 if up == "Rt" else None)]
    highest = {name: max(filter(None, each), default=0) for name, each in result.series.items() if name[0].isupper()}
    outcomes = result.scenario.outcomes or []
    # Hide S, R and other large compartments at first. On their scale, the infected would be a flat line.
    lead = [name for name in highest if name not in ("S", "R") and highest[name] <= 2.5 * result.summary.peak_infected]
    lead = sorted({*lead, *highest.keys() & outcomes} or highest, key=lambda name: (name != "I", name))
    people = curves([*lead, *(name for name in highest if name not in lead)])
    for each in people[len(lead) :]:
        each["visible"] = "legendonly"
    panels = [Panel("People", people, spans=spans)]
    for name in ["incidence", *(each for each in outcomes if each.startswith("flow:"))]:
        (trace,) = curves([name])
        after_start = {"x": x[1:], "y": trace["y"][1:], "showlegend": False}  # nothing has flowed by time 0
        panels.append(Panel(_per_step(name, result.time), [trace | after_start], spans=spans))
    return panels


def ensemble(result: Ensemble, asked: Sequence[str]) -> list[Panel]:
    scenario, x = scenario_of(result), moments(result.time, result.dates)
    whose, bands = ("outbreaks", result.outbreak.series) if result.outbreak.series else ("runs", result.series)
    panels = []
    for name in chosen(asked, bands) or _leading(bands, result.summary):
        singles = [
            line("Single runs", x, each.series[name], 6, opacity=0.25, hoverinfo="skip") for each in result.samples[:8]
        ]
        for each in singles:
            each["line"]["width"] = 1
        traces = [*fan(x, bands[name].quantiles, 1, f"of {whose}"), *singles]
        traces.append(line(f"Mean of {whose}", x, bands[name].mean, 1))
        panels.append(Panel(_per_step(name, result.time), traces, spans=measure_spans(scenario)))
    edges, counts = result.summary.total_infected.histogram.edges, result.summary.total_infected.histogram.counts
    middles = [(low + high) / 2 for low, high in itertools.pairwise(edges)]
    sizes = Panel("Runs", [_bars("Runs", middles, counts)], "Ever infected")
    return panels if asked else [*panels, sizes]


def comparison(result: schema.Comparison, asked: Sequence[str]) -> list[Panel]:
    parts, request = {"baseline": result.baseline, **result.alternatives}, request_of(result)
    written = {"baseline": request.get("baseline"), **request.get("alternatives", {})}
    spans = []
    for name, each in parts.items():
        given = getattr(each, "scenario", None) or written.get(name)
        spans += measure_spans(given and schema.Scenario.model_validate(given), getattr(each, "switches", ()))
    shared = [name for name in result.baseline.series if all(name in each.series for each in parts.values())]
    names = chosen(asked, shared) or _leading(shared, result.baseline.summary)
    return [_overlaid(parts, name, list(dict.fromkeys(spans))) for name in names]


def communities(result: schema.Communities, asked: Sequence[str]) -> list[Panel]:
    parts = {**result.communities, "Aggregate": result.aggregate}
    return [_overlaid(parts, name, [], False) for name in chosen(asked, result.aggregate.series) or ["I"]]


def likelihood(result: schema.Likelihood, asked: Sequence[str]) -> list[Panel]:
    x, bands = moments(result.filtered.time, result.filtered.dates), result.filtered.series
    return [
        Panel(
            series_name(name),
            [*fan(x, bands[name].quantiles, 1, "of particles"), line("Filtered mean", x, bands[name].mean, 1)],
            spans=measure_spans(scenario_of(result)),
        )
        for name in chosen(asked, bands) or _leading(bands, None)
    ]


def risk(result: schema.Risk, asked: Sequence[str]) -> list[Panel]:
    chosen(asked, ())
    if result.final_size:
        chances = result.final_size.probabilities
        return [Panel("Chance", [_bars("Chance", list(range(len(chances))), chances)], "Further infections")]
    chances = [result.extinction_probability, result.outbreak_probability]
    return [Panel("Chance", [_bars("Chance", ["Dies out", "Takes off"], chances)], "The introduction")]


def _bars(name: str, x: Sequence[Any], y: Sequence[float]) -> Trace:
    marker = {"color": COLOURS[0], "line": {"color": COLOURS[0], "width": 0.5}}
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": marker, "showlegend": False}


def _leading(known: Collection[str], summary: Any) -> list[str]:
    outcomes = getattr(summary, "outcomes", None) or {}
    return [*dict.fromkeys(name for name in ["I" if "I" in known else "incidence", *outcomes] if name in known)][:4]


def _per_step(name: str, time: Sequence[float]) -> str:
    if name != "incidence" and not name.startswith("flow:"):
        return series_name(name)
    step = time[1] - time[0] if len(time) > 1 else 1
    return f"{series_name(name)} {'a day' if step == 1 else f'in {step:g} days'}"


def _overlaid(
    parts: Mapping[str, schema.Solution | Ensemble], name: str, spans: list[tuple[Any, Any]], bands: bool = True
) -> Panel:
    traces, dated = [], all(each.dates for each in parts.values())
    for place, (label, each) in enumerate(parts.items()):
        x, own = moments(each.time, each.dates if dated else None), each.series[name]
        if isinstance(own, schema.Band) and bands and len(parts) <= 3:
            traces += fan(x, own.quantiles, place, f"of runs, {label}")[:1]
        traces.append(line(label, x, own.mean if isinstance(own, schema.Band) else own, place, place))
    alike = [span for span in spans if isinstance(span[0], datetime.datetime) == dated]
    return Panel(_per_step(name, next(iter(parts.values())).time), traces, spans=alike)
