"""How each series scatters about the fit, judged from its residuals rather than assumed from the loss.

Intervals and forecasts rest on this, so they hold even where a loss ignores that large counts scatter
more, or that the errors of a running total add up.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import chdtrc

from epigas.arrays import Floats
from epigas.inference.observations import Target


@dataclass(frozen=True)
class Noise:
    """The variance at a mean m is linear × m + scale × (1 + m)^power."""

    linear: float
    scale: float
    power: float
    correlation: float = 0.0  # between one error and the next
    accumulates: bool = False  # if so, all of the above is about the rises from one observation to the next

    def variance(self, mean: Floats) -> Floats:
        return self.linear * mean + self.scale * (1 + mean) ** self.power

    def spread(self, influence: Floats, fitted: Floats) -> Floats:
        """The covariance that this noise gives the estimates, which move by influence[point, parameter]ᵀ × errors."""
        if self.accumulates:
            influence, fitted = influence[::-1].cumsum(axis=0)[::-1], _rises(fitted)
        scaled = influence * np.sqrt(self.variance(fitted))[:, None]
        # Each row plus `correlation` times the last result. scipy.signal has this too, but is slow to import.
        bands = np.outer([1, -self.correlation], np.ones(len(scaled)))
        onward = scaled.T @ solve_banded((1, 0), bands, scaled, check_finite=False)
        covariance: Floats = onward + onward.T - scaled.T @ scaled
        return covariance

    def sample(self, mean: Floats, rng: np.random.Generator) -> Floats:
        """Counts with this variance, or Gaussian values where counts could not scatter so little."""
        mean = mean.clip(1e-9, 1e15)
        variance = self.variance(mean)
        shape = mean**2 / np.maximum(variance - mean, 1e-12 * mean**2)
        counts = rng.poisson(rng.gamma(shape, mean / shape).clip(0, 1e18))
        return np.where(variance < 0.7 * mean, rng.normal(mean, np.sqrt(variance)).clip(0), counts)


def _rises(values: Floats) -> Floats:
    return np.diff(values, prepend=0).clip(0)


def _correlation(errors: Floats) -> float:
    return float(errors[1:] @ errors[:-1]) / max(float(errors @ errors), 1e-300)


def judge_noise(target: Target, fitted: Floats, leverage: Floats, dispersion: float) -> Noise:
    errors, count = target.values - fitted, len(fitted)
    # A fit is drawn towards its points, so their residuals understate the scatter.
    squares = errors**2 / np.maximum(1 - leverage, 0.1)
    noise = _power_law(squares, fitted)
    climbs = count > 4 and target.ends is None and np.diff(fitted).min() >= -1e-9 * fitted[-1] < fitted[-1] - fitted[0]
    steady = count > 4 and (np.diff(target.values) >= 0).mean() > 0.9
    accumulates = bool(climbs and steady and _correlation(errors / np.sqrt(noise.variance(fitted))) > 0.3)
    if accumulates:
        errors, fitted = np.diff(errors), _rises(fitted)[1:]
        noise = _power_law(errors**2 * count / max(1, count - leverage.sum()), fitted)
    elif target.loss.kind == "negative_binomial":
        inflation = count / max(1, count - leverage.sum())
        noise = Noise(inflation, inflation / dispersion, 2)
    elif (
        target.loss.kind == "poisson"
        and chdtrc(max(1, count - leverage.sum()), (errors**2 / (fitted + 0.5)).sum()) > 0.01
    ):
        noise = Noise(1, 0, 0)
    exact = np.allclose(errors, 0, atol=1e-6 * (1 + np.abs(target.values).max()))
    correlation = 0.0 if exact else _correlation(errors / np.sqrt(noise.variance(fitted) + 1e-12))
    significant = correlation > 2 / np.sqrt(count)
    return Noise(noise.linear, noise.scale, noise.power, min(0.98, correlation) * significant, accumulates)


def _power_law(squares: Floats, mean: Floats) -> Noise:
    """The variance function that best explains the squared errors, by Gaussian likelihood.

    The candidates are powers of the mean, and the negative binomial's shape at several dispersions.
    """
    shapes = [Noise(0, 1, power) for power in np.linspace(0, 2, 9)]
    shapes += [Noise(1, share, 2) for share in np.geomspace(1e-5, 0.3, 10)]

    def scaled(shape: Noise) -> tuple[float, Noise]:
        base = shape.variance(mean) + 0.1 * shape.linear
        scale = max(float(np.mean(squares / base)), 1e-30)
        return float(np.log(scale * base).sum()), Noise(shape.linear * scale, shape.scale * scale, shape.power)

    return min(map(scaled, shapes), key=lambda pair: pair[0])[1]
