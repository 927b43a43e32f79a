"""The peaks of a posterior, and its width at each. Many searches go side by side, as one batch of solves."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from epigas.arrays import Floats, Ints
from epigas.inference.drift_fit.drift_search import Found
from epigas.inference.mcmc.priors import Priors
from epigas.inference.predictor import slopes
from epigas.inference.problem import FitProblem

_SCREENED = 8  # draws from the prior for each start
_ROUGH_STEPS, _STEPS, _ROUNDS = 12, 25, 3
_STEP = 2e-6
_APART = 2.0  # standard deviations between peaks that are not the same
_FAINT, _MOST_PEAKS = 15.0, 12  # a peak is dropped if its log mass is more than _FAINT below the best


class Modes(NamedTuple):
    """Gaussian approximations to a posterior's peaks, one to a row, in the priors' normal scores."""

    log_masses: Floats
    centres: Floats
    covariances: Floats

    def distinct(self) -> "Modes":
        kept: list[int] = []
        for row in np.argsort(-self.log_masses, kind="stable").tolist():
            if not self.log_masses[row] > self.log_masses.max() - _FAINT or len(kept) == _MOST_PEAKS:
                break
            gaps = self.centres[kept] - self.centres[row]
            if (np.vecdot(gaps, np.linalg.solve(self.covariances[kept], gaps[:, :, None])[:, :, 0]) > _APART**2).all():
                kept.append(row)
        return Modes(*(each[kept] for each in self))


def search_solves(free: int) -> int:
    """Roughly how many solves the search from one start takes."""
    return _SCREENED + 40 * (free + 1)


def find_modes(problem: FitProblem, priors: Priors, starts: range, seed: int) -> Modes:
    """Search for a peak from each start.

    Starts 0 and 1 begin at the guess. The other even starts begin at a draw from the prior, and the odd ones at the
    best of several draws.
    """
    likelihood, free = problem.likelihood, priors.free
    drawn = np.array([np.random.default_rng([seed, each]).standard_normal((_SCREENED, free)) for each in starts])
    errors = likelihood.rough(problem.predict.many(priors.values(drawn.reshape(-1, free))).counts)
    misfits = np.nan_to_num((errors**2).sum(axis=1), nan=np.inf).reshape(len(starts), _SCREENED)
    numbers = np.array(starts)
    scores = drawn[
        np.arange(len(starts)), np.where(numbers % 2, misfits.argmin(axis=1), np.isfinite(misfits).argmax(axis=1))
    ]
    scores[numbers < 2] = priors.scores(problem.space.values(problem.space.guess)[None]).clip(-5, 5)
    rough = np.flatnonzero(numbers % 4 > 0)
    scores[rough] = _descend(problem, priors, scores[rough], None, _ROUGH_STEPS)[0]
    noise_scores, before = best_noise_scores(problem, priors, scores)[0], np.inf
    for _ in range(_ROUNDS):
        scores, curvatures = _descend(problem, priors, scores, priors.values(noise_scores, free), _STEPS)
        noise_scores, spreads, logs = best_noise_scores(problem, priors, scores)
        heights = logs - (scores**2).sum(axis=1) / 2
        if not noise_scores.size or not np.nanmax(np.abs(heights.clip(-1e300) - before)) > 0.05:
            break
        before = heights.clip(-1e300)
    covariances = np.zeros((len(starts), priors.noises.stop, priors.noises.stop))
    covariances[:, :free, :free] = np.linalg.inv(curvatures)
    own = np.arange(free, priors.noises.stop)
    covariances[:, own, own] = spreads**2
    return Modes(heights + np.linalg.slogdet(covariances)[1] / 2, np.hstack([scores, noise_scores]), covariances)


def best_noise_scores(
    problem: FitProblem, priors: Priors, scores: Floats, counts: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """For each row: the posterior mean and sd of each noise's score, and the log density at those means.

    They are found on a grid, which narrows in each of three passes.
    """
    likelihood, values = problem.likelihood, priors.values(scores)
    counts = problem.predict.many(values).counts if counts is None else counts
    means, spreads = (
        np.zeros((len(scores), len(likelihood.estimated))),
        np.full((len(scores), len(likelihood.estimated)), 2.5),
    )
    grid = np.linspace(-3, 3, 13)[:, None, None]
    for _ in range(3 * bool(means.size)):
        trials = means + spreads * grid
        flat = trials.reshape(-1, means.shape[1])
        noises = priors.noises_of(np.hstack([np.tile(values, (len(grid), 1)), priors.values(flat, priors.free)]))
        by_target = likelihood.by_target(np.tile(counts, (len(grid), 1)), noises)
        logs = np.column_stack([by_target[:, own].sum(axis=1) for own in likelihood.estimated]) - flat**2 / 2
        logs = np.nan_to_num(logs, nan=-1e300, neginf=-1e300).reshape(trials.shape)
        chances = np.exp(logs - logs.max(axis=0))
        chances /= chances.sum(axis=0)
        means = (chances * trials).sum(axis=0)
        spreads = np.sqrt((chances * (trials - means) ** 2).sum(axis=0) + (spreads / 7) ** 2)
    noises = priors.noises_of(np.hstack([values, priors.values(means, priors.free)]))
    return means, spreads, likelihood.log(counts, noises) - (means**2).sum(axis=1) / 2


def _descend(
    problem: FitProblem, priors: Priors, scores: Floats, estimates: Floats | None, most_steps: int
) -> tuple[Floats, Floats]:
    """The Levenberg–Marquardt method from each row of scores, and the curvature where it ends.

    The prior enters by treating the scores as further residuals. Without `estimates` of the noises, the data's
    residuals are differences of logarithms. SciPy's least_squares takes one search at a time, and would cost thirty
    times the solves of a small model.
    """
    count, free = scores.shape
    nudges = np.vstack([np.zeros(free), _STEP * np.eye(free)])

    def linearise(points: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        values = priors.values((points[:, None] + nudges).reshape(-1, free))
        counts = problem.predict.many(values).counts
        if estimates is None:
            errors = 3 * problem.likelihood.rough(counts)
        else:
            noises = priors.noises_of(np.hstack([values, estimates[rows].repeat(free + 1, axis=0)]))
            errors = problem.likelihood.residuals(counts, noises)
        errors = errors.reshape(len(rows), free + 1, -1)
        here, jacobian = errors[:, 0], np.nan_to_num((errors[:, 1:] - errors[:, :1]) / _STEP, posinf=0, neginf=0)
        misfits = np.nan_to_num(np.vecdot(here, here) + np.vecdot(points, points), nan=np.inf, posinf=np.inf) / 2
        curvatures = jacobian @ jacobian.mT + np.eye(free)
        curvatures *= 1 + 1e-12 * np.eye(free)
        return misfits, np.matvec(jacobian, np.nan_to_num(here)) + points, curvatures

    if not count:
        return scores, np.zeros((0, free, free))
    scores, dampings, rows = scores.copy(), np.ones(count), np.arange(count)
    with np.errstate(all="ignore"):
        misfits, gradients, curvatures = linearise(scores, rows)
        for _ in range(most_steps):
            damped = curvatures[rows] + dampings[rows, None, None] * np.eye(free)
            steps = -np.linalg.solve(damped, gradients[rows, :, None])[:, :, 0]
            going = (-np.vecdot(steps, gradients[rows]) > (0.02 if estimates is not None else 0.5)) & (
                misfits[rows] < np.inf
            )
            rows, steps = rows[going], steps[going]
            if not len(rows):
                break
            lengths = np.linalg.norm(steps, axis=1)
            trials = scores[rows] + steps / np.maximum(lengths, 1)[:, None]
            found = linearise(trials, rows)
            better = found[0] < misfits[rows]
            # After a step that failed, the damping is what would have halved it.
            halving = np.vecdot(steps, np.matvec(damped[going], steps)) / lengths**2 * np.maximum(lengths, 1)
            dampings[rows] = np.where(better, dampings[rows] / 5, 2 * dampings[rows] + halving)
            for kept, new in zip((scores, misfits, gradients, curvatures), (trials, *found), strict=True):
                kept[rows[better]] = new[better]
    return scores, curvatures


def modes_with_drift(problem: FitProblem, priors: Priors, found: Found) -> Modes:
    """The peak that a search with drift found, with the drift's points integrated out."""
    assert problem.drift
    space, point, free = problem.space, found.linear.point, priors.free
    values, unbounded = space.values(point)[None], np.full(free, np.inf)
    scores, counts = (
        priors.scores(values),
        problem.predict.many(values, problem.drift.scales(found.linear.logs[None])).counts,
    )
    jacobian = slopes(lambda points: priors.scores(space.values(points)), point, -unbounded, unbounded, 1e-5)
    noises = priors.scores(found.noises[None, [own[0] for own in problem.likelihood.estimated]], free)[0].clip(-2.5, 8)
    spreads = best_noise_scores(problem, priors, scores, counts)[1][0]
    low, size, high = priors.scores(found.size_quantiles(np.array([[0.16], [0.5], [0.84]])), priors.noises.stop)[:, 0]
    inner = jacobian @ found.covariance[:free, :free] @ jacobian.T
    variances, axes = np.linalg.eigh(inner)
    covariance = block_diag(
        axes * variances.clip(1e-14, 1) @ axes.T, np.diag(np.append(1.2 * spreads, (high - low) / 2 + 0.01) ** 2)
    )
    return Modes(np.zeros(1), np.concatenate([scores[0], noises, [size]])[None], covariance[None])
