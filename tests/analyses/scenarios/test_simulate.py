import pytest

import epigas
from tests.support.reference import assert_share, final_sizes
from tests.support.scenarios import disease, ensemble, refusal, scenario, simulate


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_a_run_depends_only_on_the_seed_and_its_index(method):
    few, many, other = (
        simulate(scenario(cases=5, duration=50), method, runs, seed, keep_runs=5).samples
        for runs, seed in ((5, 1), (6000, 1), (5, 2))
    )
    assert few == many != other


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
