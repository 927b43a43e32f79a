"""A result's main figures as a short table: its `repr`, its display in a notebook, and what the command line prints."""

import datetime
import html
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import singledispatch

from epigas import schema
from epigas.display.words import (
    FIGURES,
    Figure,
    figure_name,
    nearest_level,
    percent,
    request_of,
    scenario_name,
    scenario_of,
    setting,
    show,
)
from epigas.schema.simulation import Ensemble

MOST_ON_A_PAGE = 200  # rows
_Summary = schema.Outcome | schema.EnsembleSummary
_MOST_ROWS, _MOST_WARNINGS, _MOST_OUTCOMES = 12, 5, 3


@dataclass
class Overview:
    title: str
    rows: list[list[str]]
    head: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unlisted: int = 0  # rows that exist, but were left out of `rows`

    def as_text(self, most: int = _MOST_ROWS, warnings: bool = True) -> str:
        rows, notes = self._cut(most)
        cells = [[each[:60] for each in row] for row in [self.head] * bool(self.head) + rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        said = [f"Warning: {textwrap.shorten(each, 400)}" for each in self.warnings[:_MOST_WARNINGS]]
        said += [f"And {len(self.warnings) - len(said):,} more warnings."] * (len(self.warnings) > len(said))
        return "\n".join([self.title, *lines, *notes, *said * warnings])

    def as_html(self, most: int = _MOST_ROWS, heading: str = "strong") -> str:
        def tag(name: str, text: str, more: str = "") -> str:
            return f"<{name}{more}>{html.escape(text)}</{name}>"

        rows, notes = self._cut(most)
        lines = [("th", self.head)] * bool(self.head) + [("td", each) for each in rows]
        table = "".join(f"<tr>{''.join(tag(name, each, _LEFT) for each in row)}</tr>" for name, row in lines)
        warnings = "".join(tag("p", each, _WARNING) for each in self.warnings[:20])
        said = "".join(tag("p", each) for each in notes)
        return f"<div>{tag(heading, self.title)}{warnings}<table>{table}</table>{said}</div>"

    def _cut(self, most: int) -> tuple[list[list[str]], list[str]]:
        count = len(self.rows) + self.unlisted
        more = [f"The first {most} of {count:,} rows."] * (count > most)
        return self.rows[:most], more + self.notes


_LEFT = ' style="text-align: left"'
_WARNING = ' style="border-left: 4px solid #e69f00; padding: 4px 10px"'


def overview_of(result: object) -> Overview:
    overview = _overview(result)
    overview.warnings = list(dict.fromkeys(each.message for each in getattr(result, "warnings", ())))
    if scenario := scenario_of(result):
        overview.title += f": {scenario_name(scenario)}"
    return overview


@singledispatch
def _overview(result: object) -> Overview:
    """The overview of a result that has none of its own: each of its fields that is a single figure."""
    fields = vars(result).items()
    figures = {name: value for name, value in fields if isinstance(value, int | float | schema.Interval)}
    return Overview(type(result).__name__, _pairs(figures))


@_overview.register
def _solution(result: schema.Solution) -> Overview:
    summary = result.summary
    rows = _pairs({"R0": summary.r0, **_named(summary), "Attack rate": summary.attack_rate})
    if result.scenario.start_date and result.dates:
        peak = result.scenario.start_date + datetime.timedelta(int(summary.peak_time))
        rows.insert(4, ["Peak date", str(peak)])
    return Overview("Course", rows)


@_overview.register
def _risk(result: schema.Risk) -> Overview:
    size = {"Mean ever infected": result.final_size.mean} if result.final_size else {}
    return Overview("Risk", _pairs({"R0": result.r0, "Chance of an outbreak": result.outbreak_probability, **size}))


@_overview.register
def _ensemble(result: Ensemble) -> Overview:
    scopes = {"All runs": result.summary, "Outbreaks": result.outbreak.summary}
    overview = _side_by_side(f"{result.runs:,} runs", ((name, each) for name, each in scopes.items() if each))
    overview.notes = [f"Chance of an outbreak: {show(result.outbreak.probability)}"]
    overview.notes += [f"Seed: {result.seed}"] if isinstance(result, schema.Simulation) else []
    return overview


@_overview.register
def _communities(result: schema.Communities) -> Overview:
    parts = [("Aggregate", result.aggregate), *result.communities.items()]
    return _side_by_side(f"Communities, {result.runs:,} runs", ((name, each.summary) for name, each in parts))


@_overview.register
def _comparison(result: schema.Comparison) -> Overview:
    scenarios = {"baseline": result.baseline, **result.alternatives}
    overview = _side_by_side("Comparison", ((name, each.summary) for name, each in scenarios.items()))
    for name, own in list(result.differences.items())[:_MOST_ROWS]:
        totals = {"infections": own.total_infected} | {
            series.removeprefix("flow:"): each.total for series, each in (own.outcomes or {}).items() if ":" in series
        }
        overview.notes.append(f"{name}: {'; '.join(_change(what, each) for what, each in totals.items())}.")
    return overview


def _change(what: str, difference: schema.Difference) -> str:
    mean, levels = difference.estimate or 0.0, difference.quantiles or {}
    text = f"{show(round(abs(mean), 1))} {'fewer' if mean <= 0 else 'more'} {what}"
    if len(levels) < 2:
        return text
    low, high = min(levels, key=float), max(levels, key=float)
    ends = sorted((-1 if mean <= 0 else 1) * levels[each] + 0.0 for each in (low, high))
    return f"{text} ({percent(float(high) - float(low))} of runs: {show(ends[0])} to {show(ends[1])})"


@_overview.register
def _sweep(result: schema.Sweep) -> Overview:
    rows = [
        [*map(setting, point.values.values()), *map(show, _named(point.summary).values())]
        for point in result.points[:MOST_ON_A_PAGE]
    ]
    head = [*result.points[0].values, *_named(result.points[0].summary)]
    return Overview(f"Sweep of {len(result.points):,} points", rows, head, unlisted=len(result.points) - len(rows))


@_overview.register
def _fit(result: schema.Fit) -> Overview:
    r0 = {} if "model.r0" in result.parameters else {"R0": result.r0}
    return Overview("Fit", _pairs({**result.parameters, **r0, "RMSE": result.rmse, "AIC": result.aic}))


@_overview.register
def _sensitivity(result: schema.Sensitivity) -> Overview:
    rows = [
        [figure_name(figure), path, show(each.first), show(each.total)]
        for figure, by_path in result.indices.items()
        for path, each in by_path.items()
        if each.total.estimate is not None
    ]
    return Overview("Shares of the variance", rows, ["Figure", "Path", "Alone", "With interactions"])


@_overview.register
def _likelihood(result: schema.Likelihood) -> Overview:
    return Overview("Likelihood", _pairs({"Log likelihood": result.log_likelihood, "Particles": result.particles}))


@_overview.register
def _rt(result: schema.Rt) -> Overview:
    title = f"Rt{_where(result)}"
    last = max((place for place, each in enumerate(result.mean) if each is not None), default=None)
    if last is None:
        return Overview(title, [], notes=["Nothing can be said for any date."])
    latest = schema.Interval(estimate=result.mean[last], low=result.low[last], high=result.high[last])
    rows = [["Rt", show(latest)], ["Chance of growth", percent(result.probability_growing[last])]]
    # Rt looks back over a generation, so just after a peak or trough the growth rate can contradict it. Omit it then.
    if (growth := result.growth_rate[last]) and (growth > 0) == ((latest.estimate or 0) > 1):
        rows.append(["Days to double" if growth > 0 else "Days to halve", show(math.log(2) / abs(growth))])
    when = result.dates[last] if result.dates else f"day {(result.time or [])[last]:g}"
    return Overview(f"{title} on {when}", rows)


@_overview.register
def _forecast(result: schema.Forecast) -> Overview:
    first = next(iter(result.regions.values()))
    middle, low, high = (nearest_level(first.quantiles, level) for level in (0.5, 0.025, 0.975))
    head = ["Median" if float(middle) == 0.5 else f"Quantile {middle}", f"{percent(float(high) - float(low))} limits"]
    head = head[: 1 if low == high else 2]

    def ahead(own: schema.RegionForecast, place: int) -> list[str]:
        centre, least, most = (show(own.quantiles[level][place]) for level in (middle, low, high))
        return [str(own.dates[place]), centre, f"{least} to {most}"][: 1 + len(head)]

    title, notes = f"Forecast for each {result.period}, from counts up to {result.as_of}", []
    if (score := result.backtest) and score.relative_score is not None:
        notes.append(
            f"From {score.origins} earlier dates, its error was {show(score.relative_score)} times a flat line's, "
            f"and its 95% limits held {percent(score.held_95)} of outcomes."
        )
    if len(result.regions) > 1:
        rows = [[name, *ahead(own, -1)] for name, own in ranked_regions(result)]
        return Overview(title, rows, ["Region", "Date", *head], notes)
    count, name = len(first.dates), next(iter(result.regions))
    places = range(count) if count <= _MOST_ROWS else range((count - 1) % 7, count, 7)
    title = title if name == "total" else f"{name}: {title}"
    return Overview(title, [ahead(first, place) for place in places], ["Date", *head], notes)


def ranked_regions(result: schema.Forecast) -> list[tuple[str, schema.RegionForecast]]:
    """The regions, in descending order of their total count over the last seven periods."""
    return sorted(result.regions.items(), key=lambda each: -sum(filter(None, each[1].observed.values[-7:])))


@_overview.register
def _rates(result: schema.Rates) -> Overview:
    last = max((place for place, each in enumerate(result.rt) if each is not None), default=-1)
    latest = {"Transmission rate": result.transmission_rate[last], "Recovery rate": result.recovery_rate[last]}
    when = (result.dates or result.time or [])[last]
    return Overview(f"Rates per day{_where(result)} on {when}", _pairs({**latest, "Rt": result.rt[last]}))


@_overview.register
def _critical_density(result: schema.CriticalDensity) -> Overview:
    rows = [
        [
            str(each.horizon),
            f"{each.ended:,} of {each.regions:,}",
            show(each.critical_density),
            show(each.matched_density),
        ]
        for each in result.horizons
    ]
    return Overview("Critical density", rows, ["Day", "Ended", "Likeliest", "Matched"])


@_overview.register
def _series(result: schema.Series) -> Overview:
    when = result.dates or result.time or ["-"]
    rows = [["Kind", result.kind], ["Period", result.period or "-"], ["Values", f"{len(result.values):,}"]]
    rows += [["From", str(when[0])], ["To", str(when[-1])]]
    return Overview(result.measure + (f" in {result.region}" if result.region else ""), rows)


def _where(result: object) -> str:
    region = request_of(result).get("region")
    return f" in {region}" if region else ""


def _named(summary: _Summary) -> dict[str, Figure]:
    figures = {label: getattr(summary, name) for name, label in FIGURES.items()}
    for name, own in list((getattr(summary, "outcomes", None) or {}).items())[:_MOST_OUTCOMES]:
        figures |= {figure_name(f"outcomes.{name}.{each}"): getattr(own, each) for each in ("total", "peak")}
    return figures


def _pairs(figures: Mapping[str, Figure]) -> list[list[str]]:
    return [[name, show(figure)] for name, figure in figures.items()]


def _side_by_side(title: str, summaries: Iterable[tuple[str, _Summary]]) -> Overview:
    figures = [(name, _named(summary)) for name, summary in summaries]
    labels = list(dict.fromkeys(label for _, own in figures for label in own))[: 3 + 2 * _MOST_OUTCOMES]
    return Overview(
        title, [[name, *(show(own.get(label)) for label in labels)] for name, own in figures], ["", *labels]
    )
