import numpy as np
import pytest
from scipy import linalg, stats

import epigas
from tests.support.reference import assert_mean, assert_share, integrate
from tests.support.scenarios import disease, own_model, progression, refusal, risk, scenario, simulate

TOWNS = {
    "groups": [{"name": "b", "size": 2000, "initial": {"I": 2}}, {"name": "a", "size": 8000}, {"name": "c", "size": 0}],
    "contacts": np.diag([2.0, 1, 1]).tolist(),
    "transfers": [
        {"source": "b", "target": "a", "rate": 0.04},
        {"source": "a", "target": "b", "rate": 0.01},
        {"source": "b", "target": "c", "rate": 0.1, "compartments": ["I"]},
    ],
    "duration": 80,
}
EVERYONE = np.array([[-0.04, 0.01, 0], [0.04, -0.01, 0], [0, 0, 0]])
ILL = EVERYONE + np.array([[-0.1, 0, 0], [0, 0, 0], [0.1, 0, 0]])
SIR = {"kind": "sir", "transmission_rate": 0.3, "recovery_rate": 0.2}


def test_people_keep_their_compartment_and_the_matrix_follows_them():
    def slope(t, y):
        s, i, r = y.reshape(3, 3)
        new = 0.3 * np.array([2, 1, 1]) * s * i / np.maximum(s + i + r, 1e-300)
        return [*(EVERYONE @ s - new), *(ILL @ i + new - 0.2 * i), *(EVERYONE @ r + 0.2 * i)]

    solved = epigas.solve(TOWNS | {"model": SIR})
    expected = integrate(slope, [1998, 8000, 0, 2, 0, 0, 0, 0, 0], solved.time, atol=1e-12)
    np.testing.assert_allclose([solved.groups[name].series["I"] for name in "bac"], expected[3:6], rtol=1e-6)
    assert solved.groups["c"].summary.total_infected == 0
    stays = linalg.inv(0.2 * np.eye(3) - ILL)
    assert solved.summary.r0 == pytest.approx(max(linalg.eigvals(np.diag([0.6, 0.3, 0]) @ stays).real))
    s, i, r = expected[:, 40].reshape(3, 3)
    births = np.diag(0.3 * np.array([2, 1, 1]) * s / (s + i + r))
    assert solved.series["rt"][40] == pytest.approx(max(linalg.eigvals(births @ stays).real), rel=1e-6)


def test_a_built_in_models_r0_is_met_by_its_own_rate():
    solved = epigas.solve(TOWNS | {"model": disease(r0=2)})
    assert solved.summary.r0 == pytest.approx(2)
    again = epigas.solve(TOWNS | {"model": {"kind": "sir", **solved.parameters}})
    assert again.summary.model_dump() == pytest.approx(solved.summary.model_dump())


def test_people_keep_their_stage_and_the_outside_stays():
    model = own_model("IRD", progression("I", "D", 0.1, stages=4), outside=["D"])
    groups = [{"name": "a", "size": 100}, {"name": "b", "size": 0}]
    transfers = [{"source": "a", "target": "b", "rate": 0.3}]
    solved = epigas.solve({"model": model, "groups": groups, "contacts": np.eye(2).tolist(), "transfers": transfers})
    assert solved.series["D"][8] == pytest.approx(100 * stats.gamma.cdf(8, 4, scale=2.5), rel=1e-6)
    assert solved.groups["a"].series["D"][-1] == pytest.approx(100 * (0.4 / 0.7) ** 4, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_the_odds_of_an_outbreak_allow_for_them(method):
    given = TOWNS | {"model": SIR, "duration": 60, "output_step": 60}
    runs = simulate(given, method, 1000, outbreak_threshold=50)
    assert_share(runs.outbreak.probability.estimate, 1000, risk(given).outbreak_probability, 0.005)


def test_exact_runs_carry_the_age_of_an_infection_between_groups():
    groups = [{"name": "b", "size": 4000, "initial": {"I": 400}}, {"name": "a", "size": 8}, {"name": "c", "size": 0}]
    given = TOWNS | {"model": disease("repeat_contact"), "groups": groups, "duration": 10}
    runs, solved = simulate(given, runs=100), epigas.solve(given)
    for name in "ac":
        assert_mean(runs.groups[name].summary.total_infected, 100, solved.groups[name].summary.total_infected, 1)
        assert runs.groups[name].summary.peak_infected.mean == pytest.approx(
            solved.groups[name].summary.peak_infected, rel=0.06
        )


def test_a_sweep_varies_a_rate():
    vary = [{"path": "transfers.2.rate", "values": [0.1, 5]}]
    first, second = epigas.sweep({"scenario": TOWNS | {"model": SIR}, "vary": vary}).points
    assert first.summary.r0 == epigas.solve(TOWNS | {"model": SIR}).summary.r0 > second.summary.r0


@pytest.mark.parametrize(
    ("fields", "place"),
    [({"target": "x"}, "target"), ({"target": "b"}, "target"), ({"compartments": ["E"]}, "compartments/0")],
)
def test_one_that_makes_no_sense_is_refused(fields, place):
    given = TOWNS | {"model": SIR, "transfers": [TOWNS["transfers"][0] | fields]}
    assert refusal(epigas.solve, given)[0] == f"/transfers/0/{place}"
    assert refusal(epigas.solve, scenario(transfers=TOWNS["transfers"]))[0] == "/transfers"
