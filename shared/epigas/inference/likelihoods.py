"""The observation model: how likely the observed counts are, given the counts that the epidemic model predicts.

Each series has a *loss*, which names the distribution of its counts: Poisson, negative binomial, binomial, or Gaussian
in the counts ("squares") or in log(1 + count) ("log_squares"). This file gives each loss as a log likelihood for the
samplers, as residuals for least squares, and as random counts for forecasts.

A series' *noise* is the one further parameter of its distribution: a Gaussian's standard deviation, a negative
binomial's dispersion, or a binomial's probability of being reported. A Poisson ignores it. A dispersion k gives a count
the variance mean + mean² / k, so a larger one means less scatter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import xlogy

from epigas.arrays import Floats
from epigas.inference.observations import ObservedSeries
from epigas.kernels.inference.losses import KINDS, LEAST_MEAN, sum_log_likelihoods

GAUSSIAN_LOSSES = ("squares", "log_squares")

# A dispersion is estimated within this range, which is chosen by judgement to run from extreme scatter to as good as
# Poisson.
_LEAST_DISPERSION = 1e-2
MOST_DISPERSION = 1e8
_LOG_DISPERSION_TOLERANCE = 1e-3

# These floors keep a variance above zero, so that no count has an infinite weight. They are chosen by judgement: higher
# floors would understate what very small counts tell.
_LEAST_SD = 1e-9
_LEAST_WEIGHTED_MEAN = 1e-3
_LEAST_UNREPORTED = 1e-3  # of a binomial's probability of not being reported

# Within this share of the mean, Pearson's residual replaces the deviance's. It is chosen by judgement: nearer in, the
# deviance loses too many digits to rounding, and further out the two differ.
_NEAR_FIT = 1e-3

# These ceilings keep NumPy's generators from overflowing.
LARGEST_MEAN = 1e15
LARGEST_POISSON_RATE = 1e18
_LARGEST_LOG_COUNT = 100


class _SeriesLoss(NamedTuple):
    kind: str
    span: slice  # of its counts among those of all series
    observed: Floats


class ObservationLikelihood:
    """The likelihood of all observed series. Predictions are [..., count], and noises are [..., series].

    `noise_groups` lists the noises that must be estimated, each as the indices of the series that share it. A negative
    binomial without a given dispersion has its own, and all series of one Gaussian loss share a standard deviation.
    """

    def __init__(
        self, observed_series: Sequence[ObservedSeries], slices: Sequence[slice], is_stochastic: bool = False
    ) -> None:
        """With `is_stochastic`, a solve only approximates the process, so a binomial loss is treated as Poisson."""
        self.kinds: list[str] = [series.loss.kind for series in observed_series]
        self.observed = np.concatenate([series.values for series in observed_series])
        self._losses = []
        for series, span, kind in zip(observed_series, slices, self.kinds, strict=True):
            treated_as = "poisson" if is_stochastic and kind == "binomial" else kind
            self._losses.append(_SeriesLoss(treated_as, span, series.values))
        self._kind_codes = np.array([KINDS.index(loss.kind) for loss in self._losses])
        self._is_binomial = np.array(self.kinds) == "binomial"
        self._edges = np.array([0, *(span.stop for span in slices)])
        self._series_of_count = np.repeat(np.arange(len(self.kinds)), np.diff(self._edges))
        # The 1 is a placeholder, for a noise that is ignored or that `assemble_noises` fills in.
        self._fixed_noises = np.array([getattr(series.loss, "dispersion", None) or 1.0 for series in observed_series])

        self.noise_groups = [
            [index]
            for index, series in enumerate(observed_series)
            if series.loss.kind == "negative_binomial" and not series.loss.dispersion
        ]
        estimates_dispersion = bool(self.noise_groups)
        for gaussian in GAUSSIAN_LOSSES:
            if gaussian in self.kinds:
                self.noise_groups.append([index for index, kind in enumerate(self.kinds) if kind == gaussian])
        # One standard deviation only scales the residuals. Any other noise that can change also moves the best fit.
        self.noise_moves_optimum = len(set(self.kinds)) > 1 or "binomial" in self.kinds or estimates_dispersion

    def assemble_noises(self, estimates: Floats, reporting: Floats) -> Floats:
        """Give each series its noise, from estimates[..., noise group] and the fractions reporting[..., series]."""
        noises = np.where(self._is_binomial, reporting, self._fixed_noises)
        for index, group in enumerate(self.noise_groups):
            noises[..., group] = estimates[..., index, None]
        return noises

    def best_noises(self, predicted: Floats, reporting: Floats, prediction_variances: Floats | None = None) -> Floats:
        """Find the maximum-likelihood noises for one prediction.

        A flexible fit absorbs some of the scatter, which would make the noises too small. Given the variances of the
        predicted counts, this adds that scatter back.
        """
        noises = self.assemble_noises(np.ones(len(self.noise_groups)), reporting)

        def absorbed_squares(group: list[int]) -> float:
            if prediction_variances is None:
                return 0.0
            leverages = prediction_variances * self.weights(predicted, noises)
            return float(leverages @ np.isin(self._series_of_count, group))

        def neg_log_likelihood(log_dispersion: float, group: list[int]) -> float:
            noises[group] = math.exp(log_dispersion)
            return absorbed_squares(group) / 2 - float(self.by_series(predicted[None], noises[None])[0, group[0]])

        for group in self.noise_groups:
            if self.kinds[group[0]] in GAUSSIAN_LOSSES:
                errors = self.residuals(predicted, noises)[np.isin(self._series_of_count, group)]
                variance = (errors @ errors + absorbed_squares(group)) / len(errors)
                noises[group] = max(_LEAST_SD, math.sqrt(variance))
            else:
                best = scipy.optimize.minimize_scalar(
                    neg_log_likelihood,
                    bounds=(math.log(_LEAST_DISPERSION), math.log(MOST_DISPERSION)),
                    args=(group,),
                    options={"xatol": _LOG_DISPERSION_TOLERANCE},
                )
                noises[group] = math.exp(best.x)
        return noises

    def log_likelihoods(self, predicted: Floats, noises: Floats, lenient: bool = True) -> Floats:
        """The log likelihood of each row of predicted[row, count]. It is −∞ for a row that is NaN.

        A binomial count is impossible where the model has too few people to give it. With `lenient` it is only
        unlikely, so that an optimiser still has a slope to follow.
        """
        noises_by_row = np.broadcast_to(noises, (len(predicted), len(self.kinds))).copy()
        totals = self.by_series(predicted, noises_by_row, lenient).sum(axis=1)
        return np.where(np.isnan(totals), -np.inf, totals)

    def by_series(self, predicted: Floats, noises: Floats, lenient: bool = True) -> Floats:
        """The log likelihood of each series under each prediction, as [row, series]. Forecast counts are ignored."""
        means = np.ascontiguousarray(predicted[:, : len(self.observed)])
        noises = np.ascontiguousarray(noises)
        sums = np.empty(noises.shape)
        sum_log_likelihoods(self._kind_codes, self._edges, self.observed, means, noises, LEAST_MEAN, lenient, sums)
        return sums

    def by_count(self, predicted: Floats, noises: Floats) -> Floats:
        """The log likelihood of each count under one prediction, with no floor on the mean and no leniency."""
        # The compiled routine sums over each series, so every count is passed to it as a series of one.
        kind_codes = self._kind_codes[self._series_of_count]
        edges = np.arange(len(self.observed) + 1)
        count_noises = noises[None, self._series_of_count].copy()
        sums = np.empty((1, len(self.observed)))
        means = predicted[None].copy()
        least_mean, lenient = 0.0, False
        sum_log_likelihoods(kind_codes, edges, self.observed, means, count_noises, least_mean, lenient, sums)
        return np.asarray(sums[0])

    def log_residuals(self, predicted: Floats) -> Floats:
        """Differences of log(1 + count), which still guide a search when the model is wrong by powers of ten."""
        return np.asarray(np.log1p(predicted) - np.log1p(self.observed.clip(min=0)))

    def residuals(self, predicted: Floats, noises: Floats) -> Floats:
        """The deviance residuals. Minimising their squares, for fixed noises, maximises the likelihood."""
        by_series = [
            _deviance_residuals(loss.kind, loss.observed, predicted[..., loss.span], noises[..., index, None])
            for index, loss in enumerate(self._losses)
        ]
        return np.concatenate(by_series, axis=-1)

    def weights(self, predicted: Floats, noises: Floats) -> Floats:
        """The reciprocal of each count's variance, which weights its squared error near the fit."""
        by_series = []
        for index, loss in enumerate(self._losses):
            means = np.maximum(predicted[..., loss.span], _LEAST_WEIGHTED_MEAN)
            by_series.append(1 / _variance(loss.kind, means, noises[..., index, None]))
        return np.concatenate(by_series, axis=-1)

    def sample(self, series_index: int, means: Floats, noises: Floats, rng: np.random.Generator) -> Floats:
        """Draw counts of one series, for means[draw, count] and noises[draw, series]."""
        kind = self.kinds[series_index]
        noise = noises[:, series_index, None]
        means = means.clip(0, LARGEST_MEAN)
        if kind == "squares":
            return rng.normal(means, noise).clip(min=0)
        if kind == "log_squares":
            return np.asarray(np.expm1(rng.normal(np.log1p(means), noise).clip(0, _LARGEST_LOG_COUNT)), np.float64)
        if kind == "binomial":
            # A fraction of a person is rounded at random, once any error from the division has been rounded away.
            people = np.floor((means / noise).clip(0, LARGEST_MEAN).round(6) + rng.random(means.shape))
            return np.asarray(rng.binomial(people.astype(np.int64), noise), np.float64)
        # A negative binomial is a Poisson whose rate is drawn from a gamma.
        rates = means if kind == "poisson" else rng.gamma(noise, means / noise).clip(0, LARGEST_POISSON_RATE)
        return np.asarray(rng.poisson(rates), np.float64)


def _variance(kind: str, mean: Floats, noise: Floats) -> Floats:
    """The variance of a count with this mean. For log_squares it is by the delta method."""
    if kind == "squares":
        return np.where(np.isfinite(mean), noise**2, np.nan)
    if kind == "log_squares":
        return (noise * (1 + mean)) ** 2
    if kind == "binomial":
        return np.asarray(mean * (1 - noise).clip(min=_LEAST_UNREPORTED), np.float64)
    if kind == "poisson":
        return mean
    return mean + mean**2 / noise


def _deviance_residuals(kind: str, observed: Floats, predicted: Floats, noise: Floats) -> Floats:
    """The signed roots of each count's deviance, which are positive where the prediction is too high."""
    if kind == "squares":
        return (predicted - observed) / noise
    if kind == "log_squares":
        return np.asarray((np.log1p(predicted) - np.log1p(observed)) / noise, np.float64)

    # Each deviance is 2 × (observed × log(observed / mean) − a second term).
    mean = predicted + LEAST_MEAN
    near_distance = _NEAR_FIT * mean
    if kind == "binomial":
        people = mean / noise.clip(0, 1 - _LEAST_UNREPORTED)
        unreported = (people - observed).clip(min=0)
        second_term = -xlogy(unreported, unreported / (people - mean))
        near_distance = near_distance * (1 - noise).clip(min=_LEAST_UNREPORTED)
    elif kind == "poisson":
        second_term = observed - mean
    else:
        second_term = (observed + noise) * np.log((observed + noise) / (mean + noise))
    deviance: Floats = 2 * (xlogy(observed, observed / mean) - second_term)

    # Near the fit the two terms cancel to rounding error, and their limit, Pearson's residual, takes over.
    errors = mean - observed
    pearson = errors / np.sqrt(_variance(kind, (mean + observed) / 2, noise))
    return np.where(np.abs(errors) < near_distance, pearson, np.sign(errors) * np.sqrt(deviance.clip(min=0)))
