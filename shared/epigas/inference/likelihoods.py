"""The losses: as log likelihoods, as residuals whose sum of squares is the deviance, and as noise to draw."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy.special import xlogy

from epigas.arrays import Floats
from epigas.inference.observations import Target
from epigas.kernels.inference.losses import KINDS, LEAST_MEAN, sum_log_likelihoods

MOST_DISPERSION = 1e8
GAUSSIAN = ("squares", "log_squares")


class Likelihood:
    """Each target has a number for its noise: σ, a dispersion, or the chance of being counted.

    Predictions are [..., point], and noises [..., target].
    """

    def __init__(self, targets: Sequence[Target], slices: Sequence[slice], random: bool = False) -> None:
        """With `random`, a solve only approximates a stochastic process, so a binomial loss is judged as Poisson."""
        self.kinds: list[str] = [target.loss.kind for target in targets]
        judged = ["poisson" if random and kind == "binomial" else kind for kind in self.kinds]
        self._parts = [(kind, own, target.values) for kind, own, target in zip(judged, slices, targets, strict=True)]
        self._codes, self._binomial = (
            np.array([KINDS.index(kind) for kind in judged]),
            np.array(self.kinds) == "binomial",
        )
        self._edges = np.array([0, *(own.stop for own in slices)])
        self._given = np.array([getattr(target.loss, "dispersion", None) or 1.0 for target in targets])
        self.observed = np.concatenate([target.values for target in targets])
        # The targets that share each noise that is estimated: all of one Gaussian loss, or one with a dispersion.
        self.estimated = [
            [place]
            for place, target in enumerate(targets)
            if target.loss.kind == "negative_binomial" and not target.loss.dispersion
        ]
        self.estimated += [
            own for kind in GAUSSIAN if (own := [k for k, each in enumerate(self.kinds) if each == kind])
        ]
        self.needs_rounds = len(set(self.kinds)) > 1 or "binomial" in self.kinds
        self.needs_rounds |= any(self.kinds[first] not in GAUSSIAN for first, *_ in self.estimated)

    def noises(self, estimates: Floats, reporting: Floats) -> Floats:
        """Each target's noise, from a value for each of `estimated` and from each target's reporting."""
        noises = np.where(self._binomial, reporting, self._given)
        for place, own in enumerate(self.estimated):
            noises[..., own] = estimates[..., place, None]
        return noises

    def best_noises(self, predicted: Floats, reporting: Floats, doubts: Floats | None = None) -> Floats:
        """The maximum-likelihood noises for one prediction.

        `doubts` are the variances of the predicted counts. They correct for the scatter that a flexible fit absorbs.
        """
        noises = self.noises(np.ones(len(self.estimated)), reporting)
        points = np.repeat(np.arange(len(self.kinds)), np.diff(self._edges))

        def soaked(own: list[int]) -> float:
            return 0.0 if doubts is None else float((doubts * self.weights(predicted, noises)) @ np.isin(points, own))

        def misfit(log_dispersion: float, own: list[int]) -> float:
            noises[own] = math.exp(log_dispersion)
            return soaked(own) / 2 - float(self.by_target(predicted[None], noises[None])[0, own[0]])

        for own in self.estimated:
            if self.kinds[own[0]] in GAUSSIAN:
                errors = self.residuals(predicted, noises)[np.isin(points, own)]
                noises[own] = max(1e-9, math.sqrt((errors @ errors + soaked(own)) / len(errors)))
            else:
                bounds = (math.log(1e-2), math.log(MOST_DISPERSION))
                noises[own] = math.exp(
                    scipy.optimize.minimize_scalar(misfit, bounds=bounds, args=(own,), options={"xatol": 1e-3}).x
                )
        return noises

    def by_target(self, predicted: Floats, noises: Floats, lenient: bool = True) -> Floats:
        """The log likelihoods, as [solve, target].

        Unless `lenient`, a binomial count is impossible where the model has too few people to give it.
        """
        out = np.empty(noises.shape)
        own = (np.ascontiguousarray(predicted[:, : len(self.observed)]), np.ascontiguousarray(noises))
        sum_log_likelihoods(self._codes, self._edges, self.observed, *own, LEAST_MEAN, lenient, out)
        return out

    def log(self, predicted: Floats, noises: Floats, lenient: bool = True) -> Floats:
        """The log likelihood of each of several predictions; −∞ for one that is NaN."""
        totals = self.by_target(
            predicted, np.broadcast_to(noises, (len(predicted), len(self.kinds))).copy(), lenient
        ).sum(axis=1)
        return np.where(np.isnan(totals), -np.inf, totals)

    def by_point(self, predicted: Floats, noises: Floats) -> Floats:
        """The log likelihood of each count under one prediction, with no floor on the mean and no leniency."""
        owners, out = np.repeat(np.arange(len(self.kinds)), np.diff(self._edges)), np.empty((1, len(self.observed)))
        own = (np.arange(len(owners) + 1), self.observed, predicted[None].copy(), noises[None, owners].copy())
        sum_log_likelihoods(self._codes[owners], *own, 0.0, False, out)
        return np.asarray(out[0])

    def rough(self, predicted: Floats) -> Floats:
        """Residuals that still slope when the model is wrong by powers of ten."""
        return np.asarray(np.log1p(predicted) - np.log1p(self.observed.clip(0)))

    def residuals(self, predicted: Floats, noises: Floats) -> Floats:
        parts = [
            _residuals(kind, y, predicted[..., own], noises[..., place, None])
            for place, (kind, own, y) in enumerate(self._parts)
        ]
        return np.concatenate(parts, axis=-1)

    def weights(self, predicted: Floats, noises: Floats) -> Floats:
        """The reciprocal of each count's variance, which weights its squared error near the fit."""
        parts = [
            1 / _variance(kind, np.maximum(predicted[..., own], 1e-3), noises[..., place, None])
            for place, (kind, own, _) in enumerate(self._parts)
        ]
        return np.concatenate(parts, axis=-1)

    def sample(self, place: int, means: Floats, noises: Floats, rng: np.random.Generator) -> Floats:
        """Counts of one target, for means[draw, point] and noises[draw, target]."""
        kind, noise, means = self.kinds[place], noises[:, place, None], means.clip(0, 1e15)
        if kind == "squares":
            return rng.normal(means, noise).clip(0)
        if kind == "log_squares":
            return np.asarray(np.expm1(rng.normal(np.log1p(means), noise).clip(0, 100)), np.float64)
        if kind == "binomial":
            people = np.floor((means / noise).clip(0, 1e15).round(6) + rng.random(means.shape))
            return np.asarray(1.0 * rng.binomial(people.astype(np.int64), noise), np.float64)
        return np.asarray(
            1.0 * rng.poisson(means if kind == "poisson" else rng.gamma(noise, means / noise).clip(0, 1e18)), np.float64
        )


def _variance(kind: str, mean: Floats, noise: Floats) -> Floats:
    if kind in GAUSSIAN:
        return (noise * (1 + mean * (kind == "log_squares"))) ** 2
    if kind == "binomial":
        return np.asarray(mean * (1 - noise).clip(1e-3), np.float64)
    return mean if kind == "poisson" else mean + mean**2 / noise


def _residuals(kind: str, y: Floats, predicted: Floats, noise: Floats) -> Floats:
    if kind in GAUSSIAN:
        return (predicted - y if kind == "squares" else np.log1p(predicted) - np.log1p(y)) / noise
    mean = predicted + LEAST_MEAN
    if kind == "binomial":
        chance = noise.clip(0, 1 - 1e-3)
        missed = (mean / chance - y).clip(0)
        rest = -xlogy(missed, missed / (mean / chance - mean))
    else:
        rest = y - mean if kind == "poisson" else (y + noise) * np.log((y + noise) / (mean + noise))
    deviance: Floats = 2 * (xlogy(y, y / mean) - rest)
    # Near the fit the deviance cancels to noise, and its limit, Pearson's residual, takes over.
    pearson = (mean - y) / np.sqrt(_variance(kind, (mean + y) / 2, noise))
    near = np.abs(mean - y) < 1e-3 * mean * ((1 - noise).clip(1e-3) if kind == "binomial" else 1)
    return np.where(near, pearson, np.sign(mean - y) * np.sqrt(deviance.clip(0)))
