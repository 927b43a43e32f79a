"""A change of coordinates that straightens a thin, curved ridge in a posterior, so that chains can move along it.

Counts often fix a combination of parameters and say little about each: the early growth rate, say, but not R0 and the
infectious period. A straight step then leaves the ridge at once. So the parameters are divided into *loose* ones and
*tight* ones. The tight ones are measured from their conditional mode, given the loose ones, and in units of their
spread there. That is a triangular map, so its determinant is that of the spread, however poorly the mode was found.

`ReparameterisedDensity` uses this. It starts from *normal scores*, in which every prior is standard normal.
"""

from typing import NamedTuple, Self

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.inference.gauss_newton import gauss_newton
from epigas.inference.mcmc.modes import Modes
from epigas.inference.mcmc.priors import Priors
from epigas.inference.problem import FitProblem

# These are chosen by judgement. They affect how well the chains mix and what a move costs, and not the posterior.
_TIGHT_PRECISION = 40.0  # a parameter is tight if its posterior precision is over this many times its prior's
_MOST_STEPS = 10
_TOLERANCE = 4  # on the Newton decrement, so the last step is within two standard deviations
_FARTHEST_START = 6  # in normal scores
_COUNT_OFFSET = 0.5  # keeps the logarithm of a count of zero finite


class ConditionalModes(NamedTuple):
    """The Gaussian approximation to the tight parameters, given each row's loose ones."""

    scores: Floats  # [row, tight parameter]
    roots: Floats  # [row, tight parameter, tight parameter]: the lower Cholesky factor of their precision


class RidgeCoordinates(NamedTuple):
    """The new coordinates. The ridge is where the predicted counts stay as they are at the highest mode."""

    tight: Ints  # the indices of the tight parameters among the free ones
    centre: Floats  # [free parameter]: the scores at the highest mode
    regression: Floats  # [tight parameter, free parameter]: how the tight ones follow the loose ones there
    log_counts: Floats  # [count]: the logs of the predicted counts there
    weights: Floats  # [count]: these turn differences from those logs into standardised residuals

    @classmethod
    def through_highest(cls, modes: Modes, problem: FitProblem, priors: Priors) -> Self | None:
        """Find the ridge through the first mode. It is None unless some parameters are tight and others loose."""
        free_count = priors.free_count
        precision = np.asarray(np.linalg.inv(modes.covariances[0, :free_count, :free_count]), np.float64)
        tight = _tight_parameters(precision)
        if not 0 < len(tight) < free_count:
            return None
        regression = -np.linalg.solve(precision[np.ix_(tight, tight)], precision[tight])
        regression[:, tight] = 0
        values = priors.to_values(modes.centres[:1])
        counts = problem.predictor.predict(values).counts[0]
        inverse_sds = np.sqrt(problem.likelihood.weights(counts, priors.series_noises(values)[0]))
        return cls(
            tight=np.array(tight),
            centre=modes.centres[0, :free_count],
            regression=np.asarray(regression, np.float64),
            log_counts=np.log(counts + _COUNT_OFFSET),
            weights=inverse_sds * (counts + _COUNT_OFFSET),
        )

    def conditional_modes(self, scores: Floats, problem: FitProblem, priors: Priors) -> ConditionalModes:
        """Find the best tight scores for the loose ones in scores[row, unknown]. The row's tight ones play no part."""

        def residuals(trials: Floats, searches: Ints) -> Floats:
            counts = problem.predictor.predict(priors.to_values(trials)).counts
            return np.asarray(np.nan_to_num(self.weights * (np.log(counts + _COUNT_OFFSET) - self.log_counts)))

        starts = scores[:, : priors.free_count].copy()
        starts[:, self.tight] = 0
        on_tangent = self.centre[self.tight] + (starts - self.centre) @ self.regression.T
        starts[:, self.tight] = on_tangent.clip(-_FARTHEST_START, _FARTHEST_START)
        minima = gauss_newton(residuals, starts, self.tight, _MOST_STEPS, _TOLERANCE)
        roots = np.asarray(np.linalg.cholesky(minima.curvatures), np.float64)
        return ConditionalModes(minima.points[:, self.tight], roots)

    def convert_modes(self, modes: Modes, problem: FitProblem, priors: Priors) -> Modes:
        """Restate modes in the new coordinates, in which the tight parameters are independent of the others."""
        tight = self.tight
        ridge_scores, roots = self.conditional_modes(modes.centres, problem, priors)
        centres = modes.centres.copy()
        centres[:, tight] = np.matvec(roots.mT, centres[:, tight] - ridge_scores)

        covariances = modes.covariances.copy()
        conditional_covariances = np.linalg.inv(np.linalg.inv(covariances)[:, tight][:, :, tight])
        covariances[:, tight] = 0
        covariances[:, :, tight] = 0
        covariances[:, tight[:, None], tight] = roots.mT @ conditional_covariances @ roots
        return Modes(modes.log_masses, centres, covariances)


def _tight_parameters(precision: Floats) -> list[int]:
    """Choose the tight parameters as a pivoted Cholesky factorisation would, integrating each out once it is chosen."""
    tight = []
    remaining = precision
    while remaining.diagonal().max() > _TIGHT_PRECISION:
        pivot = int(remaining.diagonal().argmax())
        tight.append(pivot)
        remaining = remaining - np.outer(remaining[pivot], remaining[pivot]) / remaining[pivot, pivot]
    return tight
