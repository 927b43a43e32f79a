"""The four losses, each as residuals whose sum of squares is twice the negative log likelihood, plus a constant."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy

from epigas.inference.observations import Target
from epigas.kernels.jit import Floats

LEAST_MEAN = 1e-9
MOST_DISPERSION = 1e8
_GAUSSIAN = ("squares", "log_squares")


class Likelihood:
    """Each target has a nuisance parameter: σ, which all targets of one Gaussian loss share, or a dispersion."""

    def __init__(self, targets: Sequence[Target], slices: Sequence[slice]) -> None:
        self._parts = [(target.loss.kind, own, target.values) for target, own in zip(targets, slices, strict=True)]
        self._fixed = [getattr(target.loss, "dispersion", None) for target in targets]
        self.observed = np.concatenate([target.values for target in targets])
        kinds = [kind for kind, _, _ in self._parts]
        estimated = sum(kind == "negative_binomial" and not k for kind, k in zip(kinds, self._fixed, strict=True))
        self.nuisance_count = estimated + len(set(kinds) & set(_GAUSSIAN))
        self.needs_rounds = estimated > 0 or len(set(kinds)) > 1

    def rough(self, predicted: Floats) -> Floats:
        """Residuals that still slope when the model is wrong by powers of ten."""
        return _residuals("log_squares", self.observed.clip(0), predicted, 1.0)

    def residuals(self, predicted: Floats, nuisance: Sequence[float]) -> Floats:
        return np.concatenate(
            [_residuals(kind, y, predicted[own], k) for (kind, own, y), k in zip(self._parts, nuisance, strict=True)]
        )

    def weights(self, predicted: Floats, nuisance: Sequence[float]) -> Floats:
        """What each squared difference counts for, near the fit."""
        parts = []
        for (kind, own, _), k in zip(self._parts, nuisance, strict=True):
            mean = np.maximum(predicted[own], 1e-3)
            variances = {"squares": k**2 + 0 * mean, "log_squares": (k * (1 + mean)) ** 2, "poisson": mean}
            parts.append(1 / variances.get(kind, mean + mean**2 / k))
        return np.concatenate(parts)

    def nuisance(self, predicted: Floats) -> list[float]:
        sigmas = {}
        for kind in _GAUSSIAN:
            if own := [_residuals(kind, y, predicted[part], 1.0) for each, part, y in self._parts if each == kind]:
                sigmas[kind] = max(1e-9, float(np.sqrt(np.mean(np.concatenate(own) ** 2))))
        return [
            fixed or _dispersion(y, predicted[own]) if kind == "negative_binomial" else sigmas.get(kind, 1.0)
            for (kind, own, y), fixed in zip(self._parts, self._fixed, strict=True)
        ]

    def misfit(self, predicted: Floats, nuisance: Sequence[float]) -> float:
        """The negative log likelihood."""
        return sum(_misfit(kind, y, predicted[own], k) for (kind, own, y), k in zip(self._parts, nuisance, strict=True))


def _residuals(kind: str, y: Floats, predicted: Floats, k: float) -> Floats:
    if kind in _GAUSSIAN:
        return (predicted - y if kind == "squares" else np.log1p(predicted) - np.log1p(y)) / k
    mean = predicted + LEAST_MEAN
    rest = y - mean if kind == "poisson" else (y + k) * np.log((y + k) / (mean + k))
    deviance: Floats = 2 * (xlogy(y, y / mean) - rest)
    # Near the fit the deviance cancels to noise, and its limit, Pearson's residual, takes over.
    pearson = (mean - y) / np.sqrt((mean + y) / 2 * (1 + (kind != "poisson") * (mean + y) / (2 * k)))
    return np.where(np.abs(mean - y) < 1e-3 * mean, pearson, np.sign(mean - y) * np.sqrt(deviance.clip(0)))


def _misfit(kind: str, y: Floats, predicted: Floats, k: float) -> float:
    if kind in _GAUSSIAN:
        stretch = np.log1p(y).sum() if kind == "log_squares" else 0.0
        return float(
            (_residuals(kind, y, predicted, k) ** 2).sum() / 2 + len(y) * math.log(k * math.tau**0.5) + stretch
        )
    mean = predicted + LEAST_MEAN
    if kind == "poisson":
        return float((mean - xlogy(y, mean) + gammaln(y + 1)).sum())
    return float((np.log(y + k) + betaln(y + 1, k) + k * np.log1p(mean / k) + xlog1py(y, k / mean)).sum())


def _dispersion(y: Floats, predicted: Floats) -> float:
    bounds = (math.log(1e-2), math.log(MOST_DISPERSION))
    found = minimize_scalar(
        lambda log_k: _misfit("negative_binomial", y, predicted, math.exp(log_k)),
        bounds=bounds,
        options={"xatol": 1e-3},
    )
    return math.exp(found.x)
