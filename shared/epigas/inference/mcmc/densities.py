"""Evaluate a posterior's density at many points at once. There is a class for each kind of model.

The chains (`chains.py`) move in coordinates in which the prior is standard normal: the unknowns' *normal scores*, and
then any *normal numbers* that make a drift, a random walk in transmission. So a density is given as the log of its
ratio to the standard normal's, which in the simplest case is the log likelihood.

A chain's *state* is a row with the columns that `Density` names: its coordinates, and then what was found there.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.inference.drift import sum_squared_steps
from epigas.inference.drift_fit.transport import DriftTransport
from epigas.inference.mcmc.priors import Priors
from epigas.inference.mcmc.reparameterisation import RidgeCoordinates
from epigas.inference.particle.particle_filter import ParticleFilter
from epigas.inference.problem import FitProblem


class Samples(NamedTuple):
    """What a result needs of some states."""

    scores: Floats  # [sample, unknown]
    log_likelihoods: Floats  # [sample]
    log_scales: Floats  # [sample, fitted knot]: the log of the drift's factor at each of its times, if there is drift


class _Evaluation(NamedTuple):
    log_ratios: Floats
    log_likelihoods: Floats
    log_scales: Floats


class Density(ABC):
    """A posterior's density. Its attributes give the columns of a state."""

    def __init__(self, problem: FitProblem, priors: Priors, normal_count: int = 0) -> None:
        self._problem = problem
        self._priors = priors
        self.unknown_count = len(priors.paths)
        self.normal_count = normal_count
        coordinate_count = self.unknown_count + normal_count
        self.score_columns = slice(0, self.unknown_count)
        self.normal_columns = slice(self.unknown_count, coordinate_count)
        self.log_ratio_column = coordinate_count
        self.log_likelihood_column = coordinate_count + 1
        self.log_scale_columns = slice(coordinate_count + 2, None)

    @property
    def seconds_spent(self) -> float:
        """The estimated seconds of its work so far."""
        return self._problem.predictor.seconds_spent

    def states(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        """Make the state for each row of coordinates. The log ratio is −∞ wherever the model cannot be solved."""
        with np.errstate(all="ignore"):
            values = self._priors.to_values(coordinates[:, self.score_columns])
            log_ratios, log_likelihoods, log_scales = self._evaluate(values, coordinates[:, self.normal_columns], rng)
        log_ratios = np.where(log_ratios < np.inf, log_ratios, -np.inf)  # This catches NaN too.
        return np.column_stack([coordinates, log_ratios, log_likelihoods, log_scales])

    def as_samples(self, states: Floats) -> Floats:
        """Drop the normal numbers from states[..., column], since they are many and a result does not need them."""
        return np.delete(states, self.normal_columns, axis=-1)

    def monitored(self, samples: Floats) -> Floats:
        """The columns of samples[..., column] that must converge: all but the log ratio and the log likelihood."""
        return np.delete(samples, slice(self.unknown_count, self.unknown_count + 2), axis=-1)

    def read_samples(self, samples: Floats) -> Samples:
        """Name the columns of samples[sample, column], as `as_samples` left them."""
        count = self.unknown_count
        return Samples(samples[:, :count], samples[:, count + 1], samples[:, count + 2 :])

    @abstractmethod
    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> _Evaluation:
        """Evaluate values[row, unknown], which are in natural units, with the drift's normals[row, fitted knot]."""


class DeterministicDensity(Density):
    """The density for a deterministic model without drift: one solve gives the likelihood."""

    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> _Evaluation:
        counts = self._problem.predictor.predict(values).counts
        noises = self._priors.series_noises(values)
        log_likelihoods = self._problem.likelihood.log_likelihoods(counts, noises, lenient=False)
        return _Evaluation(log_likelihoods, log_likelihoods, np.zeros((len(values), 0)))


class ReparameterisedDensity(DeterministicDensity):
    """The same density, in coordinates that straighten a ridge. A state ends with its scores, and not log scales."""

    def __init__(self, problem: FitProblem, priors: Priors, ridge: RidgeCoordinates) -> None:
        super().__init__(problem, priors)
        self._ridge = ridge

    def states(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        tight = self._ridge.tight
        with np.errstate(all="ignore"):
            ridge_scores, roots = self._ridge.conditional_modes(coordinates, self._problem, self._priors)
        scores = coordinates.copy()
        scores[:, tight] = ridge_scores + np.linalg.solve(roots.mT, coordinates[:, tight, None])[:, :, 0]
        at_scores = super().states(scores, rng)

        # The ratio must be to the standard normal in the new coordinates, and include the map's Jacobian.
        log_normal_ratio = (coordinates**2 - scores**2).sum(axis=1) / 2
        log_jacobian = -np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        log_ratios = at_scores[:, self.log_ratio_column] + (log_normal_ratio + log_jacobian)
        return np.column_stack([coordinates, log_ratios, at_scores[:, self.log_likelihood_column], scores])

    def read_samples(self, samples: Floats) -> Samples:
        _, log_likelihoods, scores = super().read_samples(samples)
        return Samples(scores, log_likelihoods, np.zeros((len(samples), 0)))


class DriftDensity(Density):
    """The density for a deterministic model with drift, which `DriftTransport` makes from the normal numbers."""

    def __init__(self, problem: FitProblem, priors: Priors, transport: DriftTransport) -> None:
        super().__init__(problem, priors, len(transport.linearised.log_scales))
        self._transport = transport

    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> _Evaluation:
        predictor, likelihood = self._problem.predictor, self._problem.likelihood
        points = self._problem.space.to_point(values[:, : self._priors.free_count])
        noises = self._priors.series_noises(values)
        sizes = values[:, -1]  # the standard deviations of the random walk's steps

        # The map was made at the best fit, and misplaces the drift for parameters far from there. So a first solve and
        # a Newton step find the likeliest drift, on which the normal numbers are then centred.
        pilot = self._transport.rollouts(points, np.zeros_like(normals), sizes)
        counts = predictor.predict(values, pilot).counts
        log_count_gradients = likelihood.weights(counts, noises) * counts * (likelihood.observed - counts)
        centred_normals = normals + pilot.newton_steps(log_count_gradients, sizes)

        rollouts = self._transport.rollouts(points, centred_normals, sizes)
        counts = predictor.predict(values, rollouts).counts
        log_likelihoods = likelihood.log_likelihoods(counts, noises, lenient=False)
        log_walk_prior = -sum_squared_steps(rollouts.log_scales) / (2 * sizes**2) - self.normal_count * np.log(sizes)
        log_ratios = log_likelihoods + log_walk_prior + rollouts.log_determinants + (normals**2).sum(axis=1) / 2
        return _Evaluation(log_ratios, log_likelihoods, rollouts.log_scales)


class PseudoMarginalDensity(Density):
    """The density for a stochastic model, with a particle filter's unbiased estimate of the likelihood.

    A chain that keeps the estimate which it accepted has the exact posterior (Andrieu and Roberts 2009).
    """

    def __init__(self, problem: FitProblem, priors: Priors, particle_filter: ParticleFilter, particles: int) -> None:
        super().__init__(problem, priors)
        self.filter = particle_filter
        self.particles = particles

    @property
    def seconds_spent(self) -> float:
        return self.filter.seconds_spent

    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> _Evaluation:
        results = self.filter.run_many(values, self._priors.series_noises(values), self.particles, rng)
        return _Evaluation(results.log_likelihoods, results.log_likelihoods, results.log_scales)
