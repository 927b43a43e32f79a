"""The plan for POST /v1/fits: which method answers a request, and the maximum-likelihood fit without drift.

A plan divides a job into *units* of work, which workers run in *chunks*. Here each unit is a coarse search from one
starting point. Finishing refines the best of them, and adds its intervals, warnings and forecast. A *point* holds the
free parameters in search coordinates, which are roughly their logarithms.
"""

import numpy as np

from epigas.analyses.fits.drift_fit import DriftFitPlan
from epigas.analyses.fits.posterior import PosteriorPlan
from epigas.analyses.plan import Plan, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineFit
from epigas.errors import InputError
from epigas.inference.finite_differences import central_jacobian
from epigas.inference.optimum.diagnostics import NOT_CONVERGED, population_warnings, widening_warnings
from epigas.inference.optimum.forecast import sandwich_quantiles
from epigas.inference.optimum.intervals import parameter_intervals, r0_interval
from epigas.inference.optimum.optimise import Optimiser
from epigas.inference.optimum.sandwich import SandwichEstimate
from epigas.inference.problem import FitProblem, unsolvable_forecast
from epigas.limits import Limits
from epigas.schema.fits import Fit, ForecastCurve, PosteriorMethod
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows

# By default there is a start for each parameter, and this many more. It is chosen by judgement: more starts take
# longer, and are less likely to miss the best optimum.
_EXTRA_STARTS = 2

# These are rough, for the estimate of the work. Each step calls for the residuals, and then for their Jacobian.
_STEPS_PER_START = 50
_SECONDS_PER_CALL = 4e-4


def plan_fit(request: InlineFit, limits: Limits) -> Plan[Fit]:
    """Choose the plan: a posterior, a best fit with drift (a random walk in transmission), or a plain best fit."""
    if isinstance(request.method, PosteriorMethod):
        return PosteriorPlan(request, limits)
    if request.drift:
        return DriftFitPlan(request, limits)
    return FitPlan(request, limits)


class FitPlan(Plan[Fit]):
    """The best fit of a deterministic model without drift."""

    request: InlineFit

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        self.request = request
        self.problem = FitProblem(request, limits)
        self.optimiser = Optimiser(self.problem)
        free_count = len(request.free)
        starts = request.starts or free_count + _EXTRA_STARTS
        step_seconds = self.problem.predictor.seconds_per_row * (free_count + 1) + 2 * _SECONDS_PER_CALL
        remedy = "Free fewer parameters, or use fewer starts."
        # The guess is searched from twice, which takes one more unit than there are starts.
        self.divide(1 + starts, _STEPS_PER_START * step_seconds, limits, "/free", remedy)
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Search from some starts. Units 0 and 1 both start from the guess, and later ones elsewhere.

        All but unit 0 first fit the logs of the counts, which guide a search from afar but may lead past an optimum.
        """
        progress.units = len(self.units_in(chunk))
        self.problem.cancel_with(progress)
        optima = []
        for unit in self.units_in(chunk):
            start = self.optimiser.starting_point(self.request.seed, max(0, unit - 1))
            optima.append(self.optimiser.explore(start, logs_first=unit > 0))
            progress.advance()
        return {
            "points": Rows(np.array([optimum.point for optimum in optima])),
            "neg_log_likelihoods": Rows(np.array([optimum.neg_log_likelihood for optimum in optima])),
        }

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        problem, space = self.problem, self.problem.space
        problem.cancel_with(progress)
        best_start = total["neg_log_likelihoods"].values.argmin()
        optimum = self.optimiser.refine(total["points"].values[best_start])
        point = optimum.point
        fitted = problem.predictor.counts_or_none(point)
        if fitted is None:
            raise InputError("/free", "No starting point gave a scenario that could be solved. Give tighter bounds.")

        noises = self.optimiser.best_noises(point, fitted)
        jacobian = central_jacobian(problem.predictor.counts_at, point, space.low, space.high)
        sandwich = SandwichEstimate(problem, fitted, jacobian, noises)
        parameters, interval_warnings = parameter_intervals(space, point, sandwich.half_width)
        scenario = problem.fitted_scenario(space.to_values(point))
        warnings = [
            *problem.warnings,
            *interval_warnings,
            *widening_warnings(problem.observed_series, sandwich.residual_noises),
            *population_warnings(problem, scenario),
        ]
        if not optimum.converged:
            warnings.append(NOT_CONVERGED)
        forecast = self._forecast(point, sandwich) if problem.future_series else None
        return Fit(
            **problem.fitted_fields(fitted, noises),
            parameters=parameters,
            r0=r0_interval(space, point, sandwich.half_width),
            aic=2 * (optimum.neg_log_likelihood + len(point) + len(problem.likelihood.noise_groups)),
            forecast=forecast,
            scenario=scenario,
            warnings=warnings,
        )

    def _forecast(self, point: Floats, sandwich: SandwichEstimate) -> list[ForecastCurve]:
        problem = self.problem
        counts = problem.forecast_predictor.counts_or_none(point)
        if counts is None:
            raise unsolvable_forecast()
        return problem.forecast_curves(counts, sandwich_quantiles(problem, point, sandwich, self.request.seed))
