import csv
import io
import re

import pytest

import epigas
from tests.support.scenarios import change, disease, scenario


def test_the_route_gives_what_the_function_gives(http):
    given = scenario(disease("seir"), start_date="2027-01-01")
    assert http.post("/v1/solve", json=given).json() == epigas.solve(given).model_dump(mode="json")


def test_two_spellings_share_a_cache_entry_and_each_gets_its_own_scenario_back(http):
    first = scenario(
        disease(r0=3, period=10), 4321, start_date="2027-01-01", interventions=[change(scale=0.5, start=9)]
    )
    second = {
        "interventions": [change(scale=0.5, start="2027-01-10"), change(scale=1, start=3)],
        "start_date": "2027-01-01",
        "population": 4321.0,
        "duration": 365,
        "model": {"recovery_rate": 0.1, "transmission_rate": 0.3, "kind": "sir"},
    }
    miss, hit = (http.post("/v1/solve", json=each) for each in (first, second))
    assert (miss.headers["x-cache"], hit.headers["x-cache"]) == ("miss", "hit")
    assert hit.json() == epigas.solve(second).model_dump(mode="json")
    assert http.post("/v1/solve", json=first | {"population": 4322}).headers["x-cache"] == "miss"


@pytest.mark.parametrize("how", [{"params": {"format": "csv"}}, {"headers": {"Accept": "text/csv, */*;q=0.1"}}])
def test_csv_is_tidy_and_holds_the_same_numbers(http, how):
    given = scenario(duration=2, start_date="2027-02-28")
    response = http.post("/v1/solve", json=given, **how)
    rows = list(csv.DictReader(io.StringIO(response.text)))
    assert response.headers["content-type"].startswith("text/csv")
    assert rows[1] == {
        "time": "1.0",
        "date": "2027-03-01",
        "series": "S",
        "value": repr(epigas.solve(given).series["S"][1]),
    }
    assert len(rows) == 3 * 6


def test_every_listed_model_has_an_example_that_solves(http):
    models = http.get("/v1/models").json()["models"]
    assert len(models) == 8
    for model in models:
        assert all(parameter["description"] for parameter in model["parameters"])
        assert http.post("/v1/solve", json=model["example"]).json()["theory"]["kind"] == model["kind"]


def test_health_and_readiness(http):
    assert http.get("/healthz").json()["version"] == epigas.__version__
    assert http.get("/readyz").json()["workers"] >= 1


def test_docs_need_no_other_host(http):
    links = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert links
    assert all(link.startswith("/") and http.get(link).status_code == 200 for link in links)
