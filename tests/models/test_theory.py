import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import lambertw

import epigas
from tests.support.scenarios import EXTRAS, change, disease, scenario


def theory(model, population=1e5, cases=1, **rest):
    return epigas.solve(scenario(model, population, cases, **rest)).theory


@pytest.mark.parametrize("kind", EXTRAS)
def test_final_attack_rate_is_where_a_long_solve_ends(kind):
    initial = {"I": 10, "R": 20_000}
    short = theory(disease(kind), initial=initial, duration=3, interventions=[change(scale=0.1, start=1)])
    long = epigas.solve(scenario(disease(kind), 1e5, initial=initial, duration=1e5, output_step=1e4))
    assert short.final_attack_rate == pytest.approx(long.summary.attack_rate, rel=1e-6)


@pytest.mark.parametrize("kind", ["sir", "ideal_gas", "saturating", "seir", "repeat_contact", "rgb"])
def test_growth_rate_is_that_of_the_solution_while_cases_are_few(kind):
    solved = epigas.solve(scenario(disease(kind), 1e11, initial={"I": 1e-12, "R": 2e10}, duration=100))
    measured = math.log(solved.series["I"][100] / solved.series["I"][90]) / 10
    assert solved.theory.growth_rate == pytest.approx(measured, rel=1e-6)
    assert solved.theory.doubling_time == pytest.approx(math.log(2) / measured, rel=1e-6)


@pytest.mark.parametrize("kind", ["sir", "saturating", "seir", "repeat_contact"])
def test_cases_neither_grow_nor_fall_at_the_herd_immunity_threshold(kind):
    immune = theory(disease(kind), 1e11).herd_immunity_threshold * 1e11
    solved = epigas.solve(scenario(disease(kind), 1e11, initial={"I": 1, "R": immune}))
    assert solved.summary.reproduction_number == pytest.approx(1)
    assert solved.series["I"][-1] == pytest.approx(solved.series["I"][-100], rel=1e-5)


def test_sir_final_size_is_lamberts():
    assert theory(disease(), 1e11).final_attack_rate == pytest.approx(1 + lambertw(-2.5 * math.exp(-2.5)).real / 2.5)


def test_dicksons_peak_time_is_his_integral_and_not_his_closed_form():
    found = theory({"kind": "ideal_gas", "pair_rate": 6e-7, "recovery_rate": 2e-5}, 50)
    integral = quad(lambda y: 1 / ((49 - y) * (1 + y) * 6e-7), 0, 49 - 100 / 3)[0]
    assert found.peak_time_estimate == pytest.approx(integral)
    assert found.peak_time_as_printed == pytest.approx(160_270, abs=1)
    assert found.first_step_odds == pytest.approx(49 * 6e-7 * (1 - 6e-7) ** 48 / 2e-5)
    assert theory({"kind": "ideal_gas", "pair_rate": 6e-7, "recovery_rate": 2e-5}, 30).peak_time_estimate is None


@pytest.mark.parametrize("c", [1.25, 1.75, 2, 2.5, 7.3])
def test_rgb_growth_is_that_of_the_linearised_recurrence(c):
    total = [0.0] * 10 + [1.0]
    for _ in range(200):
        total.append(2 * total[-1] - np.interp(len(total) - 1 - c, range(len(total)), total))
    rho = total[-1] / total[-2]
    found = theory({"kind": "rgb", "infectious_period": c, "collision_time": 1})
    assert (found.growth_factor, found.growth_coefficient) == pytest.approx((rho, total[-1] / rho**200))


def test_permanent_rgb_follows_its_closed_form():
    solved = epigas.solve(scenario({"kind": "rgb", "permanent": True, "collision_time": 1}, 1e8, duration=30))
    np.testing.assert_allclose(solved.theory.fits.closed_form[:31], np.array(solved.series["I"]) / 1e8, rtol=1e-6)
    assert (solved.summary.r0, solved.theory.growth_factor) == (None, 2)
    assert solved.theory.peak_height == pytest.approx(0.25, abs=0.01)


def test_appendix_d_is_what_sir_does():
    found = theory(disease("rgb", 3, 3)).sir
    sir = epigas.solve(scenario(disease("sir", 3, 3), 1e11, duration=100, output_step=0.002))
    fastest = sir.time[np.argmax(sir.series["incidence"])]
    assert found.lag == pytest.approx(sir.summary.peak_time - fastest, abs=0.002)
    assert (found.peak, found.final_size) == pytest.approx(
        (sir.summary.peak_infected / 1e11, sir.theory.final_attack_rate)
    )


def test_cottons_estimates_recover_r0_when_nothing_goes_stale():
    found = theory(disease("repeat_contact", staleness_rate=0), 1e11)
    assert (found.r_from_peak, found.r_from_attack, found.secondary_cases) == pytest.approx([2.5] * 3, rel=1e-6)
    assert found.hill.height[-1] == pytest.approx(0.3**2 / 2)
    assert found.weekly_growth[0] == pytest.approx(math.log(1 + 0.5 / 0.3 * math.expm1(2.1)) / 7)


def test_the_overestimating_sir_matches_the_first_week():
    stale = epigas.solve(scenario(disease("repeat_contact"), 1e5, 100, duration=2000))
    over = stale.theory.sir_overestimate
    sir = epigas.solve(
        scenario({"kind": "sir", "transmission_rate": over.transmission_rate, "recovery_rate": 0.2}, 1e5, 100)
    )
    assert sir.series["cumulative"][7] == pytest.approx(stale.series["cumulative"][7])
    assert over.peak == pytest.approx(sir.summary.peak_infected / stale.summary.peak_infected)
    assert over.total == pytest.approx(sir.summary.total_infected / stale.summary.total_infected)


def test_the_early_peak_is_where_the_calendar_model_peaks():
    solved = epigas.solve(scenario(disease("repeat_contact", 3, clock="calendar"), 1e11))
    assert solved.theory.early_peak_time == pytest.approx(solved.summary.peak_time, rel=1e-6)
    assert solved.theory.early_peak_time_as_printed * 0.1 == pytest.approx(4.536, abs=1e-3)
