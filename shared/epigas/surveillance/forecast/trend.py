"""Each region's level and slope in every period, from a Kalman filter with a damped trend.

The filter runs for a grid of variances at once, and they are averaged by how well they have lately predicted.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from epigas.arrays import Flags, Floats
from epigas.counts.cleaning import History, carried_on
from epigas.surveillance.forecast.constants import Constants

# Pairs of standard deviations: of the slope's random steps, and of an observation's noise beyond Poisson's.
_GRID = np.array(list(itertools.product((0.03, 0.06, 0.11, 0.2, 0.33), (0.02, 0.06, 0.14, 0.35))))
_MEMORY = 0.88  # the factor by which past log likelihoods are discounted in each period
_UNKNOWN, _FIRST_SLOPE = 1e3, 0.6  # the level's variance and the slope's standard deviation, before any count
_FLOOR = 0.002  # of a region's scale: changes below it hardly count


@dataclass(frozen=True)
class Scale:
    """The common scale, on which regions can be pooled: a Box–Cox transform of count / the region's 90th percentile."""

    high: Floats
    root: float

    def share(self, counts: Floats) -> Floats:
        return np.asarray((counts + 0.5) / self.high + _FLOOR)

    def forward(self, counts: Floats) -> Floats:
        return np.asarray((self.share(counts) ** self.root - 1) / self.root)

    def back(self, values: Floats, regions: np.typing.NDArray[np.int64]) -> Floats:
        """`values` is [region, horizon, level]."""
        shares = np.maximum(1 + self.root * values, 0) ** (1 / self.root)
        return np.asarray(np.maximum((shares - _FLOOR) * self.high[regions, None, None] - 0.5, 0))


@dataclass(frozen=True)
class Trend:
    """Arrays are [period, region] on the common scale, and use nothing from later periods but that scale."""

    scale: Scale
    history: History
    observed: Floats
    reported: Floats
    level: Floats
    slope: Floats
    noise: Floats  # the standard deviation of one observation
    spread: Floats  # [horizon, period, region]: the standard deviation of the filter's own forecast
    reach: Floats  # [horizon]: the level's change by then, in multiples of the present slope
    begun: Flags  # whether the filter has seen a count yet
    weights: Floats

    def pooled(self, values: Floats) -> Floats:
        """The mean over regions in each period, in which the steadier ones weigh more."""
        mean = (np.nan_to_num(values) * self.weights).sum(axis=1) / np.maximum(self.weights.sum(axis=1), 1e-9)
        return np.broadcast_to(mean[:, None], values.shape)


def follow(history: History, horizon: int, constants: Constants) -> Trend:
    """Run the filter over a history, and work out the spread of its forecasts up to `horizon` periods ahead."""
    counts = history.cleaned
    high = np.nanquantile(np.vstack([counts, np.where(np.isnan(counts).all(axis=0), 0, np.nan)]), 0.9, axis=0)
    scale, phi = Scale(np.maximum(high, 1), constants.root), constants.damping
    observed, recent = scale.forward(counts), np.nan_to_num(carried_on(counts))
    poisson = constants.chance * scale.share(recent) ** (2 * scale.root - 2) * (recent + 0.5) / scale.high**2
    level, slope, variance, covariance, drift, bend, noise = _filter(observed, poisson, constants)
    begun, spread = variance < _UNKNOWN / 20, []
    for _ in range(horizon):
        variance = variance + 2 * covariance + drift
        covariance, drift = phi * (covariance + drift), phi**2 * drift + bend
        spread.append(np.sqrt(np.minimum(variance, 4) + noise + poisson))
    reach, weights = np.cumsum(phi ** np.arange(horizon)), begun / (spread[0] ** 2 + 0.02)
    reported, noise = scale.forward(history.reported), np.sqrt(noise + poisson)
    return Trend(scale, history, observed, reported, level, slope, noise, np.array(spread), reach, begun, weights)


def _filter(observed: Floats, poisson: Floats, constants: Constants) -> Floats:
    """The Kalman filter's results in each period and region, averaged over the grid.

    They are, in order: the `level` and the `slope`; the level's `variance`; the `covariance` of the two; the slope's
    variance (`drift`); the variance of the slope's steps (`bend`); and that of an observation beyond Poisson's
    (`noise`).
    """
    phi, regions = constants.damping, observed.shape[1]
    bend, noise = (_GRID.T**2)[:, :, None]
    level, slope, covariance, fit = np.zeros((4, len(_GRID), regions))
    variance, drift = level + _UNKNOWN, level + bend / (1 - phi**2)
    prior = -((np.log(_GRID[:, :1] / 0.1) / 0.7) ** 2) / 2
    seen = np.zeros(regions)
    averages = np.empty((7, *observed.shape))
    for period, values in enumerate(observed):
        level, slope = level + slope, phi * slope
        variance = variance + 2 * covariance + drift
        covariance, drift = phi * (covariance + drift), phi**2 * drift + bend
        drift = np.where(seen > 0, drift, np.maximum(drift, _FIRST_SLOPE**2))
        known, scatter = np.isfinite(values), noise + poisson[period]
        error, expected = np.where(known, values - level, 0), variance + scatter
        squared = error**2 / expected
        # The discounted log likelihood of the predictions, by Student's t with five degrees of freedom.
        fit = np.where(
            known & (variance < _UNKNOWN / 10), _MEMORY * fit - np.log(expected) / 2 - 3 * np.log1p(squared / 5), fit
        )
        seen += known  # the first three values are never outliers, since there is no trend yet
        expected = expected + 2 * scatter * (seen > 3) * np.maximum(np.sqrt(squared) / constants.outlier - 1, 0)
        gain, turn = known * variance / expected, known * covariance / expected
        level, slope = level + gain * error, slope + turn * error
        drift, covariance, variance = drift - turn * covariance, covariance * (1 - gain), variance * (1 - gain)
        merit = fit + prior + min(regions - 1, 10) / 10 * fit.mean(axis=1, keepdims=True)
        weights = np.exp(merit - merit.max(axis=0))
        weights /= weights.sum(axis=0)
        averages[:, period] = [
            (weights * each).sum(axis=0) for each in (level, slope, variance, covariance, drift, bend, noise)
        ]
    return averages
