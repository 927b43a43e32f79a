import csv
import io

import pytest

from epigas.tables import widened
from tests.support.scenarios import ensemble, scenario

GROUPED = scenario(population=None, initial=None, duration=20) | {
    "groups": [{"name": "Zürich", "size": 500}, {"name": "=Bern", "size": 700}],
    "contacts": [[2, 1], [1, 2]],
}


def rows(response):
    assert response.headers["content-type"].startswith("text/csv"), response.text
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def test_a_wide_table_has_a_row_for_each_time_and_the_values_of_the_json(http):
    solved, answer = http.post("/v1/solve", json=GROUPED).json(), http.post("/v1/solve?format=wide", json=GROUPED)
    table = rows(answer)
    assert answer.content.startswith(b"\xef\xbb\xbftime,S,I,R,")
    assert [float(row["I"]) for row in table] == solved["series"]["I"]
    assert [float(row["Zürich R"]) for row in table] == solved["groups"]["Zürich"]["series"]["R"]
    assert "'=Bern S" in table[0]


@pytest.mark.parametrize(("query", "wide"), [("csv", "false"), ("wide", "true")])
def test_a_csv_route_gives_the_table_of_its_twin(stack, query, wide):
    job = stack.submit(ensemble(scenario(duration=20), runs=20, seed=1))
    stack.result(job)
    for path, body in ((f"/v1/jobs/{job}/result", None), ("/v1/solve", scenario())):
        method = "POST" if body else "GET"
        twin = stack.http.request(method, f"{path}.csv?wide={wide}", json=body)
        assert rows(twin) == rows(stack.http.request(method, f"{path}?format={query}", json=body)) != []


def test_widening_loses_no_value_to_a_repeated_time_or_name():
    tidy = [
        {"time": 1, "series": "time", "value": 5},
        {"time": 1, "series": "time", "value": 6},
        {"time": 0, "series": "b", "value": 7},
    ]
    assert list(widened(tidy)) == [
        {"time": 0, "time (2)": None, "b": 7},
        {"time": 1, "time (2)": 5, "b": None},
        {"time": 1, "time (2)": 6, "b": None},
    ]
