"""The log likelihood of one observed count under each loss.

`noise` is a Gaussian loss's standard deviation, the negative binomial's dispersion, or the binomial's chance.
"""

import math

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.jit import inline, kernel

KINDS = ("squares", "log_squares", "poisson", "negative_binomial", "binomial")
SQUARES, LOG_SQUARES, POISSON, NEGATIVE_BINOMIAL, BINOMIAL = range(len(KINDS))
LEAST_MEAN = 1e-9  # added to a solve's means, so that an optimiser can tell a poor fit from a worse one


@inline
def constant_part(kind: int, count: float, noise: float) -> float:
    """The part that does not depend on the model."""
    if kind <= LOG_SQUARES:
        return -math.log(noise * math.sqrt(math.tau)) - (math.log1p(count) if kind == LOG_SQUARES else 0.0)
    if kind == NEGATIVE_BINOMIAL:
        return math.lgamma(count + noise) - math.lgamma(noise) - math.lgamma(count + 1) - count * math.log(noise)
    return -math.lgamma(count + 1)


@inline
def varying_part(kind: int, count: float, mean: float, noise: float) -> float:
    if kind <= LOG_SQUARES:
        return -0.5 * ((mean - count if kind == SQUARES else math.log1p(mean) - math.log1p(count)) / noise) ** 2
    if kind == BINOMIAL:
        missed = mean / noise - count
        if abs(missed) <= 1e-12 * count:
            return math.lgamma(count + 1) + count * math.log(noise)
        if missed < 0:
            return -np.inf
        ways = math.lgamma(count + missed + 1) - math.lgamma(missed + 1)
        return ways + count * math.log(noise) + missed * math.log1p(-noise)
    hits = count * math.log(mean) if count > 0 else 0.0
    return hits - (mean if kind == POISSON else (count + noise) * math.log1p(mean / noise))


@kernel
def sum_log_likelihoods(
    kinds: Ints, edges: Ints, counts: Floats, means: Floats, noises: Floats, least: float, lenient: bool, out: Floats
) -> None:
    """Fill out[solve, series] from means[solve, point] and noises[solve, series].

    `edges` divide the points among the series. `least` is added to each mean, except under the Gaussian losses.

    A binomial count is impossible with fewer people than were counted. A solve has fractions of people, so the
    likelihood falls linearly to 0 as the shortfall grows to one person. With `lenient`, which is for optimisers, it
    falls only as a power of the people.
    """
    for solve in range(len(means)):
        for series in range(len(kinds)):
            kind, noise, total = kinds[series], noises[solve, series], 0.0
            for point in range(edges[series], edges[series + 1]):
                count, mean = counts[point], means[solve, point] + least * (kind >= POISSON)
                if kind == BINOMIAL and mean < noise * count:
                    short = count - mean / noise
                    total += count * math.log1p(-short / count) if lenient else math.log(max(0.0, 1 - short))
                    mean = noise * count
                total += constant_part(kind, count, noise) + varying_part(kind, count, mean, noise)
            out[solve, series] = total
