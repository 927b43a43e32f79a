"""Search for a posterior's modes and measure its width at each, before any chain begins.

`analyses/fits/posterior.py` calls this for a batch of starts, whose searches go side by side. Each alternates between
the free parameters, by the Levenberg–Marquardt method, and the *noises* (the observations' unknown dispersions and
standard deviations), by quadrature. All unknowns are *normal scores*, in which every prior is standard normal.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from epigas.arrays import Floats, Ints
from epigas.inference.drift_fit.estimate import DriftEstimate
from epigas.inference.finite_differences import central_jacobian
from epigas.inference.gauss_newton import Minima, levenberg_marquardt
from epigas.inference.mcmc.modes import Modes
from epigas.inference.mcmc.priors import Priors
from epigas.inference.problem import FitProblem

# All the numbers here are chosen by judgement. The modes only guide the chains' proposals, so an error in them costs
# efficiency.
_CANDIDATES = 8  # draws from the prior for each start
_FARTHEST_GUESS = 5  # in normal scores
_TYPICAL_STEPS = 40  # of a whole search, for the estimate of its work

# A first descent fits the logs of the counts, as if each had a standard deviation of 1 / `_LOG_COUNT_WEIGHT`.
_LOG_COUNT_WEIGHT = 3
_LOG_COUNT_STEPS = 12
_LOG_COUNT_TOLERANCE = 0.5

# These are for the later descents, on the likelihood. Each tolerance is on the Newton decrement (see
# `gauss_newton.py`).
_STEPS = 25
_TOLERANCE = 0.02
_MOST_ALTERNATIONS = 3
_CONVERGED_CHANGE = 0.05  # in the log posterior density, from one alternation to the next

# The noises' grid is in standard deviations about their mean, and narrows in each pass.
_NOISE_GRID = np.linspace(-3, 3, 13)
_NOISE_PASSES = 3
_FIRST_NOISE_SD = 2.5
_MOST_NARROWING = 7  # in one pass, since the grid cannot resolve a much narrower posterior

# For a mode with drift: the range of a noise's score, and margins on the widths of the noises and of the drift's size.
# Drift is a random walk in log transmission, and its size is the standard deviation of a step.
_NOISE_SCORE_RANGE = (-2.5, 8)
_NOISE_SD_MARGIN = 1.2
_SIZE_SD_MARGIN = 0.01

_IMPOSSIBLE = -1e300  # a log density that stands for −∞, but can be subtracted from itself


class _NoisePosterior(NamedTuple):
    """The posterior of the noises' scores, given each row's parameters."""

    means: Floats  # [row, noise]
    sds: Floats  # [row, noise]
    log_densities: Floats  # [row]: the log likelihood and the noises' log prior, at the means


def solves_per_search(free_count: int) -> int:
    """Roughly how many solves the search from one start takes."""
    return _CANDIDATES + _TYPICAL_STEPS * (free_count + 1)


def find_modes(problem: FitProblem, priors: Priors, starts: range, seed: int) -> Modes:
    """Search for a mode from each of these numbered starts. Several may find the same one."""
    scores = _starting_scores(problem, priors, starts, seed)
    # The logs of the counts guide a search from afar, but may lead past a mode. So every fourth start skips them.
    logs_first = np.flatnonzero(np.array(starts) % 4 > 0)
    scores[logs_first] = _fit_log_counts(problem, priors, scores[logs_first]).points

    noises = _noise_posterior(problem, priors, scores)
    previous_densities = np.full(len(starts), np.inf)
    for _ in range(_MOST_ALTERNATIONS):
        noise_values = priors.to_values(noises.means, first=priors.free_count)
        scores, curvatures = _fit_likelihood(problem, priors, scores, noise_values)
        noises = _noise_posterior(problem, priors, scores)
        log_densities = noises.log_densities - (scores**2).sum(axis=1) / 2
        if not noises.means.size:
            break
        changes = np.abs(log_densities.clip(min=_IMPOSSIBLE) - previous_densities)
        if not np.nanmax(changes) > _CONVERGED_CHANGE:
            break
        previous_densities = log_densities.clip(min=_IMPOSSIBLE)

    free_count, unknown_count = priors.free_count, priors.noise_columns.stop
    covariances = np.zeros((len(starts), unknown_count, unknown_count))
    covariances[:, :free_count, :free_count] = np.linalg.inv(curvatures)
    noise_indices = np.arange(free_count, unknown_count)
    covariances[:, noise_indices, noise_indices] = noises.sds**2
    log_masses = log_densities + np.linalg.slogdet(covariances).logabsdet / 2
    return Modes(log_masses, np.hstack([scores, noises.means]), covariances)


def mode_with_drift(problem: FitProblem, priors: Priors, estimate: DriftEstimate) -> Modes:
    """Restate the best fit with drift, a random walk in transmission, as a mode with that walk integrated out."""
    assert problem.drift
    point = estimate.linearised.point
    values = problem.space.to_values(point)[None]
    scores = priors.to_scores(values)
    unbounded = np.full(priors.free_count, np.inf)
    jacobian = central_jacobian(priors.scores_at_points, point, -unbounded, unbounded, step=1e-5)
    variances, axes = np.linalg.eigh(jacobian @ estimate.parameter_covariance @ jacobian.T)
    parameter_covariance = axes * variances.clip(1e-14, 1) @ axes.T  # No direction is wider than the prior.

    first_of_groups = [group[0] for group in problem.likelihood.noise_groups]
    noise_scores = priors.to_scores(estimate.noises[None, first_of_groups], first=priors.free_count)[0]
    counts = problem.predictor.predict(values, problem.drift.scales(estimate.linearised.log_scales[None])).counts
    noise_sds = _noise_posterior(problem, priors, scores, counts).sds[0]

    sizes = estimate.size_quantiles(np.array([[0.16], [0.5], [0.84]]))  # the median, and one sd to each side
    size_low, size_score, size_high = priors.to_scores(sizes, first=priors.noise_columns.stop)[:, 0]
    size_sd = (size_high - size_low) / 2 + _SIZE_SD_MARGIN

    centre = np.concatenate([scores[0], noise_scores.clip(*_NOISE_SCORE_RANGE), [size_score]])
    covariance = block_diag(parameter_covariance, np.diag(np.append(_NOISE_SD_MARGIN * noise_sds, size_sd) ** 2))
    return Modes(np.zeros(1), centre[None], covariance[None])


def _starting_scores(problem: FitProblem, priors: Priors, starts: range, seed: int) -> Floats:
    """Choose where each search begins, as [start, free parameter].

    Starts 0 and 1 begin at the guess. The other even starts begin at a draw from the prior that can be solved, and the
    odd ones at the best of several draws.
    """
    shape = (_CANDIDATES, priors.free_count)
    candidates = np.array([np.random.default_rng([seed, start]).standard_normal(shape) for start in starts])
    counts = problem.predictor.predict(priors.to_values(candidates.reshape(-1, priors.free_count))).counts
    errors = problem.likelihood.log_residuals(counts)
    sums_of_squares = np.nan_to_num((errors**2).sum(axis=1), nan=np.inf).reshape(len(starts), _CANDIDATES)

    numbers = np.array(starts)
    chosen = np.where(numbers % 2 == 1, sums_of_squares.argmin(axis=1), np.isfinite(sums_of_squares).argmax(axis=1))
    scores: Floats = candidates[np.arange(len(starts)), chosen]
    scores[numbers < 2] = priors.scores_at_points(problem.space.guess[None]).clip(-_FARTHEST_GUESS, _FARTHEST_GUESS)
    return scores


def _fit_log_counts(problem: FitProblem, priors: Priors, scores: Floats) -> Minima:
    def residuals(trials: Floats, searches: Ints) -> Floats:
        counts = problem.predictor.predict(priors.to_values(trials)).counts
        return _LOG_COUNT_WEIGHT * problem.likelihood.log_residuals(counts)

    return levenberg_marquardt(residuals, scores, _LOG_COUNT_STEPS, _LOG_COUNT_TOLERANCE)


def _fit_likelihood(problem: FitProblem, priors: Priors, scores: Floats, noise_values: Floats) -> Minima:
    """Maximise the posterior density of the free parameters, with each search's noises held fixed."""

    def residuals(trials: Floats, searches: Ints) -> Floats:
        values = priors.to_values(trials)
        counts = problem.predictor.predict(values).counts
        fixed_noises = noise_values[searches].repeat(len(trials) // len(searches), axis=0)
        return problem.likelihood.residuals(counts, priors.series_noises(np.hstack([values, fixed_noises])))

    return levenberg_marquardt(residuals, scores, _STEPS, _TOLERANCE)


def _noise_posterior(
    problem: FitProblem, priors: Priors, scores: Floats, counts: Floats | None = None
) -> _NoisePosterior:
    """Integrate over each noise on a grid, for scores[row, free parameter]. It solves for `counts` unless given them.

    Each noise affects different series, so all of them can be varied at once.
    """
    likelihood = problem.likelihood
    values = priors.to_values(scores)
    if counts is None:
        counts = problem.predictor.predict(values).counts

    def series_noises(parameter_values: Floats, noise_scores: Floats) -> Floats:
        noise_values = priors.to_values(noise_scores, first=priors.free_count)
        return priors.series_noises(np.hstack([parameter_values, noise_values]))

    means = np.zeros((len(scores), len(likelihood.noise_groups)))
    sds = np.full(means.shape, _FIRST_NOISE_SD)
    copies = (len(_NOISE_GRID), 1)
    for _ in range(_NOISE_PASSES if means.size else 0):
        nodes = means + sds * _NOISE_GRID[:, None, None]  # [node, row, noise]
        flat_nodes = nodes.reshape(-1, means.shape[1])
        by_series = likelihood.by_series(np.tile(counts, copies), series_noises(np.tile(values, copies), flat_nodes))
        by_noise = np.column_stack([by_series[:, group].sum(axis=1) for group in likelihood.noise_groups])
        log_weights = np.nan_to_num(by_noise - flat_nodes**2 / 2, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)
        log_weights = log_weights.reshape(nodes.shape)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        weights /= weights.sum(axis=0)
        means = (weights * nodes).sum(axis=0)
        sds = np.sqrt((weights * (nodes - means) ** 2).sum(axis=0) + (sds / _MOST_NARROWING) ** 2)

    log_likelihoods = likelihood.log_likelihoods(counts, series_noises(values, means))
    return _NoisePosterior(means, sds, log_likelihoods - (means**2).sum(axis=1) / 2)
