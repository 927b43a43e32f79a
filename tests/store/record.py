"""Write a sample of today's stored records, with what the API answered for them. A released one never changes."""

import base64
import json
import tempfile
from pathlib import Path

from epigas.store.connection import FORMAT
from tests.support.scenarios import change, disease, ensemble, scenario
from tests.support.stack import eventually, running

SMALL = scenario(population=40, duration=2)
FEW = {"runs": 3, "seed": 1, "quantiles": [0.5]}
JOBS = {
    "simulations": {"scenario": SMALL, **FEW},
    "communities": {
        "pair_rate": 0.01,
        "recovery_rate": 0.2,
        "communities": [{"name": "a", "density": 40}],
        "duration": 2,
        **FEW,
    },
    "comparisons": {
        "baseline": SMALL,
        "alternatives": {"half": SMALL | {"interventions": [change(scale=0.5, start=1)]}},
    },
    "sweeps": {"scenario": SMALL, "vary": [{"path": "model.r0", "values": [2, 3]}]},
    "fits": {
        "scenario": SMALL,
        "observations": [{"series": "I", "time": [1, 2, 3, 4], "values": [1, 2, 3, 4]}],
        "free": [{"path": "model.r0"}],
    },
}


def text_or_base64(value):
    try:
        return value.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(value).decode()}


def dump(client, key):
    kind = client.type(key).decode()
    read = {
        "hash": lambda: {name.decode(): text_or_base64(value) for name, value in client.hgetall(key).items()},
        "zset": lambda: {name.decode(): score for name, score in client.zrange(key, 0, -1, withscores=True)},
        "set": lambda: [name.decode() for name in client.smembers(key)],
        "string": lambda: client.get(key).decode(),
    }
    return {kind: read[kind]()}


def record(stack):
    for route, request in JOBS.items():
        stack.run(request, route)
    long_run = ensemble(scenario(disease("decaying"), 1e10, 100), runs=1)
    stack.http.delete(f"/v1/jobs/{stack.submit(long_run)}")
    doomed = stack.submit(long_run)

    def crash():
        for process in stack.child("worker").children():
            process.kill()
        return stack.job(doomed, 3)["status"] == "failed"

    eventually(crash, 200)
    dataset = stack.http.post("/v1/datasets", files={"files": ("a.csv", "date,cases\n2020-03-01,1\n2020-03-02,3\n")})
    own = f"/v1/datasets/{dataset.json()['id']}"
    jobs = [f"/v1/jobs/{job['id']}" for job in stack.http.get("/v1/jobs").json()["jobs"]]
    answers = {path: stack.http.get(path).json() for path in ["/v1/jobs", *jobs, "/v1/datasets", own, f"{own}/series"]}
    client = stack.redis
    keys = sorted(key for name in ("job", "dataset", "owner") for key in client.keys(f"epigas:{name}:*"))
    return {"records": {key.decode(): dump(client, key) for key in keys}, "answers": answers}


if __name__ == "__main__":
    forever = {"job_ttl_seconds": 5e9, "dataset_ttl_seconds": 5e9, "lease_seconds": 1}
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), **forever) as stack:
        sample = record(stack)
    with Path(__file__).with_name(f"format_{FORMAT}.json").open("x") as file:
        json.dump(sample, file)
