"""The plan for a best fit with drift, a random walk in the log of transmission that lets a fit follow several waves.

A plan divides a job into *units* of work, which workers run in *chunks*. Here each unit is a whole search from one
starting point (`inference/drift_fit`). Finishing takes the best, and makes its intervals and forecast from the Gaussian
approximation there. The drift has a *scale* at each of its knots in time, which multiplies transmission. Its *size* is
the standard deviation of a step in the log scale. A *point* holds the free parameters in search coordinates, which are
roughly their logarithms.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from epigas.analyses.plan import Plan, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineFit
from epigas.inference.drift import sum_squared_steps
from epigas.inference.drift_fit.estimate import DriftEstimate
from epigas.inference.drift_fit.search import DriftSearch, drift_search_seconds
from epigas.inference.drift_fit.transport import DriftTransport
from epigas.inference.gauss_newton import VAGUE_PRECISION
from epigas.inference.optimum.diagnostics import NOT_CONVERGED, loss_warnings, population_warnings
from epigas.inference.optimum.forecast import quantiles_from_draws
from epigas.inference.optimum.intervals import parameter_intervals, r0_interval
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.base import Interval
from epigas.schema.fits import Fit
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, with_prefix
from epigas.summaries.report import Z95

# These are chosen by judgement. More draws give steadier intervals and forecasts, and each costs a solve for each try.
_DRAWS = 600
_MOST_TRIES = 4
# By the Gaussian approximation, a draw's log posterior is on average n / 2 below the best, for n variables. The draw is
# refused if it is more than n + margin × (√n + 1) below.
_MISFIT_MARGIN = 5

# A quantity is not identifiable if it keeps more than this share of the variance that the vague prior gives it. The
# share is chosen by judgement: a smaller one would call more quantities unidentifiable.
_UNDETERMINED_SHARE = 0.3


class _Draws(NamedTuple):
    points: Floats  # [draw, parameter]
    log_scales: Floats  # [draw, fitted knot]
    sizes: Floats  # [draw]


class DriftFitPlan(Plan[Fit]):
    """The best fit of a deterministic model with drift."""

    request: InlineFit

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        self.request = request
        self.problem = FitProblem(request, limits)
        remedy = "Raise drift.every, or fit a shorter window."
        self.divide(request.starts or 1, drift_search_seconds(self.problem), limits, "/drift/every", remedy)
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Search from some starts. Unit 0 starts from the guess, and the others from random points."""
        space = self.problem.space
        progress.units = len(self.units_in(chunk))
        self.problem.cancel_with(progress)
        search = DriftSearch(self.problem, space.clip_inside(space.low), space.clip_inside(space.high))
        estimates: ChunkResult = {}
        for unit in self.units_in(chunk):
            start = space.guess
            if unit > 0:
                start = space.random_starts(np.random.default_rng([self.request.seed, unit]).random(len(space.guess)))
            estimates |= with_prefix(str(unit), search.run(start, progress.report).as_rows())
            progress.advance()
        return estimates

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        problem, space, drift = self.problem, self.problem.space, self.problem.drift
        assert drift
        problem.cancel_with(progress)
        best = DriftEstimate.best_of(total, self.units)
        point = best.linearised.point
        values = space.to_values(point)
        scales = drift.scales(best.linearised.log_scales[None])[0]
        counts = problem.forecast_predictor.predict(values[None], scales[None]).counts[0]
        half_width = partial(_half_width, best.parameter_covariance)
        parameters, interval_warnings = parameter_intervals(space, point, half_width)
        scenario = problem.fitted_scenario(values, scales)

        rng = np.random.default_rng(self.request.seed)
        draws = self._draw(best, rng)
        value_draws = space.to_values(draws.points)
        scale_draws = drift.forecast_scales(draws.log_scales, draws.sizes, rng)
        forecast = None
        if problem.future_series:
            count_draws = problem.forecast_predictor.predict(value_draws, scale_draws).counts
            noises = np.tile(best.noises, (_DRAWS, 1))
            forecast = problem.forecast_curves(counts, quantiles_from_draws(problem, count_draws, noises, rng))
        size_low, size_high = best.size_quantiles(np.array([0.025, 0.975])).tolist()
        size = Interval(estimate=best.size, low=size_low, high=size_high)

        warnings = [
            *problem.warnings,
            *interval_warnings,
            *loss_warnings(problem, counts, best.leverages, best.noises),
            *population_warnings(problem, scenario),
        ]
        if not best.converged:
            warnings.append(NOT_CONVERGED)
        spreads_estimated = 1 + len(problem.likelihood.noise_groups)  # the drift's size, and the observations' noises
        return Fit(
            **problem.fitted_fields(counts, best.noises),
            parameters=parameters,
            r0=r0_interval(space, point, half_width),
            aic=best.aic + 2 * spreads_estimated,
            forecast=forecast,
            scenario=scenario,
            drift=problem.drift_curve(size, scales, scale_draws, problem.r0_draws(value_draws)),
            warnings=warnings,
        )

    def _draw(self, best: DriftEstimate, rng: np.random.Generator) -> _Draws:
        """Draw the parameters, the drift and its size from the Gaussian approximation.

        If a draw fits the data badly, its parameters are moved halfway to the best fit and it is tried again. One that
        never fits is replaced by the best fit itself. The bounds on misfit are wide, so these are draws that the true
        posterior would all but rule out, and which the approximation offers only because the model is not linear.
        """
        problem, fit = self.problem, best.linearised
        variances, axes = np.linalg.eigh(best.parameter_covariance)
        offsets = rng.standard_normal((_DRAWS, len(fit.point))) * np.sqrt(variances.clip(min=0)) @ axes.T
        normals = rng.standard_normal((_DRAWS, len(fit.log_scales)))
        sizes = best.size_quantiles(rng.random(_DRAWS))
        draws = _Draws(np.tile(fit.point, (_DRAWS, 1)), np.tile(fit.log_scales, (_DRAWS, 1)), sizes)

        variable_count = len(fit.point) + len(fit.log_scales)
        most_misfit = variable_count + _MISFIT_MARGIN * variable_count**0.5 + _MISFIT_MARGIN
        # A change of variables from normal numbers to paths of the drift. A *rollout* chooses a path's scales one by
        # one as the model is solved, so that it stays near the data under the parameters that were drawn.
        transport = DriftTransport(fit)
        pending = np.arange(_DRAWS)
        for halvings in range(_MOST_TRIES):
            points = problem.space.clip_inside(fit.point + offsets[pending] / 2**halvings)
            rollouts = transport.rollouts(points, normals[pending], sizes[pending])
            counts = problem.predictor.predict(problem.space.to_values(points), rollouts).counts
            misfits = -problem.likelihood.log_likelihoods(counts, best.noises) - best.neg_log_likelihood
            extra_squared_steps = sum_squared_steps(rollouts.log_scales) - sum_squared_steps(fit.log_scales)
            misfits += extra_squared_steps / (2 * sizes[pending] ** 2)

            is_good = misfits < most_misfit
            draws.points[pending[is_good]] = points[is_good]
            draws.log_scales[pending[is_good]] = rollouts.log_scales[is_good]
            pending = pending[~is_good]
            if not len(pending):
                break
        return draws


def _half_width(covariance: Floats, gradient: Floats) -> float:
    """Half the width of the 95% interval for a quantity with this gradient; infinite if it is not identifiable."""
    variance = float(gradient @ covariance @ gradient)
    if variance * VAGUE_PRECISION <= _UNDETERMINED_SHARE * (gradient @ gradient):
        half_width: float = Z95 * variance**0.5
        return half_width
    return np.inf
