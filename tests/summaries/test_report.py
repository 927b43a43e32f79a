import math

import numpy as np
import pytest
from scipy import stats

import epigas
from tests.support.reference import assert_mean, assert_share, final_sizes
from tests.support.scenarios import codes, disease, raw_runs, scenario, simulate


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


SLOW = scenario(disease("seir", 1.3, 10, latent_period=10), 1e6, output_step=365)
CARE_HOME = {
    "model": disease(r0=3),
    "groups": [{"name": "town", "size": 1_000_000}, {"name": "home", "size": 200, "initial": {"I": 1}}],
    "contacts": [[1, 4e-5], [0.2, 10]],
    "duration": 200,
    "output_step": 200,
}


def test_runs_that_are_undecided_at_the_end_are_counted_and_warned_of():
    result, (series, figures) = simulate(SLOW, runs=2000), raw_runs(SLOW, runs=2000)
    undecided = (series["E"][-1] + series["I"][-1] > 0) & (figures[0] < result.outbreak.threshold)
    assert result.outbreak.undecided == undecided.mean()
    assert_share(result.outbreak.undecided + result.outbreak.probability.estimate, 2000, 1 - 1 / 1.3)
    assert (codes(result), result.outbreak.by_group) == (["outbreak_unclear"], None)
    assert "duration" in result.warnings[0].message
    assert codes(simulate(SLOW, runs=2000, outbreak_threshold=50)) == []


def test_an_outbreak_that_fills_a_small_group_is_seen():
    result = simulate(CARE_HOME, runs=4000)
    home, town = (result.outbreak.by_group[name] for name in ("home", "town"))
    assert (home.threshold, town.threshold) == (1 + math.ceil(199 ** (2 / 3)), 10_000)
    assert_share(home.estimate, 4000, final_sizes(lambda s, i: 0.6 * s * i / 200, 0.2, 199, 1)[35:].sum())
    assert home.low < home.estimate < home.high
    assert town.estimate == result.outbreak.probability.estimate == 0
    assert codes(result) == ["outbreak_unclear"]
    assert "home" in result.warnings[0].message


def test_groups_that_take_off_together_get_no_warning():
    groups = [{"name": "a", "size": 3000, "initial": {"I": 1}}, {"name": "b", "size": 1000}, {"name": "c", "size": 0}]
    result = simulate({"model": disease(), "groups": groups, "contacts": [[3, 1, 0]] * 3, "output_step": 365})
    assert (codes(result), result.outbreak.undecided, result.outbreak.by_group["c"].estimate) == ([], 0, 0)


@pytest.mark.parametrize("given", [SLOW, CARE_HOME])
def test_sweeps_and_comparisons_say_so_too(given):
    sampling, alone = {"method": {"kind": "exact"}, "runs": 300, "seed": 1}, simulate(given, runs=300).outbreak
    swept = epigas.sweep(
        {"scenario": given, "vary": [{"path": "model.r0", "values": [given["model"]["r0"]]}], **sampling}
    )
    compared = epigas.compare({"baseline": given, "alternatives": {"same": given}, **sampling})
    for odds in (swept.points[0].outbreak, compared.baseline.outbreak):
        assert (odds.undecided, odds.by_group) == (alone.undecided, alone.by_group)
    assert set(codes(swept)) == set(codes(compared)) == {"outbreak_unclear"}
