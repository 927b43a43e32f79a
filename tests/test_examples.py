"""The worked examples show what their titles say."""

import numpy as np
import pytest

import epigas
from epigas.examples import examples


def solved(name):
    return epigas.solve(examples()[name]["request"])


def test_measles_recurs_and_is_a_disease_of_children():
    measles = solved("seasonal_measles")
    late = np.array(measles.series["I"][-130:])
    assert (measles.summary.r0, late.max() > 3 * late.min()) == (pytest.approx(15), True)
    assert measles.groups["0-14"].summary.total_infected > 2 * measles.groups["15+"].summary.total_infected


def test_cholera_and_malaria_have_their_textbook_r0():
    assert solved("cholera").summary.r0 == pytest.approx(10_000 * 1 * 10 / (1e6 * 0.2 * 0.33))
    assert solved("malaria").summary.r0 == pytest.approx(3 * 0.2**2 * 0.3 * 0.3 * (0.1 / 0.225) / (0.01 * 0.125))


def test_distancing_keeps_within_the_beds_and_averts_most_deaths():
    result = epigas.compare(examples()["bed_capacity"]["request"])
    before, after = result.baseline.summary.outcomes, result.alternatives["distancing"].summary.outcomes
    assert after["H"].peak < 300 < before["H"].peak
    assert result.differences["distancing"].outcomes["flow:deaths"].total.estimate < -before["flow:deaths"].total / 2


def test_closing_kenyas_schools_lowers_the_peak():
    assert epigas.compare(examples()["kenya_school_closure"]["request"]).differences["closure"].peak_infected.high < 0
