"""Random streams (xoshiro256++, by Blackman and Vigna) and the distributions drawn from them.

Counts are floats that hold whole numbers, as everywhere in the kernels.
"""

import math

import numpy as np

from epigas.arrays import Words
from epigas.kernels.core.arithmetic import count_ones, fused, reversed_bytes
from epigas.kernels.jit import helper, inline

# A binomial whose mean is under FEW is drawn by inversion, which searches no further than MOST_BY_INVERSION.
FEW, MOST_BY_INVERSION = 10.0, 100.0
TRIALS = 2.0**50  # of the binomial that stands for a Poisson
_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
ONE_BITS = _U(0x3FF0000000000000)
MANTISSA = _U(0x000FFFFFFFFFFFFF)
ROOT_HALF_BITS = _U(0x3FE6A09E667F3BCD)
_LOG_TWO = math.log(2)
_MOST_TOSSES = 512  # the most trials for which `binomial_by_tosses` does not fall back on `binomial`
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(4096)])
_STIRLING_REST = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(16)]
)


@inline
def scramble(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@helper
def seed_stream(stream: Words, seed: int, run: int, branch: int) -> None:
    """Start the stream that belongs to one seed, run and branch."""
    word = scramble(scramble(scramble(_U(seed) + _GOLDEN) + _U(branch)) + _U(run))
    for i in range(4):
        word += _GOLDEN
        stream[i] = scramble(word)


@inline
def turn(
    a: np.uint64, b: np.uint64, c: np.uint64, d: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64, np.uint64]:
    """One turn of the generator: its output, then its next state."""
    both = a + d
    output = ((both << _U(23)) | (both >> _U(41))) + a
    c ^= a
    d ^= b
    return output, a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))


@inline
def to_unit(word: np.uint64) -> float:
    """A float strictly between 0 and 1, from the top 52 bits."""
    return float(_U((word >> _U(12)) | ONE_BITS).view(np.float64)) - (1 - 2.0**-53)


@inline
def _next_word(stream: Words) -> np.uint64:
    word, stream[0], stream[1], stream[2], stream[3] = turn(stream[0], stream[1], stream[2], stream[3])
    return word


@inline
def uniform(stream: Words) -> float:
    return to_unit(_next_word(stream))


@inline
def keyed_uniform(key: np.uint64, number: int) -> float:
    """The uniform at position `number` in the SplitMix64 sequence of a key, without drawing those before it."""
    return to_unit(scramble(key + _U(number) * _GOLDEN))


@inline
def minus_log(value: float) -> float:
    """−ln(value) within 1e-12, in plain arithmetic: it vectorises, and is the same on every machine."""
    shifted = np.float64(value).view(np.uint64) + (ONE_BITS - ROOT_HALF_BITS)
    exponent = float(np.int32(shifted >> _U(52)) - 1023)
    mantissa = float(_U((shifted & MANTISSA) + ROOT_HALF_BITS).view(np.float64))
    z = (mantissa - 1) / (mantissa + 1)
    w = z * z
    square = w * w
    series = fused(square, -2 / 13, fused(w, -2 / 11, -2 / 9))
    series = fused(square, series, fused(w, -2 / 7, -2 / 5))
    series = fused(square, series, fused(w, -2 / 3, -2.0))
    return fused(z, series, exponent * -_LOG_TWO)


@inline
def _exp_less_one(value: float) -> float:
    """e^value − 1, for a value within 1/6 of 0."""
    square = value * value
    series = fused(square, 1 / 3628800, fused(value, 1 / 362880, 1 / 40320))
    series = fused(square, series, fused(value, 1 / 5040, 1 / 720))
    series = fused(square, series, fused(value, 1 / 120, 1 / 24))
    return fused(square, fused(square, series, fused(value, 1 / 6, 1 / 2)), value)


@inline
def chance_of(hazard: float) -> float:
    """1 − e^(−hazard), with a relative error under 1e-14, in plain arithmetic."""
    less_one = _exp_less_one(min(hazard, 40.0) * (-1 / 256))
    for _ in range(8):
        less_one *= 2 + less_one
    return -less_one


@inline
def exponential(stream: Words) -> float:
    return minus_log(uniform(stream))


@inline
def choice_and_wait(stream: Words) -> tuple[float, float]:
    """A uniform that chooses an event, and a unit exponential for the next wait, both from one random word.

    The uniform reads the word from its top, and the wait reads it with its bytes reversed. So a choice of probability
    2⁻ᵏ leaves the wait 64 − k independent bits, less up to a byte.
    """
    word = _next_word(stream)
    return to_unit(word), minus_log(to_unit(reversed_bytes(word)))


@inline
def below(stream: Words, count: float) -> int:
    """A whole number from 0 to count − 1."""
    return int(uniform(stream) * count)


@inline
def normal_pair(stream: Words) -> tuple[float, float]:
    """Two independent standard normals, by Marsaglia's polar method."""
    while True:
        x = 2 * uniform(stream) - 1
        y = 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            scale = math.sqrt(2 * minus_log(square) / square)
            return x * scale, y * scale


@inline
def _stirling_rest(k: float) -> float:
    """What Stirling's formula leaves out of ln k!."""
    if k < 16:
        return float(_STIRLING_REST[int(k)])
    inverse = 1 / (k + 1)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@helper
def log_mass_over_mode(n: float, p: float, k: float) -> float:
    """ln of the binomial mass at k over that at the mode, in a form that keeps its digits at large n."""
    mode = np.floor((n + 1) * p)
    if n < len(_LOG_FACTORIALS):
        at_mode = _LOG_FACTORIALS[_U(int(mode))] + _LOG_FACTORIALS[_U(int(n - mode))]
        at_k = _LOG_FACTORIALS[_U(int(k))] + _LOG_FACTORIALS[_U(int(n - k))]
        return float(at_mode - at_k - (k - mode) * minus_log(p / (1 - p)))
    return float(
        (n - mode + 0.5) * math.log1p((k - mode) / (n - k + 1))
        - (mode + 0.5) * math.log1p((k - mode) / (mode + 1))
        + (k - mode) * math.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        + _stirling_rest(mode)
        + _stirling_rest(n - mode)
        - _stirling_rest(k)
        - _stirling_rest(n - k)
    )


# The parts of a binomial draw have no branches, so that `stochastic/binomial_lanes.py` can make many draws at once.


@inline
def _hat(n: float, p: float) -> tuple[float, float, float]:
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    return spread, -0.0873 + 0.0248 * b + 0.01 * p, b


@inline
def binomial_candidate(n: float, p: float, u: float, v: float) -> tuple[float, bool]:
    """Hörmann's transformed rejection, for p ≤ 1/2 and n p ≥ 10: a candidate, and whether it is accepted at once."""
    _, a, b = _hat(n, p)
    edge = 0.5 - abs(u - 0.5)
    return float(np.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)), (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)


@inline
def candidate_height(n: float, p: float, u: float, v: float) -> float:
    """A candidate that was not accepted at once is accepted if this is under `log_mass_over_mode`."""
    spread, a, b = _hat(n, p)
    square = (0.5 - abs(u - 0.5)) ** 2
    return -minus_log(v * (2.83 * b + 5.1) * spread * square / ((a + b * square) * b))


@inline
def mass_bounds(n: float, p: float, k: float) -> tuple[float, float]:
    """Kachitvichyanukul and Schmeiser's bounds on `log_mass_over_mode`, which spare most of its logarithms."""
    variance, gap = n * p * (1 - p), abs(k - np.floor((n + 1) * p))
    inverse = 1 / variance
    normal, doubt = (
        -0.5 * gap * gap * inverse,
        gap * inverse * ((gap * (gap * (1 / 3) + 0.625) + 1 / 6) * inverse + 0.5),
    )
    doubt = doubt if gap < variance / 2 - 1 else np.inf
    return normal - doubt, normal + doubt


@inline
def binomial_by_rejection(stream: Words, n: float, p: float) -> float:
    while True:
        u = uniform(stream)
        v = uniform(stream)
        k, accepted = binomial_candidate(n, p, u, v)
        if accepted:
            return k
        if 0 <= k <= n:
            height, (low, high) = candidate_height(n, p, u, v), mass_bounds(n, p, k)
            if height < low or (height <= high and height <= log_mass_over_mode(n, p, k)):
                return k


@inline
def mass_at_zero(n: float, p: float) -> float:
    """(1 − p)ⁿ for p ≤ 1/2 and n p < 10, raised by 3e-11 so that the masses that follow from it sum to over 1."""
    rest = 1 - p
    hazard = n * (minus_log(rest) * (p / (1 - rest)) if rest < 1 else p)
    mass = 1 + _exp_less_one(min(hazard, 15.0) * (-1 / 128))
    for _ in range(7):
        mass *= mass
    return mass * (1 + 3e-11)


@inline
def _binomial_by_inversion(stream: Words, n: float, p: float) -> float:
    u = uniform(stream)
    if u < 1 - n * p:
        return 0.0
    mass, odds, k = mass_at_zero(n, p), p / (1 - p), 0.0
    while u > mass and k < min(n, MOST_BY_INVERSION):
        u -= mass
        k += 1
        mass *= odds * (n - k + 1) * (1 / k)
    return k


@helper
def binomial(stream: Words, n: float, p: float) -> float:
    if not (0 < n < np.inf and p > 0):  # rejection would never accept a NaN
        return 0.0
    if p >= 1:
        return n
    rare = min(p, 1 - p)
    k = _binomial_by_inversion(stream, n, rare) if n * rare < FEW else binomial_by_rejection(stream, n, rare)
    return k if p <= 0.5 else n - k


@inline
def binomial_by_tosses(stream: Words, n: float, p: float) -> float:
    """A binomial draw that is quicker than `binomial` up to some hundreds of trials, and calls it for more.

    Each trial's uniform is compared with p one binary digit at a time, and a word's bits are the digits of 64 trials.
    About half of those that are undecided differ from p at each digit, and so are decided.
    """
    if not (n <= _MOST_TOSSES and 0 < p < 1):
        return binomial(stream, n, p)
    undecided, digits, hits = int(n), _U(p * 2.0**63) << _U(1), 0
    while undecided and digits:
        words, differing = (undecided - 1) >> 6, 0
        for _ in range(words):
            differing += count_ones(_next_word(stream))
        differing += count_ones(_next_word(stream) >> _U(64 * (words + 1) - undecided))
        hits += differing * int(np.int64(digits >> _U(63)))
        undecided, digits = undecided - differing, digits << _U(1)
    return float(hits)


@inline
def poisson(stream: Words, mean: float) -> float:
    """A binomial with so many trials that its variance is within mean / 2⁵⁰ of Poisson's."""
    return binomial(stream, TRIALS, mean / TRIALS)


@helper
def positive_binomial(stream: Words, n: float, p: float) -> float:
    """A binomial conditioned on being above 0: draw the position of the first success, then the later trials."""
    if p >= 1:
        return n
    log_miss = math.log1p(-p)
    first = min(n, float(np.floor(math.log1p(uniform(stream) * math.expm1(n * log_miss)) / log_miss)) + 1)
    return 1 + binomial(stream, n - first, p)


@inline
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@helper
def hypergeometric(stream: Words, total: float, marked: float, draws: float) -> float:
    """How many marked ones turn up in draws without replacement: inversion, outwards from the mode."""
    rest = total - marked - draws
    least, most = max(0.0, -rest), min(marked, draws)
    if least >= most:
        return most
    mode = min(most, max(least, float(np.floor((draws + 1) * (marked + 1) / (total + 2)))))
    at_mode = math.exp(
        _log_choose(marked, mode) + _log_choose(total - marked, draws - mode) - _log_choose(total, draws)
    )
    # The logarithms lose digits as `total` grows. So the masses are scaled to fall short of 1 in all,
    # and a draw beyond them is made again.
    at_mode *= math.exp(-1e-13 * total)
    while True:
        u = uniform(stream) - at_mode
        low = high = mode
        lower = upper = at_mode
        if u <= 0:
            return mode
        while lower + upper > 1e-18:
            upper *= (marked - high) * (draws - high) / ((high + 1) * (rest + high + 1))
            high += 1
            u -= upper
            if u <= 0:
                return high
            lower *= low * (rest + low) / ((marked - low + 1) * (draws - low + 1))
            low -= 1
            u -= lower
            if u <= 0:
                return low


@inline
def gamma(stream: Words, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z = normal_pair(stream)[0]
        v, u = (1 + c * z) ** 3, uniform(stream)
        if v > 0 and (u < 1 - 0.0331 * z**4 or -minus_log(u) < z * z / 2 + d * (1 - v + math.log(v))):
            return d * v
