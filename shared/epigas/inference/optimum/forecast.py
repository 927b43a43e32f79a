"""Quantiles of a fit's forecast, by simulation: draw parameters, solve, and add the noise of the observations.

`sandwich_quantiles` is for a best fit without drift (a random walk in transmission), and draws from its sandwich
covariance. `quantiles_from_draws` is for a posterior or a fit with drift, whose plan has made its own draws. A *point*
holds the free parameters in search coordinates, which are roughly their logarithms.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.inference.optimum.sandwich import SandwichEstimate
from epigas.inference.parameters import SearchSpace
from epigas.inference.problem import FitProblem, unsolvable_forecast

# These are chosen by judgement, and trade the quantiles' precision against time. Parameters cost a solve, and noise is
# cheap.
_PARAMETER_DRAWS = 300
_NOISE_DRAWS = 20  # for each draw of parameters

# A draw is corrected a few times, and if it still misses the data its offset is halved. The numbers are chosen by
# judgement, and trade solves against how well the draws fit. Distances are weighted sums of squares, and are measured
# in multiples of the draw's own distance by the linear theory.
_MOST_CORRECTIONS = 3
_MOST_HALVINGS = 6
_CLOSE_ENOUGH = 0.05  # a miss within this needs no more correction
_TOO_FAR = 4  # a miss beyond this has the offset halved


def sandwich_quantiles(problem: FitProblem, best_point: Floats, sandwich: SandwichEstimate, seed: int) -> list[Floats]:
    """Forecast each series from a best fit, with the noise found in its residuals. Each array is [level, time]."""
    rng = np.random.default_rng(seed)
    offsets = sandwich.draw_offsets(_PARAMETER_DRAWS, rng)
    draws = [_solve_draw(problem, best_point, offset, sandwich) for offset in offsets]
    draws.append(problem.forecast_predictor.counts_or_none(best_point))
    counts = np.array([draw for draw in draws if draw is not None])

    quantiles = []
    for index, (series, noise) in enumerate(zip(problem.observed_series, sandwich.residual_noises, strict=True)):
        means = np.repeat(counts[:, problem.future_slices[index]], _NOISE_DRAWS, axis=0)
        if noise.accumulates:  # A running total goes on from where it was last reported.
            fitted = counts[:, problem.predictor.slices[index]]
            last_fitted = np.repeat(fitted[:, -1:], _NOISE_DRAWS, axis=0)
            rises = noise.sample(np.diff(means, prepend=last_fitted), rng)
            samples = series.values[-1] + rises.cumsum(axis=1)
        else:
            samples = noise.sample(means, rng)
        quantiles.append(np.quantile(samples, problem.forecast_levels, axis=0))
    return quantiles


def quantiles_from_draws(problem: FitProblem, counts: Floats, noises: Floats, rng: np.random.Generator) -> list[Floats]:
    """Forecast each series by adding the noise of its loss to drawn counts. Each array is [level, time].

    It takes counts[draw, count] as `forecast_predictor` gives them, and noises[draw, series].
    """
    solved_rows = np.flatnonzero(~np.isnan(counts).any(axis=1))
    if not len(solved_rows):
        raise unsolvable_forecast()
    rows = solved_rows.repeat(max(1, _PARAMETER_DRAWS * _NOISE_DRAWS // len(solved_rows)))
    quantiles = []
    for index, span in enumerate(problem.future_slices):
        samples = problem.likelihood.sample(index, counts[rows, span], noises[rows], rng)
        quantiles.append(np.quantile(samples, problem.forecast_levels, axis=0))
    return quantiles


def _solve_draw(problem: FitProblem, best_point: Floats, offset: Floats, sandwich: SandwichEstimate) -> Floats | None:
    """Solve one draw through the data and the forecast, or give None if it cannot be made to fit the data.

    Parameters that trade off do so along a curved ridge, which a straight offset leaves. So the draw is pulled back, by
    Gauss–Newton steps, until it changes the fitted counts as the linear theory says that it should.
    """
    space, fitted = problem.space, sandwich.fitted
    for _ in range(_MOST_HALVINGS):
        trial = _within_bounds(space, best_point + offset, sandwich.covariance)
        linear_counts = fitted + sandwich.jacobian @ (trial - best_point)
        linear_distance = float(sandwich.weights @ (linear_counts - fitted) ** 2)

        best_counts = None
        least_miss = np.inf
        for _ in range(1 + _MOST_CORRECTIONS):
            counts = problem.forecast_predictor.counts_or_none(trial)
            if counts is None:
                break
            gaps = linear_counts - counts[: len(fitted)]
            miss = float(sandwich.weights @ gaps**2)
            if miss < least_miss:
                best_counts, least_miss = counts, miss
            if least_miss <= _CLOSE_ENOUGH * linear_distance:
                break
            trial = _within_bounds(space, trial + gaps @ sandwich.influence, sandwich.covariance)

        if least_miss <= _TOO_FAR * max(linear_distance, sandwich.mean_draw_distance):
            return best_counts
        offset = offset / 2  # The ridge could not be followed so far.
    return None


def _within_bounds(space: SearchSpace, point: Floats, covariance: Floats) -> Floats:
    """Move a point inside the bounds. As each parameter is held at a bound, the others follow by their covariance."""
    for _ in range(len(point)):
        excess = point - space.clip_inside(point)
        worst = int(np.abs(excess).argmax())
        variance = covariance[worst, worst]
        if not excess[worst] or variance <= 0:
            break
        point = point - covariance[worst] * (excess[worst] / variance)
        covariance = covariance - np.outer(covariance[worst], covariance[worst]) / variance
    return space.clip_inside(point)
