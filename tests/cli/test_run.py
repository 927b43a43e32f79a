import json
import signal
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from epigas.cli.main import app
from epigas.examples import examples
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, eventually

SAMPLE = Path(__file__).parents[2] / "examples" / "outbreak.csv"
YAML = "# Grippe à l'école\nmodel: {kind: sir, r0: 2, infectious_period: 5}\npopulation: 1e5\nstart_date: 2027-01-04\n"


def run(tmp_path, content, *options, name="request.yaml"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return CliRunner().invoke(app, ["run", str(tmp_path / name), *map(str, options)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    ended = run(tmp_path, YAML.replace("\n", newline).encode(encoding))
    assert (ended.exit_code, "0.797" in ended.stdout) == (0, True)  # z = 1 − e^(−2z)


@pytest.mark.parametrize("name", {each["route"]: name for name, each in examples().items()}.values())
def test_each_kind_of_request_is_recognised_and_written_in_each_format(tmp_path, stack, name):
    request = examples()[name]["request"]
    request = request | {"runs": 20} if "runs" in request else request
    outputs = [f"--output={tmp_path / 'out'}.{suffix}" for suffix in ("json", "csv", "html")]
    ended = run(tmp_path, json.dumps(request), f"--url={stack.url}", *outputs, name="request.json")
    assert ended.exit_code == 0, ended.output
    assert "warnings" in json.loads((tmp_path / "out.json").read_text())
    assert len((tmp_path / "out.csv").read_text().splitlines()) > 2
    assert "Plotly.newPlot" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("content", "name", "options", "cause"),
    [
        ("", "a.yaml", [], "holds no request"),
        ('{"model": 1,\n}', "a.json", [], "line 2"),
        ('{"population": 1, "population": 2}', "a.json", [], "given twice"),
        (YAML + "population: 5\n", "a.yaml", [], "duplicate key"),
        (YAML + "duratoin: 5\n", "a.yaml", [], "Did you mean 'duration'"),
        (YAML + "5: 5\n", "a.yaml", [], "Unknown field '5'"),
        ('{"population": 5 // people\n}', "a.json", [], "no comments"),
        (YAML.replace("1e5", "60,000"), "a.yaml", [], "as 60000"),
        (YAML, "a.yaml", ["--route", "rt"], "not a scenario"),
        (YAML, "a.yaml", ["--set", "population.of=3"], "no place called"),
        ("dataset: none.csv", "a.yaml", [], "none.csv: No such file"),
        (YAML, "a.yaml", ["-o", "out.txt"], "End its name with"),
        (YAML, "a.yaml", ["--url", "http://127.0.0.1:1x"], "Invalid port"),
        (YAML, "a.yaml", ["--route", "solv"], "Did you mean 'solve'"),
    ],
)
def test_an_error_names_its_cause(tmp_path, content, name, options, cause):
    ended = run(tmp_path, content, *options, name=name)
    assert (ended.exit_code, cause in ended.stderr) == (1, True), ended.output


def test_errors_come_one_to_a_line(tmp_path):
    lines = run(tmp_path, YAML + "duration: -1\noutput_step: '2'\n").stderr.splitlines()
    assert [line.split(": ")[:2] for line in lines] == [["epigas", "/duration"], ["epigas", "/output_step"]]


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        (
            [
                "--set=alternatives={a: {model: {kind: sir, r0: 2, infectious_period: 5}, population: 1e5}}",
                "--set=population=1e6",
            ],
            " 0 fewer",
        ),
        (["--route=outbreak-risk"], "0.5"),  # 1 − 1 / R0
        (["--route=outbreak-risk", "--set=model.r0=4"], "0.75"),
        (["--set=runs=50"], "50 runs"),
        (["--set=vary=[{path: model.r0, values: [2, 3]}]"], "79,68"),  # z = 1 − e^(−2z)
        (["--route=comparisons", "--set=interventions=[{kind: change, parameter: transmission, scale: 0}]"], "79,68"),
    ],
)
def test_a_bare_scenario_serves_other_routes(tmp_path, options, printed):
    ended = run(tmp_path, YAML, *options)
    assert (ended.exit_code, printed in ended.stdout) == (0, True), ended.output


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize(
    ("fields", "printed"),
    [
        ("region: North\npopulation: 1e5\nwindow: 1", "Rates per day in North"),
        ("densities: {North: 2.5, South: 1.2}\nplateau: 3\nhorizons: [6]\nmax_density: 4", "1 of 2"),
        ("regions: [South]", "South: Forecast"),
    ],
)
def test_a_request_names_a_file_beside_it(tmp_path, stack, fields, printed, remote):
    days = (
        f"2027-03-0{k},North,{10 * k**2},{k},{3 * k**2}\n2027-03-0{k},South,{min(k, 2)},0,0\n" for k in range(1, 10)
    )
    (tmp_path / "counts.csv").write_text("date,region,cases,deaths,recovered\n" + "".join(days))
    options = [f"--url={stack.url}"] * remote
    ended = run(tmp_path, f"dataset: counts.csv\n{fields}", "-o", tmp_path / "out.html", *options)
    assert (ended.exit_code, printed in ended.stdout) == (0, True), ended.output
    assert "input itself" in run(tmp_path, f"dataset: counts.csv\n{fields}", "-o", tmp_path / "counts.csv").stderr


@pytest.mark.parametrize(("command", "route"), [("forecast", "forecasts"), ("rt", "rt")])
def test_a_file_alone_gives_what_the_service_gives(tmp_path, stack, command, route):
    outputs = [f"--output={tmp_path / 'out'}.{suffix}" for suffix in ("json", "csv", "html")]
    ended = CliRunner().invoke(app, [command, str(SAMPLE), "--region=South", "--wide", *outputs])
    assert ended.exit_code == 0, ended.output
    given = {"dataset": stack.http.post("/v1/datasets", content=SAMPLE.read_bytes()).json()["id"]}
    found = json.loads((tmp_path / "out.json").read_text())
    if command == "rt":
        served = stack.http.post("/v1/rt", json=given | {"region": "South", "generation_time": {"mean": 5, "sd": 2.5}})
        assert (found["mean"], "taken as 5 days" in ended.stderr) == (pytest.approx(served.json()["mean"]), True)
    else:
        assert found["regions"] == stack.run(given | {"regions": ["South"]}, route).json()["regions"]
    assert "from outbreak.csv</h1>" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("options", "line"),
    [
        (["--region=Norht"], "epigas: --region: outbreak.csv: Unknown region 'Norht'. Did you mean 'North'?"),
        (["--as-of=May"], "epigas: --as-of: 'May' is not a date"),
        (["--read=day_first=perhaps"], "epigas: --read day_first: "),
        (["--where=North"], "epigas: Write --where as NAME=VALUE"),
    ],
)
def test_an_error_about_a_file_names_the_flag(options, line):
    assert CliRunner().invoke(app, ["forecast", str(SAMPLE), *options]).stderr.startswith(line)


def test_ctrl_c_cancels_the_job(tmp_path, stack):
    (tmp_path / "long.json").write_text(
        json.dumps(ensemble(scenario(disease("decaying"), 1e10, 100), runs=1, seed=404))
    )
    process = subprocess.Popen([*EPIGAS, "run", tmp_path / "long.json", "--url", stack.url])
    (job,) = eventually(
        lambda: [
            j for j in stack.http.get("/v1/jobs?limit=1").json()["jobs"] if j["status"] == "running" and j["progress"]
        ]
    )
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), stack.job(job["id"])["status"]) == (130, "cancelled")
