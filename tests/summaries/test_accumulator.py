import pytest
from pydantic_core import to_json

import epigas
from epigas.summaries import accumulator
from tests.support.scenarios import ensemble, scenario


def test_counting_values_gives_the_summary_that_sorting_them_does(monkeypatch):
    request = ensemble(scenario(population=200, duration=40), runs=5000)
    counted = epigas.simulate(request)
    monkeypatch.setattr(accumulator, "_FEWEST_COUNTED", 10**9)
    ordered = epigas.simulate(request)
    assert to_json(counted.summary) == to_json(ordered.summary)
    for ours, theirs in ((counted, ordered), (counted.outbreak, ordered.outbreak)):
        for name, band in theirs.series.items():
            assert ours.series[name].quantiles == band.quantiles
            assert ours.series[name].mean + ours.series[name].sd == pytest.approx(band.mean + band.sd, abs=1e-9)
