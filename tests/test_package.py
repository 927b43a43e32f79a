"""Installed outside the checkout, the package runs the whole stack."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.scenarios import ensemble, scenario
from tests.support.stack import running

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_serves_jobs_and_the_explorer(tmp_path, source):
    def uv(*arguments):
        subprocess.run([ROOT / "scripts" / "uv", "--quiet", *arguments], check=True, cwd=tmp_path)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        uv("build", "--wheel", "--out-dir=dist", ROOT)
        (package,) = tmp_path.glob("dist/*.whl")
    uv("venv", f"--python={sys.executable}", "env")
    uv("pip", "install", "--python=env", f"--constraints={ROOT / 'constraints.txt'}", package)
    with running(tmp_path, workers=1, command=[tmp_path / "env" / "bin" / "epigas"]) as stack:
        assert stack.run(ensemble(scenario(), runs=10)).json()["runs"] == 10
        assert {stack.status(path) for path in ("/", "/explorer/main.js", "/explorer/plotly.js", "/docs")} == {200}
