import pytest
from scipy.optimize import brentq

from tests.support.reference import assert_share
from tests.support.scenarios import change, codes, disease, refusal, risk, scenario, simulate


@pytest.mark.parametrize("kind", ["sir", "seir", "saturating", "ideal_gas"])
@pytest.mark.parametrize("r0", [0.9, 1.2500001, 2.5, 400])
def test_geometric_offspring_die_out_with_chance_one_over_r(kind, r0):
    found = risk(scenario(disease(kind, r0), 1e11, initial={"I": 3, "R": 2e10}))
    assert found.extinction_probability == pytest.approx(min(1, 1 / (0.8 * r0)) ** 3, rel=1e-8)
    assert found.extinction_probability + found.outbreak_probability == pytest.approx(1)
    assert (found.final_size, codes(found)) == (None, ["no_exact_final_size"])


@pytest.mark.parametrize("kind", ["sir", "rgb", "repeat_contact"])
def test_dispersion_gives_negative_binomial_offspring(kind):
    found = risk(scenario(disease(kind), 1e11), dispersion=0.16)
    expected = brentq(lambda q: (1 + found.reproduction_number * (1 - q) / 0.16) ** -0.16 - q, 0, 0.999)
    assert found.extinction_probability == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "immune"), [(disease("repeat_contact"), "exact", 0), (disease("rgb", 2.5), "agents", 2000)]
)
def test_odds_from_a_models_own_offspring_match_its_runs(model, method, immune):
    given = scenario(model, 5000, initial={"I": 1, "R": immune}, duration=300, output_step=300)
    estimate = simulate(given, method, 10_000).outbreak.probability.estimate
    assert_share(estimate, 10_000, risk(given).outbreak_probability)


def test_no_cases_cause_no_outbreak():
    found = risk(scenario(population=3, cases=0))
    assert (found.outbreak_probability, found.final_size.probabilities) == (0, [1, 0, 0, 0])


@pytest.mark.parametrize(
    "given",
    [
        scenario(disease("decaying")),
        scenario(disease("repeat_contact", clock="calendar")),
        scenario(interventions=[change(scale=0.5, start=3)]),
    ],
)
def test_rates_that_change_with_time_are_pointed_to_simulations(given):
    assert "/v1/simulations" in refusal(risk, given)[1]
