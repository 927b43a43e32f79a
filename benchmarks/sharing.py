"""How long one key's job takes behind a hundred of another key's, on two workers."""

import itertools
import tempfile
import time
from pathlib import Path

from benchmarks.workloads import W1, W2
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import Api, running

AHEAD = {
    "Jobs of half a second": ensemble(W2, runs=250),
    "Jobs of a minute": ensemble(W2, runs=30_000),
    "Single runs of many minutes": ensemble(scenario(disease("decaying"), 1e10, 100), runs=1),
}
seeds = itertools.count()


def slowest(api, runs, tries):
    seconds = []
    for _ in range(tries):
        began = time.perf_counter()
        api.run(ensemble(W1, runs=runs, seed=next(seeds)))
        seconds.append(time.perf_counter() - began)
    return f"{max(seconds):.2f}"


if __name__ == "__main__":
    print("| The first key's hundred | 100 runs of W1, slowest of 10, s | 200,000 runs, s |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), api_keys="busy,other") as stack:
        busy, other = (Api(stack.url, headers={"Authorization": f"Bearer {key}"}) for key in ("busy", "other"))
        for name, request in AHEAD.items():
            jobs = [busy.submit(request | {"seed": next(seeds)}) for _ in range(100)]
            print(f"| {name} | {slowest(other, 100, 10)} | {slowest(other, 200_000, 1)} |", flush=True)
            for job_id in jobs:
                busy.http.delete(f"/v1/jobs/{job_id}")
