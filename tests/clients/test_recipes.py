"""The recipes for apps, run as their page gives them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.stack import Api, Service, eventually, free_port, require_program, running

ROOT = Path(__file__).parents[2]
USUAL = "http://127.0.0.1:8000"
COMMANDS = dict(re.findall(r"```sh (\w+)\n(.*?)```", (ROOT / "openapi" / "README.md").read_text(), re.DOTALL))


@pytest.mark.packaging
@pytest.mark.parametrize(("language", "program"), [("python", "python3"), ("typescript", "npm")])
def test_a_generated_client_solves_uploads_and_reads_csv(stack, tmp_path, language, program):
    require_program(program)
    for folder in ("openapi", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    commands = COMMANDS[language].replace(USUAL, stack.url)
    ended = subprocess.run(["bash", "-ec", commands], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    printed = ["R0 2.5", "runs 100", "columns region,date,observed,q0.5", "error at /population"]
    assert ended.stdout.splitlines()[-4:] == printed


def test_a_page_of_another_origin_gets_a_forecast_only_with_the_setting(browser, stack, tmp_path):
    port = free_port()
    site = Api(f"http://127.0.0.1:{port}")
    files = Service(
        [sys.executable, "-m", "http.server", str(port), "--bind=127.0.0.1"], tmp_path / "log", cwd=tmp_path
    )
    try:
        with running(tmp_path, workers=1, cors_origins=site.url) as allowing:
            for name, service, shown in (("yes", allowing, "2027-06-06: "), ("no", stack, "Failed to fetch")):
                recipe = (ROOT / "openapi" / "recipes" / "page.html").read_text()
                (tmp_path / f"{name}.html").write_text(recipe.replace(USUAL, service.url))
                eventually(lambda: site.status("/") == 200)
                page = browser.new_page()
                page.goto(f"{site.url}/{name}.html")
                page.locator("input").set_input_files(ROOT / "examples" / "two_waves.csv")
                expect(page.locator("pre")).to_contain_text(shown, timeout=60_000)
    finally:
        files.kill()
