"""The chance that a chain of red molecules survives."""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.stochastic.collisions import COLLISIONS
from epigas.solvers.rgb import collision_rules
from epigas.system.system import System
from epigas.theory.branching import finite_offspring, negative_binomial, survival_chances


def chain_survival(system: System, dispersion: float | None) -> Floats:
    """A red molecule has ⌊c⌋ collisions, and one more with chance c − ⌊c⌋."""
    c = float(collision_rules(system, 0)[0, COLLISIONS])
    blue = min(1.0, float(system.population.initial["S"][0]) / (system.population.total - 1))
    if dispersion is not None:
        births, survival = (
            finite_offspring(np.full((1, 1, 1), c * blue) if c < math.inf else None),
            negative_binomial(dispersion),
        )
        return survival_chances(births, np.zeros(1, np.int64), survival) if c * blue > 1 else np.zeros(1)
    if c == math.inf or (c >= 1 and blue == 1):
        return np.array([float(blue > 0)])
    whole, part = divmod(c, 1)

    def colliding(x: Floats) -> tuple[Floats, Floats]:
        none = (1 - x) ** whole * (1 - part * x)
        return 1 - none, (none * (whole / (1 - x) + part / (1 - part * x)))[:, :, None]

    return survival_chances(np.full((1, 1, 1), blue), np.zeros(1, np.int64), colliding) if c * blue > 1 else np.zeros(1)
