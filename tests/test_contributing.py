"""CONTRIBUTING.md's new model, route and method, each added to a copy of the package just as that page says."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import epigas
from tests.support.stack import EPIGAS, environment, running

ROOT, PACKAGE = Path(__file__).parents[1], Path(epigas.__file__).parent
SCENARIO = {"model": {"kind": "sir", "r0": 4, "infectious_period": 5}, "population": 1000, "duration": 30}
USE_THE_MODEL = """
import epigas, pytest
from epigas.analyses.catalogue import catalogue

(given,) = (each.example.model_dump(exclude_none=True) for each in catalogue().models if each.kind == "sis")
solved = epigas.solve(given)
assert (solved.summary.r0, solved.series["I"][-1], solved.series["rt"][-1]) == pytest.approx((2, 500, 1))
assert (solved.theory.herd_immunity_threshold, solved.theory.final_attack_rate) == (pytest.approx(0.5), None)
risk = epigas.outbreak_risk({"scenario": given})
assert (risk.extinction_probability, risk.final_size) == (pytest.approx(1 / 1.998), None)
assert "for sis" in risk.warnings[0].message
for method in ("exact", "binomial"):
    runs = epigas.simulate({"scenario": given | {"duration": 100}, "method": {"kind": method}, "seed": 1})
    assert runs.outbreak.probability.estimate == pytest.approx(0.5, abs=0.065)
with pytest.raises(epigas.InputError, match="agents method cannot run sis"):
    epigas.simulate({"scenario": given, "method": {"kind": "agents"}})
(point,) = epigas.sweep({"scenario": given, "vary": [{"path": "model.r0", "values": [4]}]}).points
assert point.summary.peak_infected == pytest.approx(750)
observed = {"series": "I", "time": [300, 330], "values": [750, 750]}
fitted = epigas.fit({"scenario": given, "free": [{"path": "model.r0"}], "observations": [observed]})
assert fitted.r0.estimate == pytest.approx(4)
"""
USE_THE_METHOD = f"""
import epigas, pytest
from epigas.analyses.catalogue import catalogue

scenario = {SCENARIO}
daily = epigas.simulate(scenario, method={{"kind": "daily"}}, seed=1)
stepped = epigas.simulate(scenario, method={{"kind": "binomial", "step": 1}}, seed=1)
assert (daily.method.kind, daily.steps, stepped.steps) == ("daily", 30, None)
assert daily.series == stepped.series
assert "daily" in catalogue().models[0].methods

milder = scenario | {{"model": scenario["model"] | {{"r0": 2}}}}
compared = epigas.compare(baseline=scenario, alternatives={{"milder": milder}}, method={{"kind": "daily"}}, seed=1)
assert compared.differences["milder"].total_infected.high < 0
with pytest.raises(epigas.InputError, match="daily method cannot run rgb"):
    epigas.simulate(scenario | {{"model": scenario["model"] | {{"kind": "rgb"}}}}, method={{"kind": "daily"}})
"""


def follow(heading, folder, monkeypatch):
    """Make a section's edits to a copy of the package, which new processes then import. Returns the files touched."""
    section = (ROOT / "CONTRIBUTING.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    copy = shutil.copytree(PACKAGE, folder / "copy" / "epigas")
    touched = set()
    for name, text in re.findall(r"`([\w/]+\.py)`:\n\n```python\n(.*?)```", section, re.DOTALL):
        (copy / name).write_text(text)
        touched.add(name)
    for edit in re.search(r"```diff\n(.*?)```", section, re.DOTALL)[1].split("--- ")[1:]:
        name, *lines = edit.splitlines()
        old, new = ("\n".join(line[1:] for line in lines if line[0] in (sign, " ")) for sign in "-+")
        text = (copy / name).read_text()
        assert text.count(old) == 1, f"{name} should have this once: {old}"
        (copy / name).write_text(text.replace(old, new))
        touched.add(name)
    monkeypatch.setenv("PYTHONPATH", str(copy.parent), prepend=":")
    return touched


def output_of(*command):
    ended = subprocess.run(command, env=environment() | {"NO_PROXY": "*"}, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


@pytest.mark.slow
def test_a_new_model_needs_only_its_own_file_the_schema_and_the_registry(tmp_path, monkeypatch):
    touched = follow("Adding a model", tmp_path, monkeypatch)
    assert {name for name in touched if not name.startswith("schema/")} == {"models/sis.py", "models/registry.py"}
    output_of(sys.executable, "-c", USE_THE_MODEL)


@pytest.mark.slow
def test_a_new_method_needs_only_its_own_file_the_schema_and_the_registry(tmp_path, monkeypatch):
    touched = follow("Adding a method", tmp_path, monkeypatch)
    assert touched == {"methods/daily.py", "methods/registry.py", "schema/simulation.py"}
    output_of(sys.executable, "-c", USE_THE_METHOD)


@pytest.mark.slow
def test_one_record_gives_a_new_analysis_its_routes_its_functions_and_its_command(tmp_path, monkeypatch):
    assert len(follow("Adding a route", tmp_path, monkeypatch)) == 7
    request = {"scenario": SCENARIO, "efficacy": 0.9}
    coverage = (1 - 1 / 4) / 0.9
    with running(tmp_path, workers=1) as stack:
        assert stack.http.post("/v1/coverage", json=request).json()["coverage"] == pytest.approx(coverage)
        header, row = stack.http.post("/v1/coverage.csv", json=request).text.splitlines()
        assert (header, float(row)) == ("coverage", pytest.approx(coverage))
        refusal = stack.http.post("/v1/coverage", json=request | {"efficacy": 0.5}).json()
        assert refusal["errors"][0]["pointer"] == "/efficacy"
        assert stack.http.get("/openapi.json").json()["paths"]["/v1/coverage"]["post"]["operationId"] == "coverage"

        calls = f"print(each.coverage({SCENARIO}, efficacy=0.9).coverage)"
        printed = output_of(
            sys.executable, "-c", f"import epigas\nfor each in epigas, epigas.Client('{stack.url}'): {calls}"
        )
        assert [float(line) for line in printed.split()] == pytest.approx([coverage, coverage])

        (tmp_path / "request.json").write_text(json.dumps(request))
        assert "0.833" in output_of(*EPIGAS, "run", tmp_path / "request.json", "--url", stack.url)


def sources_outside(folder):
    sources = [*PACKAGE.rglob("*.py"), *(ROOT / "services").rglob("*.py")]
    return [source for source in sources if folder not in source.parts]


def test_nothing_outside_the_models_asks_for_a_models_kind():
    asks = re.compile(r"\b(model|spec)\.kind (==|!=|in|not in) ")
    assert [source for source in sources_outside("models") if asks.search(source.read_text())] == []


def test_nothing_outside_the_methods_asks_whether_runs_are_of_agents():
    asks = re.compile(r"isinstance\([\w.]+, (Agents|AgentSolver)\)|kind == \"agents\"")
    assert [source for source in sources_outside("methods") if asks.search(source.read_text())] == []
