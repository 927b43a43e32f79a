"""The most memory that the workers and Redis hold during a job, at 100,000 and 1,000,000 runs."""

import tempfile
import time
from pathlib import Path

from tests.support.scenarios import ensemble, scenario
from tests.support.stack import running


def peaks(runs):
    with tempfile.TemporaryDirectory() as folder, running(Path(folder)) as stack:
        job_id, pool, redis = (
            stack.submit(ensemble(scenario(duration=250), runs=runs)),
            stack.child("worker").children(),
            stack.redis,
        )
        most = 0
        while stack.job(job_id)["status"] in ("queued", "running"):
            most = max(most, *(each.memory_info().rss for each in pool))
            time.sleep(0.05)
        return most, redis.info("memory")["used_memory_peak"], len(stack.result(job_id).content)


if __name__ == "__main__":
    print("| Runs | A worker, MB | Redis, MB | Result, MB |\n|---|---|---|---|")
    for runs in (100_000, 1_000_000):
        print(f"| {runs:,} | " + " | ".join(f"{size / 1e6:.3g}" for size in peaks(runs)) + " |")
