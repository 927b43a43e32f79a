"""The log likelihood of observed counts under each observation model, which a request calls its *loss*.

`mean` is the count that the epidemic model predicts. What `noise` means depends on the loss.

| Loss | Observation model | `noise` |
|---|---|---|
| squares | count ~ Normal(mean, σ) | σ |
| log_squares | ln(1 + count) ~ Normal(ln(1 + mean), σ) | σ |
| poisson | count ~ Poisson(mean) | Not used |
| negative_binomial | count has the variance mean + mean² / k | The dispersion k |
| binomial | count ~ Binomial(mean / p, p) | The chance p that a case is reported |

A log likelihood is the sum of `constant_part` and `varying_part`, so that `particles.py` can work out the first just
once for many particles. `inference/likelihoods.py` calls `sum_log_likelihoods` for deterministic solves.
"""

import math

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import inline, kernel

KINDS = ("squares", "log_squares", "poisson", "negative_binomial", "binomial")
SQUARES, LOG_SQUARES, POISSON, NEGATIVE_BINOMIAL, BINOMIAL = range(len(KINDS))

# This is added to a solve's means. A mean of 0 would make any positive count impossible, and an optimiser could then
# not tell a poor fit from a worse one. It was chosen by judgement to be far too small to move a real fit.
LEAST_MEAN = 1e-9

# A binomial's trials are recovered by a division, so they may differ from the count by this share of it and still be
# taken as equal. It was chosen by judgement to be well above a float's rounding, and far under one person.
_TRIALS_ROUNDING = 1e-12


@inline
def constant_part(kind: int, count: float, noise: float) -> float:
    """Return the terms of a count's log likelihood that do not depend on the predicted mean."""
    if kind in (SQUARES, LOG_SQUARES):
        # The Jacobian makes this a density of the count itself, and not of its logarithm.
        log_jacobian = math.log1p(count) if kind == LOG_SQUARES else 0.0
        return -math.log(noise * math.sqrt(math.tau)) - log_jacobian
    if kind == NEGATIVE_BINOMIAL:
        return math.lgamma(count + noise) - math.lgamma(noise) - math.lgamma(count + 1) - count * math.log(noise)
    return -math.lgamma(count + 1)


@inline
def varying_part(kind: int, count: float, mean: float, noise: float) -> float:
    """Return the terms of a count's log likelihood that depend on the predicted mean."""
    if kind in (SQUARES, LOG_SQUARES):
        residual = mean - count if kind == SQUARES else math.log1p(mean) - math.log1p(count)
        return -0.5 * (residual / noise) ** 2
    if kind == BINOMIAL:
        unreported = mean / noise - count
        if abs(unreported) <= _TRIALS_ROUNDING * count:  # this also avoids 0 × ln 0 where every case is reported
            return math.lgamma(count + 1) + count * math.log(noise)
        if unreported < 0:
            return -np.inf
        log_arrangements = math.lgamma(count + unreported + 1) - math.lgamma(unreported + 1)
        return log_arrangements + count * math.log(noise) + unreported * math.log1p(-noise)
    count_log_mean = count * math.log(mean) if count > 0 else 0.0
    if kind == POISSON:
        return count_log_mean - mean
    return count_log_mean - (count + noise) * math.log1p(mean / noise)


@kernel
def sum_log_likelihoods(
    kinds: Ints,
    series_starts: Ints,
    counts: Floats,
    means: Floats,
    noises: Floats,
    least_mean: float,
    lenient: bool,
    out: Floats,
) -> None:
    """Fill out[solve, series] with the log likelihood of each observed series under each solve of the model.

    The series lie end to end in counts[point] and means[solve, point], and `series_starts` says where each begins and
    where the last ends. Their losses are kinds[series], with noises[solve, series]. `least_mean` is added to each mean,
    except under the two normal losses.

    A binomial count is impossible if the model has fewer cases than were reported. The difference is the *shortfall*. A
    deterministic solve has fractions of people, so the likelihood falls linearly to 0 as the shortfall grows to one
    person. With `lenient`, which is for optimisers, the likelihood falls only as (cases / count) to the power of the
    count, so that there is always a slope to follow.
    """
    for solve in range(len(means)):
        for series in range(len(kinds)):
            kind = kinds[series]
            noise = noises[solve, series]
            added_to_mean = 0.0 if kind in (SQUARES, LOG_SQUARES) else least_mean
            total = 0.0
            for point in range(series_starts[series], series_starts[series + 1]):
                count = counts[point]
                mean = means[solve, point] + added_to_mean
                if kind == BINOMIAL and mean < noise * count:
                    # The point is scored as if there were just enough cases, with a penalty for the shortfall.
                    shortfall = count - mean / noise
                    if lenient:
                        total += count * math.log1p(-shortfall / count)
                    else:
                        total += math.log(max(0.0, 1 - shortfall))
                    mean = noise * count
                total += constant_part(kind, count, noise) + varying_part(kind, count, mean, noise)
            out[solve, series] = total
