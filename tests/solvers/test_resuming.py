"""`start`, `advance` and `reorder`, for every method."""

import numpy as np
import pytest
from scipy import stats

from epigas.limits import Limits
from epigas.methods.choice import solver_for
from epigas.methods.registry import METHODS
from epigas.models.variation import VariantBuilder, Variation
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import SimulationRequest
from epigas.solvers.ode import OdeSolver
from tests.support.reference import assert_distribution, final_sizes
from tests.support.scenarios import change, curve, disease, ensemble, move, resolved, scenario, season
from tests.support.strategies import edited

BUSY = [
    change(scale=0.6, start=4.3, end=11),
    change("recovery_rate", scale=1.5, when={"series": "I", "above": 40, "release_below": 20}),
    move("S", "R", 30, start=2, end=9),
    move("S", "I", 4, start=7),
]
VARYING = [season(period=6), curve([3, 9], [1, 2], "recovery_rate")]
GAS = {"kind": "ideal_gas", "area": 300, "contact_radius": 1, "transmission_probability": 0.2, "recovery_rate": 0.2}
CASES = {
    "lanes": ("exact", disease(), 300, BUSY[:1]),
    "exact": ("exact", disease("seir"), 300, BUSY),
    "ages": ("exact", disease("repeat_contact"), 300, [*BUSY, {"kind": "reset_novelty", "share": 0.5, "start": 6}]),
    "binomial, with few infected": ({"kind": "binomial", "step": 0.5}, disease(), 300, BUSY),
    "binomial": ({"kind": "binomial", "step": 0.5}, disease("decaying", r0=5), 30_000, BUSY),
    "walk": ("binomial", disease("ideal_gas"), 300, BUSY),
    "pairings": ("agents", disease("rgb"), 300, [change("collision_time", scale=0.6, start=4.3), *BUSY[2:]]),
    "gas": ("agents", GAS, 300, BUSY),
    "homes": ("agents", disease("repeat_contact"), 300, BUSY),
    "seasons": ({"kind": "binomial", "step": 0.5}, disease(r0=5), 30_000, [*BUSY, *VARYING]),
    "exact, in a season": ("exact", disease(), 300, [*BUSY, *VARYING]),
    "ode, in a season": (None, disease(), 300, [*BUSY, *VARYING]),
    "ode": (None, disease("repeat_contact"), 300, BUSY),
    "stiff": (None, disease("seir", latent_period=1e-6), 300, BUSY),
}


def solver_of(method, given):
    model, system = resolved(given)
    if method is None:
        return OdeSolver(system)
    return solver_for(model, system, SimulationRequest.model_validate(ensemble(given, method)).method, Limits(), ())


def written(name):
    _, model, population, interventions = CASES[name]
    return scenario(model, population, 10, duration=20, interventions=interventions)


def case(name):
    return solver_of(CASES[name][0], written(name))


def count_for(name):
    return 70 if name == "lanes" else 3


def variants(solver, given, count, places):
    """A variant for each run, with the values for each place in turn."""
    values = np.column_stack([np.resize(each, count) for each in places.values()]).astype(float)
    variation = Variation(Scenario.model_validate(given), resolved(given)[0], list(places), Limits())
    stacked = solver.whole_people and METHODS[solver.method.kind].needs_system_per_run
    return VariantBuilder(variation, values[0].tolist(), stacked=stacked)(values)


def recovery(name, periods):
    return (
        {("model", "recovery_rate"): 1 / np.array(periods)}
        if name == "gas"
        else {("model", "infectious_period"): periods}
    )


@pytest.mark.parametrize("name", CASES)
def test_advancing_in_steps_gives_the_runs_of_advancing_at_once(name):
    solver, runs = case(name), range(5, 5 + count_for(name))
    whole = solver.advance(solver.start(None, runs, seed=1), 20)
    state = solver.start(None, runs, seed=1)
    parts = [solver.advance(state, until) for until in (0, 0.2, 4.3, 4.3, 4.9, 7, 12.75, 20)]
    np.testing.assert_allclose(np.hstack([part.states for part in parts]), whole.states, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(parts[-1].peaks, whole.peaks, rtol=1e-5)
    np.testing.assert_allclose(state.x.T, whole.states[:, -1], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "population", "cases"), [(disease(), 200_000, 11_000), (disease("decaying", r0=4), 2000, 50)]
)
def test_where_stopping_redraws_blocks_or_thinning_the_process_is_the_same(model, population, cases):
    solver = solver_of("exact", scenario(model, population, cases, duration=6, output_step=6))
    whole = solver.advance(solver.start(None, range(1500), seed=1), 6)
    state = solver.start(None, range(1500), seed=2)
    for until in np.linspace(0, 6, 301):
        solver.advance(state, until)
    assert all(stats.ks_2samp(a, b).pvalue > 1e-4 for a, b in zip(state.x, whole.states[:, -1].T, strict=True))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_each_run_has_its_own_parameters(name, timed):
    solver, count = case(name), count_for(name)
    places = recovery(name, [5, 9, 3.3]) | {("interventions", 0, "scale"): [0.6, 0.9], ("initial", "I"): [10, 25]}
    if timed:
        places[("interventions", 0, "start")] = [4.3, 1, 8]
    if timed and solver.system.phases.triggered:
        places |= {("interventions", 1, "when", "above"): [40, 30], ("interventions", 2, "end"): [9, 5, 15]}
    together = solver.advance(solver.start(variants(solver, written(name), count, places), range(count), seed=1), 20)
    for run in range(3):
        own = edited(written(name), *((place, float(np.resize(each, 3)[run])) for place, each in places.items()))
        method = solver.method.model_dump() if solver.whole_people else None
        alone = solver_of(method, own)
        alone.moves_a_day = solver.moves_a_day
        vars(alone).pop("schedule")
        states = alone.advance(alone.start(None, range(run, run + 1), seed=1), 20).states[0]
        np.testing.assert_allclose(together.states[run], states, rtol=1e-6, atol=1e-9)
    assert not np.allclose(together.states[0], together.states[1])


def test_runs_with_two_rates_have_each_rates_final_size_distribution():
    given = scenario(population=40, cases=2, duration=2000, output_step=2000)
    solver = solver_of("exact", given)
    state = solver.start(variants(solver, given, 100_000, {("model", "r0"): [1.5, 3.5]}), range(100_000), seed=1)
    solver.advance(state, 2000)
    for first, beta in enumerate((0.3, 0.7)):
        counts = np.bincount(state.x[3, first::2].astype(int), minlength=39)
        assert_distribution(counts, final_sizes(lambda s, i, beta=beta: beta * s * i / 40, 0.2, 38, 2))


@pytest.mark.parametrize("name", CASES)
def test_reordering_copies_states_and_parameters_and_leaves_the_streams(name):
    solver, count = case(name), count_for(name)
    parameters = variants(solver, written(name), count, recovery(name, np.linspace(10, 5, count)))
    kept, reordered = (solver.start(parameters, range(count), seed=1) for _ in range(2))
    for state in (kept, reordered):
        solver.advance(state, 8)
    solver.reorder(reordered, np.full(count, 1))
    assert (reordered.x == kept.x[:, [1]]).all()
    assert (reordered.runs.now["variant"] == 1).all()
    before, after = (solver.advance(state, 20).states for state in (kept, reordered))
    np.testing.assert_array_equal(after[1], before[1])
    assert np.array_equal(after[0], after[1]) != solver.whole_people


def test_copies_of_one_run_go_on_independently():
    solver = solver_of("exact", scenario(population=40, cases=6, duration=2000, output_step=2000))
    state = solver.start(None, range(50_000), seed=1)
    solver.advance(state, 2)
    infectious, _, susceptible, cases = state.x[:, 0].astype(int)
    solver.reorder(state, np.zeros(50_000, np.int64))
    solver.advance(state, 2.1)
    total = 0.5 * susceptible * infectious / 40 + 0.2 * infectious
    unchanged = ((state.x[0] == infectious) & (state.x[2] == susceptible)).sum()
    assert stats.binomtest(unchanged, 50_000, np.exp(-0.1 * total)).pvalue > 1e-4
    solver.advance(state, 2000)
    counts = np.bincount(state.x[3].astype(int) - cases, minlength=susceptible + 1)
    assert_distribution(counts, final_sizes(lambda s, i: 0.5 * s * i / 40, 0.2, susceptible, infectious))


@pytest.mark.parametrize("until", [3, 21, np.nan])
def test_runs_cannot_go_back_or_past_the_duration(until):
    solver = case("exact")
    state = solver.start(None, range(2))
    solver.advance(state, 5)
    with pytest.raises(ValueError, match="cannot be advanced"):
        solver.advance(state, until)
