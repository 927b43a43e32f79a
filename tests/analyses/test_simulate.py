import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import epigas
from tests.support.reference import assert_distribution, assert_mean, assert_share, final_sizes
from tests.support.scenarios import change, codes, disease, ensemble, raw_runs, refusal, scenario, simulate, size_counts

WHOLE = {"duration": 2000, "output_step": 2000}
FLOWS = {
    "sir": lambda s, i: 0.5 * s * i / 60,
    "seir": lambda s, i: 0.5 * s * i / 60,
    "ideal_gas": lambda s, i: 0.5 * s * i / 59,
    "saturating": lambda s, i: -0.1 * math.expm1(-5 * i / 60) * s,
}


@pytest.mark.parametrize("kind", FLOWS)
def test_exact_runs_have_the_exact_final_size_distribution(kind):
    counts = size_counts(scenario(disease(kind), 60, 2, **WHOLE), "exact", 300_000, 59)
    assert_distribution(counts, final_sizes(FLOWS[kind], 0.2, 58, 2))


def test_that_comparison_notices_a_one_percent_error_in_a_rate():
    counts = size_counts(scenario(disease(r0=2.525), 60, 2, **WHOLE), "exact", 300_000, 59)
    with pytest.raises(AssertionError):
        assert_distribution(counts, final_sizes(FLOWS["sir"], 0.2, 58, 2))


def test_exact_runs_follow_the_master_equation_through_a_timed_change():
    states = [(s, i) for s in range(11) for i in range(13 - s)]

    def generator(beta):
        matrix = np.zeros((len(states), len(states)))
        for row, (s, i) in enumerate(states):
            for rate, after in ((beta * s * i / 12, (s - 1, i + 1)), (0.2 * i, (s, i - 1))):
                if rate:
                    matrix[row, states.index(after)] += rate
                    matrix[row, row] -= rate
        return matrix

    chances = (expm(generator(0.5) * 2.5) @ expm(generator(0.1) * 3.5))[states.index((10, 2))]
    given = scenario(population=12, cases=2, duration=6, output_step=3, interventions=[change(scale=0.2, start=2.5)])
    series, _ = raw_runs(given, runs=200_000)
    counts = [((series["S"][-1] == s) & (series["I"][-1] == i)).sum() for s, i in states]
    assert_distribution(counts, chances)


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


@pytest.mark.parametrize("kind", ["sir", "seir", "saturating", "decaying"])
@pytest.mark.parametrize(("r0", "period"), [(1.5, 2.5), (12, 8)])
def test_default_binomial_step_matches_the_ode(kind, r0, period):
    given = scenario(disease(kind, r0, period), 1e9, 1e5, duration=300, interventions=[change(scale=0.8, start=9.3)])
    result, solved = simulate(given, "binomial", 10), epigas.solve(given).summary
    assert result.summary.attack_rate.mean == pytest.approx(solved.attack_rate, abs=0.005)
    assert result.summary.peak_time.mean == pytest.approx(solved.peak_time, rel=0.02)
    assert codes(result) == []


def test_binomial_runs_die_out_as_often_as_exact_ones():
    result = simulate(
        scenario(disease(r0=1.5, period=2.5), 1e6, output_step=365), {"kind": "binomial", "step": 1}, 40_000
    )
    assert_share(result.outbreak.probability.estimate, 40_000, 1 / 3)


@pytest.mark.parametrize("step", [1, 7])
def test_a_step_that_is_too_long_is_flagged(step):
    given = scenario(disease(r0=3, period=2.5), 1e6, 1000, output_step=7)
    result = simulate(given, {"kind": "binomial", "step": step}, 5, quantiles=[0])
    assert codes(result) == ["step_too_long"]
    assert min(min(band.quantiles["0"]) for band in result.series.values()) == 0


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


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_a_run_depends_only_on_the_seed_and_its_index(method):
    few, many, other = (
        simulate(scenario(cases=5, duration=50), method, runs, seed, keep_runs=5).samples
        for runs, seed in ((5, 1), (6000, 1), (5, 2))
    )
    assert few == many != other


def test_a_runs_peak_is_its_true_maximum():
    _, coarse = raw_runs(scenario(population=100, cases=5, duration=60, output_step=60), runs=50)
    fine, _ = raw_runs(scenario(population=100, cases=5, duration=20, output_step=0.0005), runs=50)
    early = coarse[2] < 20
    assert (coarse[1, early] == fine["I"].max(axis=0)[early]).mean() > 0.95
    assert (coarse[1] >= fine["I"].max(axis=0)).all()


def test_pure_recovery_has_binomial_spread():
    result = simulate(scenario(disease(r0=0), 500, 400, duration=5), runs=20_000)
    alive = math.exp(-1)
    assert result.series["I"].mean[-1] == pytest.approx(400 * alive, abs=0.3)
    assert result.series["I"].sd[-1] == pytest.approx((400 * alive * (1 - alive)) ** 0.5, rel=0.02)
    assert result.outbreak.series is None
    assert_mean(result.summary.total_infected, 20_000, 400)


def test_auto_is_exact_where_that_is_affordable_and_draws_a_seed():
    small = epigas.simulate({"scenario": scenario(), "runs": 2})
    assert small.method.kind == "exact"
    assert epigas.simulate({"scenario": scenario(), "runs": 2, "seed": small.seed}) == small
    assert simulate(scenario(disease("decaying"), 1e11, 1e4), "auto", 2).method.kind == "binomial"


@pytest.mark.parametrize(
    ("given", "pointer"),
    [(scenario(population=10.5), "/scenario/population"), (scenario(cases=0.5), "/scenario/initial/I")],
)
def test_stochastic_people_are_whole(given, pointer):
    assert refusal(epigas.simulate, ensemble(given))[0] == pointer


def test_boarding_school_outbreak_would_have_died_out_about_one_time_in_four():
    model = {"kind": "sir", "transmission_rate": 1.669, "recovery_rate": 0.443}
    result = simulate(scenario(model, 763, duration=60, output_step=60), runs=100_000)
    chances = final_sizes(lambda s, i: 1.669 * s * i / 763, 0.443, 762, 1)
    assert_share(result.outbreak.probability.estimate, 100_000, chances[int(result.outbreak.threshold) - 1 :].sum())
