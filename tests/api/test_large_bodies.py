"""No body within the limits costs much to refuse. `benchmarks.bodies` times what they do to other requests."""

import csv
import io

import pytest

import epigas
from epigas import schema
from epigas.analyses.registry import JOBS
from tests.support.scenarios import scenario

REQUESTS = [schema.Scenario, schema.RiskRequest, schema.RtRequest, schema.RatesRequest, schema.CriticalDensityRequest]


def most_errors(part, known):
    """How many errors pydantic could gather under a part of a core schema."""
    if isinstance(part, list | tuple):
        return sum(most_errors(each, known) for each in part)
    if not isinstance(part, dict):
        return 0
    known |= {each["ref"]: each for each in part.get("definitions", ())}
    match part.get("type"):
        case "definition-ref":
            return most_errors(known[part["schema_ref"]], known)
        case "list" | "dict":
            inner = most_errors([part.get(f"{name}_schema") for name in ("items", "keys", "values")], known)
            return inner * (1 if part.get("fail_fast") else part.get("max_length", 10**7))
        case "model-fields":
            return most_errors(list(part["fields"].values()), known)
        case "tagged-union":
            return max(most_errors(each, known) for each in part["choices"].values())
    return most_errors([part.get("schema"), part.get("choices"), part.get("steps")], known) or 1


@pytest.mark.parametrize("model", [*REQUESTS, *(job.request for job in JOBS.values())])
def test_no_request_can_have_a_flood_of_errors(model):
    assert most_errors(model.__pydantic_core_schema__, {}) < 60_000


def test_a_large_body_is_refused_in_the_words_of_a_small_one(http):
    def refusal(count):
        vary = [{"path": "model.r0", "values": [2, *["2.5"] * count]}]
        response = http.post("/v1/sweeps", json={"scenario": scenario(), "vary": vary})
        return response.status_code, response.json()["errors"]

    assert refusal(99_999) == refusal(1)
    assert refusal(1)[1][0]["pointer"] == "/vary/0/values/1"
    unknown = http.post("/v1/solve", json=dict.fromkeys(map(str, range(100_000)), 1))
    assert (unknown.status_code, len(unknown.json()["errors"])) == (422, 5)


def test_a_large_body_gives_the_answer_of_a_small_one_and_a_large_result_its_csv(stack):
    values = [1 + k / 10_000 for k in range(20_000)]
    request = {"scenario": scenario(duration=10), "vary": [{"path": "model.r0", "values": values}]}
    answer = stack.run(request, "sweeps")
    assert len(answer.content) > 3_000_000
    table = stack.http.get(answer.url.copy_set_param("format", "csv"))
    rows = list(csv.DictReader(io.StringIO(table.text)))
    assert [float(row["total_infected"]) for row in rows] == [
        point.summary.total_infected for point in epigas.sweep(request).points
    ]
    assert "still_growing" in table.headers["x-warnings"]
