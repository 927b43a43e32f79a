"""Estimate how each series scatters about a fit, from its residuals and not from what its loss assumes.

The estimate is a variance function with first-order autoregressive, or AR(1), errors. The intervals (`sandwich.py`) and
forecasts of a best fit rest on it. So they hold even where a loss ignores that large counts scatter more, or that the
errors of a running total add up. A *loss* is the distribution that the fit assumed for the counts, such as Poisson.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import chdtrc

from epigas.arrays import Floats
from epigas.inference.likelihoods import LARGEST_MEAN, LARGEST_POISSON_RATE
from epigas.inference.observations import ObservedSeries

# A *level* is a series that is read at instants, as prevalence is. It is taken for a running total if it has enough
# counts, its fit never falls, nearly all its counts rise, and its residuals are correlated. The thresholds are chosen
# by judgement, between missing a total and mistaking a growing level for one.
_FEWEST_IN_TOTAL = 5
_RISING_SHARE = 0.9
_TOTAL_CORRELATION = 0.3

# These are chosen by judgement too. They trade intervals that are too narrow against ones that are needlessly wide.
_POISSON_P_VALUE = 0.01  # counts are taken to be Poisson unless Pearson's test rejects that at this level
_MOST_CORRELATION = 0.98  # which keeps the intervals finite
_LEAST_UNABSORBED = 0.1  # of 1 − leverage, so that no squared residual is inflated more than tenfold
_LEAST_COUNT_VARIANCE = 0.7  # of the mean: values that scatter less than this are drawn from a normal
_EXACT_FIT = 1e-6  # of the largest count: residuals within this are the solver's error, and not noise

PEARSON_OFFSET = 0.5  # is added to a count's variance, so that means near zero cannot dominate Pearson's statistic


@dataclass(frozen=True)
class ResidualNoise:
    """One series' noise. Its variance is linear × mean + scale × (1 + mean)^power."""

    linear: float
    scale: float
    power: float
    correlation: float = 0.0  # between one error and the next
    accumulates: bool = False  # whether it is a running total; if so, all of the above is about its rises

    def variance(self, mean: Floats) -> Floats:
        return self.linear * mean + self.scale * (1 + mean) ** self.power

    def estimate_covariance(self, influence: Floats, fitted: Floats) -> Floats:
        """The covariance that this noise gives the estimates, which move by influence[count, parameter]ᵀ @ errors."""
        if self.accumulates:  # An error in one rise is in every later total.
            influence = influence[::-1].cumsum(axis=0)[::-1]
            fitted = _rises(fitted)
        scaled = influence * np.sqrt(self.variance(fitted))[:, None]
        # Solving with these bands gives each row plus `correlation` times the last result, which applies the lower
        # triangle of the AR(1) correlation matrix. scipy.signal can do that too, but is slow to import.
        bands = np.outer([1, -self.correlation], np.ones(len(scaled)))
        from_lower_triangle = scaled.T @ solve_banded((1, 0), bands, scaled, check_finite=False)
        covariance: Floats = from_lower_triangle + from_lower_triangle.T - scaled.T @ scaled
        return covariance

    def sample(self, mean: Floats, rng: np.random.Generator) -> Floats:
        """Draw negative binomial counts with this variance, or normal values if counts could not scatter so little."""
        mean = mean.clip(1e-9, LARGEST_MEAN)
        variance = self.variance(mean)
        dispersion = mean**2 / np.maximum(variance - mean, 1e-12 * mean**2)
        counts = rng.poisson(rng.gamma(dispersion, mean / dispersion).clip(0, LARGEST_POISSON_RATE))
        normals = rng.normal(mean, np.sqrt(variance)).clip(min=0)
        return np.where(variance < _LEAST_COUNT_VARIANCE * mean, normals, counts)


# The shapes of variance function to choose from: powers of the mean, and negative binomials of several dispersions.
_SHAPES = [
    *(ResidualNoise(linear=0, scale=1, power=power) for power in np.linspace(0, 2, 9)),
    *(ResidualNoise(linear=1, scale=scale, power=2) for scale in np.geomspace(1e-5, 0.3, 10)),
]


def estimate_noise(series: ObservedSeries, fitted: Floats, leverages: Floats, dispersion: float) -> ResidualNoise:
    """Estimate a series' noise from its fitted counts. The `dispersion` is used only for a negative binomial loss.

    A fit is drawn towards each count by that count's leverage, so the residuals understate the scatter. Every case
    corrects for that.
    """
    errors = series.values - fitted
    count = len(fitted)
    freedom = max(1, count - leverages.sum())
    noise = _fit_variance_function(errors**2 / np.maximum(1 - leverages, _LEAST_UNABSORBED), fitted)

    accumulates = _keeps_rising(series, fitted) and (
        _autocorrelation(errors / np.sqrt(noise.variance(fitted))) > _TOTAL_CORRELATION
    )
    if accumulates:
        errors = np.diff(errors)
        fitted = _rises(fitted)[1:]
        noise = _fit_variance_function(errors**2 * count / freedom, fitted)
    elif series.loss.kind == "negative_binomial":
        inflation = count / freedom
        noise = ResidualNoise(linear=inflation, scale=inflation / dispersion, power=2)
    elif series.loss.kind == "poisson":
        pearson_statistic = (errors**2 / (fitted + PEARSON_OFFSET)).sum()
        if chdtrc(freedom, pearson_statistic) > _POISSON_P_VALUE:
            noise = ResidualNoise(linear=1, scale=0, power=0)

    is_exact = np.allclose(errors, 0, atol=_EXACT_FIT * (1 + np.abs(series.values).max()))
    correlation = 0.0 if is_exact else _autocorrelation(errors / np.sqrt(noise.variance(fitted) + 1e-12))
    is_significant = correlation > 2 / np.sqrt(count)  # That is two standard errors for independent residuals.
    correlation = min(_MOST_CORRELATION, correlation) if is_significant else 0.0
    return replace(noise, correlation=correlation, accumulates=accumulates)


def _keeps_rising(series: ObservedSeries, fitted: Floats) -> bool:
    """Whether the series is a level that, like a running total, hardly ever falls in the fit or in the data."""
    if len(fitted) < _FEWEST_IN_TOTAL or series.ends is not None:
        return False
    rounding = -1e-9 * fitted[-1]
    fit_never_falls = np.diff(fitted).min() >= rounding and fitted[-1] - fitted[0] > rounding
    return bool(fit_never_falls and (np.diff(series.values) >= 0).mean() > _RISING_SHARE)


def _rises(totals: Floats) -> Floats:
    return np.diff(totals, prepend=0).clip(min=0)


def _autocorrelation(errors: Floats) -> float:
    """The correlation of each error with the next."""
    return float(errors[1:] @ errors[:-1]) / max(float(errors @ errors), 1e-300)


def _fit_variance_function(squared_errors: Floats, mean: Floats) -> ResidualNoise:
    """Scale each of `_SHAPES` to the squared errors, and choose the one with the highest Gaussian likelihood."""
    candidates = []
    deviances = []
    for shape in _SHAPES:
        variances = shape.variance(mean) + 0.1 * shape.linear  # The addition keeps a count's variance from zero.
        factor = max(float(np.mean(squared_errors / variances)), 1e-30)
        candidates.append(ResidualNoise(shape.linear * factor, shape.scale * factor, shape.power))
        deviances.append(float(np.log(factor * variances).sum()))
    return candidates[deviances.index(min(deviances))]
