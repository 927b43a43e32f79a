import datetime as dt
import gzip
import json

import numpy as np
import pytest

import epigas
from tests.support.scenarios import disease, scenario

START = dt.date(2027, 1, 1)


def day(number):
    return START + dt.timedelta(int(number))


def upload(http, text, **options):
    response = http.post("/v1/datasets", content=text, params=options)
    assert response.status_code == 201, response.text
    return response.json()["id"]


@pytest.fixture(scope="module")
def epidemic(stack):
    series = epigas.solve(scenario(disease(r0=1.5, period=10), 1e6, 100, duration=150)).series
    rows = (f"{day(i)},A,{1e6 - series['S'][i]},{series['R'][i] / 10},{series['R'][i] * 0.9}\n" for i in range(151))
    return upload(stack.http, "date,region,cases,deaths,recovered\n" + "".join(rows))


def test_a_datasets_life(http):
    files = [
        ("files", (name, f"region,2027-01-01,2027-01-02\n=A,{n},{2 * n}\n"))
        for name, n in (("cases.csv", 5), ("deaths.csv", 1))
    ]
    created = http.post("/v1/datasets", files=files)
    dataset, path = created.json(), created.headers["location"]
    assert (created.status_code, dataset["regions"], dataset["last_date"]) == (201, ["=A"], "2027-01-02")
    assert http.get(path).json() == dataset
    assert http.get("/v1/datasets").json()["datasets"][0]["id"] == dataset["id"]
    table = http.get(f"{path}/series", params={"measure": "deaths", "region": "=A", "format": "csv"}).text
    assert table.splitlines()[1:] == ["2027-01-01,'=A,deaths,1.0", "2027-01-02,'=A,deaths,2.0"]
    assert http.get(f"{path}/series?measure=death").json()["errors"][0]["pointer"] == "/measure"
    assert [http.delete(path).status_code for _ in range(2)] == [204, 404]


@pytest.mark.slow
def test_a_compressed_file_is_read_apart_with_its_options_and_errors(http):
    packed = gzip.compress(b"date,cases\n01/02/2027,4\n02/02/2027,5\n")
    assert http.post("/v1/datasets", content=packed).json()["errors"][0]["pointer"] == "/day_first"
    assert http.get(f"/v1/datasets/{upload(http, packed, day_first=True)}/series").json()["dates"][0] == "2027-02-01"
    assert "'day_first'" in http.post("/v1/datasets?dayfirst=1", content=packed).json()["detail"]
    assert http.post("/v1/datasets", content=gzip.compress(b"0" * (129 << 20), 1)).status_code == 413


def test_a_fit_from_a_dataset_takes_the_scenarios_window(stack, epidemic):
    given = scenario(disease(r0=3, period=10), 1e6, 50, start_date="2027-01-01", duration=60)
    observations = [
        {"series": "I", "dataset": epidemic, "measure": "active"},
        {"series": "incidence", "dataset": epidemic},
    ]
    request = {"scenario": given, "free": [{"path": "model.r0"}, {"path": "initial.I"}], "observations": observations}
    fit = stack.run(request | {"forecast": {"days": 7}}, "fits").json()
    assert [each["estimate"] for each in fit["parameters"].values()] == pytest.approx([1.5, 100], rel=1e-5)
    assert (fit["fitted"][0]["dates"][-1], fit["forecast"][0]["dates"][-1]) == (str(day(60)), str(day(67)))
    observations[0]["dataset"] = "gone"
    assert stack.http.post("/v1/fits", json=request).status_code == 404


@pytest.mark.parametrize("window", [7, 4])
def test_rates_recover_those_of_an_sir(http, epidemic, window):
    rates = http.post("/v1/rates", json={"dataset": epidemic, "population": 1e6, "window": window}).json()
    edge = window // 2 + 1
    assert rates["transmission_rate"][:edge] == [None] * edge
    assert rates["transmission_rate"][edge:-edge] == pytest.approx([0.15] * (151 - 2 * edge), rel=1e-3)
    assert rates["recovery_rate"][edge:-edge] == pytest.approx([0.1] * (151 - 2 * edge), rel=1e-3)
    assert http.post("/v1/rates", json={"dataset": epidemic, "population": 10}).status_code == 422


def test_critical_density_follows_its_definition_and_finds_the_truth(http):
    rng = np.random.default_rng(3)
    density = rng.uniform(0.5, 10, 600).round(2)
    ends = rng.random(600) < np.minimum(1, 2 / density)
    rises = rng.random((600, 60)) < np.where(ends[:, None] & (np.arange(60) > 8), 0, 0.6)
    counts = rises.cumsum(axis=1) * (np.arange(60) >= rng.integers(0, 3, (600, 1)) + 45 * (np.arange(600) < 5)[:, None])
    header = "fips," + ",".join(str(day(i)) for i in range(60))
    cases = upload(
        http, "\n".join([header, *(f"{1000 + i}," + ",".join(map(str, row)) for i, row in enumerate(counts))])
    )
    table = upload(http, "code;Density\n" + "".join(f"0{1000 + i};{value}\n" for i, value in enumerate(density[:-1])))

    followed, ended = np.zeros(600, bool), np.zeros(600, bool)
    for i, row in enumerate(counts[:-1]):
        since = row[row > 0]
        followed[i] = len(since) > 30 and density[i] < 10
        ended[i] = followed[i] and any(since[d] == since[d - 20] for d in range(20, 31))
    request = {"dataset": cases, "horizons": [30], "max_density": 10}
    result = http.post("/v1/critical-density", json=request | {"densities": table}).json()
    horizon, chosen = result["horizons"][0], followed & (density >= 4) & (density < 5)
    assert (horizon["regions"], horizon["ended"], result["unmatched"]) == (followed.sum(), ended.sum(), ["1599"])
    assert horizon["bins"][4]["critical_density"] == pytest.approx(density[chosen].mean() * ended[chosen].mean())
    assert horizon["critical_density"]["low"] < 2 < horizon["critical_density"]["high"] < 2.3
    inline = {str(1000 + i): value for i, value in enumerate(density[:-1].tolist())}
    assert http.post("/v1/critical-density", json=request | {"densities": inline}).json() == result


def test_a_selection_and_its_warnings_reach_csv_the_client_and_fits(stack, http):
    weekly = np.diff(epigas.solve(scenario(disease(r0=1.5), 1e6, 20, duration=70, output_step=7)).series["cumulative"])
    parts = {"1": 0.4, "2": 0.595, "0": 1}
    rows = (
        f"{day(7 * week + 6)},{sex},{germ},{round(count * share * size)}\n"
        for week, count in enumerate(weekly)
        for sex, share in parts.items()
        for germ, size in (("A", 1), ("B", 3))
    )
    dataset = upload(http, "week_ending,sexe,pathogen,new_cases\n" + "".join(rows))
    path = f"/v1/datasets/{dataset}/series"
    assert [http.get(path, params=each).json()["errors"][0]["pointer"] for each in ({}, {"where": "A"})] == [
        "/where"
    ] * 2
    table = http.get(path, params={"where": "pathogen=A", "format": "csv"})
    assert [each["code"] for each in json.loads(table.headers["x-warnings"])] == ["total_found"]
    client = epigas.Client(stack.url)
    series = client.series(dataset, where={"sexe": [1, 2]}, sum_over=["pathogen"])
    assert (series.summed_over, series.selected, series.date_is) == (["sexe", "pathogen"], {"sexe": ["1", "2"]}, "end")
    fit = client.fit(
        {
            "scenario": scenario(disease(r0=2), 1e6, 5, duration=70, start_date=str(START)),
            "free": [{"path": "model.r0"}, {"path": "initial.I"}],
            "observations": [{"series": "incidence", "dataset": dataset, "where": {"pathogen": "A"}}],
        }
    )
    assert [each.estimate for each in fit.parameters.values()] == pytest.approx([1.5, 20], rel=1e-3)
    assert "total_found" in [each.code for each in fit.warnings]
