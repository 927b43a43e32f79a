import copy

import pytest

import epigas
from epigas.models.registry import MODELS
from tests.support.scenarios import change, codes, disease, refusal, scenario, simulate

BASE = scenario(cases=5, duration=120)
CLOSURE = BASE | {"interventions": [change(scale=0.7, start=10)]}


def test_a_sweep_varies_the_last_path_fastest_and_matches_single_solves():
    vary = [{"path": "model.r0", "values": [1.5, 3]}, {"path": "interventions.0.start", "values": [5, 10, 20]}]
    points = epigas.sweep({"scenario": CLOSURE, "vary": vary}).points
    assert [list(point.values.values()) for point in points[2:4]] == [[1.5, 20], [3, 5]]
    alone = BASE | {"model": disease(r0=3), "interventions": [change(scale=0.7, start=20)]}
    assert points[-1].summary == epigas.solve(alone).summary


def test_varying_a_period_holds_fixed_whatever_the_scenario_gave():
    def r0s(model):
        swept = epigas.sweep(
            {"scenario": scenario(model), "vary": [{"path": "model.infectious_period", "values": [5, 10]}]}
        )
        return [point.summary.r0 for point in swept.points]

    assert r0s(disease()) == [2.5, 2.5]
    assert r0s({"kind": "sir", "transmission_rate": 0.5, "infectious_period": 5}) == [2.5, 5]


def test_a_sweep_can_vary_dates_and_people_who_were_left_out():
    given = BASE | {
        "start_date": "2027-01-01",
        "duration": 15,
        "interventions": [change(scale=0.7, start="2027-01-05")],
    }
    vary = [{"path": "initial.R", "values": [0, 900]}, {"path": "interventions.0.start", "values": ["2027-01-11"]}]
    swept = epigas.sweep({"scenario": given, "vary": vary})
    assert swept.points[0].summary == epigas.solve(CLOSURE | {"duration": 15}).summary
    assert swept.points[1].summary.reproduction_number == pytest.approx(2.5 * 0.095)
    assert codes(swept) == ["still_growing"]
    assert "1 of 2 points" in swept.warnings[0].message


@pytest.mark.parametrize("runs", [200, 40_000])
def test_a_stochastic_point_is_that_scenarios_ensemble(runs):
    vary = [{"path": "model.r0", "values": [1.2, 2.5]}]
    point = epigas.sweep({"scenario": BASE, "vary": vary, "method": {"kind": "exact"}, "runs": runs, "seed": 1}).points[
        1
    ]
    alone = simulate(BASE, runs=runs)
    assert point.outbreak.probability == alone.outbreak.probability
    assert point.summary.total_infected.histogram == alone.summary.total_infected.histogram


@pytest.mark.parametrize(
    ("path", "values", "pointer", "word"),
    [
        ("model.R0", [1], "/vary/0/path", "'r0'"),
        ("interventions.0.start", [1], "/vary/0/path", "none"),
        ("model", [1], "/vary/0/path", "not a number"),
        ("model.transmission_rate", [1], "/scenario/model/transmission_rate", "r0"),
        ("model.r0", [1, -2, 3], "/scenario/model/r0", "At model.r0 = -2"),
    ],
)
def test_a_bad_axis_is_refused(path, values, pointer, word):
    found = refusal(epigas.sweep, {"scenario": BASE, "vary": [{"path": path, "values": values}]})
    assert found[0] == pointer
    assert word in found[1]


def _numbers(node, path=""):
    if isinstance(node, dict | list):
        for key, each in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _numbers(each, f"{path}.{key}".lstrip("."))
    elif type(node) in (int, float) and path.split(".")[-1] not in ("stages", "duration", "output_step"):
        yield path, node


def _flat(summary):
    return dict(_numbers(summary.model_dump()))


VACCINES = {"kind": "move", "source": "S", "target": "R", "count": 300, "start": 0}
GROUPS = [{"name": "a", "size": 900, "initial": {"I": 2}, "susceptibility": 0.5}, {"name": "b", "size": 500}]
WANING = {
    "kind": "compartments",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 0.9, "loss": 0.0002},
    "transitions": [
        {"kind": "flow", "source": "S", "target": "I", "rate": "beta * S * I / N"},
        {"kind": "progression", "source": "I", "target": "R", "rate": 0.3},
        {"kind": "progression", "source": "R", "target": "S", "rate": "loss"},
    ],
}


@pytest.mark.parametrize(
    "given",
    [
        BASE | {"interventions": [change(scale=0.7, start=0), VACCINES], "outcomes": ["incidence"]},
        {"model": disease("seir", latent_period=3), "groups": GROUPS, "contacts": [[2, 1], [1.8, 3]], "duration": 40},
        {"model": WANING, "population": 5000, "initial": {"I": 3, "R": 100}, "duration": 4000},
        MODELS["compartments"].example | {"duration": 60},
    ],
)
def test_points_that_are_solved_together_agree_with_those_solved_alone(given, monkeypatch):
    for path, value in _numbers(given):
        if "contacts" in path:
            continue
        factors = [0.5, 0.7, 0.9, 1, 1.1, 1.2, 1.3, 0 if "initial" in path or "loss" in path else 1.25]
        vary = [
            {"path": path, "values": [value * each for each in factors]},
            {"path": "duration", "values": [given["duration"], 30]},
        ]
        together = epigas.sweep({"scenario": given, "vary": vary})
        with monkeypatch.context() as patch:
            patch.setattr("epigas.analyses.scenarios.sweep._FEWEST_TOGETHER", 1000)
            alone = epigas.sweep({"scenario": given, "vary": vary})
        assert together.warnings == alone.warnings, path
        for a, b in zip(together.points, alone.points, strict=True):
            assert (a.values, _flat(a.summary)) == (b.values, pytest.approx(_flat(b.summary), rel=1e-7)), path


def test_a_faulty_point_among_many_is_named():
    given = MODELS["compartments"].example | {"duration": 60}
    model = given["model"] | {
        "parameters": given["model"]["parameters"] | {"x": 1, "beta": {"kind": "formula", "value": "abs(x) - 0.5"}}
    }
    vary = [{"path": "model.parameters.x", "values": [-4, -3, -2, -1, 0, 1, 2, 3, 4]}]
    with pytest.raises(epigas.InputError, match=r"At model.parameters.x = 0"):
        epigas.sweep({"scenario": given | {"model": model}, "vary": vary})


SATURATING = WANING | {
    "transitions": [WANING["transitions"][0] | {"rate": "beta * S * I / (N + 3 * I)"}, *WANING["transitions"][1:]]
}
BRIEF = scenario(
    disease(infectious_period=1), 1500, 8, duration=1000, interventions=[change(scale=0.1, start=1, end=9)]
)


@pytest.mark.parametrize(
    ("given", "path", "code"),
    [
        (BRIEF, "interventions.0.scale", "fractional_rebound"),
        (scenario(SATURATING, 1500, 200), "model.parameters.beta", "flows_not_linear"),
    ],
)
def test_a_sweep_warns_where_single_solves_do(given, path, code):
    values, (first, middle, last) = [0.02 * k for k in range(1, 12)], path.split(".")
    count, edited = 0, copy.deepcopy(given)
    for value in values:
        edited[first][0 if first == "interventions" else middle][last] = value
        count += code in codes(epigas.solve(edited))
    swept = epigas.sweep({"scenario": given, "vary": [{"path": path, "values": values}]})
    assert count > 3
    assert next(each.message for each in swept.warnings if each.code == code).startswith(f"At {count} of 11")
