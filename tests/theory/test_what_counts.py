import numpy as np
import pytest

import epigas
from tests.support.scenarios import (
    arrival,
    change,
    codes,
    flow,
    infection,
    own_model,
    progression,
    refusal,
    risk,
    scenario,
)

RECOVERY = progression("I", "R", 0.25)
CHOLERA = flow("S", "I", "0.5 * S * W / (1e5 + W)"), arrival("W", 2, per=["I"]), progression("W", rate=0.1), RECOVERY
MALARIA = (
    flow("S", "I", "0.3 * 0.5 * S * M / N"),
    progression("I", "S", 0.02),
    flow("U", "L", "0.3 * 0.4 * U * I / N"),
    progression("L", "M", 0.1),
    arrival("U", 0.125, per=["U", "L", "M"]),
    *(progression(name, rate=0.125) for name in "ULM"),
)


def test_a_generation_passes_through_water_and_the_figures_are_of_people():
    model = own_model("SIRW", *CHOLERA, outside=["W"], infected=["I"])
    solved = epigas.solve(scenario(model, 10_000, initial={"I": 5, "W": 50_000}, output_step=0.1))
    series, summary = solved.series, solved.summary
    assert summary.r0 == pytest.approx(0.5 * 1e4 / 1e5 * 2 / 0.1 / 0.25)
    assert summary.total_infected == pytest.approx(10_000 - series["S"][-1])
    assert summary.peak_infected == pytest.approx(max(series["I"]), rel=1e-4)
    s, w = (np.array(series[name]) for name in "SW")
    np.testing.assert_allclose(series["rt"], 0.5 * s / (1e5 + w) * 2 / 0.1 / 0.25, rtol=1e-6)
    assert codes(solved) == ["flows_not_linear"]  # the water starts at half of what saturates it


def test_malarias_r0_is_macdonalds_with_the_infected_mosquitoes_put_back():
    model = own_model("SIULM", *MALARIA, outside=list("ULM"), infected=["I"])
    solved = epigas.solve(scenario(model, 1000, initial={"U": 1500, "L": 200, "M": 300}, duration=3000))
    assert solved.summary.r0 == pytest.approx(2 * 0.3**2 * 0.5 * 0.4 * (0.1 / 0.225) / (0.02 * 0.125))
    assert solved.series["rt"][-1] == pytest.approx(1, abs=1e-6)
    assert solved.series["cumulative"][0] == 0


def test_transmission_scales_the_flows_that_are_cases_and_no_others():
    model = own_model("SIULM", *MALARIA, outside=list("ULM"), infected=["I"])
    solved = epigas.solve(scenario(model, 1000, initial={"I": 1e-6, "U": 2000}, interventions=[change(scale=0.5)]))
    assert solved.summary.reproduction_number == pytest.approx(solved.summary.r0 / 2)


def test_rt_under_saturation_is_the_flow_for_each_case_and_not_its_derivative():
    model = own_model("SIR", flow("S", "I", "0.5 * S * I / N / (1 + 0.01 * I)"), RECOVERY, infected=["I"])
    series = epigas.solve(scenario(model, 10_000)).series
    s, i = (np.array(series[name]) for name in "SI")
    np.testing.assert_allclose(series["rt"], 2 * s / 10_000 / (1 + 0.01 * i), rtol=1e-6)


@pytest.mark.parametrize(("initial", "expected"), [({"I": 1}, 1.2), ({"J": 1}, 3), ({}, 3)])
def test_only_the_strains_that_are_present_count_or_all_if_none_is(initial, expected):
    steps = infection(rate=0.3), infection(target="J", rate=0.3, by={"J": 1}), RECOVERY, progression("J", "R", 0.1)
    solved = epigas.solve(scenario(own_model("SIJR", *steps), 1e9, initial=initial, duration=5))
    assert [*solved.series["rt"], solved.summary.reproduction_number] == pytest.approx([expected] * 7)
    assert solved.theory.growth_rate == pytest.approx(0.3 - 0.3 / expected)
    assert solved.summary.r0 == pytest.approx(3)


def test_rt_has_a_value_before_anyone_is_infectious():
    model = own_model("SEIR", infection(target="E"), progression("E", "I"), RECOVERY)
    assert epigas.solve(scenario(model, 1000, initial={"E": 10})).series["rt"][0] == pytest.approx(1.98)


def test_r0_shares_the_population_among_the_susceptible_as_at_the_start():
    steps = infection(), infection("H", rate=2), RECOVERY
    given = scenario(own_model("SHIR", *steps), 1000, initial={"H": 200, "I": 100, "R": 100})
    undeclared = epigas.solve(given)
    assert undeclared.summary.r0 == pytest.approx(2)
    assert "`susceptible`" in undeclared.warnings[0].message
    declared = epigas.solve(given | {"model": given["model"] | {"susceptible": ["S", "H"]}})
    assert (declared.summary.r0, codes(declared)) == (pytest.approx(0.75 * 2 + 0.25 * 8), [])


def test_a_traced_contact_is_no_case_once_infected_says_so():
    steps = infection(), infection(target="Q", rate=3), progression("Q", "S", 0.1), RECOVERY
    assert "never_infectious" in codes(epigas.solve(scenario(own_model("SQIR", *steps))))
    solved = epigas.solve(scenario(own_model("SQIR", *steps, infected=["I"]), duration=3000))
    assert solved.summary.total_infected == pytest.approx(solved.series["R"][-1], rel=1e-6)


def test_a_model_of_flows_without_infected_has_no_figures_and_says_so():
    solved = epigas.solve(scenario(own_model("SIR", flow("S", "I", "0.5 * S * I / N"), RECOVERY)))
    assert (solved.summary.r0, solved.summary.peak_infected, solved.summary.total_infected) == (None, 0, 0)
    assert set(solved.theory.model_dump().values()) == {"compartments", None}
    assert codes(solved) == ["infected_missing"]


@pytest.mark.parametrize(
    ("model", "initial", "field"),
    [
        (own_model("SIULM", *MALARIA, outside=list("ULM"), infected=["I"]), {"I": 1}, "`initial`"),
        (own_model("SHIR", infection(rate=0), infection("H"), RECOVERY), {"I": 1, "H": 500}, "`susceptible`"),
        (own_model("SI", infection()), {"I": 1}, "`infected`"),
        (own_model("SIR", flow("S", "I", "S * I ** 0.9 / N"), RECOVERY, infected=["I"]), {"I": 1}, "`infected`"),
    ],
)
def test_an_r0_that_is_not_defined_is_null_with_the_field_to_look_at(model, initial, field):
    solved = epigas.solve(scenario(model, initial=initial))
    assert solved.summary.r0 is None
    assert field in solved.warnings[codes(solved).index("r0_undefined")].message


@pytest.mark.parametrize(
    ("name", "warned"), [("D", True), ("Deceased", True), ("Dead_old", True), ("Discharged", False)]
)
def test_a_dead_end_named_for_the_dead_is_warned_of_until_it_is_outside(name, warned):
    model = own_model(["S", "I", name], infection(), progression("I", name))
    assert ("dead_in_population" in codes(epigas.solve(scenario(model)))) == warned
    assert "dead_in_population" not in codes(epigas.solve(scenario(model | {"outside": [name]})))


def test_the_odds_say_when_a_few_cases_already_saturate_and_refuse_rates_that_vary():
    def with_flow(rate):
        return scenario(own_model("SIR", flow("S", "I", rate), RECOVERY, infected=["I"]), 10**6)

    assert codes(risk(with_flow("0.5 * S * I / N"))) == ["no_exact_final_size"]
    assert "flows_not_linear" in codes(risk(with_flow("0.5 * S * I / N / (1 + I)")))
    assert "time" in refusal(risk, with_flow("0.5 * S * I / N * exp(-t)"))[1]
    assert "on their own" in refusal(risk, with_flow("0.5 * S * (I + 1) / N"))[1]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"outside": list("SIR")}, "outside"),
        ({"outside": ["X"]}, "outside/0"),
        ({"susceptible": ["S", "I"]}, "susceptible/1"),
    ],
)
def test_a_declaration_that_makes_no_sense_is_refused(fields, pointer):
    assert refusal(epigas.solve, scenario(own_model("SIR", infection(), RECOVERY, **fields)))[0] == f"/model/{pointer}"


def test_an_infection_that_lives_in_animals_has_odds_though_people_pass_it_to_nobody():
    animals = flow("U", "A", "0.4 * U * A / 1e6"), progression("A", rate=0.2)
    model = own_model("SIRUA", flow("S", "I", "1e-6 * S * A"), RECOVERY, *animals, outside=list("UA"), infected=["A"])
    assert risk(scenario(model, initial={"U": 1e6, "A": 1})).outbreak_probability == pytest.approx(0.5)
    model["infected"] = ["A", "I"]
    assert risk(scenario(model, initial={"U": 1e6, "A": 1})).outbreak_probability == pytest.approx(0.5)


@pytest.mark.parametrize("rate", ["0.5 * S * (I + A) / N", "S * (1 - exp(-0.5 * I / N - 0.5 * A / N))"])
def test_those_who_infect_but_are_not_listed_are_named_and_count_for_the_growth_rate(rate):
    steps = flow("S", "E", rate), progression("E", rate=1, split={"I": 0.2, "A": 0.8}), RECOVERY
    model = own_model("SEIAR", *steps, progression("A", "R", 0.25), infected=["E", "I"])
    solved = epigas.solve(scenario(model, 1e9, duration=20))
    assert solved.summary.r0 == pytest.approx(2)
    assert solved.theory.growth_rate == pytest.approx(max(np.roots([1, 1.25, -0.25])))
    assert "People in A carry" in next(w.message for w in solved.warnings if w.code == "infected_incomplete")


def test_the_recovered_do_not_infect_by_making_others_careless():
    model = own_model("SIR", flow("S", "I", "0.5 * S * I / N * (1 + R / N)"), RECOVERY, infected=["I"])
    assert codes(epigas.solve(scenario(model))) == []


def test_cases_are_counted_on_entering_the_listed_compartments_by_a_progression_too():
    model = own_model("SEIR", flow("S", "E", "0.5 * S * I / N"), progression("E", "I", 1), RECOVERY, infected=["I"])
    solved = epigas.solve(scenario(model, duration=500))
    assert solved.summary.total_infected == pytest.approx(solved.series["R"][-1])
    assert solved.summary.r0 == pytest.approx(2)


@pytest.mark.parametrize(("cases", "warned"), [(1, False), (500, True)])
def test_a_start_that_is_saturated_is_said_not_to_have_the_figures_of_few_cases(cases, warned):
    model = own_model("SIR", flow("S", "I", "0.5 * S * I / N / (1 + 0.01 * I)"), RECOVERY, infected=["I"])
    assert ("flows_not_linear" in codes(epigas.solve(scenario(model, 10_000, cases)))) == warned


@pytest.mark.parametrize("rate", [2, "2 if I > 0 else 0"])
def test_a_fixed_number_treated_a_day_leaves_r0_undefined(rate):
    model = own_model("SIR", infection(), RECOVERY, flow("I", "R", rate))
    solved = epigas.solve(scenario(model, 10_000, 100))
    assert (solved.summary.r0, solved.summary.reproduction_number, solved.theory.growth_rate) == (None, None, None)
    assert "r0_undefined" in codes(solved)
    assert solved.series["rt"][0] == pytest.approx(0.5 * 0.99 / 0.27)
