"""A posterior's density at many points at once, as a ratio to the standard normal in its coordinates.

A state is a row: the priors' scores; any normal numbers that steer a drift; the log ratio; the log likelihood; and the
logs of the drift's scales.
"""

from abc import ABC, abstractmethod

import numpy as np

from epigas.arrays import Floats
from epigas.inference.drift import roughness
from epigas.inference.drift_fit.steering import Steering
from epigas.inference.mcmc.priors import Priors
from epigas.inference.mcmc.ridge import Ridge
from epigas.inference.particle.particle_filter import ParticleFilter
from epigas.inference.problem import FitProblem


class Density(ABC):
    def __init__(self, problem: FitProblem, priors: Priors, normals: int = 0) -> None:
        self._problem, self._priors = problem, priors
        count = len(priors.paths)
        self.scores, self.normals = slice(0, count), slice(count, count + normals)
        self.ratio, self.log_likelihood, self.logs = (
            count + normals,
            count + normals + 1,
            slice(count + normals + 2, None),
        )

    @property
    def spent(self) -> float:
        """The estimated seconds of its work so far."""
        return self._problem.predict.spent

    def states(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        with np.errstate(all="ignore"):
            values = self._priors.values(coordinates[:, self.scores])
            ratios, log_likelihoods, logs = self._evaluate(values, coordinates[:, self.normals], rng)
        return np.column_stack([coordinates, np.where(ratios < np.inf, ratios, -np.inf), log_likelihoods, logs])

    def read(self, samples: Floats) -> tuple[Floats, Floats, Floats]:
        """The priors' scores, the log likelihoods and the drift's logs, of states without their normal numbers."""
        count = self.scores.stop
        return samples[:, :count], samples[:, count + 1], samples[:, count + 2 :]

    @abstractmethod
    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]: ...


class Solved(Density):
    """The density for a deterministic model without drift: one solve gives the likelihood."""

    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        problem = self._problem
        logs = problem.likelihood.log(
            problem.predict.many(values).counts, self._priors.noises_of(values), lenient=False
        )
        return logs, logs, normals


class Straightened(Solved):
    """As `Solved`, in coordinates that straighten a ridge. A state's last columns are the priors' own scores."""

    def __init__(self, problem: FitProblem, priors: Priors, ridge: Ridge) -> None:
        super().__init__(problem, priors)
        self._ridge = ridge

    def states(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        scores, tight = coordinates.copy(), self._ridge.tight
        with np.errstate(all="ignore"):
            crests, roots = self._ridge.crest(coordinates, self._problem, self._priors)
        scores[:, tight] = crests + np.linalg.solve(roots.mT, coordinates[:, tight, None])[:, :, 0]
        ratios, log_likelihoods = super().states(scores, rng)[:, self.ratio :].T
        ratios += (coordinates**2 - scores**2).sum(axis=1) / 2 - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.column_stack([coordinates, ratios, log_likelihoods, scores])

    def read(self, samples: Floats) -> tuple[Floats, Floats, Floats]:
        _, log_likelihoods, scores = super().read(samples)
        return scores, log_likelihoods, scores[:, :0]


class Steered(Density):
    """The density for a deterministic model with drift, whose points come from normal numbers: see `steering`."""

    def __init__(self, problem: FitProblem, priors: Priors, steering: Steering) -> None:
        super().__init__(problem, priors, len(steering.linear.logs))
        self._steering = steering

    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Far from its own parameters the linear model misplaces the drift, so a first solve finds the centre."""
        problem, likelihood, sizes = self._problem, self._problem.likelihood, values[:, -1]
        points, noises = problem.space.point(values[:, : self._priors.free]), self._priors.noises_of(values)
        rollouts = self._steering.rollouts(points, 0 * normals, sizes)
        counts = problem.predict.many(values, rollouts).counts
        gradients = likelihood.weights(counts, noises) * counts * (likelihood.observed - counts)
        rollouts = self._steering.rollouts(points, normals + rollouts.newton_steps(gradients, sizes), sizes)
        logs = likelihood.log(problem.predict.many(values, rollouts).counts, noises, lenient=False)
        walk = -roughness(rollouts.logs) / (2 * sizes**2) - normals.shape[1] * np.log(sizes)
        return logs + walk + rollouts.log_determinants + (normals**2).sum(axis=1) / 2, logs, rollouts.logs


class Filtered(Density):
    """The density for a stochastic model, with a particle filter's unbiased estimate of the likelihood.

    A chain that keeps the estimate which it accepted has the exact posterior (the pseudo-marginal method).
    """

    def __init__(self, problem: FitProblem, priors: Priors, particle_filter: ParticleFilter, particles: int) -> None:
        super().__init__(problem, priors)
        self.filter, self.particles = particle_filter, particles

    @property
    def spent(self) -> float:
        return self.filter.spent

    def _evaluate(self, values: Floats, normals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        found = self.filter.many(values, self._priors.noises_of(values), self.particles, rng)
        return found.log_likelihoods, found.log_likelihoods, found.logs
