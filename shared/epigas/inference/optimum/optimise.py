"""Find the maximum-likelihood parameters of a deterministic model, by bounded least squares on deviance residuals.

`analyses/fits/fit.py` calls `explore` from each of several starts, and then `refine` on the best. Each descent is
SciPy's trust-region reflective method. A *point* holds the free parameters in search coordinates, which are roughly
their logarithms. The *noises* are each series' dispersion or standard deviation, and are estimated between descents.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from epigas.arrays import Floats
from epigas.inference.gauss_newton import FORWARD_STEP
from epigas.inference.problem import FitProblem

_ResidualsOfCounts = Callable[[Floats], Floats]

_IMPOSSIBLE = 1e60  # the residuals of a point that cannot be solved, since SciPy needs finite numbers


class _Effort(NamedTuple):
    """How far to take a descent."""

    tolerance: float  # on the relative fall in the sum of squares
    most_steps: int
    most_descents: int = 1  # with the noises estimated afresh after each


# All of these are chosen by judgement, and trade precision against solves. They are loose while there are many starts,
# and tight for the one that is reported.
_ON_LOG_COUNTS = _Effort(tolerance=1e-3, most_steps=25)
_EXPLORING = _Effort(tolerance=1e-4, most_steps=30)
_REFINING = _Effort(tolerance=1e-11, most_steps=150, most_descents=8)
_CANDIDATES_PER_PARAMETER = 6  # random points, of which the best becomes a start
_NEGLIGIBLE_GAIN = 1e-4  # in the log likelihood: no further descent follows one that gains less
_CONVERGED_GAIN = 0.1  # a fit whose last descent gained more is reported as unconverged


class Optimum(NamedTuple):
    """Where a search ended."""

    point: Floats
    neg_log_likelihood: float  # infinite if the start could not be solved
    converged: bool


class Optimiser:
    """Searches for the best fit to one problem."""

    def __init__(self, problem: FitProblem) -> None:
        self._space = problem.space
        self._predictor = problem.predictor
        self._likelihood = problem.likelihood

    def starting_point(self, seed: int, index: int) -> Floats:
        """Give the guess for start 0, and for any other start the best of some random points."""
        space = self._space
        if index == 0:
            return space.clip_inside(space.guess)
        size = len(space.guess)
        uniforms = np.random.default_rng([seed, index]).random((_CANDIDATES_PER_PARAMETER * size, size))
        candidates = space.random_starts(uniforms)
        sums_of_squares = (self._residuals(self._likelihood.log_residuals, candidates) ** 2).sum(axis=1)
        return np.asarray(candidates[sums_of_squares.argmin()])

    def explore(self, point: Floats, logs_first: bool) -> Optimum:
        """Make a coarse search from a point.

        With `logs_first` it begins by fitting the logs of the counts, which still have a slope where a far guess leaves
        the likelihood flat.
        """
        if logs_first:
            point = self._descend(self._likelihood.log_residuals, point, _ON_LOG_COUNTS)
        return self._maximise_likelihood(point, _EXPLORING)

    def refine(self, point: Floats) -> Optimum:
        """Make a precise search from a point that is near the optimum."""
        return self._maximise_likelihood(point, _REFINING)

    def best_noises(self, point: Floats, predicted: Floats) -> Floats:
        """Find the likeliest noises, given the counts that are predicted at a point."""
        reporting = self._space.observation_field(self._space.to_values(point), "reporting")
        return self._likelihood.best_noises(predicted, reporting)

    def _maximise_likelihood(self, point: Floats, effort: _Effort) -> Optimum:
        """Alternate between fitting the parameters for fixed noises, and the noises for fixed parameters."""
        likelihood = self._likelihood
        predicted = self._predictor.counts_or_none(point)
        if predicted is None:
            return Optimum(point, np.inf, converged=False)
        noises = self.best_noises(point, predicted)
        log_likelihood = float(likelihood.log_likelihoods(predicted[None], noises)[0])

        # Where the noises cannot move the optimum, a second descent only checks that the first had ended.
        most_descents = effort.most_descents if likelihood.noise_moves_optimum else min(2, effort.most_descents)
        for _ in range(most_descents):
            point = self._descend(partial(likelihood.residuals, noises=noises), point, effort)
            predicted = self._predictor.counts_or_none(point)
            assert predicted is not None
            noises = self.best_noises(point, predicted)
            previous = log_likelihood
            log_likelihood = float(likelihood.log_likelihoods(predicted[None], noises)[0])
            gain = log_likelihood - previous
            if gain < _NEGLIGIBLE_GAIN:
                break
        # An exact fit can gain without end, as its estimated noise shrinks.
        is_exact = np.allclose(predicted, likelihood.observed, rtol=1e-5, atol=1e-3)
        return Optimum(point, -log_likelihood, converged=gain < _CONVERGED_GAIN or is_exact)

    def _residuals(self, residuals_of: _ResidualsOfCounts, points: Floats) -> Floats:
        residuals = residuals_of(self._predictor.counts_at(points))
        residuals[np.isnan(residuals).any(axis=1)] = _IMPOSSIBLE
        return residuals

    def _descend(self, residuals_of: _ResidualsOfCounts, point: Floats, effort: _Effort) -> Floats:
        """Minimise the squares of the residuals, from `point`.

        SciPy's first step is as long as its starting vector, so the origin is shifted to give that vector length 1.
        """
        space = self._space
        origin = point - 1 / np.sqrt(len(point))
        latest_residuals = np.zeros(0)

        def residuals(offset: Floats) -> Floats:
            nonlocal latest_residuals
            latest_residuals = self._residuals(residuals_of, (origin + offset)[None])[0]
            return np.asarray(latest_residuals, np.float64)

        def jacobian(offset: Floats) -> Floats:
            """Take forward differences in one batch. SciPy asks for them where it has just asked for the residuals."""
            steps = np.where(origin + offset + FORWARD_STEP < space.high, FORWARD_STEP, -FORWARD_STEP)
            nudged_residuals = self._residuals(residuals_of, origin + offset + np.diag(steps))
            is_solved = (nudged_residuals[:, 0] != _IMPOSSIBLE) & (latest_residuals[0] != _IMPOSSIBLE)
            return np.asarray((nudged_residuals - latest_residuals).T / steps * np.where(is_solved, 1.0, 0.0))

        with np.errstate(all="ignore"):
            solution = scipy.optimize.least_squares(
                residuals,
                space.clip_inside(point) - origin,
                jacobian,
                bounds=(space.low - origin, space.high - origin),
                x_scale=1.0,
                ftol=effort.tolerance,
                xtol=effort.tolerance / 100,
                gtol=1e-12,
                max_nfev=effort.most_steps,
            )
        reached: Floats = origin + solution.x
        return point if solution.fun[0] == _IMPOSSIBLE else reached
