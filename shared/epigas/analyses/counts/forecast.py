"""A forecast as a job: the first unit is the forecast itself, and each other is one origin of the backtest."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from epigas.analyses.plan import Plan, identify
from epigas.arrays import Flags, Floats
from epigas.counts.notices import repair_notices
from epigas.counts.panel import Panel, as_dates
from epigas.counts.sources import counts_pointer, read_panel
from epigas.datasets.query.series import TOTAL, or_null
from epigas.datasets.table import Table
from epigas.errors import InputError
from epigas.limits import Limits
from epigas.periods import MONTHS, days_in
from epigas.schema.base import Notice
from epigas.schema.forecasts import Backtest, CountForecastRequest, Forecast, Observed, RegionForecast, Score
from epigas.schema.notices import repointed, warning
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows, Total
from epigas.summaries.report import keyed
from epigas.surveillance.forecast.ensemble import PERIODS_USED
from epigas.surveillance.forecast.forecaster import Forecaster

_MOST_STEPS = 12  # weeks, or longer periods
_MOST_STALE = 26  # periods between the data's end and as_of; for days, weeks
_MOST_CELLS = 4_000_000
_SHOWN, _RECENT = 26, 8  # periods, or weeks of days


class InlineForecast(BaseModel):
    """A forecast as it is stored for the workers, with its counts written out."""

    days: list[float]
    values: list[list[float | None]]  # [region, period]. Those to forecast come first
    regions: list[str]  # to forecast
    locations: list[str]
    data_period: str
    period: str
    kind: str
    date_is: str
    horizon: int
    quantiles: list[float]
    backtest: int
    warnings: list[Notice]
    counts_pointer: str | None = None  # the field that gave the counts. It is stored, so that it is in the cache key


def inline_counts(request: CountForecastRequest, datasets: Mapping[str, list[Table]]) -> InlineForecast:
    wanted = list(dict.fromkeys(request.regions)) if request.regions else None
    if request.dataset is None and wanted not in (None, [TOTAL]):
        raise InputError("/regions", "Regions belong to a dataset. Leave them out, or give a dataset.")
    try:
        panel, _ = read_panel(request, datasets, wanted, request.as_of)
    except InputError as error:
        fault = error.errors[0]
        raise InputError.of(fault.at("/regions") if fault.pointer == "/region" else fault) from None
    if not panel.calendar:
        raise InputError("/dataset", "A forecast needs dates, and this dataset has day numbers. Give one with dates.")
    period = request.period or panel.period
    if period != panel.period and (panel.period, period) != ("day", "week"):
        raise InputError(
            "/period", f"The counts are by {panel.period}, so they cannot be forecast by {period}. Leave it out."
        )
    horizon = request.horizon or max(1, round(28 / (days_in(period) or 30)))
    if horizon > _MOST_STEPS and period != "day":
        raise InputError("/horizon", f"Counts alone say little so far ahead. Give at most {_MOST_STEPS}.")
    if request.as_of:
        panel = _up_to(panel, request.as_of.toordinal())
    weekly = 7 if panel.period == "day" else 1
    kept = PERIODS_USED * weekly + (request.backtest or 0) * (7 if period != panel.period else 1)
    panel = replace(panel, days=panel.days[-kept:], values=panel.values[-kept:])
    asked, panel = _with_counts(panel, wanted)
    others = [place for place in range(len(panel.regions)) if place not in set(asked)] if wanted else []
    room = _MOST_CELLS // len(panel.days) - len(asked)
    if room < 0:
        raise InputError("/regions", f"That is too many at once. Give at most {room + len(asked):,}.")
    as_dates(panel.later(panel.ends[-1:], horizon * (7 if period != panel.period else 1) + 7))
    return InlineForecast(
        days=panel.days.tolist(),
        values=[or_null(each) for each in panel.values.T[asked + others[:room]].tolist()],
        regions=[panel.regions[place] for place in asked],
        locations=[panel.locations[place] for place in asked],
        data_period=panel.period,
        period=period,
        kind=panel.kind,
        date_is=panel.date_is,
        horizon=horizon,
        quantiles=sorted(set(request.quantiles)),
        backtest=request.backtest or 0,
        warnings=repointed(panel.warnings, {"/region": "/regions"}),
        counts_pointer=counts_pointer(request),
    )


def _up_to(panel: Panel, last: int) -> Panel:
    """The panel cut, or padded with NaN, to hold exactly the periods that have ended by the day `last`."""
    most = _MOST_STALE * (7 if panel.period == "day" else 1)
    days = np.append(panel.days, panel.later(np.full(most + 1, panel.days[-1]), np.arange(1, most + 2)))
    values = np.vstack([panel.values, np.full((most + 1, len(panel.regions)), np.nan)])
    ended = replace(panel, days=days).ends <= last
    if ended.all() or not ended.any():
        cause = (
            f"The counts end on {as_dates(panel.days[-1:])[0]}, long before this"
            if ended.any()
            else "No period has ended by then"
        )
        raise InputError("/as_of", f"{cause}. Give another date.")
    return replace(panel, days=days[ended], values=values[ended])


def _with_counts(panel: Panel, wanted: list[str] | None) -> tuple[list[int], Panel]:
    """The places of the regions to forecast, which by default are those that have any counts."""
    daily = panel.period == "day"
    counted = (panel.values[-PERIODS_USED * (7 if daily else 1) :] >= 0).sum(axis=0) >= (3 if daily else 1)
    places = {name: place for place, name in enumerate(panel.regions)}
    empty = [name for name in wanted or panel.regions if not counted[places[name]]]
    if empty and (wanted or not counted.any()):
        raise InputError("/regions" if wanted else "", f"{empty[0]!r} has too few counts to forecast from. Give more.")
    if empty:
        message = f"These have too few counts to forecast from: {', '.join(empty[:10])}."
        panel = panel.warned("regions_left_out", message, "/regions", regions=empty[:10], count=len(empty))
    return [places[name] for name in wanted or panel.regions if counted[places[name]]], panel


class ForecastPlan(Plan[Forecast]):
    request: InlineForecast

    def __init__(self, request: InlineForecast, limits: Limits) -> None:
        self.request, values = request, np.array(request.values, float).T
        self.panel = Panel(
            np.array(request.days), values, request.regions, request.data_period, request.kind, request.date_is
        )
        daily, summed, asked = request.data_period == "day", request.period != request.data_period, len(request.regions)
        length = 7 if daily else days_in(request.period) or 365.25 / 12 * MONTHS[request.period]
        self.forecaster = Forecaster(
            values, np.arange(asked), daily, summed, request.kind == "current", 365.25 / length, request.horizon
        )
        cells = asked * request.horizon * len(request.quantiles)
        limits.check("max_output_cells", cells, "/regions", "Regions × horizon × quantiles", "Ask for fewer.")
        origins = min(request.backtest, max(0, (len(values) - (14 if daily else 2)) // self.forecaster.stride))
        learnt, steps = (
            values.size / (7 if daily else 1),
            math.ceil(request.horizon / (7 if daily and not summed else 1)),
        )
        seconds = (
            0.03
            + learnt * (6e-6 + 1e-6 * steps)
            + asked * (5e-4 * steps + 4e-4 * request.horizon * (daily and not summed))
        )
        self.divide(1 + origins, seconds, limits, "/backtest", "Use fewer regions, or a shorter backtest.")
        self.identity = identify(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        progress.units, result = len(self.span(chunk)), dict[str, object]()
        scores = np.zeros((self.request.horizon, 5))
        for unit in self.span(chunk):
            progress.check()
            if unit:
                scores += self.forecaster.scores(unit)
            else:
                result["quantiles"] = Rows(self.forecaster.quantiles(np.array(self.request.quantiles)))
            progress.advance()
        return result | {"scores": Total(scores)}

    def finish(self, total: ChunkResult, progress: Progress) -> Forecast:
        request, forecaster, panel = self.request, self.forecaster, self.panel
        shown = forecaster.in_periods(panel.values)[-_SHOWN * (3 if request.period == "day" else 1) :]
        steps = np.arange(1 - len(shown), request.horizon + 1)
        last = panel.days[-1] - 6 * (forecaster.summed and request.date_is == "start")
        dates = as_dates(panel.later(np.full(len(steps), last), steps * forecaster.stride))
        regions = {
            name: RegionForecast(
                location=location,
                dates=dates[len(shown) :],
                quantiles=keyed(request.quantiles, quantiles.T),
                observed=Observed(dates=dates[: len(shown)], values=or_null(observed.tolist())),
            )
            for name, location, quantiles, observed in zip(
                request.regions, request.locations, total["quantiles"].values, shown.T, strict=False
            )
            if np.isfinite(quantiles).all()
        }
        if not regions:
            raise InputError("", "There are too few counts to forecast from. Give more.")
        scores = total["scores"].values
        backtest = Backtest(
            **vars(_score(scores.sum(axis=0))), origins=self.units - 1, horizons=list(map(_score, scores))
        )
        return Forecast(
            as_of=as_dates(panel.ends[-1:])[0],
            period=request.period,
            date_is=request.date_is,
            regions=regions,
            backtest=backtest if request.backtest else None,
            warnings=[*request.warnings, *self._warnings([name for name in request.regions if name not in regions])],
        )

    def _warnings(self, left_out: list[str]) -> list[Notice]:
        """Warnings about the counts. Only recent repairs are reported, since a forecast starts from those periods."""
        names, history = self.request.regions, self.forecaster.history()[0]
        stride, found = 7 if self.forecaster.daily else 1, {}
        for code, flags in history.anomaly_flags.items():
            periods, places = np.nonzero(flags[-_RECENT:, : len(names)])
            back = (min(_RECENT, len(flags)) - 1 - periods) * stride
            indices = (len(self.panel.days) - 1 - back).tolist()
            regions = [names[place] if len(names) > 1 else "" for place in places]
            found[code] = list(zip(regions, indices, strict=True))
        pointer = self.request.counts_pointer
        warnings = repair_notices(found, self.panel, pointer, by_week=stride > 1)

        def warn(code: str, what: str, regions: list[str]) -> None:
            if regions:
                listed = ", ".join(regions[:10]) + (", …" if len(regions) > 10 else "")
                warnings.append(warning(code, f"{what}: {listed}.", pointer, regions=regions[:10], count=len(regions)))

        def named(flags: Flags) -> list[str]:
            return [names[place] for place in np.flatnonzero(flags)]

        cleaned = history.cleaned[:, : len(names)]
        known = np.isfinite(cleaned)
        warn("regions_left_out", "These have too few counts to forecast from", left_out)
        warn(
            "last_missing",
            "These have no usable count for the last period, so they are forecast from earlier ones",
            named(~known[-1]),
        )
        warn(
            "short_history",
            "These have under six weeks or periods of counts, so their limits rest on assumptions",
            named(known.sum(axis=0) < 6),
        )
        warn(
            "few_cases",
            "These have had no cases lately. Counts cannot foresee an introduction",
            named((cleaned[-4:] == 0).all(axis=0)),
        )
        return warnings


def _score(sums: Floats) -> Score:
    count, ours, flat, half, most = sums.tolist()
    ours, flat, half, most = (each / count if count else None for each in (ours, flat, half, most))
    relative = ours / flat if flat else None
    return Score(
        forecasts=int(count),
        interval_score=ours,
        flat_interval_score=flat,
        relative_score=relative,
        held_50=half,
        held_95=most,
    )
