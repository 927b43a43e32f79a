"""Real processes are killed, frozen and starved. An accepted job must end as if nothing had happened."""

import itertools
import json
import resource
import sys
import time
from contextlib import suppress

import psutil
import pytest
from pydantic_core import to_json

import epigas
from epigas.examples import examples
from epigas.store.queue import QUEUES, Sender, key_prefix
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, Parts, Stack, eventually, is_running, running

pytestmark = pytest.mark.faults

SEVERAL_CHUNKS = ensemble(scenario(disease("decaying"), 3000, 5, duration=60, output_step=5), runs=14_000)
ONE_LONG_RUN = ensemble(scenario(disease("decaying"), 1e10, 100), runs=1)
SETTINGS = {"lease_seconds": 2, "cache_bytes": 0}
seeds = itertools.count(100)


@pytest.fixture(scope="module")
def undisturbed():
    return to_json(epigas.simulate(SEVERAL_CHUNKS))


@pytest.fixture(scope="module")
def stacks(tmp_path_factory):
    """The last is the one that is running."""
    started = [Stack(tmp_path_factory.mktemp("faults"), **SETTINGS)]
    yield started
    started[-1].stop()


@pytest.fixture
def stack(stacks):
    eventually(lambda: stacks[-1].status("/readyz") == 200 and len(stacks[-1].child("worker").children()) == 3)
    return stacks[-1]


def under_way(api, request=SEVERAL_CHUNKS):
    job_id = api.submit(request)
    eventually(lambda: api.job(job_id)["progress"] > 0)
    return job_id


def busiest(stack):
    pool = stack.child("worker").children()
    before = {each: each.cpu_times().user for each in pool}
    time.sleep(0.05)
    return max(pool, key=lambda each: each.cpu_times().user - before[each])


def small_job():
    return ensemble(scenario(), runs=10, seed=next(seeds))


@pytest.mark.parametrize("victim", ["pool child", "worker", "api", "valkey"])
def test_a_killed_process_is_restarted_and_the_job_ends_the_same(stack, undisturbed, victim):
    job_id, pool = under_way(stack), stack.child("worker").children()
    (busiest(stack) if victim == "pool child" else stack.child(victim)).kill()
    assert stack.result(job_id).content == undisturbed
    if victim == "worker":
        eventually(lambda: not any(map(is_running, pool)))


def test_a_posterior_goes_on_from_its_stored_chains_and_ends_the_same(stack):
    request = examples()["small_outbreak"]["request"] | {
        "particles": 200,
        "method": {"kind": "posterior", "draws": 6000},
    }
    request |= {"free": [{"path": "model.r0"}]}
    job_id = stack.submit(request, "fits")
    for share, victim in ((0.15, lambda: busiest(stack)), (0.4, lambda: stack.child("valkey"))):
        eventually(lambda share=share: stack.job(job_id)["progress"] > share)
        assert stack.job(job_id)["status"] == "running"
        victim().kill()
    assert stack.result(job_id).content == to_json(epigas.fit(request))
    cancelled = stack.submit(request | {"particles": 20_000}, "fits")
    eventually(lambda: stack.job(cancelled)["progress"] > 0)
    assert stack.http.delete(f"/v1/jobs/{cancelled}").json()["status"] == "cancelled"
    assert stack.run(small_job()).status_code == 200


@pytest.mark.parametrize("victims", ["everything", "the supervisor"])
def test_a_killed_stack_leaves_no_orphans_and_resumes(stacks, stack, undisturbed, victims):
    job_id, family = under_way(stack), stack.family()
    for process in family if victims == "everything" else family[:1]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    stack.process.wait()
    eventually(lambda: not any(map(is_running, family)))
    stacks.append(Stack(stack.data.parent, **SETTINGS))
    assert stacks[-1].result(job_id).content == undisturbed


def test_a_frozen_worker_is_overtaken_and_does_no_harm_when_it_thaws(stack, undisturbed):
    job_id, frozen = under_way(stack), busiest(stack)
    frozen.suspend()
    try:
        assert stack.result(job_id).content == undisturbed
    finally:
        frozen.resume()
    stack.run(small_job())
    assert stack.result(job_id).content == undisturbed


def test_deleted_and_duplicated_messages_change_nothing(stack, undisturbed):
    consumer, client = stack.child("worker"), stack.redis
    consumer.suspend()
    try:
        job_id = stack.submit(SEVERAL_CHUNKS)
        eventually(lambda: client.delete(*(key_prefix() + name for name in QUEUES)))
    finally:
        consumer.resume()
    sender = Sender(f"unix://{client.connection_pool.connection_kwargs['path']}", None)
    for part in [*range(5), "merge", 999] * 4:
        sender.send("long", f"{job_id}:{part}")
    assert stack.result(job_id).content == undisturbed


def test_a_chunk_that_always_crashes_its_worker_fails_its_job_alone(stack):
    job_id = stack.submit(ONE_LONG_RUN)

    def crash_whoever_runs_it():
        for process in stack.child("worker").children():
            with suppress(psutil.NoSuchProcess):
                if process.cpu_percent(0.5) > 40:
                    process.kill()
        return stack.job(job_id)["status"] == "failed"

    eventually(crash_whoever_runs_it)
    assert stack.job(job_id)["error"]["type"] == "urn:epigas:worker-lost"
    assert stack.run(small_job()).json()["runs"] == 10


def test_a_small_job_overtakes_long_runs_and_cancelling_frees_their_workers(stack):
    long_jobs = [stack.submit(ONE_LONG_RUN | {"seed": seed}) for seed in range(2)]
    eventually(lambda: "epigas_tasks_running 2" in stack.http.get("/metrics").text)
    assert stack.run(small_job()).json()["runs"] == 10
    assert [stack.http.delete(f"/v1/jobs/{each}").json()["status"] for each in long_jobs] == ["cancelled"] * 2
    eventually(lambda: all(each.cpu_percent(0.3) < 20 for each in stack.child("worker").children()))


def test_while_redis_is_frozen_solves_answer_and_jobs_say_503(stack, undisturbed):
    job_id, server = under_way(stack), stack.child("valkey")
    server.suspend()
    try:
        assert stack.http.post("/v1/solve", json=scenario()).status_code == 200
        for response in (stack.http.get(f"/v1/jobs/{job_id}"), stack.http.get("/readyz")):
            assert (response.status_code, response.headers["retry-after"]) == (503, "2")
    finally:
        server.resume()
    assert stack.result(job_id).content == undisturbed


def test_a_redis_out_of_memory_refuses_new_jobs_and_delays_or_fails_the_others(stack, undisturbed):
    client, job_id = stack.redis, under_way(stack)
    try:
        client.config_set("maxmemory", 1)
        assert stack.http.post("/v1/simulations", json=small_job()).json()["type"] == "urn:epigas:storage-full"
        assert stack.http.post("/v1/solve", json=scenario()).status_code == 200
        client.config_set("maxmemory", 0)
        assert stack.result(job_id).content == undisturbed
        job_id = under_way(stack)
        client.config_set("maxmemory", 1)
        assert stack.ended(job_id)["error"]["type"] == "urn:epigas:storage-full"
    finally:
        client.config_set("maxmemory", 0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_redis_out_of_disk_pauses_jobs_until_there_is_room(tmp_path, undisturbed):
    with Parts(tmp_path) as parts:
        server = psutil.Process(parts.start_redis("--logfile", "/dev/null").process.pid)
        parts.start("api", [*EPIGAS, "api"])
        parts.start("worker", [*EPIGAS, "worker"], workers=2)
        parts.wait_until_ready()
        job_id = under_way(parts)
        server.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        eventually(lambda: parts.redis.info("persistence")["aof_last_write_status"] == "err")
        assert parts.http.post("/v1/simulations", json=small_job()).status_code == 503
        assert parts.http.post("/v1/solve", json=scenario()).status_code == 200
        eventually(lambda: b"epigas_workers 0" in parts.http.get("/metrics").content)
        assert "cannot write to its disk (File too large)" in parts.http.get("/readyz").json()["detail"]
        server.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert parts.result(job_id).content == undisturbed


def test_a_worker_of_another_engine_adds_no_chunk_and_gives_the_reason(tmp_path):
    other = "import epigas.version as v; v.engine = lambda: 'other'; from epigas.cli.main import app; app(['worker'])"
    with Parts(tmp_path) as parts:
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        parts.start("worker", [sys.executable, "-c", other], workers=1)
        eventually(lambda: parts.status("/v1/jobs") == 200 and parts.redis.exists("epigas:workers:other"))
        job_id = parts.submit(small_job())
        time.sleep(2.5)
        assert (parts.job(job_id)["status"], parts.status("/readyz")) == ("queued", 503)
        (waiting,) = parts.redis.keys("epigas:tasks:*:jobs")
        parts.redis.zincrby(waiting, -60_000, job_id)  # as if it had waited a minute
        assert "workers run other" in json.dumps(parts.ended(job_id)["error"])


# A worker in which a job with the seed 13 calls a function of C that never returns, with the GIL held or not.
HANGING_WORKER = """
import ctypes
from epigas.analyses.scenarios.simulate import SimulationPlan
from epigas.cli.main import app

usual = SimulationPlan.run
SimulationPlan.run = lambda plan, *rest: ctypes.{library}(None).sleep(9999) if plan.seed == 13 else usual(plan, *rest)
app(["worker"])
"""


@pytest.mark.parametrize(
    ("library", "stall_seconds", "ending"),
    [("CDLL", 2, "task-stalled"), ("PyDLL", 2, "worker-lost"), ("CDLL", 9999, "cancelled")],
)
def test_a_task_that_stops_responding_ends_and_frees_its_worker(tmp_path, library, stall_seconds, ending):
    with Parts(tmp_path) as parts:
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        command = [sys.executable, "-c", HANGING_WORKER.format(library=library)]
        worker = parts.start("worker", command, workers=1, lease_seconds=1, stall_seconds=stall_seconds)
        parts.wait_until_ready()
        pool, job_id = worker.family()[1:], parts.submit(small_job() | {"seed": 13})
        eventually(lambda: parts.job(job_id)["status"] == "running")
        if ending == "cancelled":
            assert parts.http.delete(f"/v1/jobs/{job_id}").json()["status"] == ending
        else:
            assert parts.ended(job_id)["error"]["type"] == f"urn:epigas:{ending}"
        eventually(lambda: not all(map(is_running, pool)))
        assert parts.run(SEVERAL_CHUNKS | {"runs": 3000}).json()["runs"] == 3000


def test_one_long_run_is_not_taken_for_a_stalled_one(tmp_path):
    with running(tmp_path, workers=1, stall_seconds=2) as stack:
        job_id = stack.submit(ONE_LONG_RUN)
        eventually(lambda: stack.job(job_id)["status"] == "running")
        assert stack.job(job_id, wait=5)["status"] == "running"
