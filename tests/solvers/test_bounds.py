"""Kernels do not check their indices, so the property tests run in a process in which numba does."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.slow
@pytest.mark.timeout(1200)  # with a compile of its own
def test_any_scenario_and_resumed_runs_with_bounds_checking():
    # A signal cannot interrupt a kernel that hangs, but a thread can end its process.
    command = [sys.executable, "-m", "pytest", "-q", "--timeout-method=thread"]
    files = [HERE / "any_scenario.py", HERE / "test_resuming.py"]
    ended = subprocess.run(
        [*command, *files], env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stdout[-10_000:] + ended.stderr[-3000:]
