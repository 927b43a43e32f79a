"""A posterior's modes, each with a Gaussian (Laplace) approximation to the posterior around it.

`mode_search.py` finds them, and the chains' first proposals are made from them. They are in *normal scores*, the
coordinates in which every prior is standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats

# These are chosen by judgement. Keeping more modes guards against losing one that matters, and dilutes the proposals.
_LEAST_SEPARATION = 2.0  # in standard deviations: nearer modes are the same one
_NEGLIGIBLE_LOG_MASS = 15.0  # a mode is dropped if its log mass is this far below the best
_MOST_MODES = 12

# `widened` multiplies the standard deviations by up to these factors, and leaves no mode less than a hundredth of the
# best one's mass. They are chosen by judgement: wider proposals miss less of the posterior, and are refused more often.
_WIDENINGS = (1.5, 4, 12)
_WIDENED_LOG_MASS_RANGE = math.log(100)


class Modes(NamedTuple):
    """Some modes, one to a row."""

    log_masses: Floats  # [mode]: the posterior probability near each, up to a shared constant
    centres: Floats  # [mode, unknown]
    covariances: Floats  # [mode, unknown, unknown]

    def distinct(self) -> "Modes":
        """Sort the modes by falling mass, and drop those that are negligible or that repeat a better one."""
        least_log_mass = self.log_masses.max() - _NEGLIGIBLE_LOG_MASS
        kept: list[int] = []
        for mode in np.argsort(-self.log_masses, kind="stable").tolist():
            if not self.log_masses[mode] > least_log_mass or len(kept) == _MOST_MODES:
                break
            # The Mahalanobis distance from each kept mode, by that mode's covariance. The first has none to fail.
            gaps = self.centres[kept] - self.centres[mode]
            squared_distances = np.vecdot(gaps, np.linalg.solve(self.covariances[kept], gaps[:, :, None])[:, :, 0])
            if (squared_distances > _LEAST_SEPARATION**2).all():
                kept.append(mode)
        return Modes(self.log_masses[kept], self.centres[kept], self.covariances[kept])

    def widened(self) -> "Modes":
        """Repeat each mode at several widths, for a stochastic model.

        The modes were found with the deterministic model, whose posterior can be far narrower. Only the data's part of
        each precision is weakened, so no mode becomes wider than the prior. The deterministic model's masses are no
        better a guide than its widths, so their range is limited.
        """
        prior_precision = np.eye(self.centres.shape[1])
        data_precisions = np.linalg.inv(self.covariances) - prior_precision
        covariances = [np.linalg.inv(data_precisions / widening**2 + prior_precision) for widening in _WIDENINGS]
        log_masses = self.log_masses.clip(min=self.log_masses.max() - _WIDENED_LOG_MASS_RANGE)
        copies = len(_WIDENINGS)
        return Modes(np.tile(log_masses, copies), np.tile(self.centres, (copies, 1)), np.vstack(covariances))
