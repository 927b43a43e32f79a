import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epigas
from tests.support.scenarios import change, refusal, simulate

SIZES = np.array([80_000, 20_000])
LAYERS = {"school": [[0.1, 0.25], [1, 9]], "home": [[5, 1], [4, 2]]}
TOWN = {
    "model": {"kind": "sir", "transmission_rate": 0.03, "recovery_rate": 0.2},
    "groups": [{"name": "z", "size": 80_000}, {"name": "a", "size": 20_000, "initial": {"I": 10}}],
    "layers": LAYERS,
    "duration": 100,
}


def test_layers_are_their_sum():
    summed = TOWN | {"layers": None, "contacts": np.sum(list(LAYERS.values()), axis=0).tolist()}
    assert epigas.solve(TOWN).series == epigas.solve(summed).series


def test_changes_of_layers_and_groups_multiply_as_scipy_has_it():
    measures = [
        change(scale=0.1, layers=["school"], start=20, end=60),
        change(scale=0.5, layers=["home"], groups=["a"], start=40),
        change(scale=1.5, start=40),
    ]
    school, home = (np.array(each) for each in LAYERS.values())
    apart = home * [[1, 0.5], [0.5, 0.5]]
    phases = [
        (20, school + home),
        (20, school / 10 + home),
        (20, 1.5 * (school / 10 + apart)),
        (40, 1.5 * (school + apart)),
    ]

    def slopes(_, y, contacts):
        cases = 0.03 * y[:2] * (contacts @ (y[2:] / SIZES))
        return [*-cases, *(cases - 0.2 * y[2:])]

    state = [80_000, 19_990, 0, 10]
    for days, contacts in phases:
        state = solve_ivp(slopes, (0, days), state, args=(contacts,), rtol=1e-11, atol=1e-11).y[:, -1]
    groups = epigas.solve(TOWN | {"interventions": measures}).groups
    assert [groups[name].series[each][-1] for each in "SI" for name in "za"] == pytest.approx(state, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_runs_obey_a_closed_layer(method):
    closed = simulate(
        TOWN | {"interventions": [change(scale=0, layers=["school"])]},
        {"kind": method} | ({"step": 0.5} if method == "binomial" else {}),
        20,
    )
    alone = simulate(TOWN | {"layers": {"home": LAYERS["home"]}}, closed.method.model_dump(), 20)
    assert closed.series == alone.series


def test_a_sweep_reaches_into_a_layer():
    point = epigas.sweep({"scenario": TOWN, "vary": [{"path": "layers.school.1.1", "values": [12]}]}).points[0]
    written = epigas.solve(TOWN | {"layers": LAYERS | {"school": [[0.1, 0.25], [1, 12]]}})
    assert point.summary.total_infected == pytest.approx(written.summary.total_infected, rel=1e-7)


@pytest.mark.parametrize(
    ("edit", "pointer"),
    [
        ({"contacts": LAYERS["home"]}, "/layers"),
        ({"layers": {"home": [[1]]}}, "/layers/home"),
        ({"groups": None}, "/groups"),
        ({"groups": None, "population": 10}, "/layers"),
        ({"interventions": [change(scale=0, layers=["work"])]}, "/interventions/0/layers/0"),
        ({"interventions": [change("recovery_rate", scale=2, layers=["home"])]}, "/interventions/0/layers"),
        (
            {"layers": None, "contacts": LAYERS["home"], "interventions": [change(scale=0, layers=["home"])]},
            "/interventions/0/layers/0",
        ),
    ],
)
def test_mistakes_are_refused(edit, pointer):
    assert refusal(epigas.solve, TOWN | edit)[0] == pointer
