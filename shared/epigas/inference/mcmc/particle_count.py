"""Choose how many particles a pseudo-marginal chain's filter needs, for `analyses/fits/posterior.py`.

With too few, a lucky overestimate of the likelihood holds a chain still. With too many, each move is slow. Chains are
most efficient where the log likelihood has a variance near 1 (Doucet, Pitt, Deligiannidis and Kohn 2015). A *state* is
a row that holds a point of the posterior and the density there, and a *walker* is one Markov chain's current state.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.mcmc.densities import PseudoMarginalDensity
from epigas.inference.mcmc.priors import Priors
from epigas.inference.particle.particle_filter import count_that_ruled_out
from epigas.inference.problem import FitProblem

# All of these are chosen by judgement. They trade the work of tuning against how near the variance comes to 1.
_ENOUGH_SURVIVORS = 8  # candidates with a likelihood above zero, from which the chains can start
_GROWTH_TO_SURVIVE = 5  # the factor by which the particles grow until there are that many

_TEST_POINTS = 6
_LIKELIER_SHARE = 0.7  # of the walkers, among which the test points are spread
_REPEATS = 8  # filters at each test point
_MOST_ADJUSTMENTS = 4
_MARGIN = 1.2  # so that the variance ends a little under 1
_LEAST_FACTOR, _MOST_FACTOR = 0.3, 8.0  # by which one adjustment changes the particles
_FEWEST_PARTICLES = 24
_RULED_OUT_PENALTY = 3  # is added to a variance, times log(filters run / filters with a likelihood above zero)


def surviving_states(
    problem: FitProblem,
    priors: Priors,
    density: PseudoMarginalDensity,
    candidates: Floats,
    most_particles: int,
    rng: np.random.Generator,
) -> Floats:
    """Make the states of candidates[row, unknown], raising the density's particles until enough survive the counts."""
    while True:
        states = density.states(candidates, rng)
        survivors = np.isfinite(states[:, density.log_ratio_column]).sum()
        if survivors >= _ENOUGH_SURVIVORS or density.particles >= most_particles:
            break
        density.particles = min(most_particles, _GROWTH_TO_SURVIVE * density.particles)
    if survivors:
        return states

    # One more filter, at the first candidate, can say which count is to blame.
    values = priors.to_values(candidates[:1])
    for step in density.filter.run_one(priors.series_noises(values)[0], most_particles, rng, values[0]):
        if step.log_likelihoods[0] == -np.inf:
            series_index, count_index = count_that_ruled_out(step, problem.observed_series)
            series = problem.observed_series[series_index]
            raise InputError(
                f"/observations/{series_index}",
                f"With {most_particles:,} particles, none could have given the count of {series.values[count_index]:g} "
                f"on day {series.starts[count_index]:g}. Check that count and the scenario, or use a loss with more "
                "noise.",
            )
    return states


def tune_particles(
    density: PseudoMarginalDensity, walkers: Floats, most_particles: int, rng: np.random.Generator
) -> None:
    """Set the density's particles from the variance of repeated filters, at some of the likelier walkers.

    The variance is inversely proportional to the number of particles, so multiplying that number by the variance should
    bring the variance to 1. If the number at least doubles, the variance is measured again.
    """
    likeliest_first = np.argsort(-walkers[:, density.log_likelihood_column], kind="stable")
    ranks = np.linspace(0, _LIKELIER_SHARE * len(walkers), _TEST_POINTS).astype(int)
    test_points = walkers[likeliest_first[ranks], density.score_columns]
    for _ in range(_MOST_ADJUSTMENTS):
        states = density.states(test_points.repeat(_REPEATS, axis=0), rng)
        log_likelihoods = states[:, density.log_ratio_column].reshape(_TEST_POINTS, _REPEATS)
        variance = float(np.median([_penalised_variance(repeats) for repeats in log_likelihoods]))
        factor = min(_MOST_FACTOR, max(_LEAST_FACTOR, _MARGIN * variance))
        previous = density.particles
        density.particles = min(most_particles, max(_FEWEST_PARTICLES, round(previous * factor)))
        if density.particles < 2 * previous:
            break


def _penalised_variance(log_likelihoods: Floats) -> float:
    """The variance of repeated log likelihoods, with a penalty for the share of filters that were ruled out."""
    finite = log_likelihoods[np.isfinite(log_likelihoods)]
    if len(finite) < 2:
        return _MOST_FACTOR
    return float(finite.var(ddof=1)) + _RULED_OUT_PENALTY * math.log(len(log_likelihoods) / len(finite))
