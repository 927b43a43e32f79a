import numpy as np
import pytest
from pydantic_core import to_json

import epigas
from epigas.summaries import accumulator
from tests.support.scenarios import ensemble, infection, own_model, progression, raw_runs, scenario, simulate


@pytest.mark.parametrize(("people", "days", "runs"), [(200, 40, 5000), (200, 400, 3000), (5, 3, 200_000)])
def test_counting_values_gives_the_summary_that_sorting_them_does(monkeypatch, people, days, runs):
    request = ensemble(scenario(population=people, duration=days), runs=runs)
    counted = epigas.simulate(request)
    monkeypatch.setattr(accumulator, "_FEWEST_RUNS_FOR_HISTOGRAMS", 10**9)
    ordered = epigas.simulate(request)
    assert to_json(counted.summary) == to_json(ordered.summary)
    assert counted.extinct == ordered.extinct
    for ours, theirs in ((counted, ordered), (counted.outbreak, ordered.outbreak)):
        for name, band in theirs.series.items():
            assert ours.series[name].quantiles == band.quantiles
            assert ours.series[name].mean + ours.series[name].sd == pytest.approx(band.mean + band.sd, abs=1e-9)


@pytest.mark.parametrize("second_infection", [0.3, 0.002])
def test_series_that_outgrow_the_population_are_still_summarised_as_they_are(second_infection):
    transitions = [
        infection(),
        infection("S", "A", 1),
        infection("A", "I", second_infection),
        progression("I", "R", 0.1),
    ]
    given = scenario(own_model("SAIR", *transitions), 200, 5, duration=100, output_step=10)
    result, (series, _) = simulate(given, runs=4096), raw_runs(given, runs=4096)
    assert series["cumulative"].max() > 200
    for name, band in result.series.items():
        np.testing.assert_allclose(band.mean, series[name].mean(axis=1))
        assert band.quantiles["0.95"] == np.quantile(series[name], 0.95, axis=1, method="inverted_cdf").tolist()
