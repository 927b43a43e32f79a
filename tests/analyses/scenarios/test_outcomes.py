import math

import numpy as np
import pytest

import epigas
from tests.support.scenarios import (
    EXTRAS,
    codes,
    disease,
    own_model,
    progression,
    raw_runs,
    refusal,
    scenario,
    simulate,
)

WARD = own_model("SHD", progression("S", "H", 0.2), progression("H", "D", 0.1, name="deaths"), outside=["D"])
GIVEN = {"model": WARD, "population": 1000, "initial": {}, "duration": 40, "outcomes": ["flow:deaths", "H"]}


def dead(t):
    return 1000 * (1 - np.exp(-0.1 * t)) ** 2


@pytest.mark.parametrize("step", [1, 0.3, 40])
def test_a_solve_gives_their_closed_forms_whatever_its_output_step(step):
    solved = epigas.solve(GIVEN | {"output_step": step})
    outcomes, daily = solved.summary.outcomes, np.diff(dead(np.arange(41)))
    beds = {"peak": 500, "peak_time": 10 * math.log(2), "total": 2000 * (math.exp(-4) - math.exp(-8))}
    assert outcomes["H"].model_dump() == pytest.approx(beds, rel=1e-6)
    deaths = {"peak": daily.max(), "peak_time": 1 + daily.argmax(), "total": dead(40)}
    assert outcomes["flow:deaths"].model_dump() == pytest.approx(deaths, rel=1e-6)
    np.testing.assert_allclose(solved.series["D"], dead(np.array(solved.time)), rtol=1e-6)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_an_ensemble_gives_those_of_its_runs_and_they_change_no_run(method):
    fine = simulate(GIVEN | {"outcomes": None}, method, 200, keep_runs=200)
    outcomes = simulate(GIVEN | {"output_step": 40}, method, 200).summary.outcomes
    deaths, beds = (np.array([each.series[name] for each in fine.samples]) for name in GIVEN["outcomes"])
    assert outcomes["flow:deaths"].total.mean == pytest.approx(deaths.sum(axis=1).mean())
    assert outcomes["flow:deaths"].peak.mean == pytest.approx(deaths.max(axis=1).mean())
    assert outcomes["H"].total.mean == pytest.approx(beds[:, -1].mean())
    every_change = raw_runs(GIVEN | {"duration": 12, "output_step": 2**-10}, fine.method.model_dump(), 200)[0]["H"]
    assert outcomes["H"].peak.mean == pytest.approx(every_change.max(axis=0).mean(), abs=0.1)


@pytest.mark.parametrize("kind", EXTRAS)
def test_those_of_every_built_in_model_agree_with_its_summary(kind):
    given = scenario(disease(kind), 300, 5, duration=17, output_step=5, outcomes=["I", "cumulative", "incidence"])
    for summary in (epigas.solve(given).summary, simulate(given, "auto", 50).summary):
        assert summary.outcomes["I"].peak == summary.peak_infected
        assert summary.outcomes["cumulative"].total == summary.total_infected


@pytest.mark.parametrize("method", ["deterministic", "exact"])
def test_a_comparison_gives_the_differences_of_those_that_both_have(method):
    slower = GIVEN | {
        "model": WARD | {"transitions": [WARD["transitions"][0], progression("H", "D", 0.01, name="deaths")]}
    }
    alternatives = {"beds": slower | {"outcomes": ["H"]}, "both": slower | {"outcomes": ["H", "flow:deaths"]}}
    result = epigas.compare(
        {"baseline": GIVEN, "alternatives": alternatives, "method": {"kind": method}, "runs": 100, "seed": 1}
    )
    expected = 1000 * (1 - (0.2 * math.exp(-0.4) - 0.01 * math.exp(-8)) / 0.19) - dead(40)
    assert result.differences["both"].outcomes["flow:deaths"].total.estimate == pytest.approx(expected, rel=0.01)
    assert result.differences["beds"].outcomes == {"H": result.differences["both"].outcomes["H"]}
    assert codes(result).count("outcomes_differ") == 1


@pytest.mark.parametrize(("method", "column"), [("deterministic", "H_peak"), ("exact", "H_peak_mean")])
def test_a_sweep_has_them_at_each_point_and_in_its_table(method, column):
    vary = [{"path": "model.transitions.1.rate", "values": [0.1, 0.2]}]
    swept = epigas.sweep(
        {"scenario": GIVEN | {"population": 10**5}, "vary": vary, "method": {"kind": method}, "runs": 10, "seed": 1}
    )
    assert [row[column] for row in swept.rows()] == pytest.approx([50_000, 10**5 / math.e], rel=0.01)


def test_an_unknown_one_is_refused():
    assert refusal(epigas.solve, GIVEN | {"outcomes": ["H", "deaths"]})[0] == "/outcomes/1"
