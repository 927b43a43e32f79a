"""The random number generator, xoshiro256++ (Blackman and Vigna 2021), and uniform draws from it.

A *stream* is the generator's state, an array of four 64-bit words. Each stochastic run has streams of its own, seeded
from the request's seed and the run's number, so its result does not depend on which worker makes it or in what order.
`random.py` builds the other distributions on these draws.

The shifts and multipliers are those of the published algorithms. Each is wrapped in `np.uint64`, since numba would
turn a mixture of signed and unsigned integers into a float.
"""

import numpy as np

from epigas.arrays import Words
from epigas.kernels.jit import helper, inline

ONE_BITS = np.uint64(0x3FF0000000000000)  # the float 1.0, read as an integer
STREAM_WORDS = 4
_SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


@inline
def scramble(word: np.uint64) -> np.uint64:
    """Hash a word, with the output function of the SplitMix64 generator."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def seed_stream(stream: Words, seed: int, run: int, branch: int) -> None:
    """Start the stream that belongs to one seed, run and branch. Each branch gives the same run an independent stream.

    The three are hashed together, and SplitMix64 then fills the state, as xoshiro's authors advise.
    """
    word = scramble(np.uint64(seed) + _SPLITMIX_INCREMENT)
    word = scramble(word + np.uint64(branch))
    word = scramble(word + np.uint64(run))
    for index in range(STREAM_WORDS):
        word += _SPLITMIX_INCREMENT
        stream[index] = scramble(word)


@inline
def xoshiro_step(
    s0: np.uint64, s1: np.uint64, s2: np.uint64, s3: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64, np.uint64]:
    """Take one step of xoshiro256++ from the state s0 to s3. Returns its output, and then the next state."""
    ends = s0 + s3
    output = ((ends << np.uint64(23)) | (ends >> np.uint64(41))) + s0  # The two shifts rotate it left by 23 bits.
    s2 ^= s0
    s3 ^= s1
    next_s0 = s0 ^ s3
    next_s1 = s1 ^ s2
    next_s2 = s2 ^ (s1 << np.uint64(17))
    next_s3 = (s3 << np.uint64(45)) | (s3 >> np.uint64(19))
    return output, next_s0, next_s1, next_s2, next_s3


@inline
def next_word(stream: Words) -> np.uint64:
    """Draw 64 random bits, and advance the stream."""
    word, stream[0], stream[1], stream[2], stream[3] = xoshiro_step(stream[0], stream[1], stream[2], stream[3])
    return word


@inline
def word_to_uniform(word: np.uint64) -> float:
    """Turn the top 52 bits of a word into a float strictly between 0 and 1, so that its logarithm is finite."""
    # The bits become the fraction of a float in [1, 2). Taking off a little less than 1 then keeps it clear of 0.
    from_one_to_two = float(np.uint64((word >> np.uint64(12)) | ONE_BITS).view(np.float64))
    return from_one_to_two - (1 - 2.0**-53)


@inline
def uniform(stream: Words) -> float:
    """Draw a float strictly between 0 and 1."""
    return word_to_uniform(next_word(stream))


@inline
def uniform_index(stream: Words, count: float) -> int:
    """Draw a whole number from 0 to count − 1, each with the same chance."""
    return int(uniform(stream) * count)


@inline
def keyed_uniform(key: np.uint64, position: int) -> float:
    """Give the uniform at a position in the SplitMix64 sequence of a key, without drawing those before it."""
    return word_to_uniform(scramble(key + np.uint64(position) * _SPLITMIX_INCREMENT))
