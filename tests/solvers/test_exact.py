"""Exact runs against exact answers, and each fast path against its plain twin."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.solvers import exact
from epigas.solvers.costs import expected_workload
from epigas.solvers.progress import Progress
from epigas.system.observables import observables_of
from tests.support.reference import assert_distribution, final_sizes
from tests.support.scenarios import (
    arrival,
    change,
    curve,
    disease,
    flow,
    infection,
    move,
    own_model,
    progression,
    raw_runs,
    scenario,
    season,
    size_counts,
)

GROUPED = {
    "model": disease("seir"),
    "groups": [{"name": "a", "size": 200, "initial": {"I": 3}}, {"name": "b", "size": 300}],
    "contacts": [[3, 1], [2 / 3, 2]],
    "duration": 60,
}


OPEN = own_model(
    "SIR", infection(), progression("I", "R"), arrival("S", 4), *(progression(each, None, 0.01) for each in "SIR")
)
BY_FORMULAS = own_model(
    "SIR",
    flow("S", "I", "b * S * I / max(N, 1) * exp(-R / 500)"),
    flow("I", "R", "min(0.2 * I, 3 + sqrt(I) + log(2 + abs(S - R)))"),
    parameters={"b": 0.5},
    infected=["I"],
)


def draw(given, span, plain=False):
    """{series: [time, run]}, and figures[3, run]."""
    _, system = resolve(Scenario.model_validate(given), Limits())
    solver, observables = exact.ExactSolver(system, Limits(), expected_workload(system), plain), observables_of(system)
    runs = solver.simulate_runs(1, span, Progress())
    return dict(zip(observables.names, observables.series(runs.states)[0], strict=True)), observables.figures(
        runs.states, runs.peaks
    )[0]


@pytest.mark.parametrize(
    "given",
    [
        *(scenario(disease(kind), 300, duration=60) for kind in ("sir", "seir", "ideal_gas", "saturating", "decaying")),
        scenario(population=300, duration=60, interventions=[change(scale=0.3, start=10.5, end=25)]),
        GROUPED,
        scenario(population=300, duration=60, interventions=[season(period=20), move("S", "I", 9, start=3, end=30)]),
        scenario(OPEN, 300, 5, duration=60, interventions=[season(period=20), change(scale=0.3, start=10.5)]),
        scenario(OPEN, 300, 5, duration=60),
        scenario(BY_FORMULAS, 300, 5, duration=60, interventions=[change("b", scale=2, start=9)]),
    ],
)
def test_lanes_give_the_very_runs_of_the_plain_kernel(given):
    (fast, fast_figures), (plain, plain_figures) = draw(given, range(7, 507)), draw(given, range(7, 507), plain=True)
    assert all(np.array_equal(fast[name], plain[name]) for name in plain)
    assert fast_figures == pytest.approx(plain_figures, rel=1e-9)


def test_a_run_that_grows_large_in_a_lane_goes_on_in_blocks_as_it_would_alone():
    given = scenario(disease(r0=4), 40_000, 9000, duration=6, interventions=[curve([1, 4], [1, 0.5])])
    together, alone = draw(given, range(40))[0], draw(given, range(3))[0]
    assert all(np.array_equal(together[name][:, :3], alone[name]) for name in alone)


@pytest.mark.slow
@pytest.mark.parametrize(("r0", "right"), [(1.5, True), (1.515, False)])
def test_blocks_have_the_exact_final_size_distribution_and_a_one_percent_error_would_show(monkeypatch, r0, right):
    monkeypatch.setattr(exact, "LARGE_EPIDEMIC", 200)
    given = scenario(disease(r0=r0), 5400, 5000, duration=400, output_step=400)
    series, _ = draw(given, range(4000))
    counts = np.bincount(series["incidence"].sum(axis=0).astype(int), minlength=401)
    chances = final_sizes(lambda s, i: 0.3 * s * i / 5400, 0.2, 400, 5000)
    assert not np.array_equal(series["S"][-1, :50], draw(given, range(50), plain=True)[0]["S"][-1])
    if right:
        assert_distribution(counts, chances)
    else:
        with pytest.raises(AssertionError):
            assert_distribution(counts, chances)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "interventions"),
    [
        ("sir", []),
        ("seir", [change(scale=0.5, start=9.5)]),
        ("saturating", []),
        ("sir", [change(scale=0.2, when={"series": "I", "above": 20_000})]),
    ],
)
def test_blocks_agree_with_the_plain_kernel_along_the_way(kind, interventions):
    given = scenario(disease(kind, r0=4), 100_000, 11_000, duration=16, output_step=4, interventions=interventions)
    (fast, fast_figures), (plain, plain_figures) = draw(given, range(1000)), draw(given, range(1000, 1200), plain=True)
    pairs = [*zip(fast["I"][1:], plain["I"][1:], strict=True), (fast_figures[0], plain_figures[0])]
    assert all(stats.ks_2samp(*pair).pvalue > 1e-4 for pair in pairs)
    doubt = 4 * plain_figures[1].std() * (1 / 200 + 1 / 1000) ** 0.5
    assert abs(fast_figures[1].mean() - plain_figures[1].mean()) <= doubt + 1e-3 * plain_figures[1].mean()


def test_a_run_in_blocks_depends_on_its_number_alone():
    given = scenario(population=300_000, cases=50, duration=60)
    assert np.array_equal(draw(given, range(6))[0]["I"][:, 5], draw(given, range(5, 6))[0]["I"][:, 0])


WHOLE = {"duration": 2000, "output_step": 2000}


FLOWS = {
    "sir": lambda s, i: 0.5 * s * i / 60,
    "seir": lambda s, i: 0.5 * s * i / 60,
    "ideal_gas": lambda s, i: 0.5 * s * i / 59,
    "saturating": lambda s, i: -0.1 * math.expm1(-5 * i / 60) * s,
}


@pytest.mark.parametrize("kind", FLOWS)
def test_exact_runs_have_the_exact_final_size_distribution(kind):
    counts = size_counts(scenario(disease(kind), 60, 2, **WHOLE), "exact", 300_000, 59)
    assert_distribution(counts, final_sizes(FLOWS[kind], 0.2, 58, 2))


def test_that_comparison_notices_a_one_percent_error_in_a_rate():
    counts = size_counts(scenario(disease(r0=2.525), 60, 2, **WHOLE), "exact", 300_000, 59)
    with pytest.raises(AssertionError):
        assert_distribution(counts, final_sizes(FLOWS["sir"], 0.2, 58, 2))


def test_exact_runs_follow_the_master_equation_through_a_timed_change():
    states = [(s, i) for s in range(11) for i in range(13 - s)]

    def generator(beta):
        matrix = np.zeros((len(states), len(states)))
        for row, (s, i) in enumerate(states):
            for rate, after in ((beta * s * i / 12, (s - 1, i + 1)), (0.2 * i, (s, i - 1))):
                if rate:
                    matrix[row, states.index(after)] += rate
                    matrix[row, row] -= rate
        return matrix

    chances = (expm(generator(0.5) * 2.5) @ expm(generator(0.1) * 3.5))[states.index((10, 2))]
    given = scenario(population=12, cases=2, duration=6, output_step=3, interventions=[change(scale=0.2, start=2.5)])
    series, _ = raw_runs(given, runs=200_000)
    counts = [((series["S"][-1] == s) & (series["I"][-1] == i)).sum() for s, i in states]
    assert_distribution(counts, chances)


def test_a_runs_peak_is_its_true_maximum():
    _, coarse = raw_runs(scenario(population=100, cases=5, duration=60, output_step=60), runs=50)
    fine, _ = raw_runs(scenario(population=100, cases=5, duration=20, output_step=0.0005), runs=50)
    early = coarse[2] < 20
    assert (coarse[1, early] == fine["I"].max(axis=0)[early]).mean() > 0.95
    assert (coarse[1] >= fine["I"].max(axis=0)).all()


@pytest.mark.timeout(120, method="thread")
def test_blocks_whose_bounds_coincide_are_a_poisson_process_at_any_time_inside_them():
    model = own_model("SI", infection(), arrival("I", 4000))
    series, _ = raw_runs(scenario(model, 1e6, 1e6, duration=1, output_step=0.004), runs=4000)
    # A block holds about 1,000 arrivals, and an output interval 16.
    for interval in (1, 100, 101):
        assert_distribution(
            np.bincount(series["incidence"][interval].astype(int), minlength=80), stats.poisson.pmf(range(80), 16)
        )
    assert abs(np.corrcoef(series["incidence"][100:102])[0, 1]) < 4 / 4000**0.5
    assert stats.kstest(series["I"][-1] - 1e6 + 0.5, stats.norm(4000.5, 4000**0.5).cdf).pvalue > 1e-4


def test_a_trigger_inside_a_block_switches_at_its_events_own_time():
    model = own_model("SI", infection(), arrival("I", "rate"), parameters={"rate": 4000})
    stop = change("rate", value=0, when={"series": "I", "above": 1e6 + 699.5})
    series, figures = raw_runs(
        scenario(model, 1e6, 1e6, duration=0.3, output_step=0.001, interventions=[stop]), runs=3000
    )
    assert stats.kstest(figures[2], stats.gamma(700, scale=1 / 4000).cdf).pvalue > 1e-4
    assert ((series["I"] == 1e6 + 700) == (np.arange(301)[:, None] / 1000 >= figures[2])).all()


def test_the_output_step_changes_no_run_of_a_large_population():
    given = scenario(population=2_000_000, cases=100, duration=63, interventions=[change(scale=0.8, start=35.3)])
    daily, weekly = (raw_runs(given | {"output_step": step}, runs=10) for step in (1, 7))
    np.testing.assert_array_equal(daily[0]["I"][::7], weekly[0]["I"])
    np.testing.assert_array_equal(daily[1], weekly[1])
