"""Whether chains have converged: the rank-normalised diagnostics of Vehtari and others (2021).

ArviZ has them too, but takes seconds to import, and brings xarray and matplotlib with it.
"""

import numpy as np
from scipy.special import ndtri

from epigas.arrays import Floats

_BLOCK = 32  # unknowns at a time, which bounds the memory


def bulk_ess(samples: Floats) -> Floats:
    """Each unknown's bulk effective sample size, from samples[walker, move, unknown]. A constant counts in full."""
    if samples.shape[2] > _BLOCK:
        return np.concatenate([bulk_ess(samples[:, :, k : k + _BLOCK]) for k in range(0, samples.shape[2], _BLOCK)])
    halves = _normal_scores(_split(samples))
    count, length = halves.shape[1:]
    means = halves.mean(axis=2, keepdims=True)
    spectra = np.abs(np.fft.rfft(halves - means, 2 * length)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=1))[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1)).clip(1e-300)
    correlations[:, 0] = 1
    pairs = correlations[:, : length // 2 * 2].reshape(len(halves), -1, 2).sum(axis=2)
    time = 2 * np.minimum.accumulate(pairs, axis=1).clip(0).sum(axis=1) - 1  # Geyer's initial monotone sequence
    return np.asarray(count * length / np.where(np.ptp(halves, axis=(1, 2)) > 0, time.clip(1), 1))


def split_rhat(samples: Floats, chains: int) -> Floats:
    """Each unknown's split R-hat: the larger of that for the bulk and that for the tails.

    The walkers are divided equally among the chains, and a chain's samples are ordered move by move.
    """
    joined = samples.reshape(chains, -1, *samples.shape[1:]).swapaxes(1, 2).reshape(chains, -1, samples.shape[2])
    halves, rhats = _split(joined), []
    for values in (halves, np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))):
        scores = _normal_scores(values)
        within, between = scores.var(axis=2, ddof=1).mean(axis=1), scores.mean(axis=2).var(axis=1, ddof=1)
        rhats.append(np.sqrt(np.where(between > 0, 1 - 1 / scores.shape[2] + between / within.clip(1e-12), 1)))
    return np.asarray(np.maximum(*rhats))


def _split(samples: Floats) -> Floats:
    """Split each walker's moves into two halves, as [unknown, half, move]."""
    length = samples.shape[1] // 2
    return np.ascontiguousarray(samples[:, -2 * length :].reshape(-1, length, samples.shape[2]).transpose(2, 0, 1))


def _normal_scores(values: Floats) -> Floats:
    """The normal scores of each unknown's ranks. Ties get their mean rank."""
    scores = np.empty((len(values), values[0].size))
    for own, flat in zip(scores, values.reshape(scores.shape), strict=True):
        _, places, counts = np.unique(flat, return_inverse=True, return_counts=True)
        own[:] = ndtri((counts.cumsum() - (counts - 1) / 2 - 3 / 8) / (len(flat) + 1 / 4))[places]
    return scores.reshape(values.shape)
