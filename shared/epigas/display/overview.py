"""Chooses the main figures of each kind of result, for its `repr`, its display in a notebook and the command line.

A *figure* here is a number, such as the peak, and not a plot. An *outcome* is a series that the request singles out,
such as deaths. `_overview` picks the function below that is registered for the result's class.
"""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch

from epigas import schema
from epigas.display.short_table import MOST_ROWS_ON_A_PAGE, MOST_ROWS_ON_A_SCREEN, ShortTable
from epigas.display.words import (
    FIGURE_LABELS,
    Figure,
    figure_label,
    format_figure,
    format_percent,
    format_swept_value,
    nearest_level,
    request_of,
    scenario_label,
    scenario_of,
)
from epigas.schema.simulation import Ensemble

_Summary = schema.Outcome | schema.EnsembleSummary
_MOST_OUTCOMES = 3  # chosen by judgement: each takes two columns, and more would not fit across a screen
_RECENT_PERIODS = 7  # regions are ranked by so many of their latest counts, which for daily ones is a whole week


def overview_of(result: object) -> ShortTable:
    """A result's main figures, with its warnings and a title that names its scenario."""
    overview = _overview(result)
    messages = [warning.message for warning in getattr(result, "warnings", ())]
    overview.warnings = list(dict.fromkeys(messages))
    scenario = scenario_of(result)
    if scenario:
        overview.title += f": {scenario_label(scenario)}"
    return overview


@singledispatch
def _overview(result: object) -> ShortTable:
    """The overview of a result that has none of its own: each of its fields that is a single figure."""
    fields = vars(result).items()
    figures = {name: value for name, value in fields if isinstance(value, int | float | schema.Interval)}
    return ShortTable(type(result).__name__, _figure_rows(figures))


@_overview.register
def _solution(result: schema.Solution) -> ShortTable:
    summary = result.summary
    rows = _figure_rows({"R0": summary.r0, **_labelled_figures(summary), "Attack rate": summary.attack_rate})
    if result.scenario.start_date and result.dates:
        peak_date = result.scenario.start_date + datetime.timedelta(int(summary.peak_time))
        after_peak_day = 1 + len(FIGURE_LABELS)
        rows.insert(after_peak_day, ["Peak date", str(peak_date)])
    return ShortTable("Course", rows)


@_overview.register
def _risk(result: schema.Risk) -> ShortTable:
    figures = {"R0": result.r0, "Chance of an outbreak": result.outbreak_probability}
    if result.final_size:
        figures["Mean ever infected"] = result.final_size.mean
    return ShortTable("Risk", _figure_rows(figures))


@_overview.register
def _ensemble(result: Ensemble) -> ShortTable:
    summaries = [("All runs", result.summary)]
    if result.outbreak.summary:
        summaries.append(("Outbreaks", result.outbreak.summary))
    overview = _side_by_side(f"{result.runs:,} runs", summaries)
    overview.notes.append(f"Chance of an outbreak: {format_figure(result.outbreak.probability)}")
    if isinstance(result, schema.Simulation):
        overview.notes.append(f"Seed: {result.seed}")
    return overview


@_overview.register
def _communities(result: schema.Communities) -> ShortTable:
    ensembles = [("Aggregate", result.aggregate), *result.communities.items()]
    summaries = [(name, ensemble.summary) for name, ensemble in ensembles]
    return _side_by_side(f"Communities, {result.runs:,} runs", summaries)


@_overview.register
def _comparison(result: schema.Comparison) -> ShortTable:
    courses = {"baseline": result.baseline, **result.alternatives}
    overview = _side_by_side("Comparison", [(name, course.summary) for name, course in courses.items()])
    for name, differences in list(result.differences.items())[:MOST_ROWS_ON_A_SCREEN]:
        totals = {"infections": differences.total_infected}
        for series, outcome in (differences.outcomes or {}).items():
            is_flow = ":" in series  # as in flow:deaths. A flow's total counts events; a compartment's is its last size
            if is_flow:
                totals[series.removeprefix("flow:")] = outcome.total
        changes = [_describe_change(what, difference) for what, difference in totals.items()]
        overview.notes.append(f"{name}: {'; '.join(changes)}.")
    return overview


def _describe_change(what: str, difference: schema.Difference) -> str:
    """Put a difference from the baseline in words, such as "120 fewer deaths (90% of runs: 80 to 170)"."""
    mean = difference.estimate or 0.0
    is_fall = mean <= 0
    text = f"{format_figure(round(abs(mean), 1))} {'fewer' if is_fall else 'more'} {what}"
    quantiles = difference.quantiles or {}
    if len(quantiles) < 2:
        return text
    lowest_level = min(quantiles, key=float)
    highest_level = max(quantiles, key=float)
    sign = -1 if is_fall else 1
    # Adding 0.0 turns a negative zero, which would be written "-0", into zero.
    least, most = sorted(sign * quantiles[level] + 0.0 for level in (lowest_level, highest_level))
    share_of_runs = format_percent(float(highest_level) - float(lowest_level))
    return f"{text} ({share_of_runs} of runs: {format_figure(least)} to {format_figure(most)})"


@_overview.register
def _sweep(result: schema.Sweep) -> ShortTable:
    rows = []
    for point in result.points[:MOST_ROWS_ON_A_PAGE]:
        figures = _labelled_figures(point.summary)
        rows.append([*map(format_swept_value, point.values.values()), *map(format_figure, figures.values())])
    first = result.points[0]
    header = [*first.values, *_labelled_figures(first.summary)]
    return ShortTable(f"Sweep of {len(result.points):,} points", rows, header, unlisted=len(result.points) - len(rows))


@_overview.register
def _fit(result: schema.Fit) -> ShortTable:
    figures: dict[str, Figure] = dict(result.parameters)
    if "model.r0" not in figures:
        figures["R0"] = result.r0
    figures |= {"RMSE": result.rmse, "AIC": result.aic}
    return ShortTable("Fit", _figure_rows(figures))


@_overview.register
def _sensitivity(result: schema.Sensitivity) -> ShortTable:
    rows = [
        [figure_label(figure), path, format_figure(indices.first), format_figure(indices.total)]
        for figure, by_path in result.indices.items()
        for path, indices in by_path.items()
        if indices.total.estimate is not None
    ]
    return ShortTable("Shares of the variance", rows, ["Figure", "Path", "Alone", "With interactions"])


@_overview.register
def _likelihood(result: schema.Likelihood) -> ShortTable:
    figures: dict[str, Figure] = {"Log likelihood": result.log_likelihood, "Particles": result.particles}
    return ShortTable("Likelihood", _figure_rows(figures))


@_overview.register
def _rt(result: schema.Rt) -> ShortTable:
    title = f"Rt{_in_region(result)}"
    last = _last_known(result.mean)
    if last is None:
        return ShortTable(title, [], notes=["Nothing can be said for any date."])
    latest = schema.Interval(estimate=result.mean[last], low=result.low[last], high=result.high[last])
    rows = [["Rt", format_figure(latest)], ["Chance of growth", format_percent(result.probability_growing[last])]]
    # Rt looks back over a generation, so just after a peak or trough the growth rate can contradict it. Omit it then.
    growth_rate = result.growth_rate[last]
    rt_is_above_one = (latest.estimate or 0) > 1
    if growth_rate and (growth_rate > 0) == rt_is_above_one:
        label = "Days to double" if growth_rate > 0 else "Days to halve"
        rows.append([label, format_figure(math.log(2) / abs(growth_rate))])
    when = result.dates[last] if result.dates else f"day {(result.time or [])[last]:g}"
    return ShortTable(f"{title} on {when}", rows)


@_overview.register
def _forecast(result: schema.Forecast) -> ShortTable:
    """For one region, its coming dates; for several, the last date of each."""
    first_name, first_region = next(iter(result.regions.items()))
    middle, low, high = (nearest_level(first_region.quantiles, level) for level in (0.5, 0.025, 0.975))
    has_limits = low != high
    header = ["Date", "Median" if float(middle) == 0.5 else f"Quantile {middle}"]
    if has_limits:
        header.append(f"{format_percent(float(high) - float(low))} limits")

    def row(region: schema.RegionForecast, horizon: int) -> list[str]:
        centre, least, most = (format_figure(region.quantiles[level][horizon]) for level in (middle, low, high))
        cells = [str(region.dates[horizon]), centre]
        return [*cells, f"{least} to {most}"] if has_limits else cells

    title = f"Forecast for each {result.period}, from counts up to {result.as_of}"
    notes = _backtest_notes(result)
    if len(result.regions) > 1:
        rows = [[name, *row(region, -1)] for name, region in ranked_regions(result)]
        return ShortTable(title, rows, ["Region", *header], notes)
    horizons = range(len(first_region.dates))
    if len(horizons) > MOST_ROWS_ON_A_SCREEN:
        horizons = horizons[::-7][::-1]  # every seventh date, ending with the last
    if first_name != "total":
        title = f"{first_name}: {title}"
    return ShortTable(title, [row(first_region, horizon) for horizon in horizons], header, notes)


def _backtest_notes(result: schema.Forecast) -> list[str]:
    """Say how forecasts made from earlier dates (*origins*) fared against the counts that followed."""
    backtest = result.backtest
    if backtest is None or backtest.relative_score is None:
        return []
    return [
        f"From {backtest.origins} earlier dates, its error was {format_figure(backtest.relative_score)} times a flat "
        f"line's, and its 95% limits held {format_percent(backtest.held_95)} of outcomes."
    ]


def ranked_regions(result: schema.Forecast) -> list[tuple[str, schema.RegionForecast]]:
    """The regions by name, with those that have the largest recent counts first."""

    def recent_count(named_region: tuple[str, schema.RegionForecast]) -> float:
        _, region = named_region
        return sum(count for count in region.observed.values[-_RECENT_PERIODS:] if count)

    return sorted(result.regions.items(), key=recent_count, reverse=True)


@_overview.register
def _rates(result: schema.Rates) -> ShortTable:
    last = _last_known(result.rt)
    if last is None:
        last = -1
    figures = {
        "Transmission rate": result.transmission_rate[last],
        "Recovery rate": result.recovery_rate[last],
        "Rt": result.rt[last],
    }
    when = (result.dates or result.time or [])[last]
    return ShortTable(f"Rates per day{_in_region(result)} on {when}", _figure_rows(figures))


@_overview.register
def _critical_density(result: schema.CriticalDensity) -> ShortTable:
    """For each day, the regional outbreaks that had ended by then, and two estimates of the critical density."""
    rows = [
        [
            str(estimate.horizon),
            f"{estimate.ended:,} of {estimate.regions:,}",
            format_figure(estimate.critical_density),
            format_figure(estimate.matched_density),
        ]
        for estimate in result.horizons
    ]
    return ShortTable("Critical density", rows, ["Day", "Ended", "Likeliest", "Matched"])


@_overview.register
def _series(result: schema.Series) -> ShortTable:
    times = result.dates or result.time or ["-"]
    rows = [
        ["Kind", result.kind],
        ["Period", result.period or "-"],
        ["Values", f"{len(result.values):,}"],
        ["From", str(times[0])],
        ["To", str(times[-1])],
    ]
    title = f"{result.measure} in {result.region}" if result.region else result.measure
    return ShortTable(title, rows)


def _last_known(values: Sequence[float | None]) -> int | None:
    """The index of the last value that is not None."""
    return max((index for index, value in enumerate(values) if value is not None), default=None)


def _in_region(result: object) -> str:
    """Words such as " in Italy" for a title, if the request named a region."""
    region = request_of(result).get("region")
    return f" in {region}" if region else ""


def _labelled_figures(summary: _Summary) -> dict[str, Figure]:
    """A summary's total infected, peak and peak day, and the total and the peak of its first few outcomes."""
    figures = {label: getattr(summary, name) for name, label in FIGURE_LABELS.items()}
    outcomes = getattr(summary, "outcomes", None) or {}
    for series, outcome in list(outcomes.items())[:_MOST_OUTCOMES]:
        figures[figure_label(f"outcomes.{series}.total")] = outcome.total
        figures[figure_label(f"outcomes.{series}.peak")] = outcome.peak
    return figures


def _figure_rows(figures: Mapping[str, Figure]) -> list[list[str]]:
    return [[label, format_figure(figure)] for label, figure in figures.items()]


def _side_by_side(title: str, summaries: Iterable[tuple[str, _Summary]]) -> ShortTable:
    """A row for each named summary, and a column for each figure that any of them has."""
    named_figures = [(name, _labelled_figures(summary)) for name, summary in summaries]
    all_labels = dict.fromkeys(label for _, figures in named_figures for label in figures)
    labels = list(all_labels)[: len(FIGURE_LABELS) + 2 * _MOST_OUTCOMES]
    rows = []
    for name, figures in named_figures:
        rows.append([name, *(format_figure(figures.get(label)) for label in labels)])
    return ShortTable(title, rows, ["", *labels])
