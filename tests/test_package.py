"""Installed outside the checkout, the package runs the whole stack."""

import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.support.scenarios import ensemble, scenario
from tests.support.stack import running

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[1]


def uv(*arguments, cwd):
    subprocess.run([ROOT / "scripts" / "uv", "--quiet", *arguments], check=True, cwd=cwd)


@pytest.mark.parametrize("source", ["git", "wheel at the lower bounds"])
def test_an_installed_package_serves_jobs_and_the_explorer(tmp_path, source):
    package, constraints = f"git+{ROOT.as_uri()}", ROOT / "constraints.txt"
    uv("venv", f"--python={sys.executable}", "env", cwd=tmp_path)
    if source != "git":
        uv("build", "--wheel", "--out-dir=dist", ROOT, cwd=tmp_path)
        (package,), constraints = tmp_path.glob("dist/*.whl"), tmp_path / "oldest.txt"
        # Another numba would take minutes to compile the kernels anew, so that is left to scripts/test-oldest.
        (tmp_path / "kept.txt").write_text("".join(f"{name}=={version(name)}\n" for name in ("numba", "llvmlite")))
        lowest = [
            "--python=env",
            "--constraints=kept.txt",
            "--resolution=lowest-direct",
            f"--output-file={constraints}",
        ]
        uv("pip", "compile", *lowest, ROOT / "pyproject.toml", cwd=tmp_path)
    uv("pip", "install", "--python=env", f"--constraints={constraints}", package, cwd=tmp_path)
    with running(tmp_path, workers=1, command=[tmp_path / "env" / "bin" / "epigas"]) as stack:
        assert stack.run(ensemble(scenario(), runs=10)).json()["runs"] == 10
        assert {stack.status(path) for path in ("/", "/explorer/main.js", "/explorer/plotly.js", "/docs")} == {200}
        sample = stack.http.get("/explorer/samples/two_waves.csv").content
        dataset = stack.http.post("/v1/datasets", content=sample).json()["id"]
        assert len(stack.run({"dataset": dataset}, "forecasts").json()["regions"]["total"]["dates"]) == 28


def test_it_resolves_beside_recent_releases_of_the_tools_that_its_users_have(tmp_path):
    (tmp_path / "others.in").write_text("openapi-python-client>=0.29\npandas>=3\njupyterlab>=4.5\n")
    together = [ROOT / "pyproject.toml", "others.in", "--output-file=together.txt"]
    uv("pip", "compile", f"--python={sys.executable}", *together, cwd=tmp_path)
    assert "\nnumba==" in (tmp_path / "together.txt").read_text()
