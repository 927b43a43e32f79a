"""Each fast path against its plain twin, and against exact answers."""

import subprocess
import sys

import numpy as np
import pytest
from pydantic_core import to_json
from scipy import stats

import epigas
from epigas.analyses import sampler, tally
from epigas.analyses.plan import Progress
from epigas.limits import Limits
from epigas.models.readout import reader_of
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from tests.support.reference import assert_distribution, final_sizes
from tests.support.scenarios import change, disease, ensemble, scenario

GROUPED = {
    "model": disease("seir"),
    "groups": [{"name": "a", "size": 200, "initial": {"I": 3}}, {"name": "b", "size": 300}],
    "contacts": [[3, 1], [2 / 3, 2]],
    "duration": 60,
}


def draw(given, span, plain=False):
    """{series: [time, run]}, and figures[3, run]."""
    setup = resolve(Scenario.model_validate(given), Limits())
    exact, reader = sampler.ExactSampler(setup, Limits(), plain), reader_of(setup)
    exact.record_at(setup.times)
    runs = exact.draw(1, span, Progress())
    return dict(zip(reader.names, reader.series(runs.states)[0], strict=True)), reader.figures(runs.states, runs.peaks)[
        0
    ]


@pytest.mark.parametrize(
    "given",
    [
        *(scenario(disease(kind), 300, duration=60) for kind in ("sir", "seir", "ideal_gas", "saturating", "decaying")),
        scenario(population=300, duration=60, interventions=[change(scale=0.3, start=10.5, end=25)]),
        GROUPED,
    ],
)
def test_lanes_give_the_very_runs_of_the_plain_kernel(given):
    (fast, fast_figures), (plain, plain_figures) = draw(given, range(7, 507)), draw(given, range(7, 507), plain=True)
    assert all(np.array_equal(fast[name], plain[name]) for name in plain)
    assert fast_figures == pytest.approx(plain_figures, rel=1e-9)


@pytest.mark.parametrize(("r0", "right"), [(1.5, True), (1.515, False)])
def test_blocks_have_the_exact_final_size_distribution_and_a_one_percent_error_would_show(monkeypatch, r0, right):
    monkeypatch.setattr(sampler, "LARGE", 200)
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


def test_counting_values_gives_the_summary_that_sorting_them_does(monkeypatch):
    request = ensemble(scenario(population=200, duration=40), runs=5000)
    counted = epigas.simulate(request)
    monkeypatch.setattr(tally, "_FEWEST_COUNTED", 10**9)
    ordered = epigas.simulate(request)
    assert to_json(counted.summary) == to_json(ordered.summary)
    for ours, theirs in ((counted, ordered), (counted.outbreak, ordered.outbreak)):
        for name, band in theirs.series.items():
            assert ours.series[name].quantiles == band.quantiles
            assert ours.series[name].mean + ours.series[name].sd == pytest.approx(band.mean + band.sd, abs=1e-9)


def test_no_example_needs_a_kernel_that_warming_up_left_out():
    script = """
import epigas
from numba.core import event
from epigas.analyses.warm import warm
from epigas.examples import examples

warm()
with event.install_recorder("numba:compiler_lock") as recorder:
    for example in examples().values():
        name = {"simulations": "simulate", "comparisons": "compare", "sweeps": "sweep", "fits": "fit"}
        request = example["request"] | ({"runs": 3} if "runs" in example["request"] else {})
        getattr(epigas, name.get(example["route"], example["route"].replace("-", "_")))(request)
    for runs, population in ((1, 900), (5000, 900), (3, 1e6)):
        model = {"kind": "sir", "r0": 3, "infectious_period": 2}
        epigas.simulate({"scenario": {"model": model, "population": population}, "runs": runs, "keep_runs": 1})
print(len(recorder.buffer))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout == "0\n", ended.stderr
