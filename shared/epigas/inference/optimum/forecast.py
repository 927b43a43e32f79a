"""Predictive quantiles: draw parameters, solve, and add each series' own noise."""

from collections.abc import Sequence

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.observations import Target
from epigas.inference.optimum.intervals import Uncertainty
from epigas.inference.parameters import SearchSpace
from epigas.inference.predictor import Predictor
from epigas.inference.problem import FitProblem

DRAWS = 300
_NOISE_DRAWS = 20  # for each draw of parameters
_CORRECTIONS, _HALVINGS = 3, 6


def predictive_quantiles(
    predict: Predictor,
    space: SearchSpace,
    targets: Sequence[Target],
    point: Floats,
    linear: tuple[Floats, Floats],
    uncertainty: Uncertainty,
    levels: list[float],
    seed: int,
) -> list[Floats]:
    """[level, time] for each target. `predict` gives the observed values, then those ahead.

    `linear` is the fitted values and their Jacobian.
    """
    rng = np.random.default_rng(seed)
    drawn = [
        _on_the_ridge(predict, space, point, offset, linear, uncertainty) for offset in uncertainty.draws(DRAWS, rng)
    ]
    curves = np.array([each for each in (*drawn, predict(point)) if each is not None])
    quantiles = []
    for place, (target, noise) in enumerate(zip(targets, uncertainty.noises, strict=True)):
        mean = np.repeat(curves[:, predict.slices[len(targets) + place]], _NOISE_DRAWS, axis=0)
        if noise.accumulates:
            # A running total goes on from where it was last reported.
            last = np.repeat(curves[:, predict.slices[place]][:, -1:], _NOISE_DRAWS, axis=0)
            samples = target.values[-1] + noise.sample(np.diff(mean, prepend=last), rng).cumsum(axis=1)
        else:
            samples = noise.sample(mean, rng)
        quantiles.append(np.quantile(samples, levels, axis=0))
    return quantiles


def _on_the_ridge(
    predict: Predictor,
    space: SearchSpace,
    point: Floats,
    offset: Floats,
    linear: tuple[Floats, Floats],
    known: Uncertainty,
) -> Floats | None:
    """The curve for one draw.

    Parameters that trade off do so along a curved ridge, which a straight offset leaves. So the draw is
    pulled back until it changes the fit by no more than the linear theory says.
    """
    fitted, jacobian = linear
    for _ in range(_HALVINGS):
        trial = _within_bounds(space, point + offset, known.covariance)
        aim = fitted + jacobian @ (trial - point)
        best, least = None, np.inf
        expected = float(known.weights @ (aim - fitted) ** 2)
        for _ in range(1 + _CORRECTIONS):
            curve = predict(trial)
            if curve is None:
                break
            gap = aim - curve[: len(fitted)]
            if (distance := float(known.weights @ gap**2)) < least:
                best, least = curve, distance
            if least <= 0.05 * expected:
                break
            trial = _within_bounds(space, trial + gap @ known.influence, known.covariance)
        if least <= 4 * max(expected, known.usual_misfit):
            return best
        offset = offset / 2  # the ridge could not be followed so far, and this curve does not fit the data
    return None


def _within_bounds(space: SearchSpace, trial: Floats, covariance: Floats) -> Floats:
    """Move a trial inside the bounds. As each parameter is held at a bound, the others follow by their covariance."""
    for _ in trial:
        excess = trial - space.inside(trial)
        axis = int(np.abs(excess).argmax())
        if not excess[axis] or covariance[axis, axis] <= 0:
            break
        trial = trial - covariance[axis] * (excess[axis] / covariance[axis, axis])
        covariance = covariance - np.outer(covariance[axis], covariance[axis]) / covariance[axis, axis]
    return space.inside(trial)


def noisy_quantiles(problem: FitProblem, counts: Floats, noises: Floats, rng: np.random.Generator) -> list[Floats]:
    """[level, time] for each target, from draws of what `foresee` gives, each with the noise of its loss."""
    solved = ~np.isnan(counts).any(axis=1)
    if not solved.any():
        raise InputError("/forecast/days", "The fitted scenario cannot be solved that far. Shorten the forecast.")
    rows = np.flatnonzero(solved).repeat(max(1, DRAWS * _NOISE_DRAWS // solved.sum()))
    return [
        np.quantile(problem.likelihood.sample(place, counts[rows, own], noises[rows], rng), problem.levels, axis=0)
        for place, own in enumerate(problem.foresee.slices[len(problem.targets) :])
    ]
