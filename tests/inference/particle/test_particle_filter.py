"""The filter against exact likelihoods."""

import numpy as np
import pytest
from scipy import stats

import epigas
from epigas.inference.particle import particle_filter
from tests.support.reference import forward_likelihood
from tests.support.scenarios import arrival, codes, disease, move, observed, own_model, progression, refusal, scenario

SMALL = scenario(disease(r0=2, period=4), 25, 2, duration=18)
COUNTS = [2, 3, 4, 2, 1, 0]
CHANCES = {
    "poisson": ({}, 0.6, lambda count, new: stats.poisson.pmf(count, 0.6 * new)),
    "binomial": ({}, 0.6, lambda count, new: stats.binom.pmf(count, new, 0.6)),
    "exact counts": ({}, 1, lambda count, new: count == new),
    "negative_binomial": ({"dispersion": 3}, 0.6, lambda count, new: stats.nbinom.pmf(count, 3, 3 / (3 + 0.6 * new))),
}


def likelihood(given, observations, loss="poisson", process="exact", **fields):
    kinds = {
        name: {"kind": each} if isinstance(each, str) else each for name, each in (("loss", loss), ("process", process))
    }
    return epigas.likelihood({"scenario": given, "observations": observations, **kinds, **fields})


def assert_within_limits(found, truth, widest=0.25):
    """Twice as far as its 95% limits."""
    assert abs(found.estimate - truth) <= found.high - found.low + 1e-9 < widest


@pytest.mark.parametrize("process", ["exact", "binomial"])
@pytest.mark.parametrize("name", CHANCES)
def test_it_matches_the_master_equation(name, process):
    fields, reporting, chance = CHANCES[name]
    loss = {"kind": "binomial" if reporting == 1 else name, **fields}
    result = likelihood(SMALL, [observed(COUNTS, period=3, reporting=reporting)], loss, process, particles=40_000)
    truth, means = forward_likelihood(0.5, 0.25, 25, 2, 3, COUNTS, chance)
    assert_within_limits(result.log_likelihood, truth)
    assert result.filtered.series["I"].mean == pytest.approx(means, abs=0.15)
    assert (result.filtered.time, result.warnings) == ([3, 6, 9, 12, 15, 18], [])
    assert reporting < 1 or result.filtered.series["incidence"].mean == COUNTS


def test_a_small_filter_is_unbiased_and_its_limits_hold():
    truth = forward_likelihood(0.5, 0.25, 25, 2, 3, COUNTS, CHANCES["poisson"][2])[0]
    counts = [observed(COUNTS, period=3, reporting=0.6)]
    found = [likelihood(SMALL, counts, particles=100, seed=seed).log_likelihood for seed in range(300)]
    ratios = np.exp([each.estimate - truth for each in found])
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)
    assert 0.9 < np.mean([each.low < truth < each.high for each in found]) < 0.995


def test_more_particles_than_fit_are_shared_among_filters(monkeypatch):
    monkeypatch.setattr(particle_filter, "_FILTER_BYTES", 4 << 20)
    result = likelihood(SMALL, [observed(COUNTS, period=3, reporting=0.6)], particles=30_000)
    assert_within_limits(
        result.log_likelihood, forward_likelihood(0.5, 0.25, 25, 2, 3, COUNTS, CHANCES["poisson"][2])[0]
    )


def test_a_level_of_pure_recoveries_has_a_binomial_likelihood():
    left = [30, 22, 18, 11]
    result = likelihood(scenario(disease(r0=0), 100, 30), [observed(left, "I", 2)], "binomial", particles=100_000)
    assert_within_limits(result.log_likelihood, stats.binom.logpmf(left[1:], left[:-1], np.exp(-0.4)).sum())


def test_large_steps_have_the_likelihood_of_their_binomial_draws():
    left, process = [4000, 3610, 3240], {"kind": "binomial", "step": 0.5}
    result = likelihood(
        scenario(disease(r0=0), 9000, 4000), [observed(left, "I", 0.5)], "binomial", process, particles=200_000
    )
    assert_within_limits(result.log_likelihood, stats.binom.logpmf(left[1:], left[:-1], 0.9).sum())


@pytest.mark.parametrize("process", ["exact", "binomial", "deterministic"])
@pytest.mark.parametrize("delay", [None, {"mean": 2}, {"mean": 3, "sd": 2}])
def test_where_nothing_is_random_it_reads_imports_and_delays_as_a_solve_does(process, delay):
    model = own_model("SIR", progression("I", "R", 0), arrival("R", 0), infected=["I"])
    given = scenario(model, 5000, 200, duration=8, interventions=[move("S", "I", 40, start=2), move("S", "I", 30)])
    totals = [3, 100, 200, 250, 260]
    series = [observed(totals, "cumulative", 2, delay=delay), observed([30, 0, 40, 0], reporting=0.9)]
    result, times = likelihood(given, series, process=process), np.arange(0, 10, 2.0)
    if delay is None or "sd" not in delay:
        late = times - (delay or {"mean": 0})["mean"]
        means = 230 * (late >= 0) + 40 * (late >= 2)
    else:
        reported = stats.gamma(9 / 4, scale=4 / 3).cdf
        means = 230 * reported(times + 0.25) + 40 * reported(
            times - 1.75
        )  # a jump is spread over the half day before it
    if delay and means[0] == 0:
        assert result.ruled_out.value == 3
        return
    truth = stats.poisson.logpmf([*totals, 30, 0, 40, 0], [*means, 27, 0, 36, 0]).sum()
    solved = likelihood(given, series, process="deterministic").log_likelihood.estimate
    assert result.log_likelihood.estimate == pytest.approx(solved, abs=1e-5)
    assert solved == pytest.approx(truth, rel=0.05 if delay else 1e-7)


def test_it_names_the_count_that_rules_every_particle_out():
    given = SMALL | {"start_date": "2027-03-01"}
    result = likelihood(
        given, [observed([2, 3], period=3), observed([2, 4, 26], "I", 3, loss={"kind": "binomial"})], particles=2000
    )
    assert (result.ruled_out.observation, str(result.ruled_out.date), result.ruled_out.value) == (1, "2027-03-07", 26)
    assert (result.log_likelihood.estimate, result.filtered.time, codes(result)) == (None, [0, 3], ["ruled_out"])


def test_a_solve_gives_no_chance_to_a_count_that_it_cannot_make():
    given = scenario(disease(r0=0), 100, 14)
    chances = [likelihood(given, [observed([k], "I", reporting=0.9)], "binomial", "deterministic") for k in range(16)]
    assert [each.log_likelihood.estimate for each in chances[:15]] == pytest.approx(
        stats.binom.logpmf(range(15), 14, 0.9)
    )
    assert (chances[15].ruled_out.value, len(list(chances[15].rows()))) == (15, 5)
    assert codes(likelihood(given, [observed([0, 3])], process="deterministic")) == ["ruled_out"]


def test_by_default_it_takes_the_particles_that_it_needs():
    rng, given = np.random.default_rng(1), scenario(disease(r0=1.5), 2000, 10, duration=60)
    run = epigas.simulate({"scenario": given, "runs": 1, "keep_runs": 1, "seed": 3}).samples[0].series
    counts = [observed(rng.binomial(np.array(run["incidence"][1:], int), 0.97), reporting=0.97)]
    found = [likelihood(given, counts, "binomial", seed=seed) for seed in range(12)]
    assert np.var([each.log_likelihood.estimate for each in found]) < 2.5


@pytest.mark.parametrize(
    ("arguments", "pointer"),
    [
        ((SMALL, [observed(COUNTS)], "negative_binomial"), "/loss"),
        ((SMALL, [observed([0.5])], "binomial"), "/observations/0"),
        ((SMALL, [observed(COUNTS)], "binomial", "deterministic"), "/observations/0/reporting"),
        ((SMALL, [observed(COUNTS, "I", delay={"mean": 2})]), "/observations/0/delay"),
        ((SMALL | {"initial": {"I": 1.5}}, [observed(COUNTS)]), "/scenario/initial/I"),
        ((scenario(disease("rgb")), [observed(COUNTS)]), "/process/kind"),
    ],
)
def test_refusals_name_their_cause(arguments, pointer):
    assert refusal(lambda each: likelihood(*each), arguments)[0] == pointer
