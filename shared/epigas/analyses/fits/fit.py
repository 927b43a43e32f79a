"""A fit for its best values. Each unit is one starting point, and the best of them is refined in finishing."""

from typing import Any

import numpy as np

from epigas.analyses.fits.drift_fit import DriftFitPlan
from epigas.analyses.fits.posterior import PosteriorPlan
from epigas.analyses.plan import Plan, make_cache_key
from epigas.counts.observations import InlineFit
from epigas.errors import InputError
from epigas.inference.optimum.diagnostics import (
    UNSETTLED,
    noise_warnings,
    parameter_intervals,
    r0_interval,
    size_warnings,
)
from epigas.inference.optimum.forecast import predictive_quantiles
from epigas.inference.optimum.intervals import Uncertainty
from epigas.inference.optimum.optimise import Optimiser
from epigas.inference.predictor import slopes
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.fits import Fit, PosteriorMethod
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows

_SOLVES_A_PARAMETER = 50  # in one start, roughly
_CALL_SECONDS = 4e-4  # of Python, for each


def plan_fit(request: InlineFit, limits: Limits) -> Plan[Fit]:
    if isinstance(request.method, PosteriorMethod):
        return PosteriorPlan(request, limits)
    return (DriftFitPlan if request.drift else FitPlan)(request, limits)


class FitPlan(Plan[Fit]):
    request: InlineFit

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        self.request, self.problem = request, FitProblem(request, limits)
        problem, free = self.problem, len(request.free)
        self.optimiser = Optimiser(problem.space, problem.predict, problem.likelihood)
        seconds = _SOLVES_A_PARAMETER * (problem.predict.seconds * (free + 1) + 2 * _CALL_SECONDS)
        self.divide(
            1 + (request.starts or free + 2), seconds, limits, "/free", "Free fewer parameters, or use fewer starts."
        )
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Units 0 and 1 both start from the guess: one directly, and one through logarithms."""
        progress.units, rows = len(self.units_in(chunk)), []
        self.problem.watch(progress)
        for unit in self.units_in(chunk):
            misfit, point = self.optimiser.explore(self.optimiser.start(self.request.seed, max(0, unit - 1)), unit == 0)
            rows.append([misfit, *point])
            progress.advance()
        return {"starts": Rows(np.array(rows))}

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        problem, starts = self.problem, total["starts"].values
        space, targets, predict, likelihood = problem.space, problem.targets, problem.predict, problem.likelihood
        problem.watch(progress)
        misfit, point, settled = self.optimiser.refine(starts[starts[:, 0].argmin(), 1:], 1e-11, 150, 8)
        fitted = predict(point)
        if fitted is None:
            raise InputError("/free", "No starting point gave a scenario that could be solved. Give tighter bounds.")
        noises, jacobian = self.optimiser.judge(point, fitted)[0], slopes(predict.at, point, space.low, space.high)
        known = Uncertainty(targets, predict.slices, fitted, jacobian, likelihood.weights(fitted, noises), noises)
        parameters, diagnostics = parameter_intervals(space, point, known.half_width)
        scenario, forecast = problem.scenario(space.values(point)), None
        warnings = [*problem.warnings, *diagnostics, *noise_warnings(targets, known.noises)]
        warnings += size_warnings(targets, scenario, problem.limits) + [UNSETTLED] * (not settled)
        if problem.ahead:
            estimate, linear = problem.foresee.at(point[None])[0], (fitted, jacobian)
            asked: tuple[Any, ...] = (targets, point, linear, known, problem.levels, self.request.seed)
            bands = [] if np.isnan(estimate).any() else predictive_quantiles(problem.foresee, space, *asked)
            forecast = problem.forecast(estimate, bands)
        return Fit(
            **problem.fitted(fitted, noises),
            parameters=parameters,
            r0=r0_interval(space, point, known.half_width),
            aic=2 * (misfit + len(point) + len(likelihood.estimated)),
            forecast=forecast,
            scenario=scenario,
            warnings=warnings,
        )
