"""Stochastic runs whose rates vary with time or with the state, against exact distributions."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import epigas
from tests.support.reference import (
    assert_distribution,
    assert_share,
    final_sizes,
    integrate,
)
from tests.support.scenarios import (
    change,
    codes,
    flow,
    infection,
    own_model,
    progression,
    raw_runs,
    scenario,
    season,
    simulate,
    size_counts,
)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_lines_die_out_under_a_season_as_kendall_found(method):
    def log_growth(t):
        return 0.1 * t + 0.3 * 0.9 * 10 / math.tau * (math.sin(math.tau * (t - 4) / 10) + math.sin(math.tau * 0.4))

    odds = quad(lambda t: 0.2 * math.exp(-log_growth(t)), 0, 15)[0]
    model = {"kind": "sir", "transmission_rate": 0.3, "recovery_rate": 0.2}
    given = scenario(model, 10**8, duration=15, interventions=[season(amplitude=0.9, peak=4, period=10)])
    assert_share(simulate(given, method, 20_000).extinct[-1], 20_000, odds / (1 + odds))


def test_final_sizes_under_a_formula_of_the_state_are_those_of_its_jump_chain():
    steps = flow("S", "I", "0.6 * S * I / N / (1 + 0.2 * I)"), flow("I", "R", "0.2 * I")
    counts = size_counts(
        scenario(own_model("SIR", *steps, infected=["I"]), 40, 2, output_step=365), "exact", 20_000, 39
    )
    assert_distribution(counts, final_sizes(lambda s, i: 0.6 * s * i / 40 / (1 + 0.2 * i), 0.2, 38, 2))


def test_a_rate_of_both_time_and_state_gives_the_master_equations_distribution():
    def birth(t, n):
        return (1 + math.sin(2 * t)) * (1 + n) * (1 - n / 12)

    def master(t, p):
        up, down = birth(t, np.arange(13)) * p, 0.5 * np.arange(13) * p
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    steps = flow("S", "I", "(1 + sin(2 * t)) * (1 + I) * S / N"), progression("I", "S", 0.5)
    runs = raw_runs(scenario(own_model("SI", *steps), 12, 0, duration=3), "exact", 20_000)[0]
    chances = integrate(master, np.eye(13)[0], [0, 3], atol=1e-14)[:, -1]
    assert_distribution(np.bincount(runs["I"][-1].astype(int), minlength=13), chances)


@pytest.mark.parametrize("rate", ["0.1 * (1 + cos(t))", "0.1 * (1 + cos(t)) * (I + R) / N"])
def test_blocks_of_events_stay_exact(rate):
    model = own_model("SIR", infection(rate=0), progression("I", "R", rate))
    left = raw_runs(scenario(model, 200_000, 200_000, duration=2, output_step=2), "exact", 400)[0]["I"][-1]
    expected = stats.binom(200_000, math.exp(-0.1 * (2 + math.sin(2))))
    assert stats.kstest(left, expected.cdf).pvalue > 1e-4


def test_the_default_step_suits_a_fast_flow():
    steps = flow("S", "I", "6 * S * I / N"), flow("I", "R", "3 * I")
    given = scenario(own_model("SIR", *steps, infected=["I"]), 10**6, 1000, duration=10)
    runs, solved = simulate(given, "binomial", 20), epigas.solve(given).summary
    assert runs.summary.peak_infected.mean == pytest.approx(solved.peak_infected, rel=0.03)
    assert runs.summary.attack_rate.mean == pytest.approx(solved.attack_rate, abs=0.005)
    assert "step_too_long" in codes(simulate(given, {"kind": "binomial", "step": 1}, 2))


@pytest.mark.parametrize("method", ["exact", {"kind": "binomial", "step": 0.25}])
def test_a_seasonal_run_is_its_baseline_until_a_measure_starts(method):
    baseline = scenario(population=5000, cases=20, duration=30, interventions=[season(period=9)])
    changed = baseline | {"interventions": [season(period=9), change(scale=0.5, start=12.5)]}
    one, other = (raw_runs(each, method, 20)[0]["I"] for each in (baseline, changed))
    assert (one[:13] == other[:13]).all()
    assert (one[-1] != other[-1]).any()
