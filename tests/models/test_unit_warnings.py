import pytest

import epigas
from tests.support.scenarios import change, disease, move, scenario

TWO = {"population": None, "initial": None, "contacts": [[1, 1], [1, 1]]}


def groups(initial, **more):
    return [{"name": name, "size": 5000, "initial": initial, **more} for name in "ab"]


def slips(result):
    return [each.code for each in result.warnings if "_like_" in each.code]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"interventions": [change(scale=40)]}, "factor_like_percentage"),
        (
            {"interventions": [{"kind": "curve", "parameter": "transmission", "time": [0, 9], "scales": [100, 60]}]},
            "factor_like_percentage",
        ),
        (TWO | {"groups": groups({"I": 1}, susceptibility=80)}, "factor_like_percentage"),
        ({"interventions": [move("S", "R", 0.6, start=5)]}, "count_like_share"),
        ({"interventions": [change(scale=0.5, when={"series": "I", "above": 0.05})]}, "count_like_share"),
        ({"initial": {"I": 0.01}}, "count_like_share"),
        ({"initial": {"I": 10, "R": 0.3}}, "count_like_share"),
        (TWO | {"groups": groups({"I": 5, "R": 0.7})}, "count_like_share"),
        (TWO | {"groups": groups({"I": 5, "R": 0.5})}, "count_like_share"),
        ({"model": {"kind": "sir", "r0": 2, "recovery_rate": 7}}, "period_like_rate"),
        ({"model": disease(infectious_period=0.2)}, "period_like_rate"),
        ({"interventions": [change(scale=2), move("S", "R", 600, start=5)]}, None),
        ({"population": 1, "initial": {"I": 0.01}}, None),
        (TWO | {"groups": groups({"I": 0.5})}, None),
    ],
)
def test_a_likely_slip_of_unit_is_warned_of_and_an_ordinary_number_is_not(fields, code):
    assert set(slips(epigas.solve(scenario() | fields))) == ({code} if code else set())


def test_the_runs_and_the_points_of_a_sweep_are_warned_of_too():
    slipped = scenario(interventions=[change(scale=40)])
    assert slips(epigas.simulate(slipped, runs=2)) == ["factor_like_percentage"]
    for values in ([0.2, 0.4, 0.6, 40], [40, 0.6, 0.4, 0.2], [0.2, 0.4, 40, 0.6, 0.8]):
        swept = epigas.sweep(slipped, vary=[{"path": "interventions.0.scale", "values": values}])
        (warning,) = (each for each in swept.warnings if "_like_" in each.code)
        assert warning.message.startswith(f"At 1 of {len(values)} points")
