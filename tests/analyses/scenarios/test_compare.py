import numpy as np
import pytest
from scipy import stats

import epigas
from epigas.tables import to_csv
from tests.support.scenarios import change, disease, raw_runs, refusal, scenario

BASE = scenario(cases=5, duration=120)


CLOSURE = BASE | {"interventions": [change(scale=0.7, start=10)]}


def test_deterministic_differences_are_those_of_the_solves():
    result = epigas.compare({"baseline": BASE, "alternatives": {"other": BASE | {"model": disease("rgb")}}})
    gap = result.alternatives["other"].summary.peak_infected - epigas.solve(BASE).summary.peak_infected
    assert result.differences["other"].peak_infected.model_dump() == {
        "estimate": gap,
        "low": gap,
        "high": gap,
        "quantiles": None,
    }


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_stochastic_differences_are_paired(method):
    request = {"baseline": BASE, "alternatives": {"closure": CLOSURE, "same": BASE}, "runs": 3000, "seed": 1}
    result = epigas.compare(request | {"method": {"kind": method}})
    used = result.baseline.method.model_dump()
    before, after = (raw_runs(each, used, 3000)[1][0] for each in (BASE, CLOSURE))
    found = result.differences["closure"].total_infected
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(after, before).confidence_interval())
    assert found.quantiles["0.05"] == np.quantile(after - before, 0.05, method="inverted_cdf")
    assert np.var(after - before) < 0.7 * (np.var(after) + np.var(before))
    assert result.differences["same"].peak_time.high == 0


def test_an_error_names_its_scenario():
    request = {"baseline": BASE, "alternatives": {"a/b": scenario(initial={"X": 1})}}
    assert refusal(epigas.compare, request)[0] == "/alternatives/a~1b/initial/X"


def test_a_comparisons_table_keeps_its_columns_when_only_one_scenario_has_dates():
    result = epigas.compare({"baseline": BASE, "alternatives": {"=x": BASE | {"start_date": "2027-01-01"}}})
    lines = to_csv(result.rows()).splitlines()
    assert {line.count(",") for line in lines} == {4}
    assert lines[-1].startswith("'=x,120.0,rt,")
