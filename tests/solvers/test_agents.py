import math

import numpy as np
import pytest

import epigas
from tests.support.reference import assert_distribution, assert_mean
from tests.support.scenarios import EXTRAS, change, disease, ensemble, move, raw_runs, refusal, scenario, simulate

GAS = {"kind": "ideal_gas", "contact_radius": 0.05, "area": 1, "transmission_probability": 0.1, "recovery_rate": 0.03}
FORAGERS = {
    "kind": "saturating",
    "density": 510,
    "contact_radius": 0.15,
    "transmission_probability": 0.5,
    "interaction_rate": 0.05,
    "recovery_rate": 0.05,
}


def agents(**options):
    return {"kind": "agents", **options}


@pytest.mark.slow
def test_a_fast_gas_is_the_walk_and_a_slow_one_infects_fewer():
    given = scenario(GAS, 100, 5, duration=60, output_step=60)
    walk = simulate(given, "binomial", 100_000).summary.total_infected.mean
    assert_mean(simulate(given, "agents", 3000).summary.total_infected, 3000, walk)
    assert simulate(given, agents(speed=0.002), 300).summary.total_infected.mean < walk / 2


@pytest.mark.parametrize("friction", [0.05, 3])
def test_gas_particles_diffuse_as_langevin_says(friction):
    frames = simulate(scenario(GAS, 20_000, 0, duration=8), agents(speed=0.01, friction=friction, frames=2), 1).frames
    moved = (np.array(frames[1].x + frames[1].y) - (frames[0].x + frames[0].y) + 0.5) % 1 - 0.5
    expected = 2 * (0.01 / friction) ** 2 * (8 * friction + math.expm1(-8 * friction))
    assert moved.var() == pytest.approx(expected, rel=4 * (2 / 40_000) ** 0.5)


@pytest.mark.parametrize("boundary", ["torus", "walls"])
def test_one_day_of_foraging_has_the_mean_that_geometry_gives(boundary):
    r = 0.15
    near = math.pi * r**2 - (8 / 3 * r**3 - r**4 / 2) * (boundary == "walls")
    result = simulate(scenario(FORAGERS | {"interaction_rate": 1}, 510, 1, duration=1), agents(boundary=boundary), 8000)
    assert_mean(result.summary.total_infected, 8000, 1 + 509 * 0.5 * near)


def test_many_foragers_follow_the_daily_mean_field_map():
    s, i = 49_000, 1000
    for _ in range(10):
        new = -0.05 * math.expm1(-510 * 0.5 * math.pi * 0.15**2 * i / 50_000) * s
        s, i = s - new, i + new - 0.05 * i
    assert_mean(
        simulate(scenario(FORAGERS, 50_000, 1000, duration=10), "agents", 50).summary.total_infected, 50, 50_000 - s
    )


@pytest.mark.parametrize("people", [8, 9])
def test_one_rgb_step_is_a_random_pairing(people):
    colours = np.random.default_rng(0).permuted(np.tile([1, 1, 1, 3, 3, 3, 3, 0, 0][:people], (2_000_000, 1)), axis=1)
    chances = np.bincount((colours[:, 0:8:2] + colours[:, 1:8:2] == 4).sum(axis=1)) / 2_000_000
    given = scenario(disease("rgb", 2, 2), people, initial={"I": 3, "R": people - 7}, duration=1)
    series, _ = raw_runs(given, "agents", 40_000)
    assert_distribution(np.bincount(series["incidence"][1].astype(int)), chances)


def test_many_rgb_molecules_follow_the_recurrence_through_interventions():
    measures = [
        change("infectious_period", value=2.25, start=12),
        change(scale=0.8, start=6),
        move("S", "R", 1e6, start=3),
    ]
    given = scenario(disease("rgb", 1.5, 1.5), 1e7, 20_000, duration=25, interventions=measures)
    band, solved = simulate(given, "agents", 200).series["I"], epigas.solve(given).series["I"]
    assert (np.abs(np.subtract(band.mean, solved)) <= 4 * np.array(band.sd) / 200**0.5).all()


def test_homes_that_never_go_stale_have_sirs_final_size():
    given = scenario(disease("repeat_contact", staleness_rate=0), 5000, 50, duration=150, output_step=150)
    assert_mean(simulate(given, "agents", 30).summary.attack_rate, 30, epigas.solve(given).summary.attack_rate)


def test_measured_novelty_is_cottons_curve_when_circles_are_wide():
    model = {"kind": "repeat_contact", "transmission_rate": 8, "recovery_rate": 0.1, "staleness_rate": 0.1}
    curve = simulate(scenario(model, 3600, 3600, duration=20), agents(step=1 / 16), 2).novelty
    np.testing.assert_allclose(curve.measured, curve.expected, atol=0.01)
    assert curve.expected[-1] < 0.5
    infectious_days = 2 * 3600 * (1 - (1 - 0.1 / 16) ** 320) / 0.1
    assert sum(curve.meetings) / infectious_days == pytest.approx(8, rel=0.04)


def test_sluggish_walks_meet_fewer_new_people():
    given = scenario(disease("repeat_contact", 10, staleness_rate=0.05), 2000, 2000, duration=5)
    brisk, sluggish = (simulate(given, agents(relaxation_rate=rate), 1).novelty for rate in (1000, 0.01))
    assert brisk.measured[2] == pytest.approx(brisk.expected[2], abs=0.03)
    assert sluggish.measured[2] < brisk.measured[2] / 2


def test_frames_show_the_first_run_without_changing_it():
    given = scenario(FORAGERS, 510, 10, duration=20, interventions=[move("S", "R", 100, start=5)])
    filmed, plain = (simulate(given, agents(frames=count), 3, keep_runs=3) for count in (5, 0))
    assert filmed.samples == plain.samples
    for frame in filmed.frames:
        assert np.bincount(frame.state, minlength=3).tolist() == [
            filmed.samples[0].series[n][int(frame.time)] for n in "SIR"
        ]
        assert min(frame.x) >= 0
        assert max(frame.y) <= 1


def test_an_option_of_another_model_is_refused():
    assert refusal(epigas.simulate, ensemble(scenario(GAS), agents(boundary="walls")))[0] == "/method/boundary"


@pytest.mark.parametrize("method", ["auto", "exact", "binomial", "agents"])
@pytest.mark.parametrize(
    "model",
    [*map(disease, EXTRAS), GAS, FORAGERS, disease("repeat_contact", clock="calendar")],
    ids=lambda m: m["kind"],
)
def test_every_model_and_method_runs_or_names_methods_that_do(model, method):
    given = scenario(model, 200, 5, duration=5)
    try:
        methods, _ = [method], simulate(given, method, 2)
    except epigas.InputError as error:
        methods = [name for name in ("exact", "binomial", "agents") if name in str(error).rpartition(": ")[2]]
    assert methods
    assert all(simulate(given, name, 2).runs == 2 for name in methods)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [disease("repeat_contact", staleness_rate=0.3), disease("repeat_contact", clock="calendar"), disease("decaying")],
)
def test_exact_runs_with_fading_rates_have_the_odes_mean(model):
    measures = [
        change(scale=0.7, start=3),
        change("staleness_rate" if "staleness_rate" in model else "decay_rate", scale=2, start=6),
    ]
    if model["kind"] == "repeat_contact":
        measures.append({"kind": "reset_novelty", "start": 9, "share": 0.6})
    given = scenario(model, 1e7, 200, duration=15, interventions=measures)
    assert_mean(simulate(given, runs=2000).summary.total_infected, 2000, epigas.solve(given).summary.total_infected)
