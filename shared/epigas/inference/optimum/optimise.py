"""Bounded least squares, which takes a starting point down to the nearest minimum of the misfit."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from epigas.arrays import Floats
from epigas.inference.likelihoods import Likelihood
from epigas.inference.parameters import SearchSpace
from epigas.inference.predictor import Predictor

_IMPOSSIBLE = 1e60
_STEP = 2e-6  # well above the solver's noise, and well below the scale on which a curve bends
_SCREENED = 6  # points tried for each parameter before a start is chosen


class Optimiser:
    def __init__(self, space: SearchSpace, predict: Predictor, likelihood: Likelihood) -> None:
        self._space, self._predict, self._likelihood = space, predict, likelihood

    def start(self, seed: int, index: int) -> Floats:
        """The guess for start 0; for the others, the best of some random points."""
        space = self._space
        if index == 0:
            return space.inside(space.guess)
        unit = np.random.default_rng([seed, index]).random((_SCREENED * len(space.guess), len(space.guess)))
        points = space.draw(unit)
        return np.asarray(points[(self._residuals(self._likelihood.rough, points) ** 2).sum(axis=1).argmin()])

    def explore(self, point: Floats, directly: bool) -> tuple[float, Floats]:
        """A coarse descent, which gives the misfit and the point that it reaches.

        Unless `directly`, it first fits the logs of the counts, which still have a slope where a far guess leaves the
        likelihood flat.
        """
        if not directly:
            point = self._descend(self._likelihood.rough, point, 1e-3, 25)
        return self.refine(point, 1e-4, 30, 1)[:2]

    def refine(self, point: Floats, tolerance: float, most_steps: int, rounds: int) -> tuple[float, Floats, bool]:
        """The misfit and the point that the descent reaches, and whether it had settled there."""
        likelihood, predicted = self._likelihood, self._predict(point)
        if predicted is None:
            return np.inf, point, False
        noises, misfit = self.judge(point, predicted)
        for _ in range(rounds if likelihood.needs_rounds else min(2, rounds)):
            point = self._descend(partial(likelihood.residuals, noises=noises), point, tolerance, most_steps)
            predicted, before = self._predict(point), misfit
            assert predicted is not None
            noises, misfit = self.judge(point, predicted)
            if before - misfit < 1e-4:
                break
        return misfit, point, before - misfit < 0.1 or np.allclose(predicted, likelihood.observed, rtol=1e-5, atol=1e-3)

    def judge(self, point: Floats, predicted: Floats) -> tuple[Floats, float]:
        """The likeliest noises, and the negative log likelihood with them."""
        reporting = self._space.of_observations(self._space.values(point), "reporting")
        noises = self._likelihood.best_noises(predicted, reporting)
        return noises, -float(self._likelihood.log(predicted[None], noises)[0])

    def _residuals(self, measure: Callable[[Floats], Floats], points: Floats) -> Floats:
        residuals = measure(self._predict.at(points))
        residuals[np.isnan(residuals).any(axis=1)] = _IMPOSSIBLE
        return residuals

    def _descend(self, measure: Callable[[Floats], Floats], point: Floats, tolerance: float, most_steps: int) -> Floats:
        """Minimise the squares of the residuals that `measure` gives, from `point`.

        SciPy's first step is as long as its starting vector, so the origin is shifted to give that vector length 1.
        """
        space, origin = self._space, point - 1 / np.sqrt(len(point))
        last = np.zeros(0)

        def residuals(offset: Floats) -> Floats:
            nonlocal last
            last = self._residuals(measure, (origin + offset)[None])[0]
            return np.asarray(last, np.float64)

        def jacobian(offset: Floats) -> Floats:
            steps = np.where(origin + offset + _STEP < space.high, _STEP, -_STEP)
            there = self._residuals(measure, origin + offset + np.diag(steps))
            return np.asarray((there - last).T / steps * ((there[:, 0] != _IMPOSSIBLE) & (last[0] != _IMPOSSIBLE)))

        bounds = (space.low - origin, space.high - origin)
        with np.errstate(all="ignore"):
            found = scipy.optimize.least_squares(
                residuals,
                space.inside(point) - origin,
                jacobian,
                bounds,
                x_scale=1.0,
                ftol=tolerance,
                xtol=tolerance / 100,
                gtol=1e-12,
                max_nfev=most_steps,
            )
        reached: Floats = origin + found.x
        return reached if found.fun[0] != _IMPOSSIBLE else point
