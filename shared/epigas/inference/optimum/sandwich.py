"""How well the data determine the parameters of a best fit, by the sandwich estimator of their covariance.

Near the fit, the estimates move linearly with the errors in the counts. Their covariance is thus that linear map (the
bread) around the errors' covariance (the meat). The errors' covariance comes from the residuals (`residual_noise.py`),
so the intervals hold even if the *loss*, the distribution that the fit assumed for the counts, is wrong.
`analyses/fits/fit.py` uses this for its intervals and its forecast. Everything is in search coordinates, which are
roughly the parameters' logarithms.
"""

import numpy as np
from scipy.special import stdtrit

from epigas.arrays import Floats
from epigas.inference.optimum.residual_noise import estimate_noise
from epigas.inference.problem import FitProblem

# These separate effects that the data can show from the error of the finite differences. They are chosen by judgement:
# larger thresholds of effect call more parameters unidentifiable, and smaller ones take that error for information.
_NO_EFFECT = 1e-7  # of the size of the weighted counts: a parameter with less effect has none
_FLAT = 1e-4  # a direction this much weaker than the strongest cannot be told from no effect at all
_FLAT_SHARE = 0.01  # a quantity is not identifiable if more of its gradient than this lies in flat directions


class SandwichEstimate:
    """The uncertainty of a best fit.

    influence[count, parameter] is how far an estimate moves when one observation does, and `weights` are the
    reciprocals of the variances that the loss assumes. `residual_noises` has the noise that was found in each series.
    """

    def __init__(self, problem: FitProblem, fitted: Floats, jacobian: Floats, noises: Floats) -> None:
        """It takes the fitted counts, their jacobian[count, parameter], and each series' dispersion or sd."""
        self.fitted = fitted
        self.jacobian = jacobian
        self.weights = problem.likelihood.weights(fitted, noises)
        count, parameter_count = jacobian.shape

        # Each column is scaled to length 1, so that flat directions do not depend on the parameters' units. The rows of
        # zeros make the decomposition give every direction, even with fewer counts than parameters.
        root_weights = np.sqrt(self.weights)
        weighted = jacobian * root_weights[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        has_no_effect = lengths <= _NO_EFFECT * np.linalg.norm(fitted * root_weights)
        lengths[has_no_effect] = 1.0
        scaled = weighted * np.where(has_no_effect, 0.0, 1.0) / lengths
        padded = np.vstack([scaled, np.zeros((parameter_count, parameter_count))])
        left, singular_values, right = np.linalg.svd(padded, full_matrices=False)

        is_determined = singular_values > _FLAT * singular_values[0]
        flat_directions = right[~is_determined] / lengths
        self._flat_directions = flat_directions / np.linalg.norm(flat_directions, axis=1, keepdims=True)
        left = left[:count, is_determined]
        self.influence: Floats = (
            root_weights[:, None] * (left / singular_values[is_determined]) @ right[is_determined] / lengths
        )
        rank = int(is_determined.sum())
        self._degrees_of_freedom = max(1, count - rank)
        self._is_saturated = count <= rank

        leverages = (left**2).sum(axis=1)
        self.residual_noises = [
            estimate_noise(series, fitted[span], leverages[span], noise)
            for series, span, noise in zip(problem.observed_series, problem.predictor.slices, noises, strict=True)
        ]
        self.covariance = self._covariance(problem)
        # By the linear theory, this is the mean weighted squared distance of a draw's counts from the fitted ones.
        self.mean_draw_distance = float(np.trace(weighted.T @ weighted @ self.covariance))

    def half_width(self, gradient: Floats) -> float:
        """Half the width of the 95% interval for a quantity with this gradient; infinite if it is not identifiable."""
        if self._is_saturated:
            return np.inf
        if np.linalg.norm(self._flat_directions @ gradient) > _FLAT_SHARE * np.linalg.norm(gradient):
            return np.inf
        standard_error = np.sqrt(abs(gradient @ self.covariance @ gradient))
        return float(stdtrit(self._degrees_of_freedom, 0.975) * standard_error)

    def draw_offsets(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw offsets from the estimate from a multivariate t, in antithetic pairs. It returns [draw, parameter]."""
        pairs, freedom = count // 2, self._degrees_of_freedom
        variances, axes = np.linalg.eigh(self.covariance)
        offsets = rng.standard_normal((pairs, len(variances))) * np.sqrt(variances.clip(min=0)) @ axes.T
        offsets /= np.sqrt(rng.chisquare(freedom, (pairs, 1)) / freedom)
        return np.vstack([offsets, -offsets])

    def _covariance(self, problem: FitProblem) -> Floats:
        """Add up the covariance that each series' noise gives the estimates, and the square of any bias."""
        covariances = []
        bias = np.zeros(self.jacobian.shape[1])
        for series, span, noise in zip(
            problem.observed_series, problem.predictor.slices, self.residual_noises, strict=True
        ):
            fitted, influence = self.fitted[span], self.influence[span]
            covariances.append(noise.estimate_covariance(influence, fitted))
            # The mean of logarithms lies below the logarithm of the mean, and the intervals allow for that.
            if series.loss.kind == "log_squares" and not noise.accumulates:
                bias += noise.variance(fitted) / (2 + 2 * fitted) @ influence
        covariance: Floats = np.sum(covariances, axis=0) + np.outer(bias, bias)
        return covariance
