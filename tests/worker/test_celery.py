"""Celery carries the work, so its own tools see it; and it reaches Redis however the API does."""

import json
import re
import subprocess
import sys

import pytest
import redis
from pydantic_core import to_json

import epigas
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, Api, Parts, environment, eventually, free_port, require_program

CELERY = [sys.executable, "-m", "celery", "-A", "epigas_worker"]
SHORT = ensemble(scenario(), runs=10)
LONG = ensemble(scenario(disease("decaying"), 3000, 5, duration=60, output_step=5), runs=10_000)
ENDLESS = ensemble(scenario(disease("decaying"), 1e10, 100), runs=1)


def inspect(url, what):
    command = [*CELERY, "inspect", what, "--json", "--timeout=2"]
    return json.loads(subprocess.run(command, env=environment(redis_url=url), capture_output=True).stdout or "{}")


def work_seconds(api):
    found = re.findall(r'epigas_work_seconds{queue="(\w+)"} (\S+)', api.http.get("/metrics").text)
    return {queue: float(seconds) for queue, seconds in found}


@pytest.mark.slow
def test_each_queue_can_have_its_own_ordinary_workers_whose_tasks_inspect_and_flower_show(tmp_path):
    with Parts(tmp_path) as parts:
        url, port = f"redis://127.0.0.1:{parts.redis_port}/0", free_port()
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        parts.start("short", [*CELERY, "worker", "-Q", "short", "-c", "1", "-n", "short@here", "-E"])
        parts.start("flower", [*CELERY, "flower", "--address=127.0.0.1", f"--port={port}", "--basic-auth=a:b"])
        flower = Api(f"http://127.0.0.1:{port}", auth=("a", "b"))
        eventually(lambda: parts.status("/v1/jobs") == 200 and flower.status("/api/tasks") == 200)
        long_job = parts.submit(LONG)
        assert parts.run(SHORT).json()["runs"] == 10
        assert "serves the queue long" in parts.http.get("/readyz").json()["detail"]
        assert (parts.job(long_job, 2)["status"], work_seconds(parts)["short"]) == ("queued", 0)
        assert 1 < work_seconds(parts)["long"] < 30
        lengths = flower.http.get("/api/queues/length").json()["active_queues"]
        assert {each["name"]: each["messages"] for each in lengths}["short"] == 0

        worker = parts.start("long", [*CELERY, "worker", "-Q", "long", "-c", "2", "-n", "long@here", "-E"])
        assert parts.result(long_job).content == to_json(epigas.simulate(LONG))
        assert work_seconds(parts) == {"short": 0, "long": 0}
        seen = {(each["name"], each["args"], each["worker"]) for each in flower.http.get("/api/tasks").json().values()}
        assert {
            ("epigas.run_chunk", f"['{long_job}', 1]", "long@here"),
            ("epigas.merge", f"['{long_job}']", "long@here"),
        } < seen

        endless = parts.submit(ENDLESS)
        (active,) = eventually(lambda: inspect(url, "active").get("long@here"))
        assert (active["name"], active["args"]) == ("epigas.run_chunk", [endless, 0])
        assert worker.stop() == 0  # by handing its task back
        assert "epigas_tasks_running 0" in parts.http.get("/metrics").text


@pytest.mark.slow
def test_jobs_run_where_processes_are_spawned_as_on_macos(tmp_path):
    script = "import billiard; billiard.set_start_method('spawn'); from epigas.cli.main import app; app(['worker'])"
    with Parts(tmp_path) as parts:
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        worker = parts.start("worker", [sys.executable, "-c", script], workers=1)
        parts.wait_until_ready()
        assert sum("spawn_main" in " ".join(each.cmdline()) for each in worker.family()) == 2
        assert parts.run(LONG).content == to_json(epigas.simulate(LONG))
        endless = parts.submit(ENDLESS)
        eventually(lambda: parts.job(endless)["status"] == "running")
        assert parts.run(SHORT).json()["runs"] == 10
        assert worker.stop() == 0
        assert '"job succeeded"' in worker.output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "form"),
    [
        ("&epigas:*", "redis://127.0.0.1:{port}?db=3&username=team&password=p%40ss%2F&{options}"),
        ("resetchannels", "unix://team:p%40ss%2F@{socket}?db=3&{options}"),
    ],
)
def test_a_user_limited_to_epigas_keys_with_options_in_the_url_leaves_other_apps_alone(tmp_path, channels, form):
    options = "socket_timeout=3&socket_connect_timeout=2&health_check_interval=10&client_name=x&decode_responses=1"
    with Parts(tmp_path) as parts:
        url = form.format(port=parts.redis_port, socket=tmp_path / "s", options=options)
        user = ["--user", "team", "on", ">p@ss/", "~epigas:*", channels, "+@all", "-@dangerous"]
        server = parts.start_redis("--unixsocket", tmp_path / "s", *user, program=require_program("redis-server"))
        eventually(lambda: "Ready to accept" in server.output)
        other = redis.Redis("127.0.0.1", parts.redis_port, 3)
        other.zadd("unacked_index", {"theirs": 1})
        other.hset("unacked", "theirs", json.dumps([{"headers": {}, "properties": {}}, "", "celery"]))
        parts.start("api", [*EPIGAS, "api"], redis_url=url)
        worker = parts.start("worker", [*EPIGAS, "worker"], workers=1, redis_url=url)
        parts.wait_until_ready()
        assert parts.run(LONG | {"runs": 3000}).json()["runs"] == 3000
        assert {key for key in other.scan_iter() if not key.startswith(b"epigas:")} == {b"unacked", b"unacked_index"}
        assert parts.redis.keys() == []
        if channels != "resetchannels":
            assert len(eventually(lambda: inspect(url, "ping"))) == 1
            assert parts.redis.acl_log() == []
        assert '"exception"' not in worker.output


def test_an_unknown_option_in_the_url_is_named():
    settings = environment(redis_url="redis://:hunter2@127.0.0.1:1?soket_timeout=1")
    said = subprocess.run([*EPIGAS, "worker"], env=settings, capture_output=True, text=True).stderr
    assert ("EPIGAS_REDIS_URL" in said, "soket_timeout" in said, "hunter2" in said) == (True, True, False)


@pytest.mark.faults
def test_after_a_failover_everything_moves_to_the_new_primary(tmp_path):
    """The address is a link to a socket, which is turned as a name in the DNS would be."""
    with Parts(tmp_path) as parts:
        port, link, url = free_port(), tmp_path / "primary", f"unix://{tmp_path}/primary"
        (tmp_path / "replica").mkdir()
        parts.start_redis("--unixsocket", tmp_path / "a", "--repl-diskless-sync-delay", "0")
        options = ["--port", str(port), "--unixsocket", tmp_path / "b", "--dir", tmp_path / "replica"]
        parts.start_redis(*options, "--replicaof", "127.0.0.1", str(parts.redis_port), name="replica")
        link.symlink_to(tmp_path / "a")
        parts.start("api", [*EPIGAS, "api"], redis_url=url)
        parts.start("worker", [*EPIGAS, "worker"], workers=2, redis_url=url, lease_seconds=2)
        parts.wait_until_ready()
        job_id = parts.submit(LONG)
        eventually(lambda: parts.job(job_id)["progress"] > 0 and parts.redis.wait(1, 1000))
        parts.redis.execute_command("FAILOVER")
        eventually(lambda: parts.redis.info("replication")["role"] == "slave")
        eventually(lambda: "read-only replica" in parts.http.get("/readyz").text)
        link.unlink()
        link.symlink_to(tmp_path / "b")
        assert parts.result(job_id).content == to_json(epigas.simulate(LONG))
        assert parts.run(SHORT).json()["runs"] == 10
        assert parts.status("/readyz") == 200
