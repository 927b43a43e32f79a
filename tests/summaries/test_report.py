import math

import numpy as np
import pytest
from scipy import stats

from tests.support.reference import assert_mean
from tests.support.scenarios import disease, raw_runs, scenario, simulate


def test_summary_is_that_of_the_runs_themselves():
    given = scenario(population=400, duration=60, output_step=5)
    result, (series, figures) = simulate(given, runs=9000, keep_runs=3), raw_runs(given, runs=9000)
    outbreaks = figures[0] >= 1 + math.ceil(399 ** (2 / 3))
    assert result.outbreak.runs == outbreaks.sum()
    limits = stats.binomtest(outbreaks.sum(), 9000).proportion_ci(method="wilson")
    assert (result.outbreak.probability.low, result.outbreak.probability.high) == pytest.approx(limits)
    np.testing.assert_allclose(result.extinct, (series["I"] == 0).mean(axis=1))
    for bands, chosen in ((result.series, slice(None)), (result.outbreak.series, outbreaks)):
        for name, band in bands.items():
            values = series[name][:, chosen]
            np.testing.assert_allclose(
                [band.mean, band.sd], [values.mean(axis=1), values.std(axis=1, ddof=1)], atol=1e-9
            )
            exact = np.quantile(values, [0.05, 0.5, 0.95], axis=1, method="inverted_cdf")
            assert list(band.quantiles.values()) == exact.tolist()
    histogram = result.summary.total_infected.histogram
    assert histogram.counts == np.histogram(figures[0], histogram.edges)[0].tolist()
    assert [sample.series["I"] for sample in result.samples] == series["I"][:, :3].T.tolist()


def test_pure_recovery_has_binomial_spread():
    result = simulate(scenario(disease(r0=0), 500, 400, duration=5), runs=20_000)
    alive = math.exp(-1)
    assert result.series["I"].mean[-1] == pytest.approx(400 * alive, abs=0.3)
    assert result.series["I"].sd[-1] == pytest.approx((400 * alive * (1 - alive)) ** 0.5, rel=0.02)
    assert result.outbreak.series is None
    assert_mean(result.summary.total_infected, 20_000, 400)
