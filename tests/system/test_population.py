import numpy as np
import pytest

import epigas
from tests.support.reference import assert_mean, assert_share, integrate
from tests.support.scenarios import change, codes, disease, infection, move, own_model, progression, refusal, simulate

CONTACTS = np.array([[8.0, 4.75], [1.5, 7.0]])
SIZES = np.array([24_000, 76_000])


def grouped(model=None, contacts=CONTACTS, cases=5, **rest):
    young = {"name": "young", "size": 24_000, "initial": {"I": cases}, "susceptibility": 0.5}
    model = model or {"kind": "sir", "transmission_rate": 0.06, "recovery_rate": 0.2}
    return {"model": model, "groups": [young, {"name": "old", "size": 76_000}], "contacts": contacts.tolist(), **rest}


def expected_infectious(contacts, times, recovery=0.2):
    def slope(t, y):
        new = 0.06 * np.array([0.5, 1]) * (contacts @ (y[2:] / SIZES)) * y[:2]
        return [*-new, *(new - recovery * y[2:])]

    return integrate(slope, [23_995, 76_000, 5, 0], times)[2:]


def infectious(solved):
    return [group.series["I"] for group in solved.groups.values()]


def test_groups_follow_the_stated_force_of_infection():
    solved = epigas.solve(grouped(duration=100))
    np.testing.assert_allclose(infectious(solved), expected_infectious(CONTACTS, solved.time), rtol=1e-6)
    np.testing.assert_allclose(np.sum(infectious(solved), axis=0), solved.series["I"])
    assert solved.summary.r0 == pytest.approx(0.3 * max(np.linalg.eigvals(CONTACTS)))
    effective = np.array([[0.5 * 23_995 / 24_000], [1]]) * CONTACTS
    assert solved.summary.reproduction_number == pytest.approx(0.3 * max(np.linalg.eigvals(effective)))
    fine = expected_infectious(CONTACTS, np.linspace(0, 100, 100_001))
    assert [group.summary.peak_infected for group in solved.groups.values()] == pytest.approx(fine.max(axis=1))


def test_cutting_one_groups_contacts_acts_in_both_directions_once():
    solved = epigas.solve(grouped(duration=100, interventions=[change(scale=0.5, groups=["young"])]))
    cut = CONTACTS * [[0.5, 0.5], [0.5, 1]]
    np.testing.assert_allclose(infectious(solved), expected_infectious(cut, solved.time), rtol=1e-6)


def test_parameters_and_changes_by_group():
    gamma = {"kind": "by_group", "values": {"old": 0.1, "young": 0.2}}
    model = own_model("SIR", infection(rate=0.06), progression("I", "R", "gamma"), parameters={"gamma": gamma})
    for given in (grouped(model), grouped(interventions=[change("infectious_period", value=10, groups=["old"])])):
        solved = epigas.solve(given | {"duration": 100})
        expected = expected_infectious(CONTACTS, solved.time, np.array([0.2, 0.1]))
        np.testing.assert_allclose(infectious(solved), expected, rtol=1e-6)


def test_a_transposed_matrix_is_noticed():
    assert codes(epigas.solve(grouped())) == []
    assert codes(epigas.solve(grouped(contacts=CONTACTS.T))) == ["contacts_transposed"]
    assert codes(simulate(grouped(contacts=CONTACTS.T), runs=1)) == ["contacts_transposed"]


@pytest.mark.parametrize("kind", ["sir", "seir", "saturating", "repeat_contact", "decaying"])
def test_evenly_mixed_groups_are_one_population(kind):
    given = grouped(disease(kind), np.array([[2.4, 7.6]] * 2), cases=100, duration=40)
    given["groups"][0]["susceptibility"] = 1
    parts, whole = (
        epigas.solve(given),
        epigas.solve({"model": disease(kind), "population": 1e5, "initial": {"I": 100}, "duration": 40}),
    )
    np.testing.assert_allclose(
        [parts.series[name] for name in ("I", "rt")], [whole.series[name] for name in ("I", "rt")], rtol=1e-6
    )
    assert parts.summary.model_dump() == pytest.approx(whole.summary.model_dump())
    assert parts.theory.growth_rate == pytest.approx(whole.theory.growth_rate)


@pytest.mark.parametrize(("kind", "method"), [("sir", "exact"), ("sir", "binomial"), ("repeat_contact", "exact")])
def test_runs_by_group_have_the_odes_mean(kind, method):
    given = grouped(disease(kind), cases=2000, duration=10, interventions=[move("S", "R", 30_001, start=2, end=6)])
    solved, result = (
        epigas.solve(given),
        simulate(given, {"kind": method} | ({"step": 1 / 256} if method == "binomial" else {}), 100),
    )
    for name, group in result.groups.items():
        assert_mean(group.summary.total_infected, 100, solved.groups[name].summary.total_infected)
    assert result.series["S"].mean[-1] == pytest.approx(
        sum(group.series["S"].mean[-1] for group in result.groups.values())
    )


def test_outbreak_odds_depend_on_who_is_infected_first():
    given = grouped(cases=1, duration=200, output_step=200)
    for group, size in zip(given["groups"], (1200, 3800), strict=True):
        group["size"] = size
    expected = epigas.outbreak_risk({"scenario": given}).outbreak_probability
    assert_share(simulate(given, runs=6000).outbreak.probability.estimate, 6000, expected)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_the_order_of_groups_and_transitions_changes_no_seeded_result(method):
    transitions = [
        infection(target="E", rate=0.06),
        progression("E", "I", stages=2),
        progression("I", "R"),
        progression("I", "D", 0.01),
    ]
    first = grouped(own_model("SEIRD", *transitions), cases=150, duration=30)
    second = grouped(own_model("SDRIE", *transitions[::-1]), CONTACTS[::-1, ::-1], cases=150, duration=30)
    second["groups"].reverse()
    assert simulate(first, method, 20, keep_runs=2) == simulate(second, method, 20, keep_runs=2)


def test_an_empty_group_gives_no_nan():
    given = grouped(disease(), np.ones((3, 3)))
    given["groups"].append({"name": "nobody", "size": 0})
    solved = epigas.solve(given)
    assert solved.groups["nobody"].summary.attack_rate is None
    np.testing.assert_allclose(
        solved.series["I"], epigas.solve(grouped(disease(), np.ones((2, 2)))).series["I"], rtol=1e-6
    )
    for result in (
        solved,
        simulate(given, runs=3),
        simulate(given, "binomial", 3),
        epigas.outbreak_risk({"scenario": given}),
    ):
        assert "nan" not in repr(result)


@pytest.mark.parametrize(
    ("given", "pointer"),
    [
        (grouped(interventions=[change(scale=0.5, groups=["yong"])]), "/interventions/0/groups/0"),
        (grouped(interventions=[move("S", "V", 1)]), "/interventions/0/target"),
        (grouped(interventions=[change(scale=0.5, when={"series": "H", "above": 1})]), "/interventions/0/when/series"),
        (
            grouped(own_model("SIR", infection(), parameters={"x": {"kind": "by_group", "values": {"yong": 1}}})),
            "/model/parameters/x/values/yong",
        ),
        (
            grouped(own_model("SIR", infection(), parameters={"x": {"kind": "by_group", "values": {"old": 1}}})),
            "/model/parameters/x/values",
        ),
        (grouped(contacts=np.ones((2, 3))), "/contacts"),
        (grouped(disease("rgb")), "/groups"),
        (grouped(disease("ideal_gas")), "/groups"),
    ],
)
def test_a_misspelt_or_misplaced_name_is_refused(given, pointer):
    assert refusal(epigas.solve, given)[0] == pointer


def test_a_hundred_groups():
    groups = [{"name": f"g{i}", "size": 1000} for i in range(100)]
    solved = epigas.solve({"model": disease(), "groups": groups, "contacts": np.ones((100, 100)).tolist()})
    assert solved.summary.peak_time == pytest.approx(
        epigas.solve({"model": disease(), "population": 1e5}).summary.peak_time
    )
