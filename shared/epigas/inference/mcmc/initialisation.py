"""Choose the coordinates in which a posterior's chains move, and the points at which they begin.

Both choices rest on importance weights: how much more probable a draw is under the posterior than under the first
proposal, a mixture made from the posterior's modes. `analyses/fits/posterior.py` calls these once the modes are found.
A *walker* is one Markov chain, and a *state* is a row that holds a point and the density there.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.inference.mcmc.densities import Density
from epigas.inference.mcmc.mixture import Mixture
from epigas.inference.mcmc.modes import Modes

# A posterior is curved if the log weights of some draws differ by more than a limit between two of their quantiles. The
# numbers are chosen by judgement. Straightening a ridge makes each move cost several solves, so it is kept for where it
# is needed.
_TEST_DRAWS = 200
_LOW_QUANTILE, _HIGH_QUANTILE = 0.4, 0.9
_MOST_LOG_WEIGHT_GAP = 4


def is_curved(density: Density, modes: Modes, rng: np.random.Generator) -> bool:
    """Whether the Gaussian approximations at the modes are a poor guide to the posterior around them."""
    mixture = Mixture.at_modes(modes)
    draws = mixture.draw(_TEST_DRAWS, rng)
    log_weights = log_importance_weights(density, mixture, draws, density.states(draws, rng))
    log_weights = log_weights.clip(min=-1e300)  # Quantiles cannot interpolate −∞.
    gap = np.quantile(log_weights, _HIGH_QUANTILE) - np.quantile(log_weights, _LOW_QUANTILE)
    return bool(gap > _MOST_LOG_WEIGHT_GAP)


def log_importance_weights(density: Density, mixture: Mixture, draws: Floats, states: Floats) -> Floats:
    """The log of the posterior density over the mixture's, for draws[row, unknown] and their states."""
    log_posterior = states[:, density.log_ratio_column] - (draws**2).sum(axis=1) / 2
    return np.asarray(log_posterior - mixture.log_density(draws))


def choose_walkers(states: Floats, log_weights: Floats, walker_count: int, rng: np.random.Generator) -> Floats:
    """Sample first states by weight and without replacement, so that the walkers begin apart, and shuffle them.

    States are repeated only if too few are possible. At least one must be.
    """
    # Sorting by log weight plus Gumbel noise is the same as drawing one after another by weight.
    order = np.argsort(-log_weights - rng.gumbel(size=len(log_weights)), kind="stable")
    chosen = order[: min(walker_count, np.isfinite(log_weights).sum())]
    return np.asarray(states[rng.permutation(np.resize(chosen, walker_count))])
