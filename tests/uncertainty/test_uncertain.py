"""Runs that have values of their own, and which of those values matter."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import lambertw

import epigas
from epigas.analyses.scenarios.sensitivity import sobol_indices
from epigas.schema import Uncertain
from epigas.uncertainty.distributions import Marginal
from tests.support.reference import assert_mean, assert_share
from tests.support.scenarios import (
    EXTRAS,
    change,
    codes,
    curve,
    disease,
    ensemble,
    infection,
    move,
    own_model,
    progression,
    refusal,
    scenario,
    simulate,
    uncertain,
)

LARGE = scenario(population=1e9, duration=3000, output_step=500)
R0 = uncertain("model.r0", "uniform", 1.3, 3)


def final_size(r0):
    return 1 + lambertw(-r0 * np.exp(-r0)).real / r0


@pytest.mark.parametrize(
    ("given", "theirs"),
    [
        (uncertain("x", "uniform", -1, 3), stats.uniform(-1, 4)),
        (uncertain("x", "normal", 1, 2, low=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (uncertain("x", "normal", 0, 1, low=5, high=6), stats.truncnorm(5, 6)),
        (uncertain("x", "lognormal", np.exp(0.5), (np.e * (np.e - 1)) ** 0.5), stats.lognorm(1)),
        (uncertain("x", "gamma", 6, 3), stats.gamma(4, scale=1.5)),
        (uncertain("x", "beta", 0.25, (3 / 16 / 9) ** 0.5), stats.beta(2, 6)),
    ],
)
def test_a_distribution_has_scipys_quantiles(given, theirs):
    marginal, scores = Marginal(Uncertain.model_validate(given).distribution), np.linspace(-4, 4, 17)
    np.testing.assert_allclose(marginal.values(scores), theirs.ppf(stats.norm.cdf(scores)), rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(marginal.scores(marginal.values(scores)), scores, atol=1e-4)


def test_solves_average_the_final_size_over_r0():
    result = simulate(LARGE, "deterministic", 4000, uncertain=[R0])
    assert_mean(result.summary.attack_rate, 4000, integrate.quad(final_size, 1.3, 3)[0] / 1.7)
    assert (result.method.kind, result.extinct[-1], result.warnings) == ("deterministic", 1, [])


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_chance_comes_on_top_of_an_uncertain_r0(method):
    result = simulate(scenario(population=5000, duration=400, output_step=400), method, 6000, uncertain=[R0])
    assert_share(result.outbreak.probability.estimate, 6000, 1 - np.log(3 / 1.3) / 1.7, 0.005)


OWN = own_model("SIR", infection(rate="b"), progression("I", "R", "g"), parameters={"b": 1, "g": 0.2}, r0=2)


@pytest.mark.parametrize("model", [*map(disease, EXTRAS), OWN], ids=[*EXTRAS, "own"])
@pytest.mark.parametrize("timed", [False, True])
def test_each_run_is_the_solve_of_its_own_draw(model, timed):
    def written(r0, cases, scale, point, start, people):
        measures = [change(scale=scale, start=start), curve([0, 30], [1, point]), move("S", "R", 50, start=3)]
        return scenario(model | {"r0": r0}, people, cases, duration=60, interventions=measures, outcomes=["cumulative"])

    rows = [(2, 3, 1, 1, 10, 1000), (3.5, 20, 0.4, 0.5, 70 if timed else 10, 3000 if timed else 1000)]
    paths = [
        "model.r0",
        "initial.I",
        "interventions.0.scale",
        "interventions.1.scales.1",
        "interventions.0.start",
        "population",
    ]
    draws = dict(zip(paths[: 6 if timed else 4], np.transpose(rows).tolist(), strict=False)) | {"drift.size": [1, 2]}
    result = simulate(written(*rows[0]), "deterministic", 3, draws=draws, keep_runs=3, quantiles=[0, 1])
    solved = [epigas.solve(written(*row)) for row in rows]
    for sample, own in zip(result.samples, [*solved, solved[0]], strict=True):
        assert all(
            values == pytest.approx(own.series[name], rel=1e-5, abs=1e-5) for name, values in sample.series.items()
        )
        assert sample.summary.attack_rate == pytest.approx(own.summary.attack_rate, rel=1e-5)
    for ours, figure in (
        (result.summary.attack_rate, lambda each: each.attack_rate),
        (result.summary.outcomes["cumulative"].total, lambda each: each.total_infected),
    ):
        assert [*ours.quantiles.values()] == pytest.approx(sorted(figure(each.summary) for each in solved), rel=1e-5)


@pytest.mark.parametrize("method", ["deterministic", "exact", "binomial"])
def test_a_run_does_not_depend_on_how_many_there_are(method):
    asked = {"uncertain": [R0, uncertain("initial.I", "gamma", 5, 2)], "keep_runs": 5}
    few, many = (simulate(scenario(duration=30), method, runs, **asked).samples for runs in (5, 3000))
    assert few == many


@pytest.mark.parametrize(
    ("model", "method"), [(disease(), "exact"), (disease("rgb"), "agents"), (disease("repeat_contact"), "agents")]
)
def test_a_drawn_count_is_rounded_at_random(model, method):
    given = scenario(model, 60, 2.3, duration=1) | {"initial": {"I": 2.3, "S": 57.7}}
    first = simulate(given, method, 2000, draws={"initial.I": [2.3]}, quantiles=[0, 1]).series["I"]
    assert [each[0] for each in first.quantiles.values()] == [2, 3]
    assert_share(first.mean[0] - 2, 2000, 0.3)


def test_a_comparison_pairs_its_values_and_gives_a_path_to_those_that_have_it():
    masks = LARGE | {"interventions": [change(scale=0.9)]}
    rate = LARGE | {"model": {"kind": "sir", "transmission_rate": 0.4, "infectious_period": 5}}
    asked = {"uncertain": [R0, uncertain("interventions.0.scale", "uniform", 0.9, 0.9 + 1e-9)], "runs": 2000, "seed": 1}
    result = epigas.compare({"baseline": LARGE, "alternatives": {"same": LARGE, "masks": masks, "rate": rate}, **asked})
    averted, gap = (
        integrate.quad(lambda r0: final_size(0.9 * r0) - final_size(r0), 1.3, 3)[0] / 1.7,
        result.differences["masks"].attack_rate,
    )
    assert abs(gap.estimate - averted) < gap.high - gap.low < 0.01
    assert (result.differences["same"].attack_rate.high, codes(result)) == (0, ["path_not_shared"])


def test_it_warns_where_draws_hide_a_difference_or_go_unused():
    given, draws = scenario(duration=300, output_step=100), {"model.r0": np.linspace(1.5, 3, 400).tolist()}
    alternatives = {"lower": given | {"model": disease(r0=1.2)}}
    result = epigas.compare({"baseline": given, "alternatives": alternatives, "draws": draws, "runs": 40})
    assert codes(result) == ["difference_overridden", "draws_unused"]
    shuffled = {"model.r0": np.random.default_rng(0).permutation(draws["model.r0"]).tolist()}
    assert codes(simulate(given, "deterministic", 40, draws=shuffled)) == []
    assert (
        simulate(given, "exact", 40, draws={"observations.0.reporting": [0.5]}).series
        == simulate(given, "exact", 40).series
    )


def test_solves_warn_of_what_single_solves_would():
    lockdown = scenario(population=1e5, duration=330, interventions=[change(scale=0.1, start=5, end=200)])
    assert codes(simulate(lockdown, "deterministic", 50, uncertain=[R0])) == ["still_growing", "fractional_rebound"]


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"uncertain": [uncertain("model.r0", "normal", 1, 2)]}, "/uncertain/0/distribution/low", "a million"),
        (
            {"uncertain": [R0, uncertain("initial.I", "lognormal", 100, 100)]},
            "/uncertain/1/distribution/high",
            "only 1000",
        ),
        (
            {"uncertain": [uncertain("initial.I", "uniform", 1, 2), uncertain("model.r0", "uniform", -3, 1)]},
            "/uncertain/1/distribution/low",
            "at least 0",
        ),
        ({"uncertain": [uncertain("model.r0", "normal", 1, 0.1, low=9)]}, "/uncertain/0/distribution/low", "all of"),
        ({"uncertain": [uncertain("model.r0", "beta", 0.5, 0.6)]}, "/uncertain/0/distribution/sd", "under 0.5"),
        ({"uncertain": [uncertain("model.ro", "uniform", 1, 2)]}, "/uncertain/0/path", "'r0'"),
        ({"uncertain": [uncertain("model.recovery_rate", "uniform", 1, 2)]}, "/uncertain/0/path", "no number"),
        ({"uncertain": [uncertain("duration", "uniform", 1, 2)]}, "/uncertain/0/path", "cannot differ"),
        ({"uncertain": [R0], "draws": {"model.r0": [2]}}, "/draws/model.r0", "once"),
        ({"draws": {"model.r0": [2, 3], "initial.I": [1]}}, "/draws/initial.I", "as many"),
        ({"draws": {"model.r0": [2, -1, 3]}}, "/draws", "Entry 1"),
        ({"draws": {"observations.0.reporting": [1], "posterior.x": [1]}}, "/draws/posterior.x", "Unknown"),
        ({"draws": {"initial.I": [1, 900, 600], "initial.R": [900, 1, 600]}}, "/scenario/initial", "initial.I = 600"),
        ({}, "/method/kind", "/v1/solve"),
    ],
)
def test_refusals_name_their_cause(fields, pointer, words):
    found, detail = refusal(epigas.simulate, ensemble(scenario(), "deterministic", 10, **fields))
    assert (found, words in detail) == (pointer, True), detail


def test_sobols_limits_hold_those_of_ishigamis_function():
    def ishigami(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    held = []
    for seed in range(200):
        a, b = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2, 3, 1024))
        values = np.array(
            [ishigami(x) for x in (a, b, *(np.where(np.arange(3)[:, None] == k, b, a) for k in range(3)))]
        )
        found = sobol_indices(values)
        truths = [
            (found[0].first, 0.3139),
            (found[1].first, 0.4424),
            (found[0].total, 0.5576),
            (found[2].total, 0.2437),
        ]
        held += [each.low < truth < each.high for each, truth in truths]
    assert 0.92 < np.mean(held) < 0.98


def test_the_indices_of_r0_are_those_of_a_product():
    model = {"kind": "sir", "transmission_rate": 1, "infectious_period": 5}
    ranges = [
        uncertain("model.transmission_rate", "uniform", 0.1, 1.3),
        uncertain("model.infectious_period", "uniform", 2, 8),
    ]
    given = scenario(model, duration=50, outcomes=["R"])
    result = epigas.sensitivity({"scenario": given, "uncertain": ranges, "runs": 1000, "seed": 1})
    alone, both = np.array([0.12 * 25, 0.49 * 3]), 0.12 * 3
    found = result.indices["r0"].values()
    assert [each.first.estimate for each in found] == pytest.approx(alone / (alone.sum() + both), abs=0.01)
    assert [each.total.estimate for each in found] == pytest.approx((alone + both) / (alone.sum() + both), abs=0.01)
    assert (result.runs, result.solves, "outcomes.R.total" in result.indices) == (1024, 4096, True)


def test_a_figure_that_does_not_vary_has_no_indices():
    result = epigas.sensitivity(
        {"scenario": LARGE, "uncertain": [uncertain("model.infectious_period", "uniform", 3, 7)]}
    )
    assert result.indices["attack_rate"]["model.infectious_period"].first.estimate is None
    assert result.indices["peak_time"]["model.infectious_period"].total.estimate == pytest.approx(1, abs=0.02)
    assert codes(result) == ["figure_constant"]
