"""How well the data pin the parameters down: the sandwich covariance of the fit, in search coordinates."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from epigas.arrays import Floats
from epigas.inference.observations import Target
from epigas.inference.optimum.noise import judge_noise

_FLAT = 1e-4  # a direction this much weaker than the strongest cannot be told from no effect at all


class Uncertainty:
    def __init__(
        self,
        targets: Sequence[Target],
        slices: Sequence[slice],
        fitted: Floats,
        jacobian: Floats,
        weights: Floats,
        noises: Floats,
    ) -> None:
        root = np.sqrt(weights)
        weighted = jacobian * root[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        inert = lengths <= 1e-7 * np.linalg.norm(fitted * root)
        lengths[inert] = 1.0
        padded = np.vstack([weighted * ~inert / lengths, np.zeros((len(lengths), len(lengths)))])
        left, strengths, right = np.linalg.svd(padded, full_matrices=False)
        seen = strengths > _FLAT * strengths[0]
        left = left[: len(fitted), seen]
        flat = right[~seen] / lengths
        self._flat = flat / np.linalg.norm(flat, axis=1, keepdims=True)
        # [point, coordinate]: how far the estimate moves when one observation does.
        self.influence: Floats = root[:, None] * (left / strengths[seen]) @ right[seen] / lengths
        self.weights = weights

        leverage = (left**2).sum(axis=1)
        parts = list(zip(targets, slices, noises, strict=True))
        self.noises = [judge_noise(target, fitted[own], leverage[own], k) for target, own, k in parts]
        self.covariance: Floats = np.sum(
            [noise.spread(self.influence[own], fitted[own]) for noise, own in zip(self.noises, slices, strict=True)],
            axis=0,
        )
        # The mean of logarithms lies below the logarithm of the mean, and the intervals allow for that shift.
        shift = np.zeros(len(lengths))
        for target, own, noise in zip(targets, slices, self.noises, strict=True):
            if target.loss.kind == "log_squares" and not noise.accumulates:
                shift += noise.variance(fitted[own]) / (2 + 2 * fitted[own]) @ self.influence[own]
        self.covariance += np.outer(shift, shift)
        self.usual_misfit = float(np.trace(weighted.T @ weighted @ self.covariance))  # of a draw, by the linear theory
        self.freedom = max(1, len(fitted) - int(seen.sum()))
        self.saturated = len(fitted) <= seen.sum()

    def half_width(self, gradient: Floats) -> float:
        """Half the width of the 95% interval for a quantity with this gradient; infinite if it is not identifiable."""
        if self.saturated or np.linalg.norm(self._flat @ gradient) > 0.01 * np.linalg.norm(gradient):
            return np.inf
        return float(stdtrit(self.freedom, 0.975) * np.sqrt(abs(gradient @ self.covariance @ gradient)))

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """[draw, coordinate]: offsets from the estimate, in opposite pairs, from a multivariate t."""
        variances, axes = np.linalg.eigh(self.covariance)
        half = rng.standard_normal((count // 2, len(variances))) * np.sqrt(variances.clip(0)) @ axes.T
        half /= np.sqrt(rng.chisquare(self.freedom, (count // 2, 1)) / self.freedom)
        return np.vstack([half, -half])
