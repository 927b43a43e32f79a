"""Binomial draws for many runs at once, each from its own random stream, for `leap_lanes.py`.

Each run has a *lane*, which is its position in every row of numbers here. The draws are the very ones that
`core/binomial_draws.py` makes for one run, by the same two methods. Both count the rarer outcome of the n trials, so
that its chance p is at most 1/2. A mean under LEAST_MEAN_FOR_REJECTION is drawn by inversion, and a larger one by
transformed rejection (Hörmann 1993).

The loops over all lanes have no branches, so LLVM turns them into vector instructions. That is why they use `&` and
`a if condition else b` in place of `and` and `if`, add up comparisons, and compute values in lanes that do not need
them. The few draws that their first candidate does not settle are finished one by one.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epigas.arrays import Floats, Ints, Words
from epigas.kernels.core import binomial_draws
from epigas.kernels.core.binomial_draws import LEAST_MEAN_FOR_REJECTION
from epigas.kernels.core.generator import STREAM_WORDS, word_to_uniform, xoshiro_step
from epigas.kernels.jit import helper, inline

LANES = 64  # the most for which a set of lanes fits in one word, with a bit for each
_VECTOR_LENGTH = 8  # the floats in the widest vector instructions

# Where each row of `Draws.numbers` starts. In one flat array, the compiler can see that the rows do not overlap.
TRIALS = 0 * LANES  # n, which the caller gives
CHANCE = 1 * LANES  # the chance of success, which the caller gives
DRAWN = 2 * LANES  # the result
_RARE_CHANCE = 3 * LANES  # p, the chance of the rarer outcome
_MEAN = 4 * LANES  # n p, or _NOT_RANDOM
_U = 5 * LANES  # the uniform for inversion, or the first of Hörmann's two
_V = 6 * LANES  # his second
_MASS = 7 * LANES  # in inversion, the probability of the present count
_ODDS = 8 * LANES  # p / (1 − p)
_U_LEFT = 9 * LANES  # the uniform, less the probabilities of all smaller counts
_NUMBERS = 10 * LANES

# Rejection comes after inversion, and reuses its rows. The bounds on a candidate's log probability replace the uniforms
# from which the candidate came.
_PACKED_TRIALS = _MASS
_CANDIDATE = _U_LEFT
_HEIGHT = _ODDS
_LOWER_BOUND = _U
_UPPER_BOUND = _V

_NOT_RANDOM = -1.0  # in place of the mean, where the result is certain and no random number may be used
_HARMLESS_CHANCE = 0.25  # in place of p in such a lane; any value that keeps the arithmetic finite would serve


class Draws(NamedTuple):
    """The inputs, results and workspace of `draw_binomials`."""

    numbers: Floats  # the rows above, end to end
    streams: Words  # [word × LANES + lane]: the state of each lane's generator
    one_stream: Words  # a copy of one lane's, for a draw that is finished alone
    pending: Ints  # the lanes whose candidates need the full test; then, from LANES on, a flag for each lane


def new_draws() -> Draws:
    return Draws(
        numbers=np.zeros(_NUMBERS),
        streams=np.ones(STREAM_WORDS * LANES, np.uint64),
        one_stream=np.zeros(STREAM_WORDS, np.uint64),
        pending=np.zeros(2 * LANES, np.int64),
    )


@inline
def _draw_uniforms(numbers: Floats, streams: Words, row: int, least_mean: float) -> None:
    """Draw a uniform for each lane into `row`. Only lanes whose mean is at least `least_mean` advance their streams."""
    for lane in range(LANES):
        old0 = streams[lane]
        old1 = streams[LANES + lane]
        old2 = streams[2 * LANES + lane]
        old3 = streams[3 * LANES + lane]
        word, new0, new1, new2, new3 = xoshiro_step(old0, old1, old2, old3)
        # new ^ ((old ^ new) & mask) is the old word if every bit of the mask is set, and the new word if none is.
        keep_old = np.uint64(0) if numbers[_MEAN + lane] >= least_mean else ~np.uint64(0)
        numbers[row + lane] = word_to_uniform(word)
        streams[lane] = new0 ^ ((old0 ^ new0) & keep_old)
        streams[LANES + lane] = new1 ^ ((old1 ^ new1) & keep_old)
        streams[2 * LANES + lane] = new2 ^ ((old2 ^ new2) & keep_old)
        streams[3 * LANES + lane] = new3 ^ ((old3 ^ new3) & keep_old)


@inline
def _draw_by_inversion(numbers: Floats) -> None:
    """Draw in the lanes with small means: count up from 0 until the probabilities so far exceed the lane's uniform.

    A lane that has finished, or that takes no part, has −∞ left of its uniform.
    """
    for lane in range(LANES):
        trials = numbers[TRIALS + lane]
        chance = numbers[_RARE_CHANCE + lane]
        mean = numbers[_MEAN + lane]
        numbers[_MASS + lane] = binomial_draws.mass_at_zero(trials, chance)
        numbers[_ODDS + lane] = chance / (1 - chance)
        numbers[_U_LEFT + lane] = numbers[_U + lane] if (mean >= 0) & (mean < LEAST_MEAN_FOR_REJECTION) else -np.inf
    count = 0.0
    lanes_going_on = 1
    while lanes_going_on and count < binomial_draws.MOST_BY_INVERSION:
        count += 1
        lanes_going_on = 0
        for lane in range(LANES):
            trials = numbers[TRIALS + lane]
            mass = numbers[_MASS + lane]
            u_left = numbers[_U_LEFT + lane]
            goes_on = (u_left > mass) & (count <= trials)
            lanes_going_on += goes_on
            next_mass = mass * (numbers[_ODDS + lane] * (trials - count + 1) * (1 / count))
            numbers[DRAWN + lane] += 1.0 if goes_on else 0.0
            numbers[_U_LEFT + lane] = u_left - mass if goes_on else -np.inf
            numbers[_MASS + lane] = next_mass if goes_on else 0.0


@inline
def _propose_candidates(numbers: Floats, pending: Ints) -> int:
    """Put a candidate in the row DRAWN for each lane with a large mean. Most are accepted at once.

    The lanes of the others are listed at the start of `pending`, and their number is returned.
    """
    for lane in range(LANES):
        is_large = numbers[_MEAN + lane] >= LEAST_MEAN_FOR_REJECTION
        candidate, is_accepted = binomial_draws.binomial_candidate(
            numbers[TRIALS + lane], numbers[_RARE_CHANCE + lane], numbers[_U + lane], numbers[_V + lane]
        )
        numbers[DRAWN + lane] = candidate if is_large else numbers[DRAWN + lane]
        pending[LANES + lane] = is_large & (not is_accepted)
    pending_count = 0
    for lane in range(LANES):  # a lane without the flag is overwritten by the next
        pending[np.uint64(pending_count)] = lane
        pending_count += pending[LANES + lane]
    return pending_count


@inline
def _squeeze(numbers: Floats, pending: Ints, pending_count: int) -> np.uint64:
    """Accept the pending candidates whose heights are under a cheap lower bound on their log probability.

    A candidate is accepted if its *height*, which comes from its two uniforms, is under the logarithm of its
    probability over the mode's. The candidates' numbers are first packed into the start of each row, so that few
    vectors are needed. Returns a bit for each packed position whose candidate is still unsettled.
    """
    for packed in range(pending_count):
        lane = pending[packed]
        for row in (_RARE_CHANCE, _U, _V):  # unsigned indices spare numba a test for negative ones
            numbers[np.uint64(row + packed)] = numbers[np.uint64(row + lane)]
        numbers[_PACKED_TRIALS + packed] = numbers[np.uint64(TRIALS + lane)]
        numbers[_CANDIDATE + packed] = numbers[np.uint64(DRAWN + lane)]

    in_whole_vectors = (pending_count + _VECTOR_LENGTH - 1) & ~(_VECTOR_LENGTH - 1)  # the count, rounded up
    for packed in range(in_whole_vectors):
        trials = numbers[_PACKED_TRIALS + packed]
        chance = numbers[_RARE_CHANCE + packed]
        height = binomial_draws.candidate_height(trials, chance, numbers[_U + packed], numbers[_V + packed])
        lower, upper = binomial_draws.mass_bounds(trials, chance, numbers[_CANDIDATE + packed])
        numbers[_LOWER_BOUND + packed] = lower
        numbers[_UPPER_BOUND + packed] = upper
        numbers[_HEIGHT + packed] = height

    unsettled = np.uint64(0)
    for packed in range(pending_count):
        is_accepted = numbers[_HEIGHT + packed] < numbers[_LOWER_BOUND + packed]
        unsettled |= np.uint64(not is_accepted) << np.uint64(packed)
    return unsettled


@inline
def _draw_by_rejection(draws: Draws) -> None:
    """Draw in the lanes with large means. A lane whose first candidate is rejected goes on drawing alone."""
    numbers = draws.numbers
    pending_count = _propose_candidates(numbers, draws.pending)
    unsettled = _squeeze(numbers, draws.pending, pending_count)
    while unsettled:
        packed = np.int64(trailing_zeros(unsettled))  # the lowest bit that is set
        unsettled &= unsettled - np.uint64(1)  # this clears it
        trials = numbers[_PACKED_TRIALS + packed]
        chance = numbers[_RARE_CHANCE + packed]
        candidate = numbers[_CANDIDATE + packed]
        height = numbers[_HEIGHT + packed]
        may_be_accepted = 0 <= candidate <= trials and height <= numbers[_UPPER_BOUND + packed]
        if may_be_accepted and height <= binomial_draws.log_mass_over_mode(trials, chance, candidate):
            continue
        lane = draws.pending[packed]
        for word in range(STREAM_WORDS):
            draws.one_stream[word] = draws.streams[word * LANES + lane]
        numbers[DRAWN + lane] = binomial_draws.binomial_by_rejection(draws.one_stream, trials, chance)
        for word in range(STREAM_WORDS):
            draws.streams[word * LANES + lane] = draws.one_stream[word]


@helper
def draw_binomials(draws: Draws) -> None:
    """Draw a binomial in each lane from the rows TRIALS and CHANCE, into the row DRAWN."""
    numbers = draws.numbers
    small_means = 0
    large_means = 0
    for lane in range(LANES):
        trials = numbers[TRIALS + lane]
        chance = numbers[CHANCE + lane]
        is_random = (trials > 0) & (trials < np.inf) & (chance > 0) & (chance < 1)
        rare_chance = min(chance, 1 - chance)
        mean = trials * rare_chance if is_random else _NOT_RANDOM
        numbers[_RARE_CHANCE + lane] = rare_chance if is_random else _HARMLESS_CHANCE
        numbers[_MEAN + lane] = mean
        numbers[DRAWN + lane] = 0.0
        small_means += is_random & (mean < LEAST_MEAN_FOR_REJECTION)
        large_means += mean >= LEAST_MEAN_FOR_REJECTION

    if small_means + large_means:
        _draw_uniforms(numbers, draws.streams, _U, 0.0)  # for every lane whose result is random
    if small_means:
        _draw_by_inversion(numbers)
    if large_means:
        _draw_uniforms(numbers, draws.streams, _V, LEAST_MEAN_FOR_REJECTION)
        _draw_by_rejection(draws)

    for lane in range(LANES):  # where failure was the rarer outcome, it is the failures that have been counted
        rare_count = numbers[DRAWN + lane]
        numbers[DRAWN + lane] = numbers[TRIALS + lane] - rare_count if numbers[CHANCE + lane] > 0.5 else rare_count
