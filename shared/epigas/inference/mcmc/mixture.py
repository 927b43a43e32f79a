"""A mixture of t distributions that resembles a posterior, and from which its chains are offered jumps."""

import math
from typing import NamedTuple, Self

import numpy as np

from epigas.arrays import Floats
from epigas.inference.mcmc.modes import Modes

_FREEDOM = 7
_PRIOR_SHARE, _PEAKS_SHARE = 0.02, 0.04  # kept for the prior, and for the peaks that the search found
_WIDE_SHARE = 0.2
_MOST_SAMPLES, _STEPS = 3000, 12


class Mixture(NamedTuple):
    """The last component is as wide as the prior, so that a jump can reach every part of the posterior."""

    shares: Floats
    centres: Floats  # [component, unknown]
    roots: Floats  # [component, unknown, unknown]: of each scale matrix, lower triangular
    inverses: Floats  # of those

    @classmethod
    def of(cls, shares: Floats, centres: Floats, covariances: Floats) -> Self:
        count = centres.shape[1]
        roots = np.linalg.cholesky(np.vstack([covariances * (1 + 1e-9 * np.eye(count)), np.eye(count)[None]]))
        shares = np.append((1 - _PRIOR_SHARE) * shares / shares.sum(), _PRIOR_SHARE)
        return cls(shares, np.vstack([centres, np.zeros(count)]), roots, np.asarray(np.linalg.inv(roots), np.float64))

    @classmethod
    def at_peaks(cls, modes: Modes) -> Self:
        return cls.of(_peak_shares(modes), modes.centres, modes.covariances)

    @classmethod
    def fitted(cls, samples: Floats, modes: Modes, most_components: int, rng: np.random.Generator) -> Self:
        """Fit to samples[walker, move, unknown], holding out half the walkers to choose the number of components."""
        halves = [each.reshape(-1, samples.shape[2]) for each in (samples[::2], samples[1::2])]
        seen, unseen = (each[:: 1 + len(each) // _MOST_SAMPLES] for each in halves)
        best, count = (-np.inf, 1), 1
        while 1 < most_components >= count:
            score = float(cls.of(*_gaussians(seen, count, rng)).log_density(unseen).mean()) - 0.03 * math.log2(count)
            if score < best[0] - 0.3:
                break
            best, count = max(best, (score, count)), 2 * count
        shares, centres, covariances = _gaussians(np.vstack([seen, unseen]), best[1], rng)
        # A walker sticks wherever the mixture is too thin, which is in the tails that the samples barely reached.
        wide = _WIDE_SHARE * (1 if most_components > 1 else 0.2)
        return cls.of(
            np.concatenate([shares, wide * shares, _PEAKS_SHARE * len(modes.centres) ** 0.5 * _peak_shares(modes)]),
            np.vstack([centres, centres, modes.centres]),
            np.vstack([0.9 * covariances, 5 * covariances, modes.covariances]),  # a t's variance exceeds its scale
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = self.shares.cumsum()[:-1].searchsorted(rng.random(count))
        normals = rng.standard_normal((count, self.centres.shape[1]))
        normals /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return np.asarray(self.centres[chosen] + np.matvec(self.roots[chosen], normals))

    def steps(self, count: int, rng: np.random.Generator) -> Floats:
        """Symmetric steps, each shaped like a component other than the prior, and of a length that varies widely."""
        chosen = self.shares.cumsum()[:-2].searchsorted(rng.random(count) * (1 - _PRIOR_SHARE))
        normals = rng.standard_normal((count, self.centres.shape[1])) * np.exp(rng.uniform(-1.2, 0.4, (count, 1)))
        return np.asarray(np.matvec(self.roots[chosen], normals) * 2.4 / math.sqrt(self.centres.shape[1]))

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that depends on the number of unknowns alone."""
        distances = (((points - self.centres[:, None]) @ self.inverses.mT) ** 2).sum(axis=2)
        heights = np.log(self.shares) + np.log(self.inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
        logs = heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(distances / _FREEDOM)
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


def _peak_shares(modes: Modes) -> Floats:
    """A curvature can misjudge a peak's mass by far, so the shares are more even than the masses."""
    masses = np.exp((modes.log_masses - modes.log_masses.max()) / 2)
    return np.asarray(masses / masses.sum())


def _gaussians(samples: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The shares, means and covariances of a mixture, by the EM algorithm from k-means++ seeds."""
    size, floor = samples.shape[1], 1e-14 * np.eye(samples.shape[1])
    whole = np.atleast_2d(np.cov(samples.T)) + floor
    whitened = samples @ np.linalg.inv(np.linalg.cholesky(whole * (1 + 1e-9 * np.eye(size)))).T
    distances = ((whitened - whitened[rng.integers(len(samples))]) ** 2).sum(axis=1)[None]
    for _ in range(count - 1):
        nearest = distances.min(axis=0).cumsum()
        seed = whitened[min(len(samples) - 1, nearest.searchsorted(rng.random() * nearest[-1]))]
        distances = np.vstack([distances, ((whitened - seed) ** 2).sum(axis=1)])
    members = 1.0 * (distances.argmin(axis=0) == np.arange(count)[:, None])
    for _ in range(_STEPS if count > 1 else 1):
        members = members[members.sum(axis=1) > min(2 * size, len(samples) / count - 1)]
        masses = members.sum(axis=1)
        centres = members @ samples / masses[:, None]
        offsets = samples - centres[:, None]
        scatters = (offsets * members[:, :, None]).mT @ offsets
        pooled = scatters.sum(axis=0) / masses.sum()  # which steadies a component of few distinct samples
        covariances = (scatters + (size + 2) * pooled) / (masses + size + 2)[:, None, None] * (
            1 + 1e-9 * np.eye(size)
        ) + floor
        inverses = np.linalg.inv(np.linalg.cholesky(covariances))
        logs = (np.log(masses) + np.log(inverses.diagonal(axis1=1, axis2=2)).sum(axis=1))[:, None]
        logs = logs - ((offsets @ inverses.mT) ** 2).sum(axis=2) / 2
        members = np.exp(logs - logs.max(axis=0))
        members /= members.sum(axis=0)
    return masses / masses.sum(), centres, covariances
