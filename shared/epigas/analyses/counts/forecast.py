"""The job behind `POST /v1/forecasts`: quantiles of the next periods' counts, from past counts alone.

A *period* is the day, week or month that one count covers. The statistical method is in `surveillance/forecast`, and
`forecast_request.py` has already read the counts. This file divides the work, and writes the answer and its warnings.

A request may also ask for a *backtest*. That forecasts again from each of some earlier periods, its *origins*, using
only the counts up to then. The forecasts are scored against what followed, by the weighted interval score, and beside a
flat forecast of no change. Workers share the origins in *chunks*, as `analyses/plan.py` explains.
"""

import math

import numpy as np

from epigas.analyses.counts.forecast_request import DAYS_PER_WEEK, InlineForecast
from epigas.analyses.plan import Plan, make_cache_key
from epigas.arrays import Flags, Floats
from epigas.counts.cleaning import History
from epigas.counts.notices import repair_notices
from epigas.counts.panel import Panel, as_dates
from epigas.counts.sources import MOST_REGIONS_NAMED
from epigas.datasets.query.series import or_null
from epigas.errors import InputError
from epigas.limits import Limits
from epigas.periods import MONTHS, days_in
from epigas.schema.base import Notice
from epigas.schema.forecasts import Backtest, Forecast, Observed, RegionForecast, Score
from epigas.schema.notices import warning
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows, Total
from epigas.summaries.report import by_level
from epigas.surveillance.forecast.forecaster import Forecaster

_DAYS_PER_YEAR = 365.25
_SCORE_SUMS = 5  # the sums that a backtest keeps for each horizon, which `_score` names

# How many observed periods the answer shows before its forecast. Chosen by judgement, to suit a plot.
_SHOWN_PERIODS = 26
_SHOWN_DAYS = 78

# These are chosen by judgement, and count periods, or weeks where the counts are daily. The first trades the number of
# origins against the counts that each can learn from. The others trade a missed warning against a needless one.
_LEAST_HISTORY = 2  # before a backtest's earliest origin
_RECENT_PERIODS = 8  # in which a repair to the counts is worth a warning
_SHORT_HISTORY = 6  # with fewer counts, the prediction intervals rest on assumptions
_QUIET_PERIODS = 4  # with no cases in so many, a region has had none lately

# Rough costs of one forecast, which only size a job's chunks. A *step* is a period ahead, or a week for daily counts.
_FIXED_SECONDS = 0.03
_SECONDS_PER_PAST_COUNT = 6e-6
_SECONDS_PER_PAST_COUNT_AND_STEP = 1e-6
_SECONDS_PER_REGION_AND_STEP = 5e-4
_SECONDS_PER_REGION_AND_DAY = 4e-4  # to share forecast weeks among their days


class ForecastPlan(Plan[Forecast]):
    """The plan of a forecast. Unit of work k forecasts from k periods ago, so unit 0 is the forecast itself."""

    request: InlineForecast

    def __init__(self, request: InlineForecast, limits: Limits) -> None:
        self.request = request
        values = np.array(request.values, float).T  # [period, region], with NaN where a count is missing
        self.panel = Panel(
            np.array(request.days), values, request.regions, request.data_period, request.kind, request.date_is
        )
        self._is_daily = request.data_period == "day"
        self._sums_days = request.period != request.data_period  # daily counts are forecast by week
        # The method works in weeks where the counts are daily, and otherwise in the counts' own periods.
        self._counts_per_step = DAYS_PER_WEEK if self._is_daily else 1
        self.forecaster = Forecaster(
            values,
            np.arange(len(request.regions)),  # the regions to forecast; any further columns are only learnt from
            self._is_daily,
            self._sums_days,
            request.kind == "current",  # a prevalence, such as beds occupied, and not new cases
            self._steps_per_year(),
            request.horizon,
        )

        cells = len(request.regions) * request.horizon * len(request.quantiles)
        limits.check("max_output_cells", cells, "/regions", "Regions × horizon × quantiles", "Ask for fewer.")
        # The stride is the number of counts in one period of the forecast: 7 if days are summed into weeks, or else 1.
        possible_origins = (len(values) - _LEAST_HISTORY * self._counts_per_step) // self.forecaster.stride
        origins = min(request.backtest, max(0, possible_origins))
        remedy = "Use fewer regions, or a shorter backtest."
        self.divide(1 + origins, self._seconds_per_forecast(), limits, "/backtest", remedy)
        self.identity = make_cache_key(request.model_dump_json())

    def _steps_per_year(self) -> float:
        if self._is_daily:
            return _DAYS_PER_YEAR / DAYS_PER_WEEK
        period = self.request.period
        period_days = days_in(period) or _DAYS_PER_YEAR / 12 * MONTHS[period]
        return _DAYS_PER_YEAR / period_days

    def _seconds_per_forecast(self) -> float:
        horizon = self.request.horizon
        forecasts_days = self._is_daily and not self._sums_days
        steps = math.ceil(horizon / DAYS_PER_WEEK) if forecasts_days else horizon
        past_counts = self.panel.values.size / self._counts_per_step
        learning_seconds = past_counts * (_SECONDS_PER_PAST_COUNT + _SECONDS_PER_PAST_COUNT_AND_STEP * steps)
        region_seconds = _SECONDS_PER_REGION_AND_STEP * steps
        if forecasts_days:
            region_seconds += _SECONDS_PER_REGION_AND_DAY * horizon
        return _FIXED_SECONDS + learning_seconds + len(self.request.regions) * region_seconds

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        units = self.units_in(chunk)
        progress.units = len(units)
        result: ChunkResult = {}
        score_sums = np.zeros((self.request.horizon, _SCORE_SUMS))
        for periods_ago in units:
            progress.check()
            if periods_ago == 0:
                result["quantiles"] = Rows(self.forecaster.quantiles(np.array(self.request.quantiles)))
            else:
                score_sums += self.forecaster.scores(periods_ago)
            progress.advance()
        return result | {"scores": Total(score_sums)}

    def finish(self, merged: ChunkResult, progress: Progress) -> Forecast:
        request = self.request
        regions = self._region_forecasts(merged["quantiles"].values)
        if not regions:
            raise InputError("", "There are too few counts to forecast from. Give more.")
        left_out = [name for name in request.regions if name not in regions]
        history, _, _ = self.forecaster.history()
        return Forecast(
            as_of=as_dates(self.panel.ends[-1:])[0],
            period=request.period,
            date_is=request.date_is,
            regions=regions,
            backtest=self._backtest(merged["scores"].values) if request.backtest else None,
            warnings=[*request.warnings, *self._repair_warnings(history), *self._region_warnings(history, left_out)],
        )

    def _region_forecasts(self, quantiles: Floats) -> dict[str, RegionForecast]:
        """Give each region its quantiles[region, horizon, level] with their dates, and its latest counts.

        A region with no forecast is left out.
        """
        request = self.request
        most_shown = _SHOWN_DAYS if request.period == "day" else _SHOWN_PERIODS
        observed = self.forecaster.in_periods(self.panel.values)[-most_shown:]  # [period, region]
        last_date = self.panel.days[-1]
        if self._sums_days and request.date_is == "start":
            last_date -= DAYS_PER_WEEK - 1  # the last week is dated by its first day
        offsets = np.arange(1 - len(observed), request.horizon + 1)  # in periods from the last that was observed
        dates = as_dates(self.panel.later(np.full(len(offsets), last_date), offsets * self.forecaster.stride))

        regions = {}
        for index, (name, location) in enumerate(zip(request.regions, request.locations, strict=True)):
            if np.isfinite(quantiles[index]).all():
                regions[name] = RegionForecast(
                    location=location,
                    dates=dates[len(observed) :],
                    quantiles=by_level(request.quantiles, quantiles[index].T),
                    observed=Observed(dates=dates[: len(observed)], values=or_null(observed[:, index].tolist())),
                )
        return regions

    def _backtest(self, score_sums: Floats) -> Backtest:
        """The scores over all horizons and at each, from score_sums[horizon, sum]."""
        overall = _score(score_sums.sum(axis=0))
        return Backtest(**vars(overall), origins=self.units - 1, horizons=[_score(sums) for sums in score_sums])

    def _repair_warnings(self, history: History) -> list[Notice]:
        """Say which reporting artefacts were repaired. Only recent ones count, since the forecast starts from those."""
        names = self.request.regions
        labels = names if len(names) > 1 else [""]  # a single region is not named
        repairs = {}
        for code, is_repaired in history.anomaly_flags.items():
            recent = is_repaired[-_RECENT_PERIODS:, : len(names)]  # [step, region]
            steps, regions = np.nonzero(recent)
            steps_ago = len(recent) - 1 - steps
            periods = (len(self.panel.days) - 1 - steps_ago * self._counts_per_step).tolist()
            repairs[code] = [(labels[region], period) for region, period in zip(regions, periods, strict=True)]
        return repair_notices(repairs, self.panel, self.request.counts_pointer, by_week=self._is_daily)

    def _region_warnings(self, history: History, left_out: list[str]) -> list[Notice]:
        """Name the regions whose counts give a poor start for a forecast, or none at all."""
        names = self.request.regions
        warnings = []

        def warn(code: str, problem: str, regions: list[str]) -> None:
            if not regions:
                return
            listed = regions[:MOST_REGIONS_NAMED]
            ellipsis = ", …" if len(regions) > len(listed) else ""
            message = f"{problem}: {', '.join(listed)}{ellipsis}."
            warnings.append(warning(code, message, self.request.counts_pointer, regions=listed, count=len(regions)))

        def regions_where(flags: Flags) -> list[str]:
            return [names[index] for index in np.flatnonzero(flags)]

        counts = history.cleaned[:, : len(names)]
        is_known = np.isfinite(counts)
        warn("regions_left_out", "These have too few counts to forecast from", left_out)
        warn(
            "last_missing",
            "These have no usable count for the last period, so they are forecast from earlier ones",
            regions_where(~is_known[-1]),
        )
        warn(
            "short_history",
            "These have under six weeks or periods of counts, so their limits rest on assumptions",
            regions_where(is_known.sum(axis=0) < _SHORT_HISTORY),
        )
        warn(
            "few_cases",
            "These have had no cases lately. Counts cannot foresee an introduction",
            regions_where((counts[-_QUIET_PERIODS:] == 0).all(axis=0)),
        )
        return warnings


def _score(sums: Floats) -> Score:
    """Turn a backtest's sums into mean scores, and into the coverage of its 50% and 95% intervals."""
    forecasts, score_sum, flat_score_sum, inside_50, inside_95 = sums.tolist()

    def mean(total: float) -> float | None:
        return total / forecasts if forecasts else None

    interval_score = mean(score_sum)
    flat_score = mean(flat_score_sum)
    return Score(
        forecasts=int(forecasts),
        interval_score=interval_score,
        flat_interval_score=flat_score,
        relative_score=interval_score / flat_score if interval_score is not None and flat_score else None,
        held_50=mean(inside_50),
        held_95=mean(inside_95),
    )
