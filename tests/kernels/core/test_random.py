import math

import numba
import numpy as np
import pytest
from scipy import stats

from epigas.kernels.core import random
from tests.support.reference import assert_distribution

DRAWS = 400_000


@numba.njit
def draw(which, a, b, c):
    stream, out = np.zeros(4, np.uint64), np.empty(DRAWS)
    random.seed_stream(stream, 1, 2, 3)
    for i in range(DRAWS):
        if which == 0:
            out[i] = random.binomial(stream, a, b)
        elif which == 1:
            out[i] = random.positive_binomial(stream, a, b)
        elif which == 2:
            out[i] = random.poisson(stream, a)
        elif which == 3:
            out[i] = random.hypergeometric(stream, a, b, c)
        elif which == 4:
            out[i] = random.exponential(stream)
        else:
            out[i] = random.normal_pair(stream)[i % 2]
    return out


def assert_follows(values, law):
    edges = np.unique(law.ppf(np.linspace(0, 1, 101)[1:-1]))
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert_distribution(counts, np.diff(law.cdf(edges), prepend=0, append=1))


def test_generator_matches_its_definition():
    @numba.njit
    def outputs():
        a, b, c, d = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
        found = []
        for _ in range(50):
            word, a, b, c, d = random.turn(a, b, c, d)
            found.append(word)
        return found

    def rotate(word, places):
        word %= 2**64
        return (word << places | word >> 64 - places) % 2**64

    state, expected = [1, 2, 3, 4], []
    for _ in range(50):
        expected.append((rotate(state[0] + state[3], 23) + state[0]) % 2**64)
        shifted = (state[1] << 17) % 2**64
        for into, other in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[into] ^= state[other]
        state[2:] = state[2] ^ shifted, rotate(state[3], 45)
    assert expected[0] == 41943041
    assert outputs() == expected


def test_logarithm_is_within_1e_12():
    minus_log = numba.njit(lambda value: random.minus_log(value))
    for value in [*np.random.default_rng(0).random(3000), *np.geomspace(1e-16, 1e3, 500), 1 - 2**-53]:
        assert minus_log(value) == pytest.approx(-math.log(value), abs=1e-12, rel=0)


@pytest.mark.parametrize(
    ("n", "p"), [(5, 0.3), (30, 0.3), (21, 0.5), (100, 0.11), (1000, 0.97), (1e6, 0.2), (1e10, 3e-10), (1e11, 0.4)]
)
def test_binomial(n, p):
    assert_follows(draw(0, float(n), p, 0.0), stats.binom(int(n), p))


@pytest.mark.parametrize(("n", "p"), [(10, 0.05), (100, 1e-3), (50, 0.4)])
def test_binomial_given_that_it_is_positive(n, p):
    chances = stats.binom.pmf(np.arange(1, n + 1), n, p)
    counts = np.bincount(draw(1, float(n), p, 0.0).astype(int), minlength=n + 1)
    assert counts[0] == 0
    assert_distribution(counts[1:], chances / chances.sum())


@pytest.mark.parametrize("mean", [0.2, 9.0, 12.0, 5e4])
def test_poisson(mean):
    assert_follows(draw(2, mean, 0.0, 0.0), stats.poisson(mean))


@pytest.mark.parametrize("sizes", [(10, 3, 5), (100, 90, 60), (5000, 1200, 2500)])
def test_hypergeometric(sizes):
    assert_follows(draw(3, *map(float, sizes)), stats.hypergeom(*sizes))


def test_exponential_and_normal():
    assert_follows(draw(4, 0.0, 0.0, 0.0), stats.expon())
    assert_follows(draw(5, 0.0, 0.0, 0.0), stats.norm())
