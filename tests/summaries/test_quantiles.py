from functools import reduce

import numpy as np
import pytest

from epigas.summaries.quantiles import SERIES_FINENESS, Digest
from tests.support.scenarios import (
    disease,
    raw_runs,
    scenario,
    simulate,
)

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
RUNS = 20_000
rng = np.random.default_rng(1)
SHAPES = {
    "narrow band at a large count": rng.normal(300_000, 900, RUNS).round(),
    "a few extinct runs far below it": rng.normal(300_000, 900, RUNS).round() * (rng.random(RUNS) > 0.03),
    "two humps": rng.normal(9e5, 1e3, RUNS).round() * (rng.random(RUNS) > 0.4),
    "a long tail": np.exp(rng.normal(8, 3, RUNS)).round(),
    "times": rng.gamma(9, 3, RUNS),
    "differences": rng.normal(-2000, 5000, RUNS).round(),
}


def digest_of(values, batch):
    parts = [Digest.of(values[None, i : i + batch].copy(), SERIES_FINENESS) for i in range(0, len(values), batch)]
    total = parts[0]
    for part in parts[1:]:
        total = total.merged(part)
    return total


@pytest.mark.parametrize("batch", [7, 512, RUNS])
@pytest.mark.parametrize("shape", SHAPES)
def test_quantiles_are_within_two_percent_of_the_band(shape, batch):
    values = SHAPES[shape]
    digest, exact = digest_of(values, batch), np.quantile(values, LEVELS, method="inverted_cdf")
    assert np.abs(digest.quantiles(LEVELS)[:, 0] - exact).max() <= 0.02 * (exact[-1] - exact[0])
    assert digest.mean[0] == pytest.approx(values.mean(), rel=1e-12)
    assert digest.sd[0] == pytest.approx(values.std(ddof=1), rel=1e-10)
    assert len(digest.lists) < 4000


@pytest.mark.parametrize("batch", [150, 3000])
def test_any_cell_keeps_the_bound_in_its_tails_too(batch):
    draws, levels = np.random.default_rng(3), np.linspace(0, 1, 41).tolist()
    shapes = [draws.standard_t(2, 9000), draws.lognormal(0, 2, 9000), draws.random(9000) ** 8, draws.poisson(2, 9000)]
    cells = np.array(
        [each * scale + shift for each in shapes for scale in (1e-30, 1, 900, 1e9) for shift in (0, 5 * scale)]
    )
    for rows in (cells, cells.round(), np.abs(cells).round()):
        parts = [Digest.of(rows[:, first : first + batch], SERIES_FINENESS) for first in range(0, 9000, batch)]
        found = reduce(Digest.merged, parts).quantiles(levels)
        exact = np.sort(rows)[:, np.maximum(0, 225 * np.arange(41) - 1)].T
        low, high = exact[4], exact[36]
        assert (
            np.abs(found - exact) <= 0.02 * np.maximum(high - low, np.maximum(low - exact, exact - high)) * 1.02
        ).all()
        small = (np.abs(exact) < 1024) & (rows % 1 == 0).all(axis=1)
        assert (found == exact)[small].all()


def test_small_counts_stay_exact():
    values = np.concatenate([rng.integers(0, 1024, RUNS), rng.integers(10**6, 10**7, 500)]).astype(float)
    rng.shuffle(values)
    exact = np.quantile(values, LEVELS, method="inverted_cdf")
    assert digest_of(values, 100).quantiles(LEVELS)[:, 0].tolist() == exact.tolist()


@pytest.mark.parametrize("batch", [256, 2048])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("dying", [0.08, 0.092, 0.099, 0.11, 0.5])
def test_they_are_so_when_about_a_tenth_of_the_runs_lie_far_off(dying, side, batch):
    draws, levels = np.random.default_rng(2), [0.12, 0.25, 0.5, 0.75, 0.88]
    values = 1e6 + side * (draws.normal(9.5e5, 250, 8000).round() * (draws.random(8000) > dying))
    low, *exact, high = np.quantile(values, [0.1, *levels, 0.9], method="inverted_cdf")
    assert np.abs(digest_of(values, batch).quantiles(levels)[:, 0] - exact).max() <= 0.02 * (high - low)


def test_an_ensemble_of_which_a_tenth_dies_out_keeps_its_bound():
    given = (scenario(disease(r0=3.3), 1e6, 2, duration=150, output_step=30), {"kind": "binomial", "step": 0.5}, 8000)
    found = simulate(*given, quantiles=[0.25, 0.5, 0.75]).series["cumulative"].quantiles
    last = raw_runs(*given)[0]["cumulative"][-1]
    low, *exact, high = np.quantile(last, [0.1, 0.25, 0.5, 0.75, 0.9], method="inverted_cdf")
    assert np.abs(np.array(list(found.values()))[:, -1] - exact).max() <= 0.02 * (high - low) < 50
