"""Warnings and errors keep their pointers and details over HTTP, and their catalogue is served."""

import pytest

from epigas import ApiError, Client
from epigas.warning_catalogue import WARNING_CATALOGUE

SIR = {"model": {"kind": "sir", "r0": 2, "infectious_period": 5}, "population": 1000, "duration": 10}


@pytest.fixture
def client(stack):
    with Client(stack.url) as client:
        yield client


def test_the_client_reads_the_catalogue(client):
    assert client.warnings() == WARNING_CATALOGUE


def test_a_cached_answer_keeps_its_pointers(client):
    for _ in range(2):
        assert [each.pointer for each in client.solve(SIR).warnings] == ["/duration"]
        comparison = client.compare({"baseline": SIR, "alternatives": {"same": SIR}})
        assert [each.pointer for each in comparison.warnings] == ["/baseline/duration", "/alternatives/same/duration"]


def test_a_refusal_has_its_details(client):
    with pytest.raises(ApiError) as caught:
        client.solve(SIR | {"initial": {"i": 1}})
    assert caught.value.errors[0].details["suggestion"] == "I"


def test_a_failed_job_has_its_details(client):
    # The one impossible run is neither an extreme of either number nor among those that are tried before it starts.
    draws = {"initial.I": [1] * 300 + [700, 600, 1], "initial.R": [1] * 300 + [1, 600, 700]}
    with pytest.raises(ApiError) as caught:
        client.simulate(SIR, draws=draws, runs=303, method={"kind": "deterministic"})
    assert caught.value.job_id
    assert caught.value.errors[0].details["varied"] == {"initial.I": 600, "initial.R": 600}
