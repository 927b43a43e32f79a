"""CONTRIBUTING.md's new model, added to a copy of the package just as that page says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import epigas

ROOT, PACKAGE = Path(__file__).parents[2], Path(epigas.__file__).parent
USE = """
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


def test_a_new_model_needs_only_its_own_file_the_schema_and_the_registry(tmp_path):
    page = (ROOT / "CONTRIBUTING.md").read_text()
    copy = shutil.copytree(PACKAGE, tmp_path / "epigas")
    (copy / "models" / "sis.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    for edit in re.search(r"```diff\n(.*?)```", page, re.DOTALL)[1].split("--- ")[1:]:
        name, *lines = edit.splitlines()
        old, new = ("\n".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
        assert name.startswith("schema/") or name == "models/registry.py"
        (copy / name).write_text((copy / name).read_text().replace(old, new))
    variables = os.environ | {"PYTHONPATH": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-c", USE], env=variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_nothing_outside_the_models_asks_for_a_models_kind():
    asks = re.compile(r"\b(model|spec)\.kind (==|!=|in|not in) ")
    sources = [*PACKAGE.rglob("*.py"), *(ROOT / "services").rglob("*.py")]
    assert [each for each in sources if "models" not in each.parts and asks.search(each.read_text())] == []
