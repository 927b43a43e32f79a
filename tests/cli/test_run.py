import json
import signal
import subprocess

import pytest
from typer.testing import CliRunner

from epigas.cli.main import app
from epigas.examples import examples
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, eventually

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
        (YAML, "a.yaml", ["-o", "out.txt"], "End its name with"),
        (YAML, "a.yaml", ["--url", "http://127.0.0.1:1x"], "Invalid port"),
        (YAML, "a.yaml", ["--route", "solv"], "Did you mean 'solve'"),
    ],
)
def test_an_error_names_its_cause(tmp_path, content, name, options, cause):
    ended = run(tmp_path, content, *options, name=name)
    assert (ended.exit_code, cause in ended.stderr) == (1, True), ended.output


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
