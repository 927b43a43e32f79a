"""Coordinates that straighten a ridge.

Counts often fix a combination of parameters and say little about each: the early growth rate, say, but not R0 and the
infectious period. The posterior is then a thin, curved ridge, which a straight step leaves at once. So the parameters
are divided into loose ones and tight ones. The tight ones are measured from where they best restore the fit, given the
loose ones, and in units of their spread there. That is a triangular map, so its determinant is that of the spread,
however poorly the best place was found.
"""

from typing import NamedTuple, Self

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.inference.mcmc.modes import Modes
from epigas.inference.mcmc.priors import Priors
from epigas.inference.problem import FitProblem

_TIGHT = 40.0  # a parameter is tight if, given the tighter ones, its precision is this many times the prior's
_MOST_STEPS, _STEP, _SMALL = 10, 2e-6, 0.5


class Ridge(NamedTuple):
    tight: Ints  # the indices of the tight parameters among the free ones
    centre: Floats  # the free parameters' normal scores at the highest peak
    slopes: Floats  # [tight, free]: how the tight ones follow the others there
    logs: Floats  # the logs of the predicted counts there
    weights: Floats  # turn differences from those logs into standardised residuals

    @classmethod
    def through(cls, modes: Modes, problem: FitProblem, priors: Priors) -> Self | None:
        """The ridge through the highest peak; None unless some parameters are tight and others loose."""
        free, tight = priors.free, list[int]()
        left = precision = np.linalg.inv(modes.covariances[0, :free, :free])
        while left.diagonal().max() > _TIGHT:
            tight.append(place := int(left.diagonal().argmax()))
            left = left - np.outer(left[place], left[place]) / left[place, place]
        if not 0 < len(tight) < free:
            return None
        slopes = -np.linalg.solve(precision[np.ix_(tight, tight)], precision[tight])
        slopes[:, tight] = 0
        values = priors.values(modes.centres[:1])
        counts = problem.predict.many(values).counts[0]
        weights = np.sqrt(problem.likelihood.weights(counts, priors.noises_of(values)[0])) * (counts + _SMALL)
        return cls(
            np.array(tight), modes.centres[0, :free], np.asarray(slopes, np.float64), np.log(counts + _SMALL), weights
        )

    def crest(self, scores: Floats, problem: FitProblem, priors: Priors) -> tuple[Floats, Floats]:
        """For each row's loose scores: the best tight scores, and the lower Cholesky factor of their precision."""
        count, size = len(scores), len(self.tight)
        points, nudges = scores[:, : priors.free].copy(), np.zeros((1 + size, priors.free))
        points[:, self.tight] = 0
        points[:, self.tight] = (self.centre[self.tight] + (points - self.centre) @ self.slopes.T).clip(-6, 6)
        nudges[1 + np.arange(size), self.tight] = _STEP
        precisions, rows = np.tile(np.eye(size), (count, 1, 1)), np.arange(count)
        for _ in range(_MOST_STEPS):
            counts = problem.predict.many(priors.values((points[rows, None] + nudges).reshape(-1, priors.free))).counts
            errors = np.nan_to_num(self.weights * (np.log(counts + _SMALL) - self.logs)).reshape(
                len(rows), 1 + size, -1
            )
            jacobians = (errors[:, 1:] - errors[:, :1]) / _STEP
            precisions[rows] = (jacobians @ jacobians.mT + np.eye(size)) * (1 + 1e-10 * np.eye(size))
            gradients = np.matvec(jacobians, errors[:, 0]) + points[rows][:, self.tight]
            steps = -np.linalg.solve(precisions[rows], gradients[:, :, None])[:, :, 0]
            points[np.ix_(rows, self.tight)] += steps / np.maximum(1, np.abs(steps).max(axis=1, keepdims=True))
            if not len(rows := rows[-np.vecdot(steps, gradients) > 4]):
                break
        return points[:, self.tight], np.asarray(np.linalg.cholesky(precisions), np.float64)

    def straightened(self, modes: Modes, problem: FitProblem, priors: Priors) -> Modes:
        """The peaks in the new coordinates."""
        (crests, roots), tight = self.crest(modes.centres, problem, priors), self.tight
        centres, covariances = modes.centres.copy(), modes.covariances.copy()
        centres[:, tight] = np.matvec(roots.mT, centres[:, tight] - crests)
        given_loose = np.linalg.inv(np.linalg.inv(covariances)[:, tight][:, :, tight])
        covariances[:, tight], covariances[:, :, tight] = 0, 0
        covariances[:, tight[:, None], tight] = roots.mT @ given_loose @ roots
        return Modes(modes.log_masses, centres, covariances)
