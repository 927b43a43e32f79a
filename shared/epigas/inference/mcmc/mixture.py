"""A mixture of multivariate t distributions that resembles a posterior, from which its chains draw their proposals.

It begins at the posterior's modes, and `sampler.py` fits it to the samples during the warm-up. Its coordinates are
those in which the prior is standard normal. A *walker* is one Markov chain. A walker sticks wherever the mixture is
thinner than the posterior, so the mixture errs towards heavy tails. The closer it is, the faster the chains mix, but
they have the right posterior whatever it is. So the numbers here, which are chosen by judgement, affect only the speed.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from epigas.arrays import Floats
from epigas.inference.mcmc.modes import Modes

_DEGREES_OF_FREEDOM = 7
_PRIOR_SHARE = 0.02  # of the proposals, which come from a component as wide as the prior
_MODES_SHARE = 0.04  # the proposals kept for the search's modes are this share times the root of their number

# Each fitted Gaussian becomes a narrow t, since a t's variance exceeds its scale, and a wide t for the tails.
_NARROW_SCALE = 0.9
_WIDE_SCALE = 5
_WIDE_SHARE = 0.2
_WIDE_SHARE_IF_SIMPLE = _WIDE_SHARE * 0.2  # where one component is known to do well

# The number of components doubles until the held-out log density, less a penalty for each doubling, clearly falls.
_DOUBLING_PENALTY = 0.03
_CLEAR_FALL = 0.3
_MOST_SAMPLES = 3000  # in each of the training and held-out halves
_EM_STEPS = 12

# A random-walk step is 2.4 / √dimensions standard deviations long (Gelman, Roberts and Gilks 1996), times a random
# factor whose logarithm is uniform in this range.
_OPTIMAL_STEP = 2.4
_LOG_STEP_RANGE = (-1.2, 0.4)

# A covariance's diagonal is raised by this share and by this amount, so that it can always be factorised.
_JITTER = 1e-9
_LEAST_VARIANCE = 1e-14


class _Gaussians(NamedTuple):
    shares: Floats  # [component]
    centres: Floats  # [component, unknown]
    covariances: Floats  # [component, unknown, unknown]


class Mixture(NamedTuple):
    """The proposal. Its last component is as wide as the prior, so that it can reach every part of the posterior."""

    shares: Floats  # [component]
    centres: Floats  # [component, unknown]
    roots: Floats  # [component, unknown, unknown]: the lower Cholesky factor of each scale matrix
    inverse_roots: Floats

    @classmethod
    def with_prior(cls, shares: Floats, centres: Floats, scale_matrices: Floats) -> Self:
        """Make a mixture of these components and the prior's. The shares need not sum to 1."""
        size = centres.shape[1]
        roots = np.linalg.cholesky(np.vstack([_jittered(scale_matrices), np.eye(size)[None]]))
        shares = np.append((1 - _PRIOR_SHARE) * shares / shares.sum(), _PRIOR_SHARE)
        return cls(shares, np.vstack([centres, np.zeros(size)]), roots, np.asarray(np.linalg.inv(roots), np.float64))

    @classmethod
    def at_modes(cls, modes: Modes) -> Self:
        """Make the first proposal, with a component at each mode."""
        return cls.with_prior(_mode_shares(modes), modes.centres, modes.covariances)

    @classmethod
    def fitted(cls, samples: Floats, modes: Modes, most_components: int, rng: np.random.Generator) -> Self:
        """Fit to samples[walker, move, unknown], holding out half the walkers to choose the number of components."""
        training = _pooled(samples[::2])
        held_out = _pooled(samples[1::2])
        if most_components > 1:
            component_count = cls._best_component_count(training, held_out, most_components, rng)
            wide_share = _WIDE_SHARE
        else:
            component_count = 1
            wide_share = _WIDE_SHARE_IF_SIMPLE
        shares, centres, covariances = _fit_gaussians(np.vstack([training, held_out]), component_count, rng)
        mode_shares = _MODES_SHARE * len(modes.centres) ** 0.5 * _mode_shares(modes)
        return cls.with_prior(
            np.concatenate([shares, wide_share * shares, mode_shares]),
            np.vstack([centres, centres, modes.centres]),
            np.vstack([_NARROW_SCALE * covariances, _WIDE_SCALE * covariances, modes.covariances]),
        )

    @classmethod
    def _best_component_count(cls, training: Floats, held_out: Floats, most: int, rng: np.random.Generator) -> int:
        best_score, best_count = -np.inf, 1
        count = 1
        while count <= most:
            candidate = cls.with_prior(*_fit_gaussians(training, count, rng))
            score = float(candidate.log_density(held_out).mean()) - _DOUBLING_PENALTY * math.log2(count)
            if score < best_score - _CLEAR_FALL:
                break
            if score >= best_score:
                best_score, best_count = score, count
            count *= 2
        return best_count

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw independent points, as [draw, unknown]."""
        components = self.shares.cumsum()[:-1].searchsorted(rng.random(count))
        standard = rng.standard_normal((count, self.centres.shape[1]))
        standard /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)) / _DEGREES_OF_FREEDOM)
        return np.asarray(self.centres[components] + np.matvec(self.roots[components], standard))

    def draw_steps(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw symmetric steps for a random walk, each shaped like a component other than the prior."""
        size = self.centres.shape[1]
        components = self.shares.cumsum()[:-2].searchsorted(rng.random(count) * (1 - _PRIOR_SHARE))
        standard = rng.standard_normal((count, size))
        standard *= np.exp(rng.uniform(*_LOG_STEP_RANGE, (count, 1)))
        return np.asarray(np.matvec(self.roots[components], standard) * _OPTIMAL_STEP / math.sqrt(size))

    def log_density(self, points: Floats) -> Floats:
        """The log density at points[row, unknown], up to a constant that depends on the number of unknowns alone."""
        squared_distances = (((points - self.centres[:, None]) @ self.inverse_roots.mT) ** 2).sum(axis=2)
        log_peaks = np.log(self.shares) + _log_determinants(self.inverse_roots)
        exponent = (_DEGREES_OF_FREEDOM + points.shape[1]) / 2
        by_component = log_peaks[:, None] - exponent * np.log1p(squared_distances / _DEGREES_OF_FREEDOM)
        largest = by_component.max(axis=0)
        return np.asarray(largest + np.log(np.exp(by_component - largest).sum(axis=0)))


def _mode_shares(modes: Modes) -> Floats:
    """Share the proposals by the roots of the modes' masses, since a curvature can misjudge a mass by far."""
    root_masses = np.exp((modes.log_masses - modes.log_masses.max()) / 2)
    return np.asarray(root_masses / root_masses.sum())


def _pooled(samples: Floats) -> Floats:
    """Pool samples[walker, move, unknown] as [sample, unknown], thinned to at most `_MOST_SAMPLES`."""
    pooled = samples.reshape(-1, samples.shape[2])
    return pooled[:: 1 + len(pooled) // _MOST_SAMPLES]


def _jittered(covariances: Floats) -> Floats:
    return np.asarray(covariances * (1 + _JITTER * np.eye(covariances.shape[-1])))


def _log_determinants(triangular: Floats) -> Floats:
    return np.asarray(np.log(triangular.diagonal(axis1=1, axis2=2)).sum(axis=1))


def _fit_gaussians(samples: Floats, count: int, rng: np.random.Generator) -> _Gaussians:
    """Fit a mixture of up to `count` Gaussians to samples[sample, unknown], by the EM algorithm."""
    size = samples.shape[1]
    memberships = _seed_clusters(samples, count, rng)  # [component, sample]
    fewest_members = min(2 * size, len(samples) / count - 1)
    pooled_weight = size + 2  # in samples; the pooled covariance steadies a component with few distinct members
    for _ in range(_EM_STEPS if count > 1 else 1):
        memberships = memberships[memberships.sum(axis=1) > fewest_members]
        masses = memberships.sum(axis=1)
        centres = memberships @ samples / masses[:, None]
        offsets = samples - centres[:, None]
        scatters = (offsets * memberships[:, :, None]).mT @ offsets
        pooled = scatters.sum(axis=0) / masses.sum()
        covariances = (scatters + pooled_weight * pooled) / (masses + size + 2)[:, None, None]
        covariances = _jittered(covariances) + _LEAST_VARIANCE * np.eye(size)

        inverse_roots = np.asarray(np.linalg.inv(np.linalg.cholesky(covariances)), np.float64)
        log_peaks = np.log(masses) + _log_determinants(inverse_roots)
        log_densities = log_peaks[:, None] - ((offsets @ inverse_roots.mT) ** 2).sum(axis=2) / 2
        memberships = np.exp(log_densities - log_densities.max(axis=0))
        memberships /= memberships.sum(axis=0)
    return _Gaussians(masses / masses.sum(), centres, covariances)


def _seed_clusters(samples: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Assign each sample to the nearest of `count` k-means++ seeds. It returns 0 or 1 for each [cluster, sample]."""
    covariance = np.atleast_2d(np.cov(samples.T)) + _LEAST_VARIANCE * np.eye(samples.shape[1])
    whitened = samples @ np.linalg.inv(np.linalg.cholesky(_jittered(covariance))).T
    seed = whitened[rng.integers(len(samples))]
    squared_distances = ((whitened - seed) ** 2).sum(axis=1)[None]
    for _ in range(count - 1):
        # Each further seed is drawn in proportion to its squared distance from the nearest seed so far.
        cumulative = squared_distances.min(axis=0).cumsum()
        seed = whitened[min(len(samples) - 1, cumulative.searchsorted(rng.random() * cumulative[-1]))]
        squared_distances = np.vstack([squared_distances, ((whitened - seed) ** 2).sum(axis=1)])
    return np.where(squared_distances.argmin(axis=0) == np.arange(count)[:, None], 1.0, 0.0)
