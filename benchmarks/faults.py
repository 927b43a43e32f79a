"""How long the service takes to get over faults."""

import tempfile
import time
from pathlib import Path

from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import eventually, running


def timed(what, action):
    began = time.perf_counter()
    action()
    print(f"| {what} | {time.perf_counter() - began:.1f} |", flush=True)


def main(stack):
    print("| | Seconds |\n|---|---|")
    job_id = stack.submit(ensemble(scenario(disease("decaying"), 3000, 5, duration=60, output_step=5), runs=2_000_000))

    def progress():
        before = eventually(lambda: stack.job(job_id)["progress"])
        eventually(lambda: stack.job(job_id)["progress"] > before + 0.001)

    for victim, name in (("worker", "the worker"), ("api", "the API"), ("valkey", "Redis")):
        progress()
        stack.child(victim).kill()
        timed(f"From a SIGKILL of {name} to new progress", progress)
    server = stack.child("valkey")
    server.suspend()
    timed("A job route's 503 while Redis is frozen", lambda: stack.status(f"/v1/jobs/{job_id}"))
    timed("A solve meanwhile", lambda: stack.http.post("/v1/solve", json=scenario()).raise_for_status())
    server.resume()
    progress()
    pool = stack.child("worker").children()
    stack.http.delete(f"/v1/jobs/{job_id}")
    timed("From a cancel to idle workers", lambda: eventually(lambda: all(each.cpu_percent(0.1) < 20 for each in pool)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, running(Path(folder)) as started:
        main(started)
