"""Estimate the variance of a particle filter's log likelihood from the one run itself, by its particles' ancestry.

The particles that descend from one ancestor, a *family*, are a nearly independent try at the likelihood since then. So
how unevenly the families share the weight tells its variance (Chan and Lai 2013; Lee and Whiteley 2018). Over a long
series one family takes over, and tells nothing. So the series is cut into blocks, and each block's variance is read
from its families one block later. `analyses/fits/likelihood.py` uses this for its interval, and to choose how many
particles to run.
"""

import math

import numpy as np

from epigas.arrays import Floats, Ints

# A new block begins once the latest has this variance. It is chosen by judgement: shorter blocks keep more families
# alive, but miss more of a resampling's later effects.
_BLOCK_VARIANCE = 0.03
_LEAST_DIVERSITY = 1e-3  # keeps the variance finite when one family has all the weight


class Genealogy:
    """Follows one filter. `variance` is that of its log likelihood so far."""

    def __init__(self, particles: int) -> None:
        self.variance = 0.0
        self.least_effective_particles = float(particles)
        self._closed_blocks_variance = 0.0
        # These hold each particle's ancestor at the start of the previous block, and at the start of the latest.
        self._older_ancestors = np.arange(particles)
        self._newer_ancestors = np.arange(particles)

    def add(self, weights: Floats, parents: Ints) -> None:
        """Take in the particles' weights, which sum to 1, and the parents that the resampling then gave them."""
        since_older = _variance_since(self._older_ancestors, weights)
        since_newer = _variance_since(self._newer_ancestors, weights)
        self.variance = self._closed_blocks_variance + since_older
        self.least_effective_particles = min(self.least_effective_particles, 1 / float(weights @ weights))

        self._older_ancestors = self._older_ancestors[parents]
        self._newer_ancestors = self._newer_ancestors[parents]
        if since_newer > _BLOCK_VARIANCE:
            self._closed_blocks_variance += max(0.0, since_older - since_newer)
            self._older_ancestors = self._newer_ancestors
            self._newer_ancestors = np.arange(len(weights))


def _variance_since(ancestors: Ints, weights: Floats) -> float:
    """The variance since some ancestors, from the chance that two particles drawn by weight have different ones."""
    particles = len(weights)
    family_weights = np.bincount(ancestors, weights)
    diversity = max(_LEAST_DIVERSITY, 1 - float(family_weights @ family_weights))
    return max(0.0, -math.log(diversity * particles / (particles - 1)))
