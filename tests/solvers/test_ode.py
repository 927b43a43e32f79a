import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy.integrate import RK45, quad
from scipy.linalg import expm
from scipy.special import exp1

import epigas
from epigas.kernels.ode import dormand_prince
from epigas.solvers.ode import OdeSolver, has_taylor_series
from tests.support.reference import integrate, sir
from tests.support.scenarios import (
    EXTRAS,
    arrival,
    change,
    codes,
    disease,
    move,
    own_model,
    progression,
    resolved,
    scenario,
)
from tests.support.strategies import scenarios, seeded

FLOWS = {
    "sir": lambda t, s, i, n: 0.5 * s * i / n,
    "ideal_gas": lambda t, s, i, n: 0.5 * s * i / (n - 1),
    "saturating": lambda t, s, i, n: -0.1 * math.expm1(-5 * i / n) * s,
    "decaying": lambda t, s, i, n: 0.5 * (0.5 * math.exp(-0.05 * t) + 0.5) * s * i / n,
    "repeat_contact": lambda t, s, i, n: 0.5 * (-math.expm1(-0.1 * t) / (0.1 * t) if t else 1) * s * i / n,
}


def assert_accurate(series, names, expected):
    for name, wanted in zip(names, expected, strict=True):
        holds_a_person = wanted >= 1
        np.testing.assert_allclose(np.array(series[name])[holds_a_person], wanted[holds_a_person], rtol=1e-6)


@pytest.mark.parametrize("population", [10, 1e4, 1e10])
@pytest.mark.parametrize("kind", FLOWS)
def test_solution_is_within_1e_6_wherever_there_is_a_person(kind, population):
    model = disease(kind, clock="calendar") if kind == "repeat_contact" else disease(kind)
    solved = epigas.solve(scenario(model, population, duration=500))
    slope = sir(lambda t, s, i: FLOWS[kind](t, s, i, population), 0.2)
    assert_accurate(solved.series, "SIR", integrate(slope, [population - 1, 1, 0], solved.time))


@pytest.mark.parametrize("r0", [1.05, 18])
def test_accuracy_holds_near_the_threshold_and_for_measles(r0):
    solved = epigas.solve(scenario(disease(r0=r0), 1e10, duration=4000 if r0 < 2 else 200))
    slope = sir(lambda t, s, i: r0 * 0.2 * s * i / 1e10, 0.2)
    assert_accurate(solved.series, "SIR", integrate(slope, [1e10 - 1, 1, 0], solved.time))


@pytest.mark.parametrize(("latent", "method"), [(3, "DOP853"), (1e-5, "Radau")])
def test_seir_with_waning_even_when_stiff(latent, method):
    def slope(t, y):
        flows = np.array([0.5 * y[0] * y[2] / 1e8, y[1] / latent, 0.2 * y[2], y[3] / 200])
        return np.roll(flows, 1) - flows

    solved = epigas.solve(scenario(disease("seir", latent_period=latent, immunity_period=200), 1e8, duration=400))
    expected = integrate(slope, [1e8 - 1, 0, 1, 0], solved.time, method=method, rtol=1e-10, atol=1e-14)
    assert_accurate(solved.series, "SEIR", expected)


def test_a_remnant_far_below_one_person_regrows_on_time():
    lockdown = change(scale=0, start=10, end=310)
    solved = epigas.solve(scenario(population=1e9, duration=700, interventions=[lockdown]))
    before = integrate(sir(lambda t, s, i: 0.5 * s * i / 1e9, 0.2), [1e9 - 1, 1, 0], [0, 10])[:, -1]
    left = before[1] * math.exp(-0.2 * 300)
    after = [before[0], left, 1e9 - before[0] - left]
    expected = integrate(sir(lambda t, s, i: 0.5 * s * i / 1e9, 0.2), after, np.arange(310, 701), atol=1e-60)
    assert_accurate({name: solved.series[name][310:] for name in "SIR"}, "SIR", expected)
    assert "fractional_rebound" in codes(solved)


def test_infection_clock_solves_cottons_integral_equation():
    step, days, people = 0.01, 60, 1e5
    ages = np.arange(0, days + step / 2, step)
    kernel = np.exp(-0.2 * ages) * np.append(1, -np.expm1(-0.3 * ages[1:]) / (0.3 * ages[1:]))
    flow, left = np.zeros(len(ages)), np.full(len(ages), people - 10)
    flow[0] = 0.5 * left[0] / people * 10
    for k in range(1, len(ages)):
        flow[k] = flow[k - 1]
        for _ in range(4):
            left[k] = left[k - 1] - step * (flow[k - 1] + flow[k]) / 2
            flow[k] = 0.5 * left[k] / people * (10 * kernel[k] + np.trapezoid(flow[: k + 1] * kernel[k::-1], dx=step))
    solved = epigas.solve(scenario(disease("repeat_contact", staleness_rate=0.3), people, 10, duration=days))
    np.testing.assert_allclose(solved.series["cumulative"], people - left[::100], rtol=3e-5)


@pytest.mark.parametrize("ratio", [1, 10, 100, 1000])
def test_infection_clock_keeps_its_final_size_however_stale(ratio):
    model = {"kind": "repeat_contact", "recovery_rate": 0.1, "staleness_rate": 0.1 * ratio}
    model["transmission_rate"] = 2 * 0.1 * ratio / math.log1p(ratio)
    attack = epigas.solve(scenario(model, 1e6, 100, duration=1500, output_step=500)).summary.attack_rate
    assert 1 - attack == pytest.approx(0.9999 * math.exp(-2 * attack), rel=1e-7)


def test_calendar_clock_follows_the_exponential_integral_while_few_are_infected():
    solved = epigas.solve(scenario(disease("repeat_contact", clock="calendar"), 1e11, duration=40))
    t = np.array(solved.time[1:])
    expected = np.exp(5 * (np.euler_gamma + exp1(0.1 * t) + np.log(0.1 * t)) - 0.2 * t)
    np.testing.assert_allclose(solved.series["I"][1:], expected, rtol=1e-6)
    np.testing.assert_allclose(solved.series["novelty"][1:], -np.expm1(-0.1 * t) / (0.1 * t), rtol=1e-12)


@pytest.mark.parametrize("c", [0.6, 1.25, 2, 3.5])
def test_rgb_follows_its_recurrence(c):
    total = [0.0] * 5 + [1e-4]

    def red():
        return total[-1] - np.interp(len(total) - 1 - c, range(len(total)), total)

    reds = [red()]
    for _ in range(100):
        total.append(total[-1] + red() * (1 - total[-1]) / (1 - 1e-4))
        reds.append(red())
    solved = epigas.solve(scenario(disease("rgb", c, 2 * c), 1e4, duration=200))
    np.testing.assert_allclose(solved.series["cumulative"], np.interp(solved.time, range(0, 201, 2), total[5:]) * 1e4)
    np.testing.assert_allclose(solved.series["I"][2::2], np.array(reds[1:]) * 1e4, atol=1e-9)
    np.testing.assert_allclose(solved.series["rt"], c * np.array(solved.series["S"]) / 1e4)


@pytest.mark.parametrize("output_step", [0.1, 1, 77])
def test_peak_is_found_on_the_solution_whatever_the_output_step(output_step):
    summary = epigas.solve(scenario(population=1e6, output_step=output_step)).summary
    s0, critical = 1e6 - 1, 1e6 / 2.5

    def infectious(s):
        return 1 + (s0 - s) + critical * math.log(s / s0)

    def days(u):
        return math.exp(u) * 1e6 / (0.5 * (s0 + 1 - math.exp(u)) * infectious(s0 + 1 - math.exp(u)))

    assert summary.peak_infected == pytest.approx(infectious(critical), rel=1e-7)
    assert summary.peak_time == pytest.approx(quad(days, 0, math.log(s0 + 1 - critical))[0], rel=1e-6)


def test_short_lockdown_between_output_times_is_not_skipped():
    lockdown = change(scale=0, start=3.2, end=3.21)
    solved = epigas.solve(scenario(population=1e11, duration=10, output_step=10, interventions=[lockdown]))
    assert solved.series["I"][-1] == pytest.approx(math.exp(0.3 * 10 - 0.5 * 0.01), rel=1e-7)


def test_scales_multiply_and_a_changed_period_leaves_transmission_alone():
    changes = [
        change(scale=0.5, start="2027-01-03"),
        change("transmission_rate", scale=0.8, start=4, end="2027-01-07"),
        change("infectious_period", value=2.5, start=8),
    ]
    solved = epigas.solve(scenario(population=1e11, duration=10, start_date="2027-01-01", interventions=changes))
    assert solved.series["I"][-1] == pytest.approx(math.exp(2 * (0.3 + 0.05 + 0.0 + 0.05 - 0.15)), rel=1e-7)
    assert [solved.series["rt"][day] for day in (1, 2, 4, 6, 8)] == pytest.approx([2.5, 1.25, 1, 1.25, 0.625])
    assert solved.dates[-1].isoformat() == "2027-01-11"


@pytest.mark.parametrize(
    ("own", "r0"),
    [
        ({"kind": "sir", "transmission_rate": 0.6}, 3),
        ({"kind": "ideal_gas", "pair_rate": 0.001}, 4.995),
        ({"kind": "ideal_gas", "contact_radius": 2, "area": 1000 * math.pi, "transmission_probability": 0.25}, 4.995),
        ({"kind": "saturating", "reach": 8, "interaction_rate": 0.1}, 4),
        (
            {"kind": "saturating", "density": 4 / math.pi, "contact_radius": 2, "transmission_probability": 0.5}
            | EXTRAS["saturating"],
            4,
        ),
        ({"kind": "rgb", "collision_time": 2}, 2.5),
    ],
)
def test_each_way_of_giving_parameters_is_the_same_model(own, r0):
    solved = epigas.solve(scenario({**own, "recovery_rate": 0.2}))
    assert solved.summary.r0 == pytest.approx(r0)
    np.testing.assert_allclose(solved.series["S"], epigas.solve(scenario(disease(own["kind"], r0))).series["S"])


@pytest.mark.parametrize("kind", EXTRAS)
def test_counts_add_up_and_the_scenario_can_be_posted_again(kind):
    solved = epigas.solve(
        {"model": disease(kind), "population": 5000, "initial": {"I": 3, "R": 1000}, "duration": 90.5}
    )
    series = solved.series
    assert solved.time[-2:] == [90, 90.5]
    np.testing.assert_allclose(sum(np.array(series[name]) for name in series if name.isupper()), 5000)
    np.testing.assert_allclose(3 + np.cumsum(series["incidence"]), series["cumulative"])
    assert solved.summary.total_infected == pytest.approx(4000 - series["S"][-1])
    assert epigas.solve(solved.scenario.model_dump(mode="json")) == solved.model_copy(
        update={"scenario": type(solved.scenario).model_validate(solved.scenario.model_dump())}
    )


def test_an_unfinished_epidemic_is_flagged_and_a_finished_one_is_not():
    assert codes(epigas.solve(scenario(duration=10))) == ["still_growing"]
    assert codes(epigas.solve(scenario())) == []


def test_without_cases_nothing_is_nan():
    solved = epigas.solve(scenario(cases=0, duration=3))
    assert solved.series["rt"] == [None] * 4
    assert solved.summary.total_infected == solved.theory.final_attack_rate == 0


def test_warnings_do_not_depend_on_the_output_step():
    given = scenario(population=1e6, duration=300, output_step=100, interventions=[change(scale=0, start=20, end=220)])
    assert "still_growing" in codes(epigas.solve(given))
    assert codes(epigas.solve(scenario(initial={"R": 500}))) == ["no_cases"]


def regrowth(latent, lockdown, after=200):
    stop = change(scale=0, start=1, end=1 + lockdown)
    return scenario(disease("seir", 3, 1, latent_period=latent), 1e6, duration=lockdown + after, interventions=[stop])


@pytest.mark.slow
@pytest.mark.parametrize(("latent", "lockdown"), [(1e-3, 300), (1e-6, 550), (0.5, 550)])
def test_a_remnant_regrows_on_time_in_a_stiff_solve_too(latent, lockdown):
    def rates(beta):
        return np.array([[-1 / latent, beta], [1 / latent, -1]])

    solved = epigas.solve(regrowth(latent, lockdown, 2 * lockdown))
    # E and I are linear in themselves while they are few.
    left = expm(rates(0) * lockdown) @ [solved.series["E"][1], solved.series["I"][1]]
    regrown = expm(rates(3 * solved.series["S"][2] / 1e6) * 100) @ left
    assert solved.series["I"][lockdown + 101] == pytest.approx(regrown[1], rel=1e-4, abs=0)
    assert solved.summary.attack_rate == pytest.approx(0.94048, abs=1e-4)
    assert codes(solved) == ["fractional_rebound"]


@pytest.mark.parametrize("latent", [1e-6, 0.5])
def test_a_remnant_beyond_the_range_of_floats_is_warned_of_if_it_would_have_regrown(latent):
    assert codes(epigas.solve(regrowth(latent, 700, 1500))) == ["remnant_lost"]
    assert codes(epigas.solve(regrowth(latent, 700, 50))) == []
    assert codes(epigas.solve(scenario(disease("seir", 3, 1, latent_period=latent), 1e6, duration=3000))) == []


@pytest.mark.parametrize("fast", [1, 1e6])
def test_so_does_one_that_rose_from_nothing_and_one_that_breeds_without_infection(fast):
    transitions = [
        progression("A", "L", 1),
        progression("L", "M", fast),
        progression("M", rate=2),
        arrival("L", "eggs", per=["M"]),
    ]
    model = own_model("SALM", *transitions, parameters={"eggs": 0})
    given = scenario(model, 10, initial={"A": 1}, duration=260, interventions=[change("eggs", value=5, start=200)])
    before, after = (np.array([[-1, 0, 0], [1, -fast, eggs], [0, fast, -2]]) for eggs in (0, 5))
    wanted = expm(after * 60) @ expm(before * 200) @ [1, 0, 0]
    assert epigas.solve(given).series["M"][-1] == pytest.approx(wanted[2], rel=1e-4, abs=0)


def test_a_stiff_solve_goes_on_from_stops_at_which_its_fast_rates_are_in_balance():
    stops = [move("S", "R", 1e-9, start=day) for day in range(1, 40)]
    stiff = epigas.solve(scenario(disease("seir", latent_period=1e-7), 300, 10, duration=40, interventions=stops))
    np.testing.assert_allclose(
        stiff.series["I"], epigas.solve(scenario(population=300, cases=10, duration=40)).series["I"], rtol=1e-5
    )


@pytest.mark.parametrize("latent", [1e-3, 0.2, 5])
@pytest.mark.parametrize("groups", [1, 2])
def test_nothing_breeds_from_a_remnant_that_has_died_out(latent, groups):
    model = disease("seir", 0.3, 1, latent_period=latent, immunity_period=200)
    towns = [{"name": name, "size": 1e6, "initial": {"I": 100 * (name == "a")}} for name in "ab"[:groups]]
    given = {"model": model, "groups": towns, "contacts": (np.eye(groups) + 1).tolist(), "duration": 9000}
    solved = epigas.solve(given | {"interventions": [change(scale=20, start=6000)]})
    assert solved.summary.total_infected == pytest.approx(100 / 0.7, rel=1e-3)
    assert not any(solved.series["I"][6000:])
    assert codes(solved) == ["factor_like_percentage", "remnant_lost"]


@settings(seeded, max_examples=200)
@given(scenarios([200, 20_000]))
def test_the_taylor_method_agrees_with_its_plain_twin(given):
    system = resolved(given)[1]
    assume(has_taylor_series(system))
    fast, plain = OdeSolver(system), OdeSolver(system)
    plain.runge_kutta_only = True
    ours, theirs = (each.advance(each.start(None, range(1)), system.duration) for each in (fast, plain))
    np.testing.assert_allclose(ours.states, theirs.states, rtol=2e-6, atol=1e-6)
    np.testing.assert_allclose(ours.peaks[..., 0], theirs.peaks[..., 0], rtol=2e-6, atol=1e-6)


def test_the_pair_has_the_coefficients_that_scipy_gives_it():
    np.testing.assert_allclose(dormand_prince._DENSE, RK45.P, atol=1e-14)
    np.testing.assert_allclose(dormand_prince._ERROR, RK45.E, atol=1e-16)


@pytest.mark.parametrize("trace", [0, 1e-12])
@pytest.mark.parametrize("duration", [1, 10])
@pytest.mark.parametrize("links", [2, 3, 5, 8, 17])
def test_a_chain_of_empty_compartments_whose_series_has_gaps(links, duration, trace):
    """Each link feeds the next, so the force of infection is a power of time."""
    names = [f"W{link}" for link in range(links)]
    chain = [
        {"kind": "arrival", "target": name, "rate": (link + 1) / duration}
        | ({"per": [names[link - 1]]} if link else {})
        for link, name in enumerate(names)
    ]
    force = {"rate": (links + 1) / duration, "by": {names[-1]: 1}, "law": {"kind": "density"}}
    transitions = [*chain, {"kind": "infection", "source": "S", "target": "I", **force}]
    model = {"kind": "compartments", "compartments": ["S", "I", *names], "outside": names, "transitions": transitions}
    given = {"model": model, "population": 1000, "initial": {"I": 0, "W0": trace}}
    solved = epigas.solve(given | {"duration": duration, "output_step": duration / 8})
    np.testing.assert_allclose(solved.series["S"], 1000 * np.exp(-(np.linspace(0, 1, 9) ** (links + 1))), rtol=1e-6)
