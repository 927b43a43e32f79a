import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import epigas
from tests.support.reference import assert_mean, assert_share, integrate
from tests.support.scenarios import (
    arrival,
    codes,
    disease,
    ensemble,
    infection,
    own_model,
    progression,
    raw_runs,
    refusal,
    scenario,
    simulate,
)

RECOVERY = progression("I", "R")


@pytest.mark.parametrize(
    ("built_in", "rate", "law"),
    [
        (disease(), 0.5, {"kind": "mass_action"}),
        (disease("ideal_gas"), 0.5 / 999, {"kind": "density"}),
        (disease("saturating"), 0.1, {"kind": "saturating", "reach": 5}),
        (disease("repeat_contact"), 0.5, {"kind": "repeat_contact", "staleness_rate": 0.1}),
        (
            disease("repeat_contact", clock="calendar"),
            0.5,
            {"kind": "repeat_contact", "staleness_rate": 0.1, "clock": "calendar"},
        ),
    ],
)
def test_each_law_is_its_papers_model(built_in, rate, law):
    own, theirs = (
        epigas.solve(scenario(each)) for each in (own_model("SIR", infection(rate=rate, law=law), RECOVERY), built_in)
    )
    for name, series in theirs.series.items():
        np.testing.assert_allclose(own.series[name], series, rtol=1e-9, atol=1e-9)
    assert own.summary.reproduction_number == pytest.approx(theirs.summary.reproduction_number)
    for field in ("final_attack_rate", "growth_rate"):
        assert getattr(own.theory, field) == pytest.approx(getattr(theirs.theory, field))


def test_stages_make_the_wait_erlang_and_other_exits_act_on_every_stage():
    model = own_model("SXRD", progression("X", "R", 0.25, stages=4), progression("X", "D", 0.05, name="deaths"))
    solved = epigas.solve(scenario(model, initial={"X": 1000}, duration=12))
    expected = 1000 * stats.gamma(4).sf(solved.time) * np.exp(-0.05 * np.array(solved.time))
    np.testing.assert_allclose(solved.series["X"], expected, rtol=1e-6)
    np.testing.assert_allclose(np.cumsum(solved.series["flow:deaths"]), solved.series["D"])


def test_births_deaths_and_a_changing_n():
    deaths = [progression(name, rate=0.01) for name in "SIR"]
    births = {"kind": "arrival", "target": "S", "rate": 0.02, "per": ["S", "R"]}
    solved = epigas.solve(scenario(own_model("SIR", infection(), RECOVERY, births, *deaths)))

    def slope(t, y):
        new = 0.5 * y[0] * y[1] / y.sum()
        return np.array([0.02 * (y[0] + y[2]) - new, new - 0.2 * y[1], 0.2 * y[1]]) - 0.01 * y

    np.testing.assert_allclose(
        [solved.series[name] for name in "SIR"], integrate(slope, [999, 1, 0], solved.time), rtol=1e-6
    )
    assert (solved.summary.r0, solved.theory.final_attack_rate) == (pytest.approx(0.5 / 0.21), None)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_immigration_and_death_is_poisson(method):
    model = own_model("SX", {"kind": "arrival", "target": "X", "rate": 3}, progression("X", rate=0.1))
    band, mean = simulate(scenario(model, 1, initial={}, duration=20), method, 20_000).series["X"], -30 * math.expm1(-2)
    assert band.mean[-1] == pytest.approx(mean, abs=4 * (mean / 20_000) ** 0.5)
    assert band.sd[-1] ** 2 == pytest.approx(mean, rel=4 * (2 / 20_000) ** 0.5)


BRANCHED = own_model(
    ["S", "E", "A", "I", "R"],
    infection(target="E", rate="beta", by={"I": 1}),
    infection(target="E", rate="beta / 2", by={"A": 1}),
    progression("E", split={"A": "hidden", "I": "1 - hidden"}, rate="lambda", stages=2),
    progression("A", "R", 0.25),
    RECOVERY,
    parameters={"beta": 0.6, "hidden": 0.4, "lambda": 0.5},
)


def test_r0_comes_from_the_next_generation_matrix_and_can_be_set():
    assert epigas.solve(scenario(BRANCHED)).summary.r0 == pytest.approx(0.6 * 0.6 / 0.2 + 0.4 * 0.3 / 0.25)
    solved = epigas.solve(scenario(BRANCHED | {"r0": 1.5}, 1e10))
    assert solved.summary.r0 == pytest.approx(1.5)
    assert solved.theory.final_attack_rate == pytest.approx(brentq(lambda z: z + math.expm1(-1.5 * z), 0.1, 1))
    assert solved.series["rt"][100] == pytest.approx(1.5 * solved.series["S"][100] / 1e10)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_an_infection_is_counted_once_whatever_its_path(method):
    series, _ = raw_runs(scenario(BRANCHED, 5000, 200, duration=60), method, 20)
    assert (series["cumulative"] == 5000 - series["S"]).all()
    solved = epigas.solve(scenario(BRANCHED))
    np.testing.assert_allclose(solved.series["cumulative"], 1000 - np.array(solved.series["S"]))


def test_outbreak_odds_come_from_the_multi_type_branching_process():
    def survival(p):
        return 0.6 * 3 * p / (1 + 3 * p) + 0.4 * 1.2 * p / (1 + 1.2 * p)

    given = scenario(BRANCHED, 1e11, initial={"E": 2})
    expected = 1 - (1 - brentq(lambda p: survival(p) - p, 0.01, 1)) ** 2
    assert epigas.outbreak_risk({"scenario": given}).outbreak_probability == pytest.approx(expected)
    runs = simulate(given | {"population": 3000, "output_step": 365}, runs=8000)
    assert_share(runs.outbreak.probability.estimate, 8000, expected)


def test_a_staged_infectious_period_dies_out_less_often():
    given = scenario(own_model("SIR", infection(), progression("I", "R", stages=3)), 1e11)
    expected = brentq(lambda q: (1 + 2.5 * (1 - q) / 3) ** -3 - q, 0, 0.99)
    assert epigas.outbreak_risk({"scenario": given}).extinction_probability == pytest.approx(expected)


def test_a_scenario_can_start_in_the_middle_of_an_epidemic():
    whole = epigas.solve(scenario(disease("seir"), 1e6, duration=150))
    middle = {name: whole.series[name][80] for name in "EIR"}
    rest = epigas.solve(scenario(disease("seir"), 1e6, initial=middle, duration=70))
    np.testing.assert_allclose(rest.series["I"], whole.series["I"][80:], rtol=1e-6)
    assert rest.summary.total_infected == pytest.approx(whole.summary.total_infected - middle["R"])
    given = scenario(disease("seir"), 1e6, initial={name: round(count) for name, count in middle.items()}, duration=70)
    assert_mean(simulate(given, runs=50).summary.total_infected, 50, epigas.solve(given).summary.total_infected)


@pytest.mark.parametrize(
    ("rate", "word"),
    [
        ("beta.real", "not a formula"),
        ("beta()", "Unknown function"),
        ("beta ^ 2", "write **"),
        ("beta if beta else 1", "B < C"),
        ("__import__('os')", "not a formula"),
        ("[beta][0]", "not a formula"),
        ("2j", "not a formula"),
        ("(" * 300 + "1" + ")" * 300, "Nest"),
        ("9 ** 9 ** 9 ** 9", "finite"),
        ("1 / (beta - beta)", "finite"),
        ("(-1) ** 0.5", "finite"),
        ("-beta", "negative"),
        ("betta", "'beta'"),
        ("beta * J", "parameter or compartment"),
    ],
)
def test_a_rate_is_a_formula_and_nothing_more(rate, word):
    pointer, detail = refusal(epigas.solve, scenario(own_model("SIR", infection(rate=rate), parameters={"beta": 1})))
    assert pointer == "/model/transitions/0/rate"
    assert word in detail


@pytest.mark.parametrize(
    ("model", "pointer"),
    [
        (own_model("SIR", infection(source="Z")), "/model/transitions/0/source"),
        (own_model("SIR", infection(by={"Z": 1})), "/model/transitions/0/by/Z"),
        (own_model("SIR", progression("I", split={"Z": 1})), "/model/transitions/0/split/Z"),
        (own_model("SIR", progression("I", split={"R": 0.5, "S": 0.4})), "/model/transitions/0/split"),
        (own_model("SIR", {"kind": "arrival", "target": "S", "rate": 1, "per": ["Z"]}), "/model/transitions/0/per/0"),
        (own_model("SIR", RECOVERY, infected=["Z"]), "/model/infected/0"),
        (own_model("SII", RECOVERY), "/model/compartments/2"),
        (own_model("SIr", RECOVERY), "/model/compartments/2"),
        (own_model("SIR", infection(), r0=2), "/model/r0"),
    ],
)
def test_a_faulty_model_is_refused_at_its_fault(model, pointer):
    assert refusal(epigas.solve, scenario(model))[0] == pointer


def test_the_infection_clock_is_deterministic_only():
    model = own_model("SIR", infection(law={"kind": "repeat_contact", "staleness_rate": 0.1}), RECOVERY)
    assert "/v1/solve" in refusal(epigas.simulate, ensemble(scenario(model), "auto"))[1]


def test_a_population_that_explodes_is_refused():
    model = own_model("SI", {"kind": "arrival", "target": "S", "rate": 5, "per": ["S"]})
    assert "beyond all bounds" in refusal(epigas.solve, scenario(model))[1]


def test_a_spillover_with_waning_does_not_make_the_susceptible_count_as_infected():
    waning = [progression("M", "S", 0.1), infection(), RECOVERY, progression("R", "S", 0.01)]
    plain, spilling = (
        epigas.solve(scenario(own_model("MSIR", *waning, *more), initial={"S": 900, "I": 1})).summary
        for more in ([], [progression("S", "I", 1e-12)])
    )
    assert spilling.model_dump(exclude={"outcomes"}) == pytest.approx(plain.model_dump(exclude={"outcomes"}), rel=1e-6)
    assert plain.total_infected > 1000


def test_a_second_susceptible_compartment_is_flagged_since_r0_leaves_it_out():
    solved = epigas.solve(
        scenario(own_model("SVIR", infection(), infection("V", rate=0.1), RECOVERY), initial={"V": 500, "I": 1})
    )
    assert (solved.summary.r0, solved.summary.reproduction_number) == pytest.approx((2.5, 2.5 * 0.499 + 0.5 * 0.5))
    assert codes(solved) == ["several_susceptible"]


def test_a_reservoir_that_is_counted_as_people_is_warned_of():
    steps = infection(by={"W": 1}), arrival("W", 1, per=["I"]), progression("W", rate=0.5), progression("I", "R", 0.3)
    given = scenario(own_model("SIWR", *steps, infected=["I"]), duration=5)
    assert "arrivals_are_cases" in codes(epigas.solve(given))
    assert "arrivals_are_cases" in codes(simulate(given, runs=2))
