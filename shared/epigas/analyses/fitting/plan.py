"""A fit as a job: each unit is one starting point, and the best of them is refined in finishing."""

import datetime
import math
from typing import Any

import numpy as np

from epigas.analyses.ensemble import keyed
from epigas.analyses.fitting.forecast import DRAWS, predictive_quantiles
from epigas.analyses.fitting.losses import Losses
from epigas.analyses.fitting.predictor import Predictor, slopes
from epigas.analyses.fitting.search import Search
from epigas.analyses.fitting.sources import InlineFit
from epigas.analyses.fitting.space import Space
from epigas.analyses.fitting.targets import Target, make_target
from epigas.analyses.fitting.uncertainty import Uncertainty
from epigas.analyses.fitting.verdicts import noise_warnings, parameter_intervals
from epigas.analyses.partials import Partial, Rows
from epigas.analyses.plan import Plan, Progress, identify
from epigas.errors import InputError, within
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.models.generations import nominal_r0
from epigas.models.people import fill_initial
from epigas.models.resolve import resolve
from epigas.schema.base import Interval, Notice
from epigas.schema.fits import Fit, FittedCurve, ForecastCurve

_SOLVES_A_PARAMETER = 50  # in one start, roughly


class FitPlan(Plan[Fit]):
    request: InlineFit

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        self.request, self.limits = request, limits
        with within("scenario"):
            self.setup = resolve(request.scenario, limits)
        self.warnings = [*self.setup.warnings, *request.notices]
        self.targets = []
        for index, each in enumerate(request.observations):
            with within("observations", index):
                self.targets.append(make_target(index, each, request.loss, self.setup, self.warnings))
        self.space = Space(request, self.setup)
        self.ahead: list[Target] = []
        if request.forecast:
            last = max(float(each.starts[-1]) for each in self.targets)
            self.ahead = [each.ahead(last, request.forecast.days, self.setup.start_date) for each in self.targets]
            cells = 20 * DRAWS * sum(len(each.starts) for each in self.ahead) / 10
            limits.check("max_output_cells", cells, "/forecast/days", "A tenth of the forecast's draws", "Shorten it.")
        with within("scenario"):
            self.predict = Predictor(self.space, self.targets, limits)
            self.foresee = Predictor(self.space, self.targets + self.ahead, limits) if self.ahead else self.predict
        self.losses = Losses(self.targets, self.predict.slices)
        self.search = Search(self.space, self.predict, self.losses)

        free = len(request.free)
        seconds = self.predict.seconds * _SOLVES_A_PARAMETER * (free + 1)
        self.divide(
            1 + (request.starts or free + 2), seconds, limits, "/free", "Free fewer parameters, or use fewer starts."
        )
        self.identity = identify(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> Partial:
        """Units 0 and 1 both start from the guess: one directly, and one through logarithms."""
        progress.units, self.predict.check = len(self.span(chunk)), progress.check
        rows = []
        for unit in self.span(chunk):
            misfit, point = self.search.explore(self.search.start(self.request.seed, max(0, unit - 1)), unit == 0)
            rows.append([misfit, *point])
            progress.advance()
        return {"starts": Rows(np.array(rows))}

    def finish(self, total: Partial, progress: Progress) -> Fit:
        self.predict.check = self.foresee.check = progress.check
        starts = total["starts"].values
        misfit, point, settled = self.search.refine(starts[starts[:, 0].argmin(), 1:], 1e-11, 150, 8)
        fitted = self.predict(point)
        if fitted is None:
            raise InputError("/free", "No starting point gave a scenario that could be solved. Give tighter bounds.")
        nuisance = self.losses.nuisance(fitted)
        jacobian = slopes(self.predict, point, fitted, self.space)
        weights = self.losses.weights(fitted, nuisance)
        uncertainty = Uncertainty(self.targets, self.predict.slices, fitted, jacobian, weights, nuisance)
        parameters, verdicts = parameter_intervals(self.space, point, uncertainty)
        warnings = [*self.warnings, *verdicts, *noise_warnings(self.targets, uncertainty)]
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
            rmse=float(np.sqrt(np.mean((fitted - self.losses.observed) ** 2))),
            aic=2 * (misfit + len(point) + self.losses.nuisance_count),
            fitted=curves,
            forecast=self._forecast(point, (fitted, jacobian), uncertainty),
            scenario=fill_initial(self.space.scenario(point), self.setup.structure),
            warnings=warnings,
        )

    def _labels(self, target: Target) -> dict[str, Any]:
        start, times = self.setup.start_date, target.starts.tolist()
        dates = None if start is None else [start + datetime.timedelta(math.floor(time)) for time in times]
        return {"series": target.given.series, "group": target.given.group, "time": times, "dates": dates}

    def _r0(self, point: Floats, uncertainty: Uncertainty) -> Interval:
        def log_r0(at: Floats) -> Floats | None:
            try:
                r0 = nominal_r0(resolve(self.space.scenario(at), self.limits))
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
