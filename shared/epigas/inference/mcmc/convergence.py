"""Whether chains have converged: the rank-normalised diagnostics of Vehtari and others (2021).

`sampler.py` uses them to decide when to stop, and a posterior's result reports them. Each chain has several *walkers*,
which are Markov chains of their own that move in step. A *move* is one iteration. ArviZ has these diagnostics too, but
takes seconds to import, and brings xarray and matplotlib with it.
"""

import numpy as np
from scipy.special import ndtri

from epigas.arrays import Floats

_UNKNOWNS_AT_A_TIME = 32  # chosen by judgement; a larger number takes more memory, and a smaller one more passes


def bulk_ess(samples: Floats) -> Floats:
    """Each unknown's bulk effective sample size, from samples[walker, move, unknown]. A constant counts in full."""
    firsts = range(0, samples.shape[2], _UNKNOWNS_AT_A_TIME)
    return np.concatenate([_bulk_ess(samples[:, :, first : first + _UNKNOWNS_AT_A_TIME]) for first in firsts])


def split_rhat(samples: Floats, chains: int) -> Floats:
    """Each unknown's split R-hat, from samples[walker, move, unknown]: the larger of those for the bulk and the tails.

    The walkers are divided equally among the chains, and a chain's samples are ordered move by move.
    """
    _, moves, unknowns = samples.shape
    by_chain = samples.reshape(chains, -1, moves, unknowns).swapaxes(1, 2).reshape(chains, -1, unknowns)
    halves = _split_in_halves(by_chain)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.asarray(np.maximum(_rhat(halves), _rhat(folded)))


def _bulk_ess(samples: Floats) -> Floats:
    halves = _normal_scores(_split_in_halves(samples))
    unknowns, half_count, length = halves.shape
    means = halves.mean(axis=2, keepdims=True)

    # The autocovariances come from the power spectrum. Padding to twice the length keeps them from wrapping round.
    spectra = np.abs(np.fft.rfft(halves - means, 2 * length)) ** 2
    autocovariances = np.fft.irfft(spectra.mean(axis=1))[:, :length] / length
    within_variance = autocovariances[:, :1] * length / (length - 1)
    total_variance = autocovariances[:, :1] + means.var(axis=1, ddof=1)
    autocorrelations = 1 - (within_variance - autocovariances) / total_variance.clip(min=1e-300)
    autocorrelations[:, 0] = 1

    # Geyer's initial monotone sequence sums the pairs of lags, for as long as they are positive and made to fall.
    pair_sums = autocorrelations[:, : length // 2 * 2].reshape(unknowns, -1, 2).sum(axis=2)
    autocorrelation_time = 2 * np.minimum.accumulate(pair_sums, axis=1).clip(min=0).sum(axis=1) - 1
    varies = np.ptp(halves, axis=(1, 2)) > 0
    return np.asarray(half_count * length / np.where(varies, autocorrelation_time.clip(min=1), 1))


def _rhat(halves: Floats) -> Floats:
    """R-hat of the normal scores of halves[unknown, half, move]. It is 1 for a constant."""
    scores = _normal_scores(halves)
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    between = scores.mean(axis=2).var(axis=1, ddof=1)
    variance_ratio = 1 - 1 / scores.shape[2] + between / within.clip(min=1e-12)
    return np.asarray(np.sqrt(np.where(between > 0, variance_ratio, 1)))


def _split_in_halves(samples: Floats) -> Floats:
    """Split each row of samples[row, move, unknown] into two halves, as [unknown, half, move]."""
    length = samples.shape[1] // 2
    return np.ascontiguousarray(samples[:, -2 * length :].reshape(-1, length, samples.shape[2]).transpose(2, 0, 1))


def _normal_scores(values: Floats) -> Floats:
    """Replace values[unknown, ...] by the normal scores of their ranks, by Blom's formula. Ties get their mean rank."""
    scores = np.empty((len(values), values[0].size))
    for unknown, flat in enumerate(values.reshape(scores.shape)):
        _, distinct_of_value, ties = np.unique(flat, return_inverse=True, return_counts=True)
        ranks = ties.cumsum() - (ties - 1) / 2
        scores[unknown] = ndtri((ranks - 3 / 8) / (len(flat) + 1 / 4))[distinct_of_value]
    return scores.reshape(values.shape)
