"""How many particles a chain's filter needs. Chains are most efficient where the log likelihood has variance near 1."""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.mcmc.densities import Filtered
from epigas.inference.mcmc.priors import Priors
from epigas.inference.particle.particle_filter import ruled_out_by
from epigas.inference.problem import FitProblem

_FEWEST = 24
_POINTS, _REPEATS, _TRIES = 6, 8, 4
_SURVIVORS = 8  # candidates that are enough to start from


def first_states(
    problem: FitProblem, priors: Priors, density: Filtered, candidates: Floats, most: int, rng: np.random.Generator
) -> Floats:
    """The candidates' states, with more particles if too few of them survive the counts."""
    while True:
        states = density.states(candidates, rng)
        survivors = np.isfinite(states[:, density.ratio]).sum()
        if survivors >= _SURVIVORS or (survivors and density.particles >= most):
            return states
        if density.particles >= most:
            break
        density.particles = min(most, 5 * density.particles)
    values = priors.values(candidates[:1])
    for step in density.filter.one(priors.noises_of(values)[0], most, rng, values[0]):
        if step.log_likelihoods[0] == -np.inf:
            index, place = ruled_out_by(step, problem.targets)
            target = problem.targets[index]
            raise InputError(
                f"/observations/{index}",
                f"With {most:,} particles, none could have given the count of {target.values[place]:g} on day "
                f"{target.starts[place]:g}. Check that count and the scenario, or use a loss with more noise.",
            )
    return states


def tuned_particles(density: Filtered, walkers: Floats, most: int, rng: np.random.Generator) -> int:
    """Choose the number of particles from the variance of repeated filters, at some of the likelier walkers."""
    order = np.argsort(-walkers[:, density.log_likelihood], kind="stable")
    points = walkers[order[np.linspace(0, 0.7 * len(order), _POINTS).astype(int)], density.scores]
    for _ in range(_TRIES):
        logs = density.states(points.repeat(_REPEATS, axis=0), rng)[:, density.ratio].reshape(_POINTS, _REPEATS)
        variance = float(np.median([_variance(each) for each in logs]))
        before = density.particles
        density.particles = min(most, max(_FEWEST, round(before * min(8.0, max(0.3, 1.2 * variance)))))
        if density.particles < 2 * before:
            break
    return density.particles


def _variance(logs: Floats) -> float:
    """The variance of repeated log likelihoods, with a penalty for the share of filters that were ruled out."""
    found = logs[np.isfinite(logs)]
    return float(found.var(ddof=1)) + 3 * math.log(len(logs) / len(found)) if len(found) > 1 else 8.0
