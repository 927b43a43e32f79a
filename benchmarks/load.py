"""A mixed load on a private stack, for 300 seconds by default: nothing may be lost, and memory must level off."""

import itertools
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from epigas.examples import examples
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import Api, running

TABLE = (Path(__file__).parents[1] / "examples" / "outbreak.csv").read_bytes()
EXAMPLES = ("boarding_school_posterior", "uncertain_lockdown", "what_matters", "four_communities")
numbers = itertools.count(1000)


def solve(api, number):
    return api.http.post("/v1/solve", json=scenario(disease("seir" if number % 2 else "saturating"), number)).is_success


def small_job(api, number):
    return api.run(ensemble(scenario(), runs=100, seed=number)).json()["seed"] == number


def large_job(api, number):
    return api.run(ensemble(scenario(population=5000), runs=10_000, seed=number)).json()["runs"] == 10_000


def cancelled_job(api, number):
    job_id = api.submit(ensemble(scenario(disease("decaying"), 1e8), runs=100, seed=number))
    time.sleep(0.5)
    return api.http.delete(f"/v1/jobs/{job_id}").json()["status"] == "cancelled"


def upload_and_fit(api, number):
    path = api.http.post("/v1/datasets", content=TABLE).headers["location"]
    read = api.http.get(f"{path}/series").is_success and api.http.delete(path).is_success
    return read and api.run(examples()["boarding_school_fit"]["request"] | {"seed": number}, "fits").is_success


def example_job(api, number):
    example = examples()[EXAMPLES[number % len(EXAMPLES)]]
    return api.run(example["request"] | {"seed": number}, example["route"]).is_success


def likelihood_and_forecast(api, number):
    small, weekly = (examples()[name]["request"] for name in ("small_outbreak", "weekly_forecast"))
    likelihood = {name: small[name] for name in ("scenario", "observations", "process", "loss") if name in small}
    forecast = weekly | {"values": [*weekly["values"][:-1], weekly["values"][-1] + number % 50]}
    return (
        api.run(likelihood | {"seed": number}, "likelihoods").is_success and api.run(forecast, "forecasts").is_success
    )


def sweep_as_csv(api, number):
    request = {"scenario": scenario(population=number), "vary": [{"path": "model.r0", "values": [2, 3] * 100}]}
    return api.http.get(api.run(request, "sweeps").url.copy_set_param("format", "csv")).text.count("\n") == 201


def keep_asking(url, ask, deadline):
    api, outcomes = Api(url, headers={"Authorization": f"Bearer key{next(numbers) % 3}"}), Counter()
    while time.monotonic() < deadline:
        outcomes[ask.__name__, "ok" if ask(api, next(numbers)) else "FAILED"] += 1
        time.sleep(0.01)
    return outcomes


def main(seconds):
    # A short life for jobs and a small cache, so that storage reaches its steady state early.
    settings = {"job_ttl_seconds": 20, "cache_bytes": 20_000_000, "log_level": "warning"}
    settings["owners"] = "a=key0,b=key1,c=key2"
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Path(folder), **settings) as stack,
        ThreadPoolExecutor(10) as pool,
    ):
        deadline = time.monotonic() + seconds
        asks = (solve, solve, small_job, small_job, large_job, cancelled_job, upload_and_fit)
        asks += (example_job, likelihood_and_forecast, sweep_as_csv)
        clients = [pool.submit(keep_asking, stack.url, ask, deadline) for ask in asks]
        groups = {
            "API": [stack.child("api")],
            "workers": stack.child("worker").children(),
            "Redis": [stack.child("valkey")],
        }
        for fifth in range(1, 6):
            samples = []
            while time.monotonic() < deadline - seconds * (5 - fifth) / 5:
                samples.append([sum(each.memory_info().rss for each in group) / 1e6 for group in groups.values()])
                time.sleep(0.5)
            sizes = (
                f"{name} {min(own):.0f} to {max(own):.0f} MB"
                for name, own in zip(groups, zip(*samples, strict=True), strict=True)
            )
            print(f"to {seconds * fifth / 5:.0f} s:", ", ".join(sizes), flush=True)
        outcomes = sum((client.result() for client in clients), Counter())
        print(*(f"{name} {outcome}: {count}" for (name, outcome), count in outcomes.items()), sep="\n")
        time.sleep(12)  # until idle workers have released the memory that they keep for reuse
        print(f"idle again: workers {sum(each.memory_info().rss for each in groups['workers']) / 1e6:.0f} MB")
    return any(outcome != "ok" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 300))
