"""No owner stalls another. These look at the order of events; `benchmarks.sharing` times them."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from pydantic_core import to_json

import epigas
from epigas.analyses.scenarios.sweep import plan_sweep
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema import Scenario, SweepRequest
from epigas.solvers.ode import solve_ode, step_seconds
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import Api, eventually, running

MEDIUM = ensemble(scenario(disease("decaying"), 3000, 5, duration=60, output_step=5), runs=6000)
ENDLESS = ensemble(scenario(disease("decaying"), 1e10, 100), runs=1)
SEASONS = [{"kind": "season", "parameter": "transmission", "amplitude": 0.5, "period": 2}]


def stiff(duration):
    model = disease("seir") | {"latent_period": 1e-6, "immunity_period": 20}
    return scenario(model, 1e6, 100, duration=duration, output_step=duration / 10, interventions=SEASONS)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with running(tmp_path_factory.mktemp("shared"), api_keys="busy,other", max_immediate_seconds=1000) as stack:
        yield stack


@pytest.fixture
def owners(shared):
    apis = [Api(shared.url, headers={"Authorization": f"Bearer {key}"}) for key in ("busy", "other")]
    yield apis
    for api in apis:
        for job in api.http.get("/v1/jobs?status=queued&status=running").json()["jobs"]:
            api.http.delete(f"/v1/jobs/{job['id']}")


def is_idle(process):
    return process.cpu_percent(0.3) < 20


@pytest.mark.faults
@pytest.mark.parametrize(("runs", "own_runs"), [(1000, 10), (6000, 10), (6000, 6000)])
def test_one_owners_hundred_jobs_let_anothers_pass(owners, runs, own_runs):
    busy, other = owners
    for seed in range(100):
        busy.submit(MEDIUM | {"runs": runs, "seed": seed})
    before = busy.http.get("/v1/jobs?status=succeeded").json()["total"]
    other.run(MEDIUM | {"runs": own_runs, "seed": runs})
    assert busy.http.get("/v1/jobs?status=succeeded").json()["total"] - before < 10
    assert busy.http.get("/v1/jobs?status=queued").json()["total"] > 20


def test_an_owner_whose_single_runs_hold_every_worker_shuts_nobody_out(owners):
    busy, other = owners
    jobs = [busy.submit(ENDLESS | {"seed": seed}) for seed in range(3)]
    eventually(lambda: "epigas_tasks_running 2" in busy.http.get("/metrics").text)
    assert other.run(MEDIUM).content == to_json(epigas.simulate(MEDIUM))
    assert [busy.job(each)["status"] for each in jobs] == ["running", "running", "queued"]


@pytest.mark.slow
def test_a_job_that_was_taken_for_a_short_one_leaves_the_short_queue(shared, owners):
    busy, other = owners
    for seed in range(3):
        job_id = busy.submit(ENDLESS | {"seed": seed})
    eventually(lambda: "epigas_tasks_running 2" in busy.http.get("/metrics").text)
    (ready,) = shared.redis.keys("epigas:tasks:*:ready:long:*")
    owner = ready.rpartition(b":")[2]
    with shared.redis.pipeline() as mistake:
        mistake.hset(f"epigas:job:{job_id}", "queue", "short").rename(ready, ready.replace(b":long:", b":short:"))
        mistake.zadd(ready.partition(b":ready:")[0] + b":turns:short", {owner: 0}).execute()
    eventually(lambda: busy.job(job_id)["status"] == "running")
    assert other.run(MEDIUM | {"runs": 10}).json()["runs"] == 10
    assert shared.redis.hget(f"epigas:job:{job_id}", "queue") == b"long"


@pytest.mark.slow
def test_cancelling_a_sweep_stops_the_point_that_it_is_at(shared, owners):
    job_id = owners[0].submit({"scenario": stiff(10_000), "vary": [{"path": "model.r0", "values": [3]}]}, "sweeps")
    pool = shared.child("worker").children()
    assert owners[0].job(job_id, 2)["status"] == "running"
    owners[0].http.delete(f"/v1/jobs/{job_id}")
    eventually(lambda: all(map(is_idle, pool)))
    time.sleep(5)
    assert shared.child("worker").children() == pool  # a process that does not stop is replaced


@pytest.mark.slow
@pytest.mark.parametrize(
    "given", [stiff(100), scenario(disease("seir") | {"immunity_period": 20}, duration=9000, interventions=SEASONS)]
)
def test_a_sweeps_estimate_follows_stiffness_and_duration(given):
    request = SweepRequest(scenario=given, vary=[{"path": "model.r0", "values": [2, 2.5, 3]}])
    system = resolve(Scenario(**given), Limits())[1]
    work = 3 * solve_ode(system).steps * step_seconds(system)
    assert work / 3 < plan_sweep(request, Limits()).seconds < 3 * work


@pytest.mark.faults
def test_abandoned_solves_stop_and_hold_up_no_upload(shared, owners):
    (busy, other), address = owners, httpx.URL(shared.url)
    body = to_json(stiff(100_000))
    head = f"POST /v1/solve HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer busy\r\nContent-Length: {len(body)}\r\n\r\n"
    connections = [socket.create_connection((address.host, address.port)) for _ in range(30)]
    try:
        for each in connections:
            each.sendall(head.encode() + body)
        eventually(lambda: not is_idle(shared.child("api")))
        with ThreadPoolExecutor(2) as pool:
            upload = pool.submit(busy.http.post, "/v1/datasets", content="day,cases\n1,5\n2,3\n")
            solve = pool.submit(other.http.post, "/v1/solve", json=stiff(1))
            assert (upload.result(60).status_code, solve.result(60).status_code) == (201, 200)
        assert not is_idle(shared.child("api"))
    finally:
        for each in connections:
            each.close()
    eventually(lambda: is_idle(shared.child("api")), 20)
