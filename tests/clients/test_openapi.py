"""The committed OpenAPI file: it is current, changes to it are safe, and generated clients work."""

import copy
import json
import os
import subprocess
from pathlib import Path

import pytest

from openapi.update import FILE, RELEASES, breaks

ROOT = Path(__file__).parents[2]
COMMITTED = json.loads(FILE.read_bytes())


def test_the_service_keeps_clients_of_the_committed_file_working(http):
    served = http.get("/openapi.json").json()
    assert breaks(COMMITTED, served) == []
    assert served == COMMITTED, "run: .venv/bin/python openapi/update.py"


def document_of(release):
    shown = subprocess.run(["git", "show", f"{release}:openapi/openapi.json"], cwd=ROOT, capture_output=True)
    if shown.returncode:
        (pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip)("this clone lacks the release's history")
    return json.loads(shown.stdout)


def version_of(document):
    return tuple(int(part) for part in document["info"]["version"].split("."))


@pytest.mark.parametrize("release", RELEASES)
def test_the_committed_file_keeps_clients_of_each_release_working(release):
    assert breaks(document_of(release), COMMITTED) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_version_is_later_than_that_of_each_release(release):
    assert version_of(COMMITTED) > version_of(document_of(release)), "raise the version in pyproject.toml"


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


def test_each_operation_has_a_summary_of_its_own():
    operations = [operation for methods in COMMITTED["paths"].values() for operation in methods.values()]
    assert len({each["summary"] for each in operations}) == len(operations)
    assert [each for each in operations if each["summary"] == each["operationId"].replace("_", " ").title()] == []
