import pytest

import epigas
from tests.support.reference import assert_share
from tests.support.scenarios import (
    change,
    codes,
    disease,
    move,
    scenario,
    simulate,
)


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
