"""Draws from the binomial distribution, with n trials that each succeed with chance p.

The stochastic methods use it for the number of people who leave a compartment in a step. `binomial` chooses between two
exact methods:

- For a small mean, inversion: it adds up the probability masses from 0 until they pass a uniform draw.
- Otherwise, transformed rejection with a squeeze: the algorithm BTRS of Hörmann (1993), "The generation of binomial
  random variates". The letters a, b, u and v, and the numbers in their formulas, are that paper's.

The parts of a draw are separate functions without loops over draws, so that the code which advances many runs side by
side in vector instructions (`stochastic/binomial_lanes.py`) can use the same arithmetic. A `stream` is the state of the
random number generator. Counts are floats that hold whole numbers, as in all the compiled code.
"""

import math

import numpy as np

from epigas.arrays import Words
from epigas.kernels.core.arithmetic import count_ones
from epigas.kernels.core.elementary import minus_log, small_expm1
from epigas.kernels.core.generator import next_word, uniform
from epigas.kernels.jit import helper, inline

# A binomial whose mean is under this is drawn by inversion. Cited: Hörmann's method needs a mean of at least 10.
LEAST_MEAN_FOR_REJECTION = 10.0
# Inversion searches no further than this. Derived: with a mean under 10, the chance of more is below 1e-60.
MOST_BY_INVERSION = 100.0
# `binomial_by_tosses` passes more trials than this to `binomial`. Chosen by judgement: tossing is the quicker for few
# trials, but its cost grows with n, and `binomial`'s does not.
_MOST_TOSSES = 512
_WORD_BITS = 64

# The constants of `mass_at_zero`. Derived: for p ≤ 1/2 and n p < 10, −n ln(1 − p) is under 15, and seven halvings bring
# that within the range of `small_expm1`. The result is raised by the share _MASS_EXCESS, which outweighs its error, as
# the tests check.
_LARGEST_HAZARD = 15.0
_HALVINGS = 7
_HALVED = 1 / 2**_HALVINGS
_MASS_EXCESS = 3e-11

# ln k! is looked up for k under this. Chosen by judgement: a look-up is quicker than Stirling's formula, but a longer
# table would take more than these 32 KB of the processor's cache.
_TABULATED_FACTORIALS = 4096
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TABULATED_FACTORIALS)])
# The error of Stirling's formula is looked up for k under this. Derived: from there on its series is within 2e-12.
_TABULATED_CORRECTIONS = 16
_STIRLING_CORRECTIONS = np.array(
    [
        math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2
        for k in range(_TABULATED_CORRECTIONS)
    ]
)


@inline
def _stirling_correction(k: float) -> float:
    """Give what Stirling's formula leaves out of ln k!."""
    if k < _TABULATED_CORRECTIONS:
        return float(_STIRLING_CORRECTIONS[int(k)])
    inverse = 1 / (k + 1)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@inline
def _log_factorial(k: float) -> float:
    """Look up ln k!. The index is unsigned to spare numba a test for a negative one."""
    return float(_LOG_FACTORIALS[np.uint64(int(k))])


@helper
def log_mass_over_mode(n: float, p: float, k: float) -> float:
    """Give ln(P(k) / P(mode)), where P is the binomial's probability mass."""
    mode = np.floor((n + 1) * p)
    if n < _TABULATED_FACTORIALS:
        factorials_at_mode = _log_factorial(mode) + _log_factorial(n - mode)
        factorials_at_k = _log_factorial(k) + _log_factorial(n - k)
        return float(factorials_at_mode - factorials_at_k - (k - mode) * minus_log(p / (1 - p)))
    # This is Stirling's formula, arranged so that no large terms cancel.
    return float(
        (n - mode + 0.5) * math.log1p((k - mode) / (n - k + 1))
        - (mode + 0.5) * math.log1p((k - mode) / (mode + 1))
        + (k - mode) * math.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        + _stirling_correction(mode)
        + _stirling_correction(n - mode)
        - _stirling_correction(k)
        - _stirling_correction(n - k)
    )


@inline
def _envelope(n: float, p: float) -> tuple[float, float, float]:
    """Give the standard deviation, and Hörmann's a and b, which shape the envelope that candidates are drawn from."""
    deviation = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    return deviation, a, b


@inline
def binomial_candidate(n: float, p: float, u: float, v: float) -> tuple[float, bool]:
    """Turn the uniforms u and v into a candidate, and say whether the squeeze accepts it at once.

    The *squeeze* is a cheap test that accepts most candidates. The method needs p ≤ 1/2 and n p ≥ 10.
    """
    _, a, b = _envelope(n, p)
    distance_to_edge = 0.5 - abs(u - 0.5)
    candidate = float(np.floor((2 * a / distance_to_edge + b) * (u - 0.5) + n * p + 0.5))
    is_accepted = (distance_to_edge >= 0.07) & (v * b <= 0.92 * b - 4.2)  # Unlike `and`, `&` needs no branch.
    return candidate, is_accepted


@inline
def candidate_height(n: float, p: float, u: float, v: float) -> float:
    """Give the log height of a candidate's point under the envelope. It is accepted if under `log_mass_over_mode`."""
    deviation, a, b = _envelope(n, p)
    squared_distance = (0.5 - abs(u - 0.5)) ** 2
    return -minus_log(v * (2.83 * b + 5.1) * deviation * squared_distance / ((a + b * squared_distance) * b))


@inline
def mass_bounds(n: float, p: float, k: float) -> tuple[float, float]:
    """Give a lower and an upper bound on `log_mass_over_mode`, which decide most candidates without a logarithm.

    They are the normal approximation and its error, from the algorithm BTPE of Kachitvichyanukul and Schmeiser (1988).
    """
    variance = n * p * (1 - p)
    from_mode = abs(k - np.floor((n + 1) * p))
    precision = 1 / variance
    normal = -0.5 * from_mode * from_mode * precision
    error = from_mode * precision * ((from_mode * (from_mode * (1 / 3) + 0.625) + 1 / 6) * precision + 0.5)
    if not from_mode < variance / 2 - 1:
        error = np.inf  # The bounds do not hold so far out.
    return normal - error, normal + error


@inline
def binomial_by_rejection(stream: Words, n: float, p: float) -> float:
    """Draw a binomial with p ≤ 1/2 and n p ≥ 10. Each candidate meets the cheapest tests first."""
    while True:
        u = uniform(stream)
        v = uniform(stream)
        candidate, is_accepted = binomial_candidate(n, p, u, v)
        if is_accepted:
            return candidate
        if 0 <= candidate <= n:
            height = candidate_height(n, p, u, v)
            low, high = mass_bounds(n, p, candidate)
            if height < low or (height <= high and height <= log_mass_over_mode(n, p, candidate)):
                return candidate


@inline
def mass_at_zero(n: float, p: float) -> float:
    """Give (1 − p)ⁿ for p ≤ 1/2 and n p < 10, raised slightly so that the masses that follow from it sum to over 1.

    If they summed to less, a uniform draw near 1 could lie beyond them all, and inversion would run far into the tail.
    """
    failure_chance = 1 - p
    # This is −ln(1 − p). The ratio makes up for the digits of a small p that were lost in taking it from 1.
    hazard_per_trial = minus_log(failure_chance) * (p / (1 - failure_chance)) if failure_chance < 1 else p
    hazard = n * hazard_per_trial
    mass = 1 + small_expm1(min(hazard, _LARGEST_HAZARD) * -_HALVED)
    for _ in range(_HALVINGS):
        mass *= mass
    return mass * (1 + _MASS_EXCESS)


@inline
def _binomial_by_inversion(stream: Words, n: float, p: float) -> float:
    """Draw a binomial with p ≤ 1/2 and n p < 10."""
    unspent = uniform(stream)
    if unspent < 1 - n * p:  # The mass at 0 is at least this, so it need not be worked out.
        return 0.0
    mass = mass_at_zero(n, p)
    odds = p / (1 - p)
    successes = 0.0
    while unspent > mass and successes < min(n, MOST_BY_INVERSION):
        unspent -= mass
        successes += 1
        mass *= odds * (n - successes + 1) * (1 / successes)
    return successes


@helper
def binomial(stream: Words, n: float, p: float) -> float:
    """Draw the number of successes in n trials. A chance above 1 counts as 1, and an undefined one as 0."""
    if not (0 < n < np.inf and p > 0):  # Rejection would never accept a NaN.
        return 0.0
    if p >= 1:
        return n
    # Both methods need a chance of at most 1/2, so they count whichever of success and failure is rarer.
    rarer_chance = min(p, 1 - p)
    if n * rarer_chance < LEAST_MEAN_FOR_REJECTION:
        rarer_count = _binomial_by_inversion(stream, n, rarer_chance)
    else:
        rarer_count = binomial_by_rejection(stream, n, rarer_chance)
    return rarer_count if p <= 0.5 else n - rarer_count


@inline
def binomial_by_tosses(stream: Words, n: float, p: float) -> float:
    """Draw a binomial more quickly than `binomial` does for up to some hundreds of trials, and call that for more.

    A trial succeeds if its uniform is under p. The two are compared one binary digit at a time, and the first digit at
    which they differ decides the trial: it is a success if p has the 1 there. Whether they differ is a coin toss, so
    one random word settles a digit for 64 trials, and each digit decides about half of those that are left.
    """
    if not (n <= _MOST_TOSSES and 0 < p < 1):
        return binomial(stream, n, p)
    undecided = int(n)
    digits_of_p = np.uint64(p * 2.0**63) << np.uint64(1)  # The next digit is the top bit.
    successes = 0
    while undecided and digits_of_p:
        full_words = (undecided - 1) >> 6  # This divides by 64, and leaves from 1 to 64 trials for the last word.
        spare_bits = _WORD_BITS * (full_words + 1) - undecided
        decided = 0
        for _ in range(full_words):
            decided += count_ones(next_word(stream))
        decided += count_ones(next_word(stream) >> np.uint64(spare_bits))
        digit = int(np.int64(digits_of_p >> np.uint64(63)))
        successes += decided * digit  # The processor could not predict a branch on the digit.
        undecided -= decided
        digits_of_p <<= np.uint64(1)
    return float(successes)


@helper
def positive_binomial(stream: Words, n: float, p: float) -> float:
    """Draw a binomial given that it is above 0: first the position of the first success, and then the later trials."""
    if p >= 1:
        return n
    # The position has a geometric distribution that is cut off at n, and is drawn by inversion.
    log_failure_chance = math.log1p(-p)
    log_survival = math.log1p(uniform(stream) * math.expm1(n * log_failure_chance))
    first_success = min(n, float(np.floor(log_survival / log_failure_chance)) + 1)
    return 1 + binomial(stream, n - first_success, p)
