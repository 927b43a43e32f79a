"""The chance that one case starts an outbreak in Sheeley's RGB model, by a Galton–Watson branching process.

People are molecules that collide in pairs. A case (red) stays infectious for c collisions, and infects each susceptible
(blue) that it hits. `RgbModel` calls `chain_survival` for the risk of an outbreak. The solver in `theory/branching.py`
takes arrays by group and by type of case, which here have one entry.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.stochastic.collisions import RED_STEPS
from epigas.solvers.rgb import collision_rules
from epigas.system.system import System
from epigas.theory.branching import finite_offspring, negative_binomial, survival_chances


def chain_survival(system: System, dispersion: float | None) -> Floats:
    """Give the chance that the chain of infection from one case never dies out, as an array of one.

    A case has ⌊c⌋ collisions, and one more with chance c − ⌊c⌋. With a `dispersion`, its offspring are instead negative
    binomial, with the same mean.
    """
    collisions = float(collision_rules(system, duration=0)[0, RED_STEPS])  # this is c
    # The chance that a collision is with a susceptible. A case cannot collide with itself.
    susceptible_share = min(1.0, float(system.population.initial["S"][0]) / (system.population.total - 1))
    mean_offspring = collisions * susceptible_share
    entries = np.zeros(1, np.int64)  # every new case is of the one type

    if dispersion is not None:
        # If cases never recover, the mean is infinite, and passing None makes this refuse the request.
        births = finite_offspring(np.full((1, 1, 1), mean_offspring) if collisions < math.inf else None)
        if mean_offspring > 1:
            return survival_chances(births, entries, negative_binomial(dispersion))
        return np.zeros(1)

    if collisions == math.inf or (collisions >= 1 and susceptible_share == 1):
        # Every case is sure to infect someone, unless there is nobody to infect.
        return np.ones(1) if susceptible_share > 0 else np.zeros(1)
    sure_collisions, extra_chance = divmod(collisions, 1)

    def survival_and_slope(success: Floats) -> tuple[Floats, Floats]:
        """A case's survival chance and its derivative, if each collision starts a lasting chain with this chance."""
        all_fail = (1 - success) ** sure_collisions * (1 - extra_chance * success)
        slope = all_fail * (sure_collisions / (1 - success) + extra_chance / (1 - extra_chance * success))
        return 1 - all_fail, slope[:, :, None]

    if mean_offspring > 1:
        return survival_chances(np.full((1, 1, 1), susceptible_share), entries, survival_and_slope)
    return np.zeros(1)
