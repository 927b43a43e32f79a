"""A first fit with drift, made by working along the data in order of time, for `search.py` to refine.

Drift is a random walk in the log of transmission, with a *log scale* at each of its *knots* in time. From a flat curve,
a solve would miss the later waves by powers of ten, and its gradient would be no guide. So each *stage* adds a few
knots, and fits the logs of the counts up to there by Gauss–Newton steps. It moves the free parameters and a window of
the latest knots, as in moving-horizon estimation.

The *variables* are the free parameters' search coordinates, and then the log scales.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigas.arrays import Flags, Floats, Ints
from epigas.errors import InputError
from epigas.inference.finite_differences import central_jacobian
from epigas.inference.gauss_newton import trial_steps
from epigas.inference.observations import INSTANT
from epigas.inference.problem import FitProblem

# The step of a finite difference is short, since a change in the first weeks is magnified a hundredfold by the last.
DIFFERENCE_STEP = 1e-5

# These are chosen by judgement. Smaller stages, a longer window and more steps follow the data more surely, and cost
# more solves.
_LEAST_NEW_KNOTS = 2  # in a stage, which also covers about a week at least
_WINDOW_KNOTS = 6  # earlier knots that a stage may move, besides those within a reporting delay
_STEPS = 6  # in a stage
_EARLY_STEPS = 18  # in the first stages, which must also correct the guess of the parameters
_SMALL_GAIN = 0.5  # a stage ends once a step lowers half the sum of squares by less
_LARGEST_LOG_SCALE = 20

# A log count is given a variance of `_EXTRA_VARIANCE` + 1 / (1 + count), which is about that of a negative binomial
# with a dispersion of 10. The offset keeps the logarithm of zero finite. Both are chosen by judgement. They shape only
# the first fit, since `search.py` goes on with the real likelihood.
_EXTRA_VARIANCE = 0.1
_COUNT_OFFSET = 0.3


class _Stage(NamedTuple):
    last_knot: int  # the curve is flat after it
    moving: Ints  # the indices of the variables that may move
    is_seen: Flags  # [count]: whether it is complete by the last knot


class SequentialStart:
    """Makes the first fit, in which the parameters stay between `low` and `high`.

    `prior_scores` turns parameters into numbers that are standard normal under any priors. Those count as residuals.
    """

    def __init__(
        self, problem: FitProblem, low: Floats, high: Floats, prior_scores: Callable[[Floats], Floats]
    ) -> None:
        assert problem.drift
        self._problem = problem
        self._drift = problem.drift
        self._low, self._high = low, high
        self._prior_scores = prior_scores
        self._parameter_count = len(low)

    def run(self, start: Floats, report: Callable[[float], object]) -> Floats:
        """Fit the variables from these parameters and a flat curve. `report` is told the share of the work done."""
        drift, parameter_count = self._drift, self._parameter_count
        window = _WINDOW_KNOTS + int(self._longest_delay() / drift.spacing)
        new_knots = max(_LEAST_NEW_KNOTS, int(7 / drift.spacing))
        count_times = self._problem.count_times

        variables = np.append(start, np.zeros(drift.fitted_knots))
        for last_knot in [*range(new_knots, drift.fitted_knots, new_knots), drift.fitted_knots]:
            report((last_knot / drift.fitted_knots) ** 2)  # Each stage solves from day 0, so later ones cost more.
            moving_knots = np.arange(max(0, last_knot - window - new_knots), last_knot)
            stage = _Stage(
                last_knot,
                moving=np.append(np.arange(parameter_count), parameter_count + moving_knots),
                is_seen=count_times <= drift.times[last_knot] + INSTANT,
            )
            if not stage.is_seen.any():
                continue
            for _ in range(_EARLY_STEPS if last_knot <= window else _STEPS):
                variables, gain = self._step(variables, stage)
                if gain < _SMALL_GAIN:
                    break
        return variables

    def _longest_delay(self) -> float:
        """The days within which most reports come: the longest mean plus two standard deviations of any delay."""
        delays = [series.observation.delay for series in self._problem.observed_series]
        return max((delay.mean + 2 * delay.sd for delay in delays if delay), default=0.0)

    def _step(self, variables: Floats, stage: _Stage) -> tuple[Floats, float]:
        """Take the best of some trial steps. It returns the new variables, and the fall in half the sum of squares."""

        def residuals(moved: Floats) -> Floats:
            return self._residuals(self._with_moved(variables, moved, stage), stage)

        knot_bounds = np.full(len(stage.moving) - self._parameter_count, _LARGEST_LOG_SCALE)
        low = np.append(self._low, -knot_bounds)
        high = np.append(self._high, knot_bounds)
        current = variables[stage.moving]
        errors = residuals(current[None])[0]
        jacobian = central_jacobian(residuals, current, low, high, DIFFERENCE_STEP)
        if np.isnan(errors).any():
            raise InputError("/scenario", "The first guess cannot be solved with this drift. Give a closer one.")

        parameters = current[: self._parameter_count]
        steps = trial_steps(jacobian.T @ jacobian, -jacobian.T @ errors, parameters, self._low, self._high)
        trials = (current + steps).clip(low, high)
        gains = np.nan_to_num(errors @ errors - (residuals(trials) ** 2).sum(axis=1), nan=-np.inf) / 2
        if gains.max() > 0:
            return self._with_moved(variables, trials, stage)[gains.argmax()], float(gains.max())
        return variables, 0.0

    def _with_moved(self, variables: Floats, moved: Floats, stage: _Stage) -> Floats:
        """Fill out moved[row, moving variable] to [row, variable], with the curve flat after the stage's last knot."""
        rows = np.tile(variables, (len(moved), 1))
        rows[:, stage.moving] = moved
        first_later = self._parameter_count + stage.last_knot
        rows[:, first_later:] = rows[:, first_later - 1, None]
        return rows

    def _residuals(self, rows: Floats, stage: _Stage) -> Floats:
        """Standardise the errors of the log counts so far, the random walk's steps and the parameters, for each row."""
        problem, drift = self._problem, self._drift
        points, log_scales = np.hsplit(rows, [self._parameter_count])
        until = drift.times[stage.last_knot]
        counts = problem.predictor.predict(problem.space.to_values(points), drift.scales(log_scales), until).counts

        observed = problem.likelihood.observed.clip(min=0)[stage.is_seen]
        weights = 1 / np.sqrt(_EXTRA_VARIANCE + 1 / (1 + observed))
        errors = weights * np.log((counts[:, stage.is_seen] + _COUNT_OFFSET) / (observed + _COUNT_OFFSET))
        walk_steps = np.diff(log_scales[:, : stage.last_knot], prepend=0) / drift.size_prior.mean
        return np.hstack([errors, walk_steps, self._prior_scores(points)])
