"""The manual's programs, requests and links are run and checked, so they cannot go stale.

The words after a fenced block's language say what the tests do with it:

- `python run` and `sh run` are run, in the page's order, in a folder that stands for the root of a clone.
- A `text` block that comes next is what that block prints. With `text roughly`, its numbers may differ more.
- `json ROUTE` is a request for that route.
- A last word with a dot in it, as in `yaml fit.yaml`, names a file that the page's programs can read.
"""

import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from epigas.analyses.analysis import ImmediateAnalysis
from epigas.analyses.registry import ANALYSES
from epigas.examples import examples
from tests.support.stack import environment

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md")), *(ROOT / "openapi").glob("*.md")]
GUIDES = ROOT / "docs" / "guides"
SLOW_PAGES = ("docs/guides/what-if.md", "docs/reference/command-line.md")
USUAL_URL = "http://127.0.0.1:8000"

FENCE = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
DATE = re.compile(r"\d{4}-\d\d-\d\d")
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")
# A seed repeats its runs and chains only within one engine version. Both tolerances are judged: the first allows for
# the Monte Carlo error of a thousand runs, and the second for that in the tails of a posterior.
TOLERANCE, ROUGH_TOLERANCE = 0.05, 0.3


@dataclass(frozen=True)
class Block:
    language: str
    marks: list[str]
    text: str


@dataclass(frozen=True)
class PageRun:
    """What each of a page's programs printed, by the index of its block, and the folder that they ran in."""

    printed: dict[int, str]
    folder: Path


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks_of(page):
    return [Block(language, marks.split(), text) for language, marks, text in FENCE.findall(page.read_text())]


def marked_if_slow(page):
    return pytest.param(page, marks=pytest.mark.slow) if name_of(page) in SLOW_PAGES else page


def requests_on(page):
    """The page's requests, each as its route and its body."""
    marked = [block for block in blocks_of(page) if block.language == "json" and block.marks]
    return [(block.marks[0], json.loads(block.text)) for block in marked]


PAGES_THAT_WRITE_A_FORECAST = ("README.md", "docs/reference/python.md", "docs/reference/command-line.md")
PAGES_WITH_PROGRAMS = [page for page in PAGES if any("run" in block.marks for block in blocks_of(page))]
REQUESTS = {f"{name_of(page)}-{index}": request for page in PAGES for index, request in enumerate(requests_on(page))}
REQUESTS |= {name: (example["route"], example["request"]) for name, example in examples().items()}


def run_block(block, folder, url):
    """Run a block against the service at `url`, and return what it prints.

    Python runs in this process, since a new one would take seconds to import the package and load its kernels.
    """
    program = block.text.replace(USUAL_URL, url)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = {"EPIGAS_URL": url, "NO_PROXY": "*", "no_proxy": "*", "PATH": path}
    if block.language == "sh":
        return subprocess.check_output(["sh", "-ec", program], cwd=folder, env=environment() | variables, text=True)
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.chdir(folder)
        for name in os.environ.keys() - environment().keys():
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(name, value)
        exec(program, {"__name__": "__main__"})
    return printed.getvalue()


@pytest.fixture(scope="module")
def run_page(stack, tmp_path_factory):
    """A function that runs a page's programs. It runs each page once, however many tests ask for it."""

    @cache
    def run(page):
        folder = tmp_path_factory.mktemp(page.stem)
        for name in ("examples", "shared"):
            (folder / name).symlink_to(ROOT / name)
        (folder / ".venv").symlink_to(sys.prefix)
        printed = {}
        for index, block in enumerate(blocks_of(page)):
            if "run" in block.marks:
                printed[index] = run_block(block, folder, stack.url)
            elif block.marks and "." in block.marks[-1]:
                (folder / block.marks[-1]).write_text(block.text)
        return PageRun(printed, folder)

    return run


def numbers_in(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(DATE.sub("", text))]


def assert_prints(printed, shown):
    """The words and the dates must be those of the block `shown`, and the numbers near its own."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown.text).split(), printed
    assert DATE.findall(printed) == DATE.findall(shown.text), printed
    if "roughly" in shown.marks:
        expected = pytest.approx(numbers_in(shown.text), rel=ROUGH_TOLERANCE)
    else:
        expected = pytest.approx(numbers_in(shown.text), rel=TOLERANCE, abs=0.015)  # a share may round the other way
    assert numbers_in(printed) == expected, printed


@pytest.mark.parametrize("page", [marked_if_slow(page) for page in PAGES_WITH_PROGRAMS], ids=name_of)
def test_programs_run_and_print_what_the_page_shows(run_page, page):
    blocks = blocks_of(page)
    for index, printed in run_page(page).printed.items():
        assert printed
        if index + 1 < len(blocks) and blocks[index + 1].language == "text":
            assert_prints(printed, blocks[index + 1])


@pytest.mark.parametrize("page", sorted(GUIDES.glob("*.md")), ids=name_of)
def test_a_guide_has_a_program_and_shows_what_it_prints(page):
    assert page in PAGES_WITH_PROGRAMS
    assert "text" in [block.language for block in blocks_of(page)]


@pytest.mark.parametrize("name", REQUESTS)
def test_request_runs_and_gives_a_table(stack, name):
    route, request = REQUESTS[name]
    if isinstance(ANALYSES[route], ImmediateAnalysis):
        table = stack.http.post(f"/v1/{route}?format=csv", json=request)
    else:
        table = stack.http.get(stack.run(request, route).url.copy_set_param("format", "csv"))
    assert table.status_code == 200, table.text
    assert len(table.text.splitlines()) > 2


def test_the_readmes_requests_give_the_figures_that_it_quotes(run_page):
    text = (ROOT / "README.md").read_text()
    solved, job, _ = run_page(ROOT / "README.md").printed.values()
    summary, outbreak = json.loads(solved)["summary"], json.loads(job)["result"]["outbreak"]
    assert f"{summary['peak_infected']:.0f} boys on day {summary['peak_time']:.1f}" in text
    assert f"{outbreak['probability']['estimate']:.3f}" in text


@pytest.mark.parametrize("page", [marked_if_slow(ROOT / name) for name in PAGES_THAT_WRITE_A_FORECAST], ids=name_of)
def test_a_forecast_is_written_as_a_page_with_its_figure(run_page, page):
    assert (run_page(page).folder / "forecast.html").stat().st_size > 10_000


def test_the_guide_on_papers_gives_the_r0_of_its_formula(stack):
    page = GUIDES / "from-a-paper.md"
    [(_, request)] = requests_on(page)
    solved = stack.http.post("/v1/solve", json=request).json()
    r0 = (0.1 + 0.3 * 50_000 * 10 / (1e6 * 0.33)) / (0.2 + 0.004 + 0.02 / 365)
    assert (solved["summary"]["r0"], solved["warnings"]) == (pytest.approx(r0), [])
    assert f"= {r0:.3f}" in page.read_text()


def test_the_guide_on_fits_leads_from_a_file_to_a_forecast_over_http(run_page):
    folder = run_page(GUIDES / "fit-a-model.md").folder
    assert len((folder / "series.csv").read_text().splitlines()) == 43
    result = json.loads((folder / "fit.json").read_text())["result"]
    assert result["r0"]["low"] < 2.2 < result["r0"]["high"]
    assert len(result["forecast"][0]["time"]) == 14
    assert [warning["code"] for warning in result["warnings"]] == ["most_already_infected"]


@pytest.mark.slow
def test_the_intervals_of_the_what_if_guide_hold_the_truth(run_page):
    [printed] = run_page(GUIDES / "what-if.md").printed.values()
    for line, truth in zip(printed.splitlines()[:3], (2.2, 100, 0.4), strict=True):
        low, high = numbers_in(line)[-2:]
        assert low < truth < high


@pytest.mark.slow
def test_the_reproduced_results_are_current(stack):
    command = [sys.executable, ROOT / "examples" / "reproduce.py", "--url", stack.url]
    page = (ROOT / "docs" / "reproduction.md").read_text().splitlines()
    rows = [line for line in subprocess.check_output(command, text=True).splitlines() if line]
    assert len(rows) > 50
    assert [row for row in rows if row not in page] == []


def prose_of(page):
    return FENCE.sub("", page.read_text())


def anchors_of(page):
    """The anchors that GitHub gives a page's headings: in lower case, without punctuation, with hyphens for spaces."""
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_to_a_heading_in_it(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    pages = [page.relative_to(index.parent) for page in index.parent.rglob("*.md") if page != index]
    assert [page for page in pages if f"]({page})" not in index.read_text()] == []
