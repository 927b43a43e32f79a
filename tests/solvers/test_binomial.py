import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import epigas
from epigas.methods.registry import methods_for
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.progress import Progress
from tests.support.reference import assert_share
from tests.support.scenarios import (
    change,
    codes,
    disease,
    infection,
    move,
    own_model,
    progression,
    resolved,
    scenario,
    simulate,
)
from tests.support.strategies import scenarios, seeded


@pytest.mark.parametrize("kind", ["sir", "seir", "saturating", "decaying"])
@pytest.mark.parametrize(("r0", "period"), [(1.5, 2.5), (12, 8)])
def test_default_binomial_step_matches_the_ode(kind, r0, period):
    given = scenario(disease(kind, r0, period), 1e9, 1e5, duration=300, interventions=[change(scale=0.8, start=9.3)])
    result, solved = simulate(given, "binomial", 10), epigas.solve(given).summary
    assert result.summary.attack_rate.mean == pytest.approx(solved.attack_rate, abs=0.005)
    assert result.summary.peak_time.mean == pytest.approx(solved.peak_time, rel=0.02)
    assert codes(result) == []


def test_binomial_runs_die_out_as_often_as_exact_ones():
    result = simulate(
        scenario(disease(r0=1.5, period=2.5), 1e6, output_step=365), {"kind": "binomial", "step": 1}, 40_000
    )
    assert_share(result.outbreak.probability.estimate, 40_000, 1 / 3)


@pytest.mark.parametrize("step", [1, 7])
def test_a_step_that_is_too_long_is_flagged(step):
    given = scenario(disease(r0=3, period=2.5), 1e6, 1000, output_step=7)
    result = simulate(given, {"kind": "binomial", "step": step}, 5, quantiles=[0])
    assert codes(result) == ["step_too_long"]
    assert min(min(band.quantiles["0"]) for band in result.series.values()) == 0


def test_the_default_step_suits_an_epidemic_that_is_imported_later():
    given = scenario(population=1e9, cases=0, duration=200, interventions=[move("S", "I", 20_000, start=5)])
    peak = simulate(given, "binomial", 5).summary.peak_time.mean
    assert peak == pytest.approx(epigas.solve(given).summary.peak_time, rel=0.02)


def ward(population=1e7, **how):
    transitions = [infection(rate=0.15), progression("I", "H", 0.1), progression("H", "R", "out")]
    model = own_model("SIHR", *transitions, parameters={"out": 0.1})
    return scenario(model, population, population / 1000, interventions=[change("out", **{"value": 5} | how)])


@pytest.mark.parametrize("how", [{"start": 10}, {"start": 100, "end": 120}, {"when": {"series": "H", "above": 5e4}}])
def test_an_exit_that_an_intervention_makes_fast_shortens_the_default_step_and_flags_a_long_one(how):
    given = ward(**how)
    result, solved = simulate(given, "binomial", 10), epigas.solve(given)
    assert codes(result) == []
    np.testing.assert_allclose(result.series["H"].mean[105:120], solved.series["H"][105:120], rtol=0.05)
    assert codes(simulate(given, {"kind": "binomial", "step": 0.5}, 2)) == ["step_too_long"]


def test_a_series_that_the_step_spoils_is_named_though_the_epidemic_is_right():
    model = own_model("SIHR", infection(rate=0), progression("H", rate=0.9))
    result = simulate(scenario(model, 1e6, initial={"H": 1e5}, duration=10), {"kind": "binomial", "step": 1}, 2)
    assert "and H by up to 31%" in result.warnings[-1].message  # e^(−0.9) − (1 − 0.9)


def test_an_exit_too_fast_for_any_affordable_step_is_warned_of():
    assert codes(simulate(ward(value=1e7, start=10), "binomial", 1)) == ["step_too_long"]


def test_a_short_burst_in_a_long_run_is_right_or_warned_of():
    steps = infection(), progression("I", "H", 0.02, name="admitted"), progression("I", "R"), progression("H", "R", 0.1)
    measures = [change(scale=0.45, end=3000), change(scale=200, start=3000, end=3002), move("S", "I", 500, start=2999)]
    given = scenario(own_model("SIHR", *steps), 1e6, 2000, duration=3650, interventions=measures)
    runs, truth = simulate(given, "binomial", 4), np.array(epigas.solve(given).series["flow:admitted"])
    gap = np.abs(runs.series["flow:admitted"].mean - truth).max() / truth.max()
    assert gap < 0.05 or "step_too_long" in codes(runs)


@settings(seeded, max_examples=60)
@given(scenarios([3000, 200_000]), st.sampled_from([1.0, 0.3]))
def test_lanes_give_the_very_runs_of_the_plain_kernel(given, step):
    model, system = resolved(given)
    fast, plain = BinomialSolver(system, step), BinomialSolver(system, step)
    assume(fast.in_lanes and "binomial" in methods_for(model))
    plain.in_lanes = False
    ours, theirs = (each.simulate_runs(1, range(3, 83), Progress()) for each in (fast, plain))
    np.testing.assert_array_equal(ours.states, theirs.states)
    np.testing.assert_array_equal(ours.peaks, theirs.peaks)
