"""Seasons, curves, repeats, shares and wasted doses."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import epigas
from tests.support.reference import (
    assert_mean,
    integrate_in_pieces,
)
from tests.support.scenarios import (
    change,
    codes,
    curve,
    disease,
    move,
    move_share,
    own_model,
    progression,
    raw_runs,
    refusal,
    scenario,
    season,
    simulate,
)
from tests.support.strategies import GEOMETRY

SIR = {"kind": "sir", "transmission_rate": 0.4, "recovery_rate": 0.2}


def wave(t, amplitude=0.5, peak=0, period=365.25):
    return 1 + amplitude * math.cos(math.tau * (t - peak) / period)


def check(measures, beta=lambda t: 1, gamma=lambda t: 1, edges=(), jump=lambda t, y: y, **rest):
    solved = epigas.solve(scenario(SIR, 1e5, 10, duration=100, interventions=measures, **rest))

    def slope(t, y):
        new, recovered = 0.4 * beta(t) * y[0] * y[1] / 1e5, 0.2 * gamma(t) * y[1]
        return [-new, new - recovered, recovered]

    expected = integrate_in_pieces(slope, [1e5 - 10, 10, 0], solved.time, edges, jump)
    np.testing.assert_allclose([solved.series[name] for name in "SIR"], expected, rtol=1e-6, atol=1e-6)
    rt = [2 * beta(t + 1e-10) / gamma(t + 1e-10) * s / 1e5 for t, s in zip(solved.time, expected[0], strict=True)]
    np.testing.assert_allclose(solved.series["rt"][:-1], rt[:-1], rtol=1e-6, atol=1e-9)
    assert (solved.summary.r0, solved.summary.reproduction_number) == pytest.approx((2, rt[0]))
    return solved


def test_a_season_may_peak_on_a_date_before_the_start():
    check([season(peak="2026-11-20")], lambda t: wave(t, peak=-11), start_date="2026-12-01")


def test_seasons_and_changes_multiply_and_a_season_of_a_period_divides_its_rate():
    measures = [
        season(period=7, start=10, end=50),
        season("transmission_rate", 0.2, peak=30),
        season("infectious_period", 0.3, period=40),
        change(scale=0.5, start=20),
    ]

    def beta(t):
        return (wave(t, period=7) if 10 <= t < 50 else 1) * wave(t, 0.2, 30) * (0.5 if t >= 20 else 1)

    check(measures, beta, lambda t: 1 / wave(t, 0.3, period=40), [10, 20, 50])


def test_a_curve_joins_its_points_and_holds_its_ends():
    time, scales = [-5, 10, 30.5, 60], [1, 1.2, 0, 1.9]
    check([curve(time, scales)], lambda t: np.interp(t, time, scales), edges=time)
    steps = curve(["2026-01-11", "2026-01-31"], [1.2, 0.5], interpolation="step")
    check([steps], lambda t: 1.2 if t < 30 else 0.5, edges=[30], start_date="2026-01-01")


def test_a_curve_of_ten_thousand_points_is_followed():
    time = np.linspace(0, 100, 10_000)
    scales = np.random.default_rng(1).uniform(0, 2, len(time))
    given = scenario(SIR, 1e11, 1e-6, duration=100, interventions=[curve(time.tolist(), scales.tolist())])
    expected = 1e-6 * math.exp(0.4 * np.trapezoid(scales, time) - 20)
    assert epigas.solve(given).series["I"][-1] == pytest.approx(expected, rel=1e-6)


def test_a_change_repeats_to_the_end():
    edges = [day + shift for day in (5, 7) for shift in range(0, 100, 7)]
    check([change(scale=0.5, start=5, end=7, repeat_every=7)], lambda t: 0.5 if t % 7 >= 5 else 1, edges=edges)


def test_shares_and_counts_are_moved_at_each_repeat():
    def jump(t, y):
        moved = 0.1 * y[0] * (t % 30 == 10) + 100 * (t % 25 == 3)
        return y + np.array([-moved, 0, moved])

    measures = [move_share("S", "R", 0.1, start=10, repeat_every=30), move("S", "R", 100, start=3, repeat_every=25)]
    check(measures, edges=range(100), jump=jump)


def still(*measures, **initial):
    model = own_model("SRV", progression("V", "R", 0))
    return {"model": model, "population": 1000, "initial": initial, "duration": 30, "interventions": list(measures)}


def test_an_even_move_repeats():
    given = still(move("S", "V", 40, start=1, end=5, repeat_every=10))
    assert [epigas.solve(given).series["V"][day] for day in (3, 8, 13, 30)] == pytest.approx([20, 40, 60, 120])
    assert (raw_runs(given, "exact", 5)[0]["V"][[8, 30]] == [[40], [120]]).all()


@pytest.mark.parametrize(
    ("end", "expected"), [(None, 300), (20, brentq(lambda v: v + 250 * math.log(750 / (750 - v)) - 400, 0, 700))]
)
def test_doses_are_wasted_on_those_whom_they_are_shared_among(end, expected):
    given = still(move("S", "V", 400, start=2, end=end, among=["S", "R"]), R=250)
    solved = epigas.solve(given)
    assert (solved.series["V"][-1], solved.series["R"][-1]) == pytest.approx((expected, 250))
    assert "move_short" not in codes(solved)
    assert raw_runs(given, "exact", 2000)[0]["V"][-1].mean() == pytest.approx(expected, abs=1)


def test_a_share_of_whole_people_is_right_on_average():
    moved = raw_runs(still(move_share("R", "V", 0.3), R=5), "exact", 4000)[0]["V"][-1]
    assert moved.mean() == pytest.approx(1.5, abs=0.07)


@pytest.mark.parametrize("timing", [{}, {"end": 20}, {"repeat_every": 100}])
def test_a_move_that_finds_too_few_says_how_many(timing):
    given = still(move("R", "V", 400, **timing), R=250)
    assert " 150 fewer" in epigas.solve(given).warnings[-1].message
    assert "100% of the runs" in simulate(given, runs=10).warnings[-1].message
    enough = still(move("R", "V", 250, **timing), R=250)
    assert "move_short" not in codes(epigas.solve(enough)) + codes(simulate(enough, runs=10))


def test_a_season_or_a_curve_may_act_on_some_layers_and_groups():
    home, school = np.array([[2.0, 4], [1, 5]]), np.array([[9.0, 1], [0.25, 0.1]])
    sizes = np.array([2e4, 8e4])
    given = {
        "model": SIR | {"transmission_rate": 0.03},
        "groups": [{"name": "young", "size": 2e4, "initial": {"I": 10}}, {"name": "old", "size": 8e4}],
        "layers": {"school": school.tolist(), "home": home.tolist()},
        "duration": 100,
        "interventions": [
            season(layers=["school"], period=20),
            curve([0, 100], [1, 2], groups=["old"]),
            change(scale=0.5, layers=["home"], start=40),
        ],
    }

    def slope(t, y):
        contacts = home * (0.5 if t >= 40 else 1) + school * wave(t, period=20)
        contacts *= np.where([[0, 1], [1, 1]], 1 + t / 100, 1)
        new = 0.03 * y[:2] * (contacts @ (y[2:] / sizes))
        return [*-new, *(new - 0.2 * y[2:])]

    solved = epigas.solve(given)
    expected = integrate_in_pieces(slope, [2e4 - 10, 8e4, 10, 0], solved.time, [40])
    np.testing.assert_allclose([solved.groups[name].series["I"] for name in ("young", "old")], expected[2:], rtol=1e-6)


AGENTS = [
    ({"kind": "ideal_gas", "area": 500, **GEOMETRY}, "agents"),
    ({"kind": "saturating", "density": 1, "interaction_rate": 0.5, **GEOMETRY}, "agents"),
    (disease("repeat_contact"), {"kind": "agents", "step": 0.125}),
    (disease("rgb"), "agents"),
    (disease("ideal_gas"), "binomial"),
    (disease("repeat_contact"), "exact"),
    (disease("decaying"), "exact"),
]


@pytest.mark.parametrize(("model", "method"), AGENTS)
@pytest.mark.parametrize("parameter", ["transmission", "recovery_rate"])
def test_every_method_takes_a_stepped_curve_as_the_change_that_it_is(model, method, parameter):
    measures = curve([0, 3], [1, 0.5], parameter, interpolation="step"), change(parameter, scale=0.5, start=3)
    given = [scenario(model, 500, 25, duration=12, interventions=[each]) for each in measures]
    curved, changed = (epigas.solve(each).series for each in given)
    for name in ("I", "rt"):
        np.testing.assert_allclose(curved[name], changed[name], rtol=1e-6)
    curved, changed = (simulate(each, method, 300).summary.total_infected for each in given)
    assert_mean(curved, 150, changed.mean)


@pytest.mark.parametrize(
    ("model", "measure", "field"),
    [
        (SIR, curve([1, 1], [1, 2]), "time/1"),
        (SIR, curve([1, 2], [1]), "scales"),
        (SIR, curve(["2026-01-01"], [1]), "time"),
        (SIR, season(amplitude=1.1), "amplitude"),
        (SIR, season("infectious_period", 1), "parameter"),
        (SIR, change(scale=0, repeat_every=7), "end"),
        (SIR, change(scale=0, end=8, repeat_every=7), "repeat_every"),
        (SIR, move_share("S", "R", 0.1, repeat_every=1e-6), "repeat_every"),
        (SIR, move("S", "R", 1, among=["R"]), "among"),
        (disease("rgb"), season("collision_time"), "parameter"),
        (disease("decaying"), season("floor"), "parameter"),
    ],
)
def test_one_that_makes_no_sense_is_refused(model, measure, field):
    assert refusal(epigas.solve, scenario(model, interventions=[measure]))[0] == f"/interventions/0/{field}"


def test_a_fit_finds_a_seasons_amplitude_and_peak():
    model = disease("seir", immunity_period=60)
    truth = epigas.solve(
        scenario(model, 1e5, 100, duration=300, interventions=[season(amplitude=0.3, peak=-10, period=100)])
    )
    guess = scenario(model, 1e5, 100, duration=300, interventions=[season(amplitude=0.1, peak=5, period=100)])
    observed = {"series": "I", "time": truth.time, "values": [round(each) for each in truth.series["I"]]}
    free = [{"path": f"interventions.0.{name}"} for name in ("amplitude", "peak")]
    found = epigas.fit({"scenario": guess, "observations": [observed], "free": free}).scenario.interventions[0]
    assert (found.amplitude, found.peak % 100) == pytest.approx((0.3, 90), rel=1e-3)
