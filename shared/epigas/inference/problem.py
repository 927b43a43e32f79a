"""A scenario and its observations, checked and made ready for any method of fitting them.

Each plan in `analyses/fits` begins by making a `FitProblem`. It joins the four things that every method needs: the
observed series, the free parameters, a predictor of the counts, and their likelihood. It also writes the parts of a
result that all methods share. *Drift* is an optional random walk in transmission, which has a scale at each of its
*knots* in time. A scale is a factor on transmission.

The *scenario* is the request's description of the epidemic, and `system` is that resolved into arrays for a solver.
`limits` are the operator's bounds on a request's size and cost. A series' *loss* is the distribution of its counts, and
its *noise* is that distribution's dispersion, standard deviation or reporting probability.
"""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epigas.arrays import Floats
from epigas.counts.observations import InlineFit, InlineLikelihood
from epigas.errors import InputError, within
from epigas.inference.drift import Drift
from epigas.inference.likelihoods import ObservationLikelihood
from epigas.inference.observations import ObservedSeries, prepare_series
from epigas.inference.parameters import SearchSpace
from epigas.inference.predictor import Predictor
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.base import Interval
from epigas.schema.fits import DriftCurve, FittedCurve, ForecastCurve
from epigas.schema.notices import warnings_within
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Deterministic
from epigas.solvers.progress import Progress
from epigas.summaries.report import by_level

# R0 is worked out for this many draws. The numbers are chosen by judgement, and trade the precision of R0's interval
# against time.
_R0_DRAWS = 2000
_SLOW_R0_DRAWS = 500
_SLOW_BUILD_SECONDS = 1e-4  # a model that takes this long to build for one draw gets the smaller number

# What each forecast count is charged against the limit on a result's size. It is a tenth of the 6,000 draws that
# `optimum/forecast.py` makes of the count.
_CELLS_PER_FORECAST_COUNT = 600


def unsolvable_forecast() -> InputError:
    """The error for a scenario that can be solved over the data, but not to the end of the forecast."""
    return InputError("/forecast/days", "The fitted scenario cannot be solved that far. Shorten the forecast.")


class FitProblem:
    """What is to be fitted. A request for a likelihood makes one too, with no free parameters, drift or forecast.

    `predictor` gives the counts of `observed_series`, end to end. `forecast_predictor` gives those, and then the counts
    of `future_series`, which continues each observed series over any forecast.
    """

    def __init__(self, request: InlineFit | InlineLikelihood, limits: Limits) -> None:
        self.request = request
        self.limits = limits
        with within("scenario"):
            self.model, self.system = resolve(request.scenario, limits)
        self.warnings = [*warnings_within(("scenario",), self.system.warnings), *request.notices]
        self.is_stochastic = not isinstance(request.process, Deterministic)

        self.observed_series: list[ObservedSeries] = []
        for index, observation in enumerate(request.observations):
            with within("observations", index):
                series = prepare_series(index, observation, request.loss, self.system, self.warnings)
            self.observed_series.append(series)

        fit = request if isinstance(request, InlineFit) else None
        forecast = fit.forecast if fit else None
        self.free = fit.free if fit else []
        self.forecast_levels = forecast.quantiles if forecast else []
        self.future_series = self._continue_series(forecast.days) if forecast else []
        self.drift: Drift | None = None
        if fit and fit.drift:
            data_end = max(series.end for series in self.observed_series)
            horizon = data_end + (forecast.days if forecast else 0)
            future_ends = [series.end for series in self.future_series if len(series.starts)]
            self.drift = Drift(fit.drift, data_end, max(data_end, *future_ends, horizon))

        flat_drift = self.drift.curve() if self.drift else None
        self.space = SearchSpace(
            request.scenario, request.observations, self.free, self.model, self.system, limits, flat_drift
        )
        self._check_binomial_losses()
        self.predictor = self._make_predictor(self.observed_series)
        self.forecast_predictor = self.predictor
        if self.future_series:
            self.forecast_predictor = self._make_predictor(self.observed_series + self.future_series)
        self.likelihood = ObservationLikelihood(self.observed_series, self.predictor.slices, self.is_stochastic)

    @property
    def future_slices(self) -> list[slice]:
        """Where each of `future_series` lies among the counts of `forecast_predictor`."""
        return self.forecast_predictor.slices[len(self.observed_series) :]

    @property
    def count_times(self) -> Floats:
        """The time at which each observed count is complete, for all series end to end."""
        return np.concatenate([series.complete_at for series in self.observed_series])

    def cancel_with(self, progress: Progress) -> None:
        """Make the predictors stop when this job is cancelled."""
        self.predictor.check_cancelled = progress.check
        self.forecast_predictor.check_cancelled = progress.check

    def dates(self, times: Floats) -> list[datetime.date] | None:
        """The date of each time, or None if the scenario has no start date."""
        start_date = self.system.start_date
        if start_date is None:
            return None
        return [start_date + datetime.timedelta(math.floor(time)) for time in times]

    def fitted_scenario(self, values: Floats, drift_scales: Floats | None = None) -> Scenario:
        """The scenario with these values of the free parameters, and with any drift as its last intervention."""
        scenario = self.space.scenario(values)
        if self.drift is None:
            return scenario
        interventions = [*scenario.interventions[:-1], self.drift.curve(drift_scales)]
        return scenario.model_copy(update={"interventions": interventions})

    def fitted_fields(self, counts: Floats, noises: Floats) -> dict[str, Any]:
        """Make a result's `fitted` and `rmse`, which set these predicted counts beside the observed ones."""
        curves = [
            FittedCurve(
                **self._curve_labels(series),
                observed=series.values.tolist(),
                fitted=counts[span].tolist(),
                dispersion=noise if series.loss.kind == "negative_binomial" else None,
            )
            for series, span, noise in zip(self.observed_series, self.predictor.slices, noises.tolist(), strict=True)
        ]
        errors = counts[: len(self.likelihood.observed)] - self.likelihood.observed
        return {"fitted": curves, "rmse": float(np.sqrt(np.mean(errors**2)))}

    def forecast_curves(self, counts: Floats, quantiles: Sequence[Floats]) -> list[ForecastCurve]:
        """Make a result's forecast, from the counts of `forecast_predictor` and each series' quantiles[level, time]."""
        if np.isnan(counts).any():
            raise unsolvable_forecast()
        return [
            ForecastCurve(
                **self._curve_labels(series),
                estimate=counts[span].tolist(),
                quantiles=by_level(self.forecast_levels, series_quantiles),
            )
            for series, span, series_quantiles in zip(self.future_series, self.future_slices, quantiles, strict=True)
        ]

    def r0_draws(self, values: Floats) -> Floats | None:
        """Find R0 for the first rows of values[draw, parameter], as many as are quick. It is None if there is no R0."""
        locations = [parameter.keys for parameter in self.space.parameters]
        if ("model", "r0") in locations:
            return values[:, locations.index(("model", "r0"))]
        fixed_r0 = getattr(self.request.scenario.model, "r0", None)
        if fixed_r0 is not None:
            return np.full(len(values), float(fixed_r0))

        builder = self.predictor.builder
        is_quick = self.model.resolves_quickly and builder.seconds < _SLOW_BUILD_SECONDS
        draw_count = _R0_DRAWS if is_quick else _SLOW_R0_DRAWS
        r0s = []
        for system in builder(values[:draw_count, self.space.scenario_indices]):
            self.predictor.check_cancelled()
            r0s.append(builder.model.r0(system))
        return None if None in r0s else np.array(r0s)

    def drift_curve(self, size: Interval, scales: Floats, scale_draws: Floats, r0_draws: Floats | None) -> DriftCurve:
        """Make a result's drift, from the estimated scales[knot], scale_draws[draw, knot] and the first draws' R0."""
        assert self.drift
        lows, highs = np.quantile(scale_draws, [0.025, 0.975], axis=0)
        r0 = None
        if r0_draws is not None:
            r0_at_knots = r0_draws[:, None] * scale_draws[: len(r0_draws)]
            r0 = _intervals(*np.quantile(r0_at_knots, [0.5, 0.025, 0.975], axis=0))
        times = self.drift.times
        factor = _intervals(scales, lows, highs)
        return DriftCurve(size=size, time=times.tolist(), dates=self.dates(times), factor=factor, r0=r0)

    def _continue_series(self, days: float) -> list[ObservedSeries]:
        last_day = max(series.last_day for series in self.observed_series)
        future_series = [series.continued(last_day, days, self.system.start_date) for series in self.observed_series]
        cells = _CELLS_PER_FORECAST_COUNT * sum(len(series.starts) for series in future_series)
        self.limits.check("max_output_cells", cells, "/forecast/days", "A tenth of the forecast's draws", "Shorten it.")
        return future_series

    def _curve_labels(self, series: ObservedSeries) -> dict[str, Any]:
        return {
            "series": series.observation.series,
            "group": series.observation.group,
            "time": series.starts.tolist(),
            "dates": self.dates(series.starts),
        }

    def _make_predictor(self, all_series: list[ObservedSeries]) -> Predictor:
        knot_times = self.drift.times if self.drift else np.zeros(0)
        with within("scenario"):
            return Predictor(self.space, all_series, self.limits, knot_times)

    def _check_binomial_losses(self) -> None:
        """Refuse a binomial loss where fractions of people would give the observed counts a likelihood of zero."""
        free_locations = {parameter.keys for parameter in self.space.parameters}
        for index, series in enumerate(self.observed_series):
            if series.loss.kind != "binomial":
                continue
            if not self.is_stochastic:
                if series.observation.reporting == 1 and ("observations", index, "reporting") not in free_locations:
                    raise InputError(
                        f"/observations/{index}/reporting",
                        "With the binomial loss and a reporting of 1, every count is exact, and no solve gives whole "
                        "people. Give a reporting under 1, a random `process`, or another loss.",
                    )
            elif series.observation.delay:
                detail = "A delayed count is a mean, not whole people, so it has no binomial chance. Use poisson."
                raise InputError(f"/observations/{index}/delay", detail)
            elif (series.values % 1).any():
                raise InputError(f"/observations/{index}", "The binomial loss needs whole counts. Use poisson.")


def _intervals(estimates: Floats, lows: Floats, highs: Floats) -> list[Interval]:
    return [
        Interval(estimate=estimate, low=low, high=high)
        for estimate, low, high in zip(estimates.tolist(), lows.tolist(), highs.tolist(), strict=True)
    ]
