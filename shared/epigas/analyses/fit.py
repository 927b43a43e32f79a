"""A fit as a job: each unit is one starting point, and the best of them is refined in finishing."""

import datetime
import math
from typing import Any

import numpy as np

from epigas.analyses.plan import Plan, identify
from epigas.errors import InputError, within
from epigas.inference.diagnostics import noise_warnings, parameter_intervals, size_warnings
from epigas.inference.forecast import DRAWS, predictive_quantiles
from epigas.inference.intervals import Uncertainty
from epigas.inference.likelihoods import Likelihood
from epigas.inference.observations import Target, make_target
from epigas.inference.optimise import Optimiser
from epigas.inference.parameters import SearchSpace
from epigas.inference.predictor import Predictor, slopes
from epigas.inference.sources import InlineFit
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.base import Interval, Notice
from epigas.schema.fits import Fit, FittedCurve, ForecastCurve
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows
from epigas.summaries.report import keyed

_SOLVES_A_PARAMETER = 50  # in one start, roughly


class FitPlan(Plan[Fit]):
    request: InlineFit

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        self.request, self.limits = request, limits
        with within("scenario"):
            model, self.system = resolve(request.scenario, limits)
        self.warnings = [*self.system.warnings, *request.notices]
        self.targets = []
        for index, each in enumerate(request.observations):
            with within("observations", index):
                self.targets.append(make_target(index, each, request.loss, self.system, self.warnings))
        self.space = SearchSpace(request, model, self.system, limits)
        self.ahead: list[Target] = []
        if request.forecast:
            last = max(each.latest for each in self.targets)
            self.ahead = [each.ahead(last, request.forecast.days, self.system.start_date) for each in self.targets]
            cells = 20 * DRAWS * sum(len(each.starts) for each in self.ahead) / 10
            limits.check("max_output_cells", cells, "/forecast/days", "A tenth of the forecast's draws", "Shorten it.")
        with within("scenario"):
            self.predict = Predictor(self.space, self.targets, limits)
            self.foresee = Predictor(self.space, self.targets + self.ahead, limits) if self.ahead else self.predict
        self.likelihood = Likelihood(self.targets, self.predict.slices)
        self.optimiser = Optimiser(self.space, self.predict, self.likelihood)

        free = len(request.free)
        seconds = self.predict.seconds * _SOLVES_A_PARAMETER * (free + 1)
        self.divide(
            1 + (request.starts or free + 2), seconds, limits, "/free", "Free fewer parameters, or use fewer starts."
        )
        self.identity = identify(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Units 0 and 1 both start from the guess: one directly, and one through logarithms."""
        progress.units, self.predict.check = len(self.span(chunk)), progress.check
        rows = []
        for unit in self.span(chunk):
            misfit, point = self.optimiser.explore(self.optimiser.start(self.request.seed, max(0, unit - 1)), unit == 0)
            rows.append([misfit, *point])
            progress.advance()
        return {"starts": Rows(np.array(rows))}

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        self.predict.check = self.foresee.check = progress.check
        starts = total["starts"].values
        misfit, point, settled = self.optimiser.refine(starts[starts[:, 0].argmin(), 1:], 1e-11, 150, 8)
        fitted = self.predict(point)
        if fitted is None:
            raise InputError("/free", "No starting point gave a scenario that could be solved. Give tighter bounds.")
        nuisance = self.likelihood.nuisance(fitted)
        jacobian = slopes(self.predict, point, fitted, self.space)
        weights = self.likelihood.weights(fitted, nuisance)
        uncertainty = Uncertainty(self.targets, self.predict.slices, fitted, jacobian, weights, nuisance)
        parameters, diagnostics = parameter_intervals(self.space, point, uncertainty)
        warnings = [*self.warnings, *diagnostics, *noise_warnings(self.targets, uncertainty)]
        warnings += size_warnings(self.targets, self.space, point, self.limits)
        if not settled:
            message = (
                "The search was still improving when it stopped. Start from these estimates, or free fewer parameters."
            )
            warnings.append(Notice(code="not_converged", message=message))
        curves = [
            FittedCurve(
                **self._labels(target),
                observed=target.values.tolist(),
                fitted=fitted[own].tolist(),
                dispersion=k if target.loss.kind == "negative_binomial" else None,
            )
            for target, own, k in zip(self.targets, self.predict.slices, nuisance, strict=True)
        ]
        return Fit(
            parameters=parameters,
            r0=self._r0(point, uncertainty),
            rmse=float(np.sqrt(np.mean((fitted - self.likelihood.observed) ** 2))),
            aic=2 * (misfit + len(point) + self.likelihood.nuisance_count),
            fitted=curves,
            forecast=self._forecast(point, (fitted, jacobian), uncertainty),
            scenario=self.space.scenario(point),
            warnings=warnings,
        )

    def _labels(self, target: Target) -> dict[str, Any]:
        start, times = self.system.start_date, target.starts.tolist()
        dates = None if start is None else [start + datetime.timedelta(math.floor(time)) for time in times]
        return {"series": target.given.series, "group": target.given.group, "time": times, "dates": dates}

    def _r0(self, point: Floats, uncertainty: Uncertainty) -> Interval:
        def log_r0(at: Floats) -> Floats | None:
            try:
                model, system = self.space.resolved(at)
                r0 = model.r0(system)
            except InputError:
                return None
            return np.log([r0]) if r0 else None

        here = log_r0(point)
        if here is None:
            return Interval(estimate=None, low=None, high=None)
        half, r0 = uncertainty.half_width(slopes(log_r0, point, here, self.space)[0]), math.exp(here[0])
        if half > 20:
            return Interval(estimate=r0, low=None, high=None)
        return Interval(estimate=r0, low=r0 * math.exp(-half), high=r0 * math.exp(half))

    def _forecast(self, point: Floats, linear: tuple[Floats, Floats], known: Uncertainty) -> list[ForecastCurve] | None:
        if self.request.forecast is None:
            return None
        levels, estimate = self.request.forecast.quantiles, self.foresee(point)
        if estimate is None:
            raise InputError("/forecast/days", "The fitted scenario cannot be solved that far. Shorten the forecast.")
        bands = predictive_quantiles(
            self.foresee, self.space, self.targets, point, linear, known, levels, self.request.seed
        )
        return [
            ForecastCurve(**self._labels(target), estimate=estimate[own].tolist(), quantiles=keyed(levels, band))
            for target, own, band in zip(self.ahead, self.foresee.slices[len(self.targets) :], bands, strict=True)
        ]
