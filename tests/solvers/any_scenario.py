"""What must hold for every valid scenario and method. `test_bounds.py` runs these with numba's bounds checking on."""

import sys

import numpy as np
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher

import epigas
from tests.support.scenarios import ensemble, infection, own_model, progression, scenario
from tests.support.strategies import compartments_of, infectious_in, own_models, people_in, scenarios, seeded

# The refusals that a valid scenario may meet. Any other fails the test.
REASONS = ("cannot run", "can run it as it is", "without end")
METHODS = [{"kind": "exact"}, {"kind": "binomial"}, {"kind": "binomial", "step": 0.4}, {"kind": "agents"}]

CONSTANT_FLOWS = scenario(
    own_model("SI", infection(), {"kind": "arrival", "target": "I", "rate": 1, "name": "in"}), 20_000, 10, duration=100
)
INFECTED_TWICE = scenario(
    own_model("SAIR", infection(), infection("S", "A", 1), infection("A", "I", 0.3), progression("I", "R", 0.1)),
    200,
    5,
    duration=100,
)


def answer(ask, request):
    try:
        return ask(request)
    except epigas.InputError as error:
        if not any(reason in str(error) for reason in REASONS):
            raise
    return reject()


def assert_keeps_its_people(scenario, series):
    """Series are clipped at 0, so a negative compartment would show as a surplus."""
    present = np.sum([series[name] for name in compartments_of(scenario["model"])], axis=0)
    joined, left = (np.cumsum(series.get(f"flow:{name}", [0])) for name in ("in", "out"))
    np.testing.assert_allclose(present + left - joined, people_in(scenario), atol=1e-9 * joined[-1], rtol=1e-9)


def assert_agrees_with_its_summary(scenario, series, summary, peak_share):
    np.testing.assert_allclose(series["cumulative"][-1], summary.total_infected, rtol=1e-9)
    np.testing.assert_allclose(np.diff(series["cumulative"]), series["incidence"][1:], atol=1e-7 * people_in(scenario))
    infectious = np.sum([series[name] for name in infectious_in(scenario["model"])], axis=0)
    assert peak_share * infectious.max() <= summary.peak_infected + 1e-9
    assert 0 <= summary.peak_time <= scenario["duration"]


@settings(seeded, max_examples=300)
@given(scenarios())
def test_a_solve_ends_keeps_its_people_and_agrees_with_its_summary(scenario):
    solved = answer(epigas.solve, scenario)
    assert_keeps_its_people(scenario, solved.series)
    # An RGB output between collisions adds part of the next one to the imports that came before it.
    assert_agrees_with_its_summary(
        scenario, solved.series, solved.summary, (scenario["model"]["kind"] != "rgb") * (1 - 1e-7)
    )
    for name in [*compartments_of(scenario["model"]), "cumulative"] * bool(solved.groups):
        parts = np.sum([group.series[name] for group in solved.groups.values()], axis=0)
        np.testing.assert_allclose(parts, solved.series[name], rtol=1e-9, atol=1e-9)


def check_ensemble(scenario, method, runs):
    result = answer(epigas.simulate, ensemble(scenario, method, runs, keep_runs=3, quantiles=[0, 0.5, 1]))
    for sample in result.samples:
        values = np.array(list(sample.series.values()))
        assert (values >= 0).all()
        assert (values % 1 == 0).all()
        assert_keeps_its_people(scenario, sample.series)
        assert_agrees_with_its_summary(scenario, sample.series, sample.summary, 0.999)
    for part in filter(lambda part: part.series, (result, result.outbreak, *(result.groups or {}).values())):
        last, total = part.series["cumulative"], part.summary.total_infected
        np.testing.assert_allclose(last.mean[-1], total.mean, rtol=1e-9)
        if total.quantiles["1"] < 1024:
            assert {level: values[-1] for level, values in last.quantiles.items()} == total.quantiles
    assert_keeps_its_people(scenario, {name: band.mean for name, band in result.series.items()})
    assert sum(result.summary.total_infected.histogram.counts) == runs
    assert result.outbreak.undecided <= 1 - result.outbreak.probability.estimate + 1e-12


@settings(seeded, max_examples=600)
@given(scenarios(), st.sampled_from(METHODS), st.sampled_from([2, 40]))
@example(CONSTANT_FLOWS, METHODS[0], 2)
def test_every_method_ends_keeps_its_people_and_agrees_with_its_summary(scenario, method, runs):
    people = people_in(scenario)
    if method["kind"] == "agents" and people > 20_000:
        reject()
    check_ensemble(scenario, method, runs if people <= 2000 else 2)


@settings(seeded, max_examples=400)
@given(
    st.sampled_from([20_000, 60_000]).flatmap(lambda size: st.tuples(own_models(size), st.just(size))), st.booleans()
)
def test_so_do_exact_runs_whose_events_go_in_blocks(drawn, all_infected):
    model, size = drawn
    check_ensemble(scenario(model, size, size if all_infected else 12_000, duration=60, output_step=12), "exact", 2)


@settings(seeded, max_examples=150)
@given(scenarios([200, 2, 13]))
@example(INFECTED_TWICE)
def test_so_do_ensembles_whose_series_are_counted(scenario):
    check_ensemble(scenario, "exact", 2048)


@settings(seeded, max_examples=40)
@given(scenarios([200, 13]), scenarios([200, 2000]), st.sampled_from([1, 3, 100]), st.integers(1, 2))
def test_a_comparisons_differences_are_those_of_its_summaries(baseline, other, runs, count):
    alternatives = dict.fromkeys("ab"[:count], other)
    result = answer(
        epigas.compare,
        {"baseline": baseline, "alternatives": alternatives, "method": {"kind": "auto"}, "runs": runs, "seed": 1},
    )
    gap = result.alternatives["a"].summary.total_infected.mean - result.baseline.summary.total_infected.mean
    np.testing.assert_allclose(result.differences["a"].total_infected.estimate, gap, atol=1e-9)


def test_none_of_them_made_a_kernel_compile_for_other_types():
    modules = [module for name, module in sys.modules.items() if name.startswith("epigas.kernels")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    compiled = {each.__name__: len(each.signatures) for each in kernels if each.stats.cache_path}
    of_counts_too = {"transpose_states": 2, "read_transposed": 2}
    assert all(count <= of_counts_too.get(name, 1) for name, count in compiled.items()), compiled
