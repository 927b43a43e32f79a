"""Search for the best fit with drift, by penalised Gauss–Newton steps and empirical Bayes.

Drift is a random walk in the log of transmission, with a *log scale* at each of its *knots* in time. Its *size* is the
standard deviation of a step. The *variables* are the free parameters' search coordinates, and then the log scales.

`sequential_start.py` makes a first fit. Each iteration then linearises the model, estimates the observations' *noises*
(their dispersions or standard deviations), chooses the size by its marginal likelihood, and steps all the variables at
once. The plans for an optimum and for a posterior (`analyses/fits`) both run one search from each start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.drift import random_walk_precision, sum_squared_steps
from epigas.inference.drift_fit.estimate import SIZE_GRID, DriftEstimate
from epigas.inference.drift_fit.sequential_start import DIFFERENCE_STEP, SequentialStart
from epigas.inference.drift_fit.transport import JITTER, DriftTransport, LinearisedFit
from epigas.inference.finite_differences import central_jacobian
from epigas.inference.gauss_newton import TRIAL_SHARES, VAGUE_PRECISION, trial_steps
from epigas.inference.problem import FitProblem

# These are chosen by judgement, and trade the precision of the fit against solves. A gain is a rise in the log
# posterior.
_MOST_STEPS = 80
_CONVERGED_GAIN = 0.01
_CONVERGED_LOG_CHANGE = 0.03  # of the size, and of the product of the noises, from one iteration to the next
_ACCEPTABLE_GAIN = 0.5  # a search that runs out of steps with a smaller last gain is not reported as unconverged

_COUNT_NUDGE = 1e-6  # the relative step in a count by which its residual is differentiated
_LEAST_COUNT = 1e-12  # keeps the slope of a count's logarithm finite

# For the progress report: the shares of the work, and the steps after which half of the refining is taken to be done.
_START_SHARE = 0.7
_REFINING_SHARE = 0.3
_TYPICAL_STEPS = 10


class _Solution(NamedTuple):
    """A solve at some variables, with its derivatives in them."""

    variables: Floats
    counts: Floats
    count_jacobian: Floats  # [count, variable]
    log_infected: Floats
    log_infected_jacobian: Floats  # [knot, variable]


def drift_search_seconds(problem: FitProblem) -> float:
    """Estimate what one search costs, for the work limit. The coefficients are rough."""
    assert problem.drift
    knots = problem.drift.fitted_knots
    parameters = len(problem.space.guess)
    start_solves = knots * (2 * parameters + 30)
    refining_solves = 50 * (knots + parameters)
    solve_seconds = float((start_solves + refining_solves) * problem.predictor.seconds_per_row)
    python_seconds = 0.01 * knots
    matrix_seconds = 3e-9 * knots**2 * len(problem.likelihood.observed)
    return solve_seconds + python_seconds + matrix_seconds


def _no_prior_scores(points: Floats) -> Floats:
    """Give no scores, for a maximum-likelihood fit, which has no priors on its parameters."""
    return points[:, :0]


class DriftSearch:
    """A search in which the parameters' coordinates stay between `low` and `high`.

    For a posterior, `prior_scores` turns points[row, parameter] into numbers that are standard normal under the priors.
    """

    def __init__(
        self,
        problem: FitProblem,
        low: Floats,
        high: Floats,
        prior_scores: Callable[[Floats], Floats] = _no_prior_scores,
    ) -> None:
        assert problem.drift
        self._problem = problem
        self._drift = problem.drift
        self._low, self._high = low, high
        self._prior_scores = prior_scores
        self._parameters = slice(0, len(low))  # among the variables
        self._knots = slice(len(low), None)

    def run(self, start: Floats, report: Callable[[float], object]) -> DriftEstimate:
        """Search from these parameters and a flat curve. `report` is told the share of the work that is done."""
        space, likelihood = self._problem.space, self._problem.likelihood
        first_fit = SequentialStart(self._problem, self._low, self._high, self._prior_scores)
        variables = first_fit.run(start.clip(self._low, self._high), lambda share: report(_START_SHARE * share))

        count_variances = np.zeros(len(likelihood.observed))
        size = np.float64(self._drift.size_prior.mean)
        gain = np.inf
        previous_spreads = np.full(2, np.inf)
        for step in range(_MOST_STEPS + 1):
            report(_START_SHARE + _REFINING_SHARE * step / (step + _TYPICAL_STEPS))
            solution = self._solve_with_jacobian(variables)
            reporting = space.observation_field(space.to_values(variables[self._parameters]), "reporting")
            noises = likelihood.best_noises(solution.counts, reporting, count_variances)

            spreads = np.array([size, noises.prod()])
            converged = (
                gain < _CONVERGED_GAIN and np.abs(np.log(previous_spreads / spreads)).max() < _CONVERGED_LOG_CHANGE
            )
            previous_spreads = spreads

            linearised = self._linearise(solution, noises, use_fisher=converged)
            size_probabilities = self._size_posterior(linearised)
            size = SIZE_GRID[size_probabilities.argmax()]
            covariance = np.asarray(np.linalg.inv(self._precision(linearised, size, VAGUE_PRECISION)), np.float64)
            count_variances = np.vecdot(solution.count_jacobian @ covariance, solution.count_jacobian)
            neg_log_likelihood = -float(likelihood.log_likelihoods(solution.counts[None], noises)[0])
            if converged or step == _MOST_STEPS:
                break
            variables, gain = self._step(linearised, noises, size, neg_log_likelihood)

        return DriftEstimate(
            linearised=linearised,
            noises=noises,
            size_probabilities=size_probabilities,
            covariance=covariance,
            leverages=count_variances * likelihood.weights(solution.counts, noises),
            neg_log_likelihood=neg_log_likelihood,
            converged=bool(converged or gain < _ACCEPTABLE_GAIN),
        )

    def _solve_with_jacobian(self, variables: Floats) -> _Solution:
        problem = self._problem

        def solve(rows: Floats) -> Floats:
            values = problem.space.to_values(rows[:, self._parameters])
            predictions = problem.predictor.predict(values, self._drift.scales(rows[:, self._knots]))
            return np.hstack([predictions.counts, predictions.log_infected])

        unbounded = np.full(self._drift.fitted_knots, np.inf)
        low = np.append(self._low, -unbounded)
        high = np.append(self._high, unbounded)
        outputs = solve(variables[None])[0]
        jacobian = central_jacobian(solve, variables, low, high, DIFFERENCE_STEP)
        if np.isnan(outputs).any():
            raise InputError("/scenario", "The scenario cannot be solved with the drift that the counts call for.")
        split = len(problem.likelihood.observed)
        return _Solution(variables, outputs[:split], jacobian[:split], outputs[split:], jacobian[split:])

    def _linearise(self, solution: _Solution, noises: Floats, use_fisher: bool) -> LinearisedFit:
        """Make the fit's quadratic model at a solution.

        Its curvature is that of the deviance residuals, which is safer far from the fit. With `use_fisher` it is
        Fisher's information, which is more accurate at the fit.
        """
        likelihood = self._problem.likelihood
        counts, jacobian = solution.counts, solution.count_jacobian
        errors = likelihood.residuals(counts, noises)
        nudges = _COUNT_NUDGE * (counts + _COUNT_NUDGE)
        error_slopes = (likelihood.residuals(counts + nudges, noises) - errors) / nudges
        weights = likelihood.weights(counts, noises) if use_fisher else error_slopes**2
        curvature = jacobian.T @ (weights[:, None] * jacobian)
        gradient = -jacobian.T @ (errors * error_slopes)

        point = solution.variables[self._parameters]
        scores = self._prior_scores(point[None])[0]
        if len(scores):
            score_jacobian = central_jacobian(self._prior_scores, point, self._low, self._high)
            curvature[self._parameters, self._parameters] += score_jacobian.T @ score_jacobian
            gradient[self._parameters] -= score_jacobian.T @ scores
        return LinearisedFit(
            point=point,
            log_scales=solution.variables[self._knots],
            curvature=curvature,
            gradient=gradient,
            log_infected=solution.log_infected,
            log_infected_jacobian=solution.log_infected_jacobian,
            elasticities=jacobian[:, self._knots] / counts[:, None].clip(min=_LEAST_COUNT),
        )

    def _precision(self, fit: LinearisedFit, size: float, parameter_precision: float) -> Floats:
        """The variables' posterior precision: the curvature, with the random walk's prior and one on the parameters."""
        precision = fit.curvature.copy()
        precision[self._parameters, self._parameters] += parameter_precision * np.eye(len(fit.point))
        precision[self._knots, self._knots] += random_walk_precision(len(fit.log_scales)) / size**2
        return precision + JITTER * np.diag(precision.diagonal())

    def _size_posterior(self, fit: LinearisedFit) -> Floats:
        """Find the posterior probability of each size in `SIZE_GRID`, by the linear model's marginal likelihood."""
        parameters, knots, curvature = self._parameters, self._knots, fit.curvature

        # Integrating out the parameters leaves the Schur complement, and a gradient, which is taken at a flat curve.
        # The parameters' block of the precision does not depend on the size, so any size will do.
        parameter_precision = self._precision(fit, size=1, parameter_precision=VAGUE_PRECISION)[parameters, parameters]
        regression = np.linalg.solve(parameter_precision, curvature[parameters, knots])
        knot_curvature = curvature[knots, knots] - curvature[knots, parameters] @ regression
        knot_gradient = fit.gradient[knots] - fit.gradient[parameters] @ regression + knot_curvature @ fit.log_scales

        # The walk's steps are independent under the prior. So along the eigenvectors of the curvature in the steps, the
        # marginal likelihood is a product of one-dimensional Gaussian integrals.
        steps_to_knots = np.tri(len(fit.log_scales))
        eigenvalues, eigenvectors = np.linalg.eigh(steps_to_knots.T @ knot_curvature @ steps_to_knots)
        signal_to_noise = eigenvalues.clip(min=0) * SIZE_GRID[:, None] ** 2
        gradients = knot_gradient @ steps_to_knots @ eigenvectors * SIZE_GRID[:, None]
        log_posterior = (gradients**2 / (1 + signal_to_noise) - np.log1p(signal_to_noise)).sum(axis=1) / 2

        # The prior is exponential, and each cell of the grid is wide in proportion to its size.
        log_posterior += np.log(SIZE_GRID) - SIZE_GRID / self._drift.size_prior.mean
        probabilities = np.exp(log_posterior - log_posterior.max())
        return np.asarray(probabilities / probabilities.sum())

    def _step(self, fit: LinearisedFit, noises: Floats, size: float, neg_log_likelihood: float) -> tuple[Floats, float]:
        """Take the best of some trial steps. It returns the new variables, and the gain in the log posterior.

        Only the parameters follow a trial's step exactly. Its drift is chosen with feedback during the solve.
        """
        problem = self._problem

        def neg_log_prior(points: Floats, log_scales: Floats) -> Floats:
            squares = sum_squared_steps(log_scales) / size**2 + (self._prior_scores(points) ** 2).sum(axis=1)
            return np.asarray(squares / 2, np.float64)

        gradient = fit.gradient.copy()
        gradient[self._knots] -= random_walk_precision(len(fit.log_scales)) @ fit.log_scales / size**2
        precision = self._precision(fit, size, parameter_precision=0)  # Each trial adds a damping of its own.
        steps = trial_steps(precision, gradient, fit.point, self._low, self._high)
        points = (fit.point + steps[:, self._parameters]).clip(self._low, self._high)
        zero_normals = np.zeros((len(points), len(fit.log_scales)))
        rollouts = DriftTransport(fit).rollouts(points, zero_normals, np.full(len(points), size), TRIAL_SHARES)
        counts = problem.predictor.predict(problem.space.to_values(points), rollouts).counts

        gains = problem.likelihood.log_likelihoods(counts, noises) - neg_log_prior(points, rollouts.log_scales)
        gains += neg_log_likelihood + neg_log_prior(fit.point[None], fit.log_scales[None])
        best = gains.argmax()
        if gains[best] > 0:
            return np.append(points[best], rollouts.log_scales[best]), float(gains[best])
        return np.append(fit.point, fit.log_scales), 0.0
