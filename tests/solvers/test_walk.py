import numpy as np
import pytest
from scipy import stats

from tests.support.reference import assert_distribution
from tests.support.scenarios import raw_runs, scenario


@pytest.mark.parametrize(("r", "gamma"), [(0.002, 0.02), (0.12, 0.4)])
def test_the_walk_with_skipping_is_the_walk_without(r, gamma):
    chances = np.zeros((13, 14))
    chances[12, 1] = 1
    for _ in range(30):
        after = np.zeros_like(chances)
        for s, i in zip(*np.nonzero(chances), strict=True):
            infected, removed = stats.binom.pmf(range(s + 1), s, min(1, r * i)), stats.binom.pmf(range(i + 1), i, gamma)
            for new in range(s + 1):
                after[s - new, new : new + i + 1] += chances[s, i] * infected[new] * removed[::-1]
        chances = after
    given = scenario({"kind": "ideal_gas", "pair_rate": r, "recovery_rate": gamma}, 13, duration=30, output_step=10)
    series, _ = raw_runs(given, "binomial", 200_000)
    counts = np.bincount((series["S"][-1] * 14 + series["I"][-1]).astype(int), minlength=chances.size)
    assert_distribution(counts, chances.ravel())
