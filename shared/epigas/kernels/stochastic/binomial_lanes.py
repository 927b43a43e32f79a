"""Binomial draws for many runs at once, each from its own stream. They are the very draws of `core/random.py`.

The loops over lanes have no branches, so LLVM turns them into vector instructions. The few draws that their first
candidate does not settle are finished one by one.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epigas.arrays import Floats, Ints, Words
from epigas.kernels.core import random
from epigas.kernels.core.random import FEW, to_unit, turn
from epigas.kernels.jit import helper, inline

LANES = 64
# The rows of `Draws.numbers`. One array lets the compiler see that they do not overlap.
TRIALS, CHANCE, DRAWN, _RARE, _MEAN, _U, _V, _MASS, _ODDS, _COUNT = (LANES * row for row in range(10))
# Once candidates are gathered, rows that are free again hold them, their heights and the bounds on their masses.
_N, _K, _HEIGHT, _LOW, _HIGH = _MASS, _COUNT, _ODDS, _U, _V


class Draws(NamedTuple):
    numbers: Floats
    streams: Words  # [4 × lane]
    stream: Words  # for one lane
    pending: Ints  # [2 × lane]


def new_draws() -> Draws:
    return Draws(
        np.zeros(10 * LANES), np.ones(4 * LANES, np.uint64), np.zeros(4, np.uint64), np.zeros(2 * LANES, np.int64)
    )


@inline
def _draw_uniforms(numbers: Floats, streams: Words, row: int, least_mean: float) -> None:
    """Draw a uniform for each lane into `row`. Only lanes whose mean is at least `least_mean` advance their streams."""
    for lane in range(LANES):
        a, b, c, d = streams[lane], streams[LANES + lane], streams[2 * LANES + lane], streams[3 * LANES + lane]
        word, e, f, g, h = turn(a, b, c, d)
        kept = np.uint64(0) if numbers[_MEAN + lane] >= least_mean else ~np.uint64(0)
        numbers[row + lane] = to_unit(word)
        streams[lane], streams[LANES + lane] = e ^ ((a ^ e) & kept), f ^ ((b ^ f) & kept)
        streams[2 * LANES + lane], streams[3 * LANES + lane] = g ^ ((c ^ g) & kept), h ^ ((d ^ h) & kept)


@inline
def _invert(numbers: Floats) -> None:
    for lane in range(LANES):
        n, p, mean = numbers[TRIALS + lane], numbers[_RARE + lane], numbers[_MEAN + lane]
        mass = random.mass_at_zero(n, p)
        numbers[_MASS + lane], numbers[_ODDS + lane] = mass, p / (1 - p)
        numbers[_COUNT + lane] = numbers[_U + lane] if (mean >= 0) & (mean < FEW) else -np.inf
    k, going = 0.0, 1
    while going and k < random.MOST_BY_INVERSION:
        going, k = 0, k + 1
        for lane in range(LANES):
            n, mass, left = numbers[TRIALS + lane], numbers[_MASS + lane], numbers[_COUNT + lane]
            further = (left > mass) & (k <= n)
            going += further
            numbers[DRAWN + lane] += 1.0 if further else 0.0
            numbers[_COUNT + lane] = left - mass if further else -np.inf
            numbers[_MASS + lane] = mass * (numbers[_ODDS + lane] * (n - k + 1) * (1 / k)) if further else 0.0


@inline
def _reject(draws: Draws) -> None:
    """Draw by rejection. Candidates that are not accepted at once are packed into the first lanes for the full test."""
    numbers, streams, stream, lanes, pending = draws.numbers, draws.streams, draws.stream, draws.pending, 0
    for lane in range(LANES):
        n, p, large = numbers[TRIALS + lane], numbers[_RARE + lane], numbers[_MEAN + lane] >= FEW
        k, accepted = random.binomial_candidate(n, p, numbers[_U + lane], numbers[_V + lane])
        numbers[DRAWN + lane] = k if large else numbers[DRAWN + lane]
        lanes[LANES + lane] = large & (not accepted)
    for lane in range(LANES):
        lanes[np.uint64(pending)] = lane
        pending += lanes[LANES + lane]
    for place in range(pending):
        for row in (_RARE, _U, _V):
            numbers[np.uint64(row + place)] = numbers[np.uint64(row + lanes[place])]
        numbers[_N + place] = numbers[np.uint64(TRIALS + lanes[place])]
        numbers[_K + place] = numbers[np.uint64(DRAWN + lanes[place])]
    for place in range((pending + 7) & ~7):
        n, p = numbers[_N + place], numbers[_RARE + place]
        height = random.candidate_height(n, p, numbers[_U + place], numbers[_V + place])
        numbers[_LOW + place], numbers[_HIGH + place] = random.mass_bounds(n, p, numbers[_K + place])
        numbers[_HEIGHT + place] = height
    unsettled = np.uint64(0)
    for place in range(pending):
        unsettled |= np.uint64(not numbers[_HEIGHT + place] < numbers[_LOW + place]) << np.uint64(place)
    while unsettled:
        place = np.int64(trailing_zeros(unsettled))  # type: ignore[assignment]
        unsettled &= unsettled - np.uint64(1)
        n, p, k, height = (
            numbers[_N + place],
            numbers[_RARE + place],
            numbers[_K + place],
            numbers[_HEIGHT + place],
        )
        if not (0 <= k <= n and height <= numbers[_HIGH + place] and height <= random.log_mass_over_mode(n, p, k)):
            for word in range(4):
                stream[word] = streams[word * LANES + lanes[place]]
            numbers[DRAWN + lanes[place]] = random.binomial_by_rejection(stream, n, p)
            for word in range(4):
                streams[word * LANES + lanes[place]] = stream[word]


@helper
def draw_binomials(draws: Draws) -> None:
    """Draw a binomial in each lane from the rows TRIALS and CHANCE, into the row DRAWN."""
    numbers, small, large = draws.numbers, 0, 0
    for lane in range(LANES):
        n, p = numbers[TRIALS + lane], numbers[CHANCE + lane]
        is_random, rare = (n > 0) & (n < np.inf) & (p > 0) & (p < 1), min(p, 1 - p)
        mean = n * rare if is_random else -1.0
        numbers[_RARE + lane], numbers[_MEAN + lane], numbers[DRAWN + lane] = rare if is_random else 0.25, mean, 0.0
        small += is_random & (mean < FEW)
        large += mean >= FEW
    if small + large:
        _draw_uniforms(numbers, draws.streams, _U, 0.0)
    if small:
        _invert(numbers)
    if large:
        _draw_uniforms(numbers, draws.streams, _V, FEW)
        _reject(draws)
    for lane in range(LANES):
        k = numbers[DRAWN + lane]
        numbers[DRAWN + lane] = numbers[TRIALS + lane] - k if numbers[CHANCE + lane] > 0.5 else k
