"""The docs' requests and figures are run, so they cannot go stale."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from epigas.examples import examples
from tests.support.stack import environment

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md")), *(ROOT / "openapi").glob("*.md")]
# A fenced block marked "json ROUTE" is a request for that route.
REQUESTS = {
    f"{page.stem}-{place}": (route, json.loads(text))
    for page in PAGES
    for place, (route, text) in enumerate(re.findall(r"```json ([\w-]+)\n(.*?)```", page.read_text(), re.DOTALL))
} | {name: (each["route"], each["request"]) for name, each in examples().items()}
IMMEDIATE = ("solve", "outbreak-risk", "rt", "rates", "critical-density")


@pytest.mark.parametrize("name", REQUESTS)
def test_request_runs_and_gives_a_table(stack, name):
    route, request = REQUESTS[name]
    if route in IMMEDIATE:
        table = stack.http.post(f"/v1/{route}?format=csv", json=request)
    else:
        table = stack.http.get(stack.run(request, route).url.copy_set_param("format", "csv"))
    assert table.status_code == 200, table.text
    assert len(table.text.splitlines()) > 2


def test_the_readmes_requests_give_the_figures_that_it_quotes(stack):
    text = (ROOT / "README.md").read_text()
    commands = re.findall(r"^curl .*?}'", text.replace("http://127.0.0.1:8000", stack.url), re.DOTALL | re.MULTILINE)
    solved, job = (json.loads(subprocess.check_output(f"{each} --noproxy '*'", shell=True)) for each in commands)
    assert f"{solved['summary']['peak_infected']:.0f} boys on day {solved['summary']['peak_time']:.1f}" in text
    assert f"{job['result']['outbreak']['probability']['estimate']:.3f}" in text


@pytest.mark.parametrize("page", ["python.md", "command-line.md"])
def test_the_blocks_that_are_marked_to_run_do(stack, tmp_path, page):
    for folder in ("examples", "shared"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    text = (ROOT / "docs" / page).read_text().replace("http://127.0.0.1:8000", stack.url)
    settings = environment() | {"NO_PROXY": "*", "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    blocks = re.findall(r"```(python|sh) run\n(.*?)```", text, re.DOTALL)
    for request in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        (tmp_path / "request.yaml").write_text(request)
        blocks.append(("sh", "epigas run request.yaml"))
    for program, block in blocks:
        assert subprocess.check_output([program, "-ec" if program == "sh" else "-c", block], cwd=tmp_path, env=settings)
    assert (tmp_path / "forecast.html").stat().st_size > 10_000


def test_the_page_on_papers_gives_the_r0_of_its_formula(stack):
    solved = stack.http.post("/v1/solve", json=REQUESTS["from-a-paper-0"][1]).json()
    r0 = (0.1 + 0.3 * 50_000 * 10 / (1e6 * 0.33)) / (0.2 + 0.004 + 0.02 / 365)
    assert (solved["summary"]["r0"], solved["warnings"]) == (pytest.approx(r0), [])
    assert f"= {r0:.3f}" in (ROOT / "docs" / "from-a-paper.md").read_text()


def test_the_data_page_leads_from_a_file_to_a_forecast(stack):
    text = (ROOT / "docs" / "data.md").read_text().replace("http://127.0.0.1:8000", stack.url)
    upload, series, fit = (f"{each.strip()} --noproxy '*'" for each in re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    dataset = json.loads(subprocess.check_output(upload, shell=True, cwd=ROOT))["id"]
    assert len(subprocess.check_output(series.replace("ID", dataset), shell=True).splitlines()) == 43
    result = json.loads(subprocess.check_output(fit.replace('"ID"', f'"{dataset}"'), shell=True))["result"]
    assert result["r0"]["low"] < 2.2 < result["r0"]["high"]
    assert len(result["forecast"][0]["time"]) == 14
    assert [each["code"] for each in result["warnings"]] == ["most_already_infected"]


def test_the_worked_example_leads_from_a_file_to_the_deaths_averted(stack):
    program, shown = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "what-if.md").read_text(), re.DOTALL)
    settings = environment(url=stack.url) | {"NO_PROXY": "*"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=settings, text=True)
    ours, theirs = (
        np.array(re.findall(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", each.replace(",", "")), float)
        for each in (printed, shown)
    )
    assert ours == pytest.approx(theirs, rel=0.3)  # a seed repeats its chains only within one engine version
    assert all(low < truth < high for (_, low, high), truth in zip(ours[:3], (2.2, 100, 0.4), strict=True))
    assert printed.splitlines()[-1] == shown.splitlines()[-1]


def test_the_reproduced_results_are_current(stack):
    command = [sys.executable, ROOT / "examples" / "reproduce.py", "--url", stack.url]
    page = (ROOT / "docs" / "reproduction.md").read_text().splitlines()
    rows = [line for line in subprocess.check_output(command, text=True).splitlines() if line]
    assert len(rows) > 50
    assert [row for row in rows if row not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
