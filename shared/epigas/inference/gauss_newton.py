"""The Gauss–Newton method for nonlinear least squares, arranged so that each iteration is one batch of solves.

A solve is one run of the epidemic model. It costs far less in a batch than alone, and SciPy's `least_squares` takes one
search at a time. There are two ways to fill a batch:

- Many searches go side by side, one to a row. `levenberg_marquardt` is the safe form, which refuses a step that does
  not help, and finds a posterior's modes (`mcmc/mode_search.py`). `gauss_newton` takes every step, and is for a start
  that is already near (`mcmc/reparameterisation.py`). Both work in coordinates whose prior is standard normal, so they
  minimise (|residuals|² + |point|²) / 2.
- One search tries many steps at once. `trial_steps` proposes them, and the caller keeps the best (`drift_fit/`).

The *Newton decrement* here is −step · gradient: twice the fall that the quadratic model expects of an undamped step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints

# This takes points[search × evaluation, coordinate], and the indices of those searches. Each search has the same number
# of consecutive rows. It returns standardised residuals[search × evaluation, count], which are NaN where a solve fails.
Residuals = Callable[[Floats, Ints], Floats]

# The step of a forward difference is well above the solver's noise, and well below the scale on which a residual bends.
FORWARD_STEP = 2e-6

# A curvature's diagonal is raised by this share, so that rounding cannot leave it singular. Both shares are chosen by
# judgement. A larger one would shorten the steps in directions that the data say little about.
_LEVENBERG_MARQUARDT_JITTER = 1e-12
_GAUSS_NEWTON_JITTER = 1e-10

# The damping is divided by this after a step that helped. It is chosen by judgement: a larger number reaches full steps
# sooner, and has more of them refused.
_DAMPING_FALL = 5

# The precision (1 / variance) of a weak prior on each search coordinate, which is roughly a parameter's logarithm. It
# is a standard deviation of 5, chosen by judgement to keep an undetermined parameter's variance finite while hardly
# narrowing the others'.
VAGUE_PRECISION = 0.04

# Each trial has a damping of the parameters, and takes a share of its step. They are chosen by judgement, to run from a
# full step to a short one in which the parameters stay put.
TRIAL_DAMPINGS = np.array([VAGUE_PRECISION, 1, 30, 1e3, 1e9, 1, 1e3, 30, 1e9, 1e9])
TRIAL_SHARES = np.array([1, 1, 1, 1, 1, 0.4, 0.4, 0.1, 0.1, 0.02])
_HOLDING_DAMPING = 1e12  # so large that a parameter does not move


class Minima(NamedTuple):
    """Where each search ended."""

    points: Floats  # [search, coordinate]
    curvatures: Floats  # [search, moving coordinate, moving coordinate]: the Gauss–Newton Hessian, with the prior's


class _QuadraticModel(NamedTuple):
    """The objective near each search's point, in the coordinates that move."""

    objectives: Floats  # [search]; infinite where the solve failed
    gradients: Floats  # [search, coordinate]
    curvatures: Floats  # [search, coordinate, coordinate]


def levenberg_marquardt(residuals: Residuals, starts: Floats, most_steps: int, tolerance: float) -> Minima:
    """Minimise from each row of `starts`, with a damping that grows when a step fails and falls when one helps.

    A search stops before a step whose Newton decrement is within `tolerance`. No step is longer than 1.
    """
    search_count, size = starts.shape
    if not search_count:
        return Minima(starts, np.zeros((0, size, size)))
    points = starts.copy()
    dampings = np.ones(search_count)
    active = np.arange(search_count)
    moving = np.arange(size)
    jitter = _LEVENBERG_MARQUARDT_JITTER
    with np.errstate(all="ignore"):
        objectives, gradients, curvatures = _quadratic_model(residuals, points, active, moving, jitter)
        for _ in range(most_steps):
            damped = curvatures[active] + dampings[active, None, None] * np.eye(size)
            steps, decrements = _newton_steps(damped, gradients[active])
            goes_on = (decrements > tolerance) & (objectives[active] < np.inf)
            active, steps, damped = active[goes_on], steps[goes_on], damped[goes_on]
            if not len(active):
                break

            lengths = np.linalg.norm(steps, axis=1)
            shortening = np.maximum(lengths, 1)
            trials = points[active] + steps / shortening[:, None]
            at_trials = _quadratic_model(residuals, trials, active, moving, jitter)
            helped = at_trials.objectives < objectives[active]

            # After a step that failed, the damping is raised by about what would have halved it.
            halving = np.vecdot(steps, np.matvec(damped, steps)) / lengths**2 * shortening
            dampings[active] = np.where(helped, dampings[active] / _DAMPING_FALL, 2 * dampings[active] + halving)
            moved = active[helped]
            points[moved] = trials[helped]
            objectives[moved] = at_trials.objectives[helped]
            gradients[moved] = at_trials.gradients[helped]
            curvatures[moved] = at_trials.curvatures[helped]
    return Minima(points, curvatures)


def gauss_newton(residuals: Residuals, starts: Floats, moving: Ints, most_steps: int, tolerance: float) -> Minima:
    """Minimise over the `moving` coordinates from each row of `starts`, taking every step without checking it.

    A search stops after a step whose Newton decrement is within `tolerance`, so its curvature is from just before that
    step. No coordinate moves by more than 1 in a step.
    """
    points = starts.copy()
    curvatures = np.tile(np.eye(len(moving)), (len(points), 1, 1))
    active = np.arange(len(points))
    for _ in range(most_steps):
        model = _quadratic_model(residuals, points[active], active, moving, _GAUSS_NEWTON_JITTER)
        curvatures[active] = model.curvatures
        steps, decrements = _newton_steps(model.curvatures, model.gradients)
        points[np.ix_(active, moving)] += steps / np.maximum(1, np.abs(steps).max(axis=1, keepdims=True))
        active = active[decrements > tolerance]
        if not len(active):
            break
    return Minima(points, curvatures)


def trial_steps(curvature: Floats, downhill: Floats, parameters: Floats, low: Floats, high: Floats) -> Floats:
    """Propose steps of several dampings and lengths for one search, as [trial, variable].

    `downhill` is the negative gradient. The first variables are the `parameters`, which alone are damped and bounded.
    One that is on a bound, and would pass it, stays put.
    """
    count = len(parameters)
    steps = []
    for damping, share in zip(TRIAL_DAMPINGS, TRIAL_SHARES, strict=True):
        dampings = np.zeros(len(downhill))
        dampings[:count] = damping
        step = np.linalg.solve(curvature + np.diag(dampings), downhill)
        is_blocked = np.where(step[:count] < 0, parameters <= low, parameters >= high)
        if is_blocked.any():
            dampings[np.flatnonzero(is_blocked)] += _HOLDING_DAMPING
            step = np.linalg.solve(curvature + np.diag(dampings), downhill)
        steps.append(share * step)
    return np.array(steps)


def _quadratic_model(
    residuals: Residuals, points: Floats, searches: Ints, moving: Ints, jitter: float
) -> _QuadraticModel:
    """Linearise the residuals by forward differences. A difference whose solve fails is taken to have no slope."""
    size = len(moving)
    nudges = np.zeros((1 + size, points.shape[1]))
    nudges[1 + np.arange(size), moving] = FORWARD_STEP
    nudged = (points[:, None] + nudges).reshape(-1, points.shape[1])
    errors = residuals(nudged, searches).reshape(len(points), 1 + size, -1)

    at_points = errors[:, 0]
    jacobians = (errors[:, 1:] - errors[:, :1]) / FORWARD_STEP  # [search, coordinate, count]
    jacobians[~np.isfinite(jacobians)] = 0
    sums_of_squares = np.vecdot(at_points, at_points) + np.vecdot(points, points)
    return _QuadraticModel(
        objectives=np.where(np.isnan(sums_of_squares), np.inf, sums_of_squares) / 2,
        gradients=np.matvec(jacobians, np.nan_to_num(at_points)) + points[:, moving],
        curvatures=(jacobians @ jacobians.mT + np.eye(size)) * (1 + jitter * np.eye(size)),
    )


def _newton_steps(curvatures: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Find each search's step to the bottom of its quadratic model, and that step's Newton decrement."""
    steps = np.asarray(-np.linalg.solve(curvatures, gradients[:, :, None])[:, :, 0], np.float64)
    return steps, -np.vecdot(steps, gradients)
