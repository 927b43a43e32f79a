"""The kernels' random numbers, against SciPy's distributions and the generator's published definition."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from epigas.kernels.core import binomial_draws, elementary, generator, random
from epigas.kernels.stochastic.binomial_lanes import draw_binomials, new_draws
from tests.support.reference import assert_distribution

DRAWS = 400_000
LANES = 64  # the draws that `draw_binomials` makes side by side
BINOMIAL, POSITIVE_BINOMIAL, POISSON, HYPERGEOMETRIC, EXPONENTIAL, NORMAL, BINOMIAL_BY_TOSSES, WAIT = range(8)


@numba.njit
def compiled_sample(distribution, first, second, third):
    """Only compiled code can draw, and one function for all distributions is compiled just once."""
    stream = np.zeros(4, np.uint64)
    generator.seed_stream(stream, 1, 2, 3)
    values = np.empty(DRAWS)
    for index in range(DRAWS):
        if distribution == BINOMIAL:
            values[index] = binomial_draws.binomial(stream, first, second)
        elif distribution == POSITIVE_BINOMIAL:
            values[index] = binomial_draws.positive_binomial(stream, first, second)
        elif distribution == POISSON:
            values[index] = random.poisson(stream, first)
        elif distribution == HYPERGEOMETRIC:
            values[index] = random.hypergeometric(stream, first, second, third)
        elif distribution == EXPONENTIAL:
            values[index] = random.exponential(stream)
        elif distribution == BINOMIAL_BY_TOSSES:
            values[index] = binomial_draws.binomial_by_tosses(stream, first, second)
        elif distribution == WAIT:  # It is kept only if its choice lies between the two parameters.
            choice, wait = random.choice_and_wait(stream)
            values[index] = wait if first <= choice < second else np.nan
        else:
            values[index] = random.normal_pair(stream)[index % 2]
    return values


def sample(distribution, first=0, second=0, third=0):
    """Draw DRAWS values with a fixed seed, from a distribution with up to three parameters."""
    return compiled_sample(distribution, float(first), float(second), float(third))


def assert_follows(values, law):
    """Compare a sample with a SciPy distribution, in bins between its percentiles."""
    edges = np.unique(law.ppf(np.linspace(0, 1, 101)[1:-1]))
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert_distribution(counts, np.diff(law.cdf(edges), prepend=0, append=1))


def assert_binomial_with_tails(values, n, p):
    """Test the count in each bin exactly, with bins out to the equivalent of 3.8 standard deviations."""
    law = stats.binom(n, min(p, 1))
    edges = np.unique(law.ppf(stats.norm.cdf(np.linspace(-3.8, 3.8, 39))))
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    chances = np.diff(law.cdf(edges), prepend=0, append=1).clip(0, 1)
    for count, chance in zip(counts, chances, strict=True):
        assert stats.binomtest(int(count), DRAWS, chance).pvalue > 1e-7


def test_generator_matches_its_definition():
    @numba.njit
    def outputs():
        s0, s1, s2, s3 = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
        words = []
        for _ in range(50):
            word, s0, s1, s2, s3 = generator.xoshiro_step(s0, s1, s2, s3)
            words.append(word)
        return words

    def rotate(word, bits):
        word %= 2**64
        return (word << bits | word >> 64 - bits) % 2**64

    state = [1, 2, 3, 4]
    expected = []
    for _ in range(50):
        expected.append((rotate(state[0] + state[3], 23) + state[0]) % 2**64)
        shifted = (state[1] << 17) % 2**64
        for into, other in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[into] ^= state[other]
        state[2] ^= shifted
        state[3] = rotate(state[3], 45)
    assert expected[0] == 41943041
    assert outputs() == expected


def test_logarithm_is_within_1e_12():
    minus_log = numba.njit(lambda value: elementary.minus_log(value))
    for value in [*np.random.default_rng(0).random(3000), *np.geomspace(1e-16, 1e3, 500), 1 - 2**-53]:
        assert minus_log(value) == pytest.approx(-math.log(value), abs=1e-12, rel=0)


@pytest.mark.parametrize(
    ("n", "p"), [(5, 0.3), (30, 0.3), (21, 0.5), (100, 0.11), (1000, 0.97), (1e6, 0.2), (1e10, 3e-10), (1e11, 0.4)]
)
def test_binomial(n, p):
    assert_follows(sample(BINOMIAL, n, p), stats.binom(int(n), p))


@pytest.mark.parametrize("n", [0, 1, 2, 63, 64, 65, 128, 300, 512, 513])
@pytest.mark.parametrize("p", [0, 1e-4, 0.25, 1 / 3, 0.5, 0.9, 0.9999, 1])
def test_binomial_by_tosses_is_right_in_its_tails_too(n, p):
    assert_binomial_with_tails(sample(BINOMIAL_BY_TOSSES, n, p), n, p)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 0.01), (0.5, 0.51), (0.99, 1)])
def test_the_wait_after_an_event_does_not_depend_on_its_choice(low, high):
    waits = sample(WAIT, low, high)
    waits = waits[~np.isnan(waits)]
    assert stats.binomtest(len(waits), DRAWS, high - low).pvalue > 1e-4
    assert_follows(waits, stats.expon())


@pytest.mark.parametrize(("n", "p"), [(10, 0.05), (100, 1e-3), (50, 0.4)])
def test_binomial_given_that_it_is_positive(n, p):
    chances = stats.binom.pmf(np.arange(1, n + 1), n, p)
    counts = np.bincount(sample(POSITIVE_BINOMIAL, n, p).astype(int), minlength=n + 1)
    assert counts[0] == 0
    assert_distribution(counts[1:], chances / chances.sum())


@pytest.mark.parametrize("mean", [0.2, 9.0, 12.0, 5e4])
def test_poisson(mean):
    assert_follows(sample(POISSON, mean), stats.poisson(mean))


@pytest.mark.parametrize("sizes", [(10, 3, 5), (100, 90, 60), (5000, 1200, 2500)])
def test_hypergeometric(sizes):
    assert_follows(sample(HYPERGEOMETRIC, *sizes), stats.hypergeom(*sizes))


def test_exponential_and_normal():
    assert_follows(sample(EXPONENTIAL), stats.expon())
    assert_follows(sample(NORMAL), stats.norm())


@numba.njit
def in_lanes_and_one_by_one(draws, trials, chances, repeats):
    """Draw a binomial for each lane in both ways, from equal streams. Returns two arrays of [repeat, lane]."""
    streams = np.zeros((LANES, 4), np.uint64)
    for lane in range(LANES):
        generator.seed_stream(streams[lane], 5, lane, 0)
        draws.streams[lane::LANES] = streams[lane]
    # `draws.numbers` has the trials of every lane, then their chances, and then their results.
    draws.numbers[:LANES] = trials
    draws.numbers[LANES : 2 * LANES] = chances
    in_lanes = np.empty((repeats, LANES))
    one_by_one = np.empty((repeats, LANES))
    for repeat in range(repeats):
        draw_binomials(draws)
        for lane in range(LANES):
            in_lanes[repeat, lane] = draws.numbers[2 * LANES + lane]
            one_by_one[repeat, lane] = binomial_draws.binomial(streams[lane], trials[lane], chances[lane])
    return in_lanes, one_by_one


@pytest.mark.slow
def test_binomials_in_lanes_are_the_plain_ones_and_right_in_their_tails():
    means = [1e-3, 0.5, 3, 9.99, 10, 14, 60, 5000]
    pairs = [
        (np.ceil(mean / rare), p)
        for mean in means
        for rare, p in ((1e-11, 1e-11), (1e-3, 1e-3), (0.1, 0.1), (0.3, 0.3), (0.5, 0.5), (0.4, 0.6), (0.01, 0.99))
    ]
    pairs += [(0, 0.5), (0, 1), (7, 0), (7, 1), (7, 2), (1, 0.5), (1e13, 0.3), (2**50, 2.0**-47)]
    trials, chances = np.array(pairs, float).T.copy()
    lanes, plain = in_lanes_and_one_by_one(new_draws(), trials, chances, DRAWS)
    np.testing.assert_array_equal(lanes, plain)
    for values, (n, p) in zip(lanes.T, pairs, strict=True):
        assert_binomial_with_tails(values, n, p)


def test_the_parts_of_a_binomial_draw_agree_with_scipy():
    bounds_and_value = numba.njit(
        lambda n, p, k: (*binomial_draws.mass_bounds(n, p, k), binomial_draws.log_mass_over_mode(n, p, k))
    )
    for n, p in ((20, 0.5), (41, 0.25), (100, 0.1), (999, 0.0101), (4095, 0.3), (4096, 0.3), (1e4, 0.37), (1e7, 1e-5)):
        mode = np.floor((n + 1) * p)
        around_the_mean = n * p + np.linspace(-8, 8, 200) * (n * p) ** 0.5
        for k in np.unique(around_the_mean.round().clip(0, n)):
            low, high, value = bounds_and_value(n, p, k)
            at_mode, at_k = stats.binom.logpmf([mode, k], n, p)
            assert value == pytest.approx(at_k - at_mode, abs=1e-7)
            assert low - 1e-12 <= value <= high + 1e-12
    mass_and_chance = numba.njit(lambda n, p: (binomial_draws.mass_at_zero(n, p), elementary.chance_of(n * p)))
    for n, p in ((1, 0.5), (19, 0.5), (33, 0.3), (2.0**50, 2.0**-47), (1e9, 1e-17), (5, 1e-9)):
        mass, chance = mass_and_chance(n, p)
        assert 1 < mass / math.exp(n * math.log1p(-p)) < 1 + 6e-11
        assert chance == pytest.approx(-math.expm1(-n * p), rel=1e-14)
