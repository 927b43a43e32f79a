"""Exponential, normal, gamma, Poisson and hypergeometric draws, for the stochastic methods and the agents.

They are built on the uniform draws of `generator.py` and the portable logarithm of `elementary.py`. The binomial
distribution has a file of its own, `binomial_draws.py`.

Each draw takes a `stream`, which is the state of one run's random number generator, and advances it. Counts are floats
that hold whole numbers, as in all the compiled code.
"""

import math

import numpy as np

from epigas.arrays import Words
from epigas.kernels.core.arithmetic import reversed_bytes
from epigas.kernels.core.binomial_draws import (
    binomial,
)
from epigas.kernels.core.elementary import minus_log
from epigas.kernels.core.generator import (
    next_word,
    uniform,
    word_to_uniform,
)
from epigas.kernels.jit import helper, inline

# The trials of the binomial that stands for a Poisson. Chosen by judgement: fewer would make its variance fall shorter,
# and a float cannot count many more exactly.
POISSON_TRIALS = 2.0**50

# The two constants of `hypergeometric` are chosen by judgement. This one, times the population, must exceed the
# rounding error in a log probability. A larger one would have more draws thrown away.
_LOG_ERROR_PER_PERSON = 1e-13
# The search of the tails ends at this mass, which is too small for a uniform draw to resolve.
_NEGLIGIBLE_MASS = 1e-18


@inline
def exponential(stream: Words) -> float:
    """Draw an exponential with mean 1."""
    return minus_log(uniform(stream))


@inline
def choice_and_wait(stream: Words) -> tuple[float, float]:
    """Draw a uniform that chooses an event, and an exponential with mean 1 for the next wait, from one random word.

    That halves the generator's work in Gillespie's method. The uniform reads the word from its top, and the wait reads
    it with its bytes reversed. A choice of probability 2⁻ᵏ depends on only the top k bits, so the wait's leading
    64 − k bits, rounded down to whole bytes, are independent of the choice.
    """
    word = next_word(stream)
    return word_to_uniform(word), minus_log(word_to_uniform(reversed_bytes(word)))


@inline
def normal_pair(stream: Words) -> tuple[float, float]:
    """Draw two independent standard normals by Marsaglia's polar method, from a random point in the unit disc."""
    while True:
        x = 2 * uniform(stream) - 1
        y = 2 * uniform(stream) - 1
        squared_radius = x * x + y * y
        if squared_radius < 1:
            scale = math.sqrt(2 * minus_log(squared_radius) / squared_radius)
            return x * scale, y * scale


@inline
def gamma(stream: Words, shape: float) -> float:
    """Draw a gamma with scale 1 and a shape of at least 1.

    The method, its letters and its numbers are from Marsaglia and Tsang (2000), "A simple method for generating gamma
    variables".
    """
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x, _ = normal_pair(stream)
        v = (1 + c * x) ** 3
        u = uniform(stream)
        if v > 0:
            if u < 1 - 0.0331 * x**4:  # This squeeze accepts most candidates without a logarithm.
                return d * v
            if -minus_log(u) < x * x / 2 + d * (1 - v + math.log(v)):
                return d * v


@inline
def poisson(stream: Words, mean: float) -> float:
    """Draw a Poisson, as a binomial with so many trials that its variance is short by a share of only mean / 2⁵⁰."""
    return binomial(stream, POISSON_TRIALS, mean / POISSON_TRIALS)


@inline
def _log_choose(n: float, k: float) -> float:
    """Give the logarithm of the binomial coefficient, n choose k."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@helper
def hypergeometric(stream: Words, total: float, marked: float, draws: float) -> float:
    """Draw how many of the `marked` people are in a sample of `draws` from `total`, taken without replacement.

    The method is inversion, outwards from the mode. Each probability mass follows from its neighbour by a ratio.
    """
    unmarked_less_draws = total - marked - draws
    least = max(0.0, -unmarked_less_draws)
    most = min(marked, draws)
    if least >= most:
        return most
    mode = float(np.floor((draws + 1) * (marked + 1) / (total + 2)))
    mode = min(most, max(least, mode))
    mass_at_mode = math.exp(
        _log_choose(marked, mode) + _log_choose(total - marked, draws - mode) - _log_choose(total, draws)
    )
    # The logarithms lose digits as `total` grows. Masses that summed to over 1 would cut off the tails, so they are
    # scaled to fall short of 1, and a uniform that lies beyond them all is drawn again.
    mass_at_mode *= math.exp(-_LOG_ERROR_PER_PERSON * total)
    while True:
        unspent = uniform(stream) - mass_at_mode
        if unspent <= 0:
            return mode
        low = high = mode
        mass_at_low = mass_at_high = mass_at_mode
        while mass_at_low + mass_at_high > _NEGLIGIBLE_MASS:
            mass_at_high *= (marked - high) * (draws - high) / ((high + 1) * (unmarked_less_draws + high + 1))
            high += 1
            unspent -= mass_at_high
            if unspent <= 0:
                return high
            mass_at_low *= low * (unmarked_less_draws + low) / ((marked - low + 1) * (draws - low + 1))
            low -= 1
            unspent -= mass_at_low
            if unspent <= 0:
                return low
