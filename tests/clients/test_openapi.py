"""The committed OpenAPI file: it is current, changes to it are safe, and generated clients work."""

import copy
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from openapi.update import FILE, RELEASES, breaks
from tests.support.stack import require_program

ROOT, HERE = Path(__file__).parents[2], Path(__file__).parent
COMMITTED = json.loads(FILE.read_bytes())
PRINTED = ["2.5", "100", "/population"]


def run(*command, cwd, **variables):
    ended = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=os.environ | variables)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended


def test_the_service_keeps_clients_of_the_committed_file_working(http):
    served = http.get("/openapi.json").json()
    assert breaks(COMMITTED, served) == []
    assert served == COMMITTED, "run: .venv/bin/python openapi/update.py"


@pytest.mark.parametrize("release", RELEASES)
def test_the_committed_file_keeps_clients_of_each_release_working(release):
    shown = subprocess.run(["git", "show", f"{release}:openapi/openapi.json"], cwd=ROOT, capture_output=True)
    if shown.returncode:
        (pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip)("this clone lacks the release's history")
    assert breaks(json.loads(shown.stdout), COMMITTED) == []


def test_every_operation_and_field_is_described():
    described = [operation for methods in COMMITTED["paths"].values() for operation in methods.values()]
    described += [each for own in COMMITTED["components"]["schemas"].values() for each in own["properties"].values()]
    assert [each for each in described if not each.get("description")] == []


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        (lambda paths, types: paths.pop("/v1/solve"), True),
        (lambda paths, types: paths["/v1/solve"]["post"].update(operationId="other"), True),
        (lambda paths, types: paths["/v1/jobs"]["get"]["parameters"][0].update(required=True), True),
        (lambda paths, types: types["Summary"]["properties"].pop("peak_time"), True),
        (lambda paths, types: types["Summary"]["properties"]["peak_time"].update(type="string"), True),
        (lambda paths, types: types["Summary"]["required"].remove("r0"), True),
        (lambda paths, types: types["Sir"]["required"].append("r0"), True),
        (lambda paths, types: types["Scenario"]["properties"]["duration"].update(maximum=10), True),
        (lambda paths, types: types["Scenario"]["properties"]["duration"].update(default=10), True),
        (lambda paths, types: types["Scenario"]["properties"]["model"]["oneOf"].pop(), True),
        (lambda paths, types: types["Scenario"]["properties"].update(note={"type": "string"}), False),
        (lambda paths, types: types["Scenario"]["properties"]["duration"].update(maximum=1e300), False),
        (lambda paths, types: paths.update({"/v1/new": {}}), False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(change, broken):
    changed = copy.deepcopy(COMMITTED)
    change(changed["paths"], changed["components"]["schemas"])
    assert bool(breaks(COMMITTED, changed)) == broken


def test_a_generated_python_client(stack, tmp_path):
    generator = [ROOT / "scripts" / "uv", "tool", "run", "--with=ruff", "openapi-python-client@0.29.1", "generate"]
    run(*generator, f"--path={FILE}", "--meta=none", "--output-path=epigas_client", "--fail-on-warning", cwd=tmp_path)
    used = run(sys.executable, HERE / "use_generated.py", stack.url, cwd=tmp_path, PYTHONPATH=str(tmp_path))
    assert used.stdout.split() == PRINTED


def test_a_generated_typescript_client(stack, tmp_path):
    npm, node, tools = require_program("npm"), require_program("node"), tmp_path / "node_modules" / ".bin"
    packages = ["openapi-typescript@7", "openapi-fetch@0", "typescript@5", "@types/node@20"]
    run(npm, "install", "--no-audit", "--no-fund", "--prefix=.", *packages, cwd=tmp_path)
    made = run(tools / "openapi-typescript", FILE, "--default-non-nullable=false", "-o", "epigas.d.ts", cwd=tmp_path)
    assert made.stderr == ""
    shutil.copy(HERE / "use_generated.mts", tmp_path)
    run(tools / "tsc", "--strict", "--module", "nodenext", "--target", "es2022", "use_generated.mts", cwd=tmp_path)
    assert run(node, "use_generated.mjs", stack.url, cwd=tmp_path).stdout.split() == PRINTED
