"""The most memory that each kind of process holds during a job, up to the largest ensemble that the limits allow."""

import re
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.workloads import SIR, W1
from tests.support.scenarios import ensemble
from tests.support.stack import running

GROUPS = {
    "model": SIR,
    "groups": [{"name": f"g{place}", "size": 1_000_000, "initial": {"I": 2}} for place in range(100)],
    "contacts": (0.002 + 0.4 * np.eye(100)).tolist(),
    "duration": 490,
}
JOBS = {
    "1,000 people, 100,000 runs": ensemble(W1, runs=100_000),
    "1,000 people, 1,000,000 runs": ensemble(W1, runs=1_000_000),
    "100 groups, 490 days, 5,000 binomial runs": ensemble(GROUPS, {"kind": "binomial", "step": 1}, 5000),
}


def peak_of(process):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def peaks(request):
    with tempfile.TemporaryDirectory() as folder, running(Path(folder)) as stack:
        size = len(stack.run(request).content)
        worker = max(map(peak_of, stack.child("worker").children()))
        return worker, peak_of(stack.child("api")), peak_of(stack.child("valkey")), size


if __name__ == "__main__":
    print("| SIR | A worker, MB | The API, MB | Redis, MB | Result, MB |\n|---|---|---|---|---|")
    for name, request in JOBS.items():
        print(f"| {name} | " + " | ".join(f"{size / 1e6:.3g}" for size in peaks(request)) + " |", flush=True)
