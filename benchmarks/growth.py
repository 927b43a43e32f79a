"""How a job's time on one worker grows, and what share of a core Redis spends on serving that worker."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.workloads import W1, W2, W3
from tests.support.scenarios import ensemble
from tests.support.stack import running


def grouped(count):
    groups = [{"name": f"g{place}", "size": 10_000_000 // count, "initial": {"I": 10}} for place in range(count)]
    return W3 | {"groups": groups, "contacts": (8 / count + 4 * np.eye(count)).tolist()}


JOBS = {
    **{f"W1, {runs:,} runs": ensemble(W1, runs=runs) for runs in (1000, 10_000, 100_000, 1_000_000)},
    **{
        f"W2, 200 runs, {size:,} people": ensemble(W2 | {"population": size}, runs=200)
        for size in (10**4, 10**6, 10**8)
    },
    **{
        f"W3, 2,048 runs, groups: {count}": ensemble(grouped(count), {"kind": "binomial", "step": 1}, 2048)
        for count in (1, 4, 16)
    },
}

if __name__ == "__main__":
    print("| Job | Seconds | Redis's share of a core |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), workers=1) as stack:
        server = stack.child("valkey")
        for name, request in JOBS.items():
            began, spent = time.perf_counter(), sum(server.cpu_times()[:2])
            stack.run(request)
            seconds, spent = time.perf_counter() - began, sum(server.cpu_times()[:2]) - spent
            print(f"| {name} | {seconds:.2f} | {f'{spent / seconds:.1%}' if seconds > 2 else ''} |", flush=True)
