"""The time that the service takes to start and to run a large sweep."""

import sys
import time

import numpy as np

from benchmarks.caller import Caller
from benchmarks.workloads import W4
from tests.support.stack import Api, Service, environment, eventually, free_port

SWEEP = {
    "scenario": W4,
    "vary": [
        {"path": "model.transmission_rate", "values": np.linspace(0.1, 0.6, 400).tolist()},
        {"path": "model.recovery_rate", "values": np.linspace(0.05, 0.25, 250).tolist()},
    ],
}


def measure(folder):
    """The seconds to a first solve with no compiled kernels, to one on a second start, and of the sweep."""
    starts = []
    for attempt in range(3):
        port, began = free_port(), time.perf_counter()
        command = [sys.executable, "-m", "epigas", "serve", f"--port={port}", "--workers=2", f"--data-dir={folder}"]
        settings, api = environment(kernel_cache=folder / "kernels"), Api(f"http://127.0.0.1:{port}")
        stack = Service(command, folder / "serve.log", settings, folder)
        try:
            eventually(lambda api=api: api.status("/healthz") == 200, 600)
            Caller(api.url).post("/v1/solve", W4 | {"duration": 100 + attempt})
            starts.append(time.perf_counter() - began)
            eventually(lambda api=api: api.status("/readyz") == 200, 600)
            if attempt == 2:
                began = time.perf_counter()
                answer = api.http.post("/v1/sweeps?wait=60", json=SWEEP, headers={"Accept-Encoding": "identity"})
                while b'"status":"succeeded"' not in answer.content[:200]:
                    assert b'"error":null' in answer.content[:400], answer.text
                    answer = api.http.get(f"/v1/jobs/{answer.json()['id']}?wait=60")
                sweep = time.perf_counter() - began
        finally:
            stack.stop()
    return starts[0], min(starts[1:]), sweep
