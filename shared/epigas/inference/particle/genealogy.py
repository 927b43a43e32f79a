"""The variance of a particle filter's log likelihood, from the one run itself.

The particles that descend from one ancestor are a nearly independent try at the likelihood since then. So how
unevenly those families share the weight tells its variance (Chan and Lai 2013; Lee and Whiteley 2018). Over a long
series one family takes over, and tells nothing. So the series is cut into stretches, each judged by its families a
stretch later.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints

_STRETCH = 0.03  # the variance at which a new stretch begins


class Genealogy:
    def __init__(self, particles: int) -> None:
        self._older, self._newer = np.arange(particles), np.arange(particles)
        self._settled, self.variance = 0.0, 0.0
        self.fewest = float(particles)  # the effective number of particles, at its lowest

    def add(self, shares: Floats, parents: Ints) -> None:
        """Take in each particle's share of the weight, and the resampling that followed."""
        older, newer = (
            _variance(np.bincount(families, shares), len(shares)) for families in (self._older, self._newer)
        )
        self.variance, self.fewest = self._settled + older, min(self.fewest, 1 / float(shares @ shares))
        self._older, self._newer = self._older[parents], self._newer[parents]
        if newer > _STRETCH:
            self._settled += max(0.0, older - newer)
            self._older, self._newer = self._newer, np.arange(len(shares))


def _variance(shares: NDArray[Any], particles: int) -> float:
    return max(0.0, -math.log(max(1e-3, 1 - float(shares @ shares)) * particles / (particles - 1)))
