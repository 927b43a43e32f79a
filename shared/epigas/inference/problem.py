"""A scenario and its observations, checked and made ready for any method of fitting them."""

import datetime
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from epigas.arrays import Floats
from epigas.counts.observations import InlineFit, InlineLikelihood
from epigas.errors import InputError, within
from epigas.inference.drift import Drift
from epigas.inference.likelihoods import Likelihood
from epigas.inference.observations import Target, make_target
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

_R0S, _SLOW_R0S = 2000, 500
_FORECAST_CELLS = 600  # for each point of a forecast: a tenth of its draws


class FitProblem:
    def __init__(self, request: InlineFit | InlineLikelihood, limits: Limits) -> None:
        self.request, self.limits = request, limits
        with within("scenario"):
            self.model, self.system = resolve(request.scenario, limits)
        self.warnings = [*warnings_within(("scenario",), self.system.warnings), *request.notices]
        self.targets: list[Target] = []
        for index, each in enumerate(request.observations):
            with within("observations", index):
                self.targets.append(make_target(index, each, request.loss, self.system, self.warnings))
        fit = request if isinstance(request, InlineFit) else None
        self.ahead: list[Target] = []  # each target, continued over the forecast
        if fit and fit.forecast:
            last = max(each.latest for each in self.targets)
            self.ahead = [each.ahead(last, fit.forecast.days, self.system.start_date) for each in self.targets]
            cells = _FORECAST_CELLS * sum(len(each.starts) for each in self.ahead)
            limits.check("max_output_cells", cells, "/forecast/days", "A tenth of the forecast's draws", "Shorten it.")
        self.drift: Drift | None = None
        if fit and fit.drift:
            observed = max(each.end for each in self.targets)
            ends = [observed, *(each.end for each in self.ahead if len(each.starts))]
            self.drift = Drift(fit.drift, observed, max(*ends, observed + (fit.forecast.days if fit.forecast else 0)))
        curve, free = self.drift.curve() if self.drift else None, fit.free if fit else []
        self.space = SearchSpace(request.scenario, request.observations, free, self.model, self.system, limits, curve)
        self._check_binomials()
        self.predict = self._predictor(self.targets)
        self.foresee = self._predictor(self.targets + self.ahead) if self.ahead else self.predict
        self.likelihood = Likelihood(self.targets, self.predict.slices, not isinstance(request.process, Deterministic))

    def watch(self, progress: Progress) -> None:
        self.predict.check = self.foresee.check = progress.check

    def dates(self, times: Floats) -> list[datetime.date] | None:
        start = self.system.start_date
        return None if start is None else [start + datetime.timedelta(math.floor(time)) for time in times]

    def scenario(self, values: Floats, scales: Floats | None = None) -> Scenario:
        scenario = self.space.scenario(values)
        if self.drift is None:
            return scenario
        return scenario.model_copy(update={"interventions": [*scenario.interventions[:-1], self.drift.curve(scales)]})

    def fitted(self, counts: Floats, noises: Floats) -> dict[str, Any]:
        """A fit's fields that set these counts beside the observed ones."""
        curves = [
            FittedCurve(
                **self._labels(target),
                observed=target.values.tolist(),
                fitted=counts[own].tolist(),
                dispersion=k if target.loss.kind == "negative_binomial" else None,
            )
            for target, own, k in zip(self.targets, self.predict.slices, noises.tolist(), strict=True)
        ]
        errors = counts[: len(self.likelihood.observed)] - self.likelihood.observed
        return {"fitted": curves, "rmse": float(np.sqrt(np.mean(errors**2)))}

    @cached_property
    def levels(self) -> list[float]:
        forecast = getattr(self.request, "forecast", None)
        return forecast.quantiles if forecast else []

    def forecast(self, estimate: Floats, bands: Sequence[Floats]) -> list[ForecastCurve]:
        """The forecast's curves, from the estimate's counts by `foresee` and each target's bands[level, time]."""
        if np.isnan(estimate).any():
            raise InputError("/forecast/days", "The fitted scenario cannot be solved that far. Shorten the forecast.")
        return [
            ForecastCurve(
                **self._labels(target), estimate=estimate[own].tolist(), quantiles=by_level(self.levels, band)
            )
            for target, own, band in zip(self.ahead, self.foresee.slices[len(self.targets) :], bands, strict=True)
        ]

    def r0s(self, values: Floats) -> Floats | None:
        """R0 for the first rows of values[row, parameter], as many as are quick to work out; None if it has none."""
        places, build = [each.keys for each in self.space.parameters], self.predict.build
        if ("model", "r0") in places:
            return values[:, places.index(("model", "r0"))]
        if (given := getattr(self.request.scenario.model, "r0", None)) is not None:
            return np.full(len(values), float(given))
        quick = self.model.resolves_quickly and build.seconds < 1e-4
        found = []
        for system in build(values[: _R0S if quick else _SLOW_R0S, self.space.in_scenario]):
            self.predict.check()
            found.append(build.model.r0(system))
        return None if None in found else np.array(found)

    def drift_curve(self, size: Interval, estimate: Floats, draws: Floats, r0s: Floats | None) -> DriftCurve:
        """The drift's result, from the estimate's scales, the drawn scales[draw, point] and the first draws' R0."""
        assert self.drift
        times, (low, high) = self.drift.times, np.quantile(draws, [0.025, 0.975], axis=0).tolist()
        scaled = (
            [] if r0s is None else np.quantile(r0s[:, None] * draws[: len(r0s)], [0.5, 0.025, 0.975], axis=0).T.tolist()
        )
        return DriftCurve(
            size=size,
            time=times.tolist(),
            dates=self.dates(times),
            factor=[Interval(estimate=a, low=b, high=c) for a, b, c in zip(estimate.tolist(), low, high, strict=True)],
            r0=[Interval(estimate=a, low=b, high=c) for a, b, c in scaled] or None,
        )

    def _labels(self, target: Target) -> dict[str, Any]:
        given, times = target.given, target.starts
        return {"series": given.series, "group": given.group, "time": times.tolist(), "dates": self.dates(times)}

    def _predictor(self, targets: list[Target]) -> Predictor:
        with within("scenario"):
            return Predictor(self.space, targets, self.limits, self.drift.times if self.drift else np.zeros(0))

    def _check_binomials(self) -> None:
        free = {each.keys for each in self.space.parameters}
        for index, target in enumerate(self.targets):
            if target.loss.kind != "binomial":
                continue
            if isinstance(self.request.process, Deterministic):
                if target.given.reporting == 1 and ("observations", index, "reporting") not in free:
                    raise InputError(
                        f"/observations/{index}/reporting",
                        "With the binomial loss and a reporting of 1, every count is exact, and no solve gives whole "
                        "people. Give a reporting under 1, a random `process`, or another loss.",
                    )
            elif target.given.delay:
                detail = "A delayed count is a mean, not whole people, so it has no binomial chance. Use poisson."
                raise InputError(f"/observations/{index}/delay", detail)
            elif (target.values % 1).any():
                raise InputError(f"/observations/{index}", "The binomial loss needs whole counts. Use poisson.")
