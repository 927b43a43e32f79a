import math

import pytest

import epigas
from tests.support.scenarios import arrival, change, disease, infection, move, own_model, progression, refusal, scenario


def doubling(kind="sir", days=4, **own):
    return {key: value for key, value in disease(kind, **own).items() if key != "r0"} | {"doubling_time": days}


def measured(given, first, last, series="I"):
    counts = epigas.solve(given | {"duration": last}).series[series]
    return (last - first) * math.log(2) / math.log(counts[last] / counts[first])


def test_sir_and_seir_match_their_closed_forms():
    growth = math.log(2) / 4
    sir, seir = (epigas.solve(scenario(doubling(kind), 1000, 100)).summary.r0 for kind in ("sir", "seir"))
    assert sir == pytest.approx((1 + 5 * growth) / 0.9, rel=1e-10)
    assert seir == pytest.approx((1 + 5 * growth) * (1 + 3 * growth) / 0.9, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        *(doubling(kind) for kind in ("sir", "ideal_gas", "saturating", "rgb", "repeat_contact", "seir")),
        {"kind": "rgb", "permanent": True, "doubling_time": 4},
        own_model(
            "SEIR", infection(target="E"), progression("E", "I", stages=3), progression("I", "R"), doubling_time=4
        ),
    ],
)
def test_the_curve_doubles_as_asked(model):
    given = scenario(model, 1e11, 1e-3)
    assert measured(given, 60, 100) == pytest.approx(4, rel=1e-3)
    assert epigas.solve(given).theory.doubling_time == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize("model", [doubling("decaying"), doubling("repeat_contact", clock="calendar")])
def test_fading_transmission_doubles_so_at_the_first_moment(model):
    counts = epigas.solve(scenario(model, 1e9, 100, duration=1e-3)).series["I"]
    assert math.log(counts[-1] / counts[0]) / 1e-3 == pytest.approx(math.log(2) / 4, rel=1e-3)


def test_groups_and_immunity_count_but_measures_do_not():
    groups = [
        {"name": "a", "size": 1e10, "initial": {"I": 1e-3, "R": 4e9}},
        {"name": "b", "size": 3e10, "susceptibility": 0.5},
    ]
    given = {"model": doubling("seir"), "groups": groups, "contacts": [[8, 3], [1, 5]]}
    assert measured(given, 60, 100) == pytest.approx(4, rel=1e-4)
    halved = given | {"interventions": [change(scale=0.5)]}
    assert epigas.solve(halved).summary.r0 == epigas.solve(given).summary.r0


def test_a_faster_strain_that_is_absent_changes_nothing():
    strains = infection(), infection(target="J", rate=3, by={"J": 1}), progression("I", "R"), progression("J", "R")
    assert measured(scenario(own_model("SIJR", *strains, doubling_time=4), 1e11), 10, 40) == pytest.approx(4, rel=1e-6)


def test_a_route_through_water_is_scaled_too():
    steps = (
        infection(by={"I": 1, "W": 1}),
        arrival("W", 2, per=["I"]),
        progression("W", rate=0.5),
        progression("I", "R"),
    )
    assert measured(scenario(own_model("SIWR", *steps, doubling_time=4), 1e11), 40, 70) == pytest.approx(4, rel=1e-4)


def test_a_sweep_holds_it_while_a_period_varies():
    vary = [{"path": "model.doubling_time", "values": [2, 6]}, {"path": "model.infectious_period", "values": [3, 9]}]
    points = epigas.sweep({"scenario": scenario(doubling(), 1e11), "vary": vary}).points
    expected = [1 + period * math.log(2) / days for days in (2, 6) for period in (3, 9)]
    assert [point.summary.r0 for point in points] == pytest.approx(expected, rel=1e-9)


def test_a_fit_finds_it():
    truth = epigas.solve(scenario(doubling(days=5), 1e6, 100, duration=60))
    observed = {"series": "I", "time": truth.time, "values": [round(each) for each in truth.series["I"]]}
    request = {"scenario": scenario(doubling(days=3), 1e6, 100), "observations": [observed]}
    fit = epigas.fit(request | {"free": [{"path": "model.doubling_time"}]})
    assert fit.scenario.model.doubling_time == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize(
    "given",
    [
        scenario(doubling() | {"r0": 2}),
        scenario(doubling() | {"transmission_rate": 2}),
        scenario(own_model("SIR", infection(), progression("I", "R"), doubling_time=4, r0=2)),
        scenario(doubling(), 10, 10),
        scenario(doubling("rgb"), 10, 10),
        scenario(own_model("SIR", progression("I", "R"), doubling_time=4)),
        scenario(doubling("seir", 1e-9)),
    ],
)
def test_one_that_cannot_be_met_is_refused(given):
    assert refusal(epigas.solve, given)[0] == "/model/doubling_time"


@pytest.mark.parametrize("start", [0, 5])
def test_imported_first_cases_decide_which_group_and_strain_count(start):
    groups = [{"name": name, "size": 1e10, "initial": {}} for name in "ab"]
    towns = {
        "model": doubling(),
        "groups": groups,
        "contacts": [[3, 0], [0, 9]],
        "interventions": [move("S", "I", 1, start=start, groups=["a"])],
    }
    assert measured(towns, 10, 40) == pytest.approx(4, rel=1e-6)
    steps = infection(), infection(target="J", rate=3, by={"J": 1}), progression("I", "R"), progression("J", "R")
    strains = scenario(
        own_model("SIJR", *steps, doubling_time=4), 1e11, 0, interventions=[move("S", "I", 1, start=start)]
    )
    assert measured(strains, 10, 40) == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize(
    "steps",
    [
        [infection()],
        [infection(by={"I": 1, "C": 0.1}), progression("I", split={"C": 0.1, "R": 0.9})],
        [infection(), progression("I", "R"), arrival("I", 0.05, per=["I"])],
        [infection(by={"I": 1, "C": 1}), progression("I", "R"), arrival("C", 0.1, per=["R"]), progression("C")],
    ],
)
def test_it_needs_no_r0(steps):
    given = scenario(own_model("SICR", *steps, doubling_time=4), 1e11, 1e-3)
    assert measured(given, 60, 100) == pytest.approx(4, rel=1e-4)
