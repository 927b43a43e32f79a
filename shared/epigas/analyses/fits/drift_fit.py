"""A fit with drift, for its best values. Each unit is one starting point."""

import numpy as np

from epigas.analyses.plan import Plan, make_cache_key
from epigas.arrays import Floats
from epigas.counts.observations import InlineFit
from epigas.inference.drift import roughness
from epigas.inference.drift_fit.drift_search import VAGUE, DriftSearch, Found, search_seconds
from epigas.inference.drift_fit.steering import Steering
from epigas.inference.optimum.diagnostics import (
    UNSETTLED,
    misfit_warnings,
    parameter_intervals,
    r0_interval,
    size_warnings,
)
from epigas.inference.optimum.forecast import noisy_quantiles
from epigas.inference.problem import FitProblem
from epigas.limits import Limits
from epigas.schema.base import Interval
from epigas.schema.fits import Fit
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, with_prefix, without_prefix
from epigas.summaries.report import Z95

_DRAWS, _HALVINGS = 600, 4


class DriftFitPlan(Plan[Fit]):
    request: InlineFit

    def __init__(self, request: InlineFit, limits: Limits) -> None:
        self.request, self.problem = request, FitProblem(request, limits)
        remedy = "Raise drift.every, or fit a shorter window."
        self.divide(request.starts or 1, search_seconds(self.problem), limits, "/drift/every", remedy)
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        space, total = self.problem.space, ChunkResult()
        progress.units = len(self.units_in(chunk))
        self.problem.watch(progress)
        for unit in self.units_in(chunk):
            drawn = space.draw(np.random.default_rng([self.request.seed, unit]).random(len(space.guess)))
            search = DriftSearch(self.problem, space.inside(space.low), space.inside(space.high))
            total |= with_prefix(str(unit), search.run(drawn if unit else space.guess, progress.report).as_rows())
            progress.advance()
        return total

    def finish(self, total: ChunkResult, progress: Progress) -> Fit:
        problem, space, drift = self.problem, self.problem.space, self.problem.drift
        assert drift
        problem.watch(progress)
        found = min(
            (Found.of(without_prefix(str(unit), total)) for unit in range(self.units)), key=lambda each: each.aic
        )
        point, free = found.linear.point, len(found.linear.point)
        values, scales = space.values(point), drift.scales(found.linear.logs[None])
        estimate = problem.foresee.many(values[None], scales).counts[0]

        def half_width(gradient: Floats) -> float:
            variance = float(gradient @ found.covariance[:free, :free] @ gradient)
            return Z95 * variance**0.5 if variance * VAGUE <= 0.3 * (gradient @ gradient) else np.inf

        parameters, diagnostics = parameter_intervals(space, point, half_width)
        scenario, rng = problem.scenario(values, scales[0]), np.random.default_rng(self.request.seed)
        points, logs, sizes = self._draws(found, rng)
        drawn, forecast = drift.drifting_on(logs, sizes, rng), None
        if problem.ahead:
            counts = problem.foresee.many(space.values(points), drawn).counts
            noises = np.tile(found.noises, (len(counts), 1))
            forecast = problem.forecast(estimate, noisy_quantiles(problem, counts, noises, rng))
        low, high = found.size_quantiles(np.array([0.025, 0.975])).tolist()
        warnings = [*problem.warnings, *diagnostics, *misfit_warnings(problem, estimate, found.leverage, found.noises)]
        warnings += size_warnings(problem.targets, scenario, problem.limits) + [UNSETTLED] * (not found.settled)
        return Fit(
            **problem.fitted(estimate, found.noises),
            parameters=parameters,
            r0=r0_interval(space, point, half_width),
            aic=found.aic + 2 * (1 + len(problem.likelihood.estimated)),
            forecast=forecast,
            scenario=scenario,
            drift=problem.drift_curve(
                Interval(estimate=found.size, low=low, high=high), scales[0], drawn, problem.r0s(space.values(points))
            ),
            warnings=warnings,
        )

    def _draws(self, found: Found, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Draws of the parameters, the drift's logs and its size, from the Gaussian approximation.

        If a draw fits the data badly, its parameters are moved halfway to the best fit and it is tried again.
        """
        problem, linear, free = self.problem, found.linear, len(found.linear.point)
        variances, axes = np.linalg.eigh(found.covariance[:free, :free])
        offsets = rng.standard_normal((_DRAWS, free)) * np.sqrt(variances.clip(0)) @ axes.T
        normals, sizes = rng.standard_normal((_DRAWS, len(linear.logs))), found.size_quantiles(rng.random(_DRAWS))
        points, logs = np.tile(linear.point, (_DRAWS, 1)), np.tile(linear.logs, (_DRAWS, 1))
        rows, steering, count = np.arange(_DRAWS), Steering(linear), free + len(linear.logs)
        for halvings in range(_HALVINGS):
            trials = problem.space.inside(linear.point + offsets[rows] / 2**halvings)
            rollouts = steering.rollouts(trials, normals[rows], sizes[rows])
            counts = problem.predict.many(problem.space.values(trials), rollouts).counts
            excess = -problem.likelihood.log(counts, found.noises) - found.misfit
            excess += (roughness(rollouts.logs) - roughness(linear.logs)) / (2 * sizes[rows] ** 2)
            fits = excess < count + 5 * count**0.5 + 5
            points[rows[fits]], logs[rows[fits]], rows = trials[fits], rollouts.logs[fits], rows[~fits]
            if not len(rows):
                break
        return points, logs, sizes
