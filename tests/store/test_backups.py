import subprocess

import pytest
from pydantic_core import to_json

import epigas
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, Parts, environment, require_program, running

TABLE = b"day,cases\n1,5\n2,3\n"
LONG = ensemble(scenario(disease("decaying"), 3000, 5, duration=60, output_step=5), runs=14_000)


def command(*words, **settings):
    ended = subprocess.run([*EPIGAS, *map(str, words)], env=environment(**settings), capture_output=True, text=True)
    assert "Traceback" not in ended.stderr
    return ended.stdout + ended.stderr


@pytest.mark.faults
def test_a_backup_of_a_busy_service_is_restored_whole_into_another_kind_of_server(tmp_path):
    file = tmp_path / "backup.gz"
    with running(tmp_path, workers=1) as stack:
        done, dataset = stack.submit(ensemble(scenario(), runs=10)), stack.http.post("/v1/datasets", content=TABLE)
        stack.result(done)
        paths = [
            f"/v1/jobs/{done}",
            f"/v1/jobs/{done}/request",
            "/v1/datasets",
            f"{dataset.headers['location']}/series",
        ]
        answers = [stack.http.get(path).content for path in paths]
        stack.child("worker").suspend()
        still_open = stack.submit(LONG)
        assert "Saved 3 " in command("backup", file, "--data-dir", stack.data)
        stack.child("worker").resume()
    assert "No `epigas serve` is running" in command("backup", file, "--data-dir", stack.data)
    (tmp_path / "cut.gz").write_bytes(file.read_bytes()[:-20])
    with Parts(tmp_path) as parts:
        url = f"redis://127.0.0.1:{parts.redis_port}/0"
        parts.start_redis(program=require_program("redis-server"))
        parts.start("api", [*EPIGAS, "api"])
        parts.start("worker", [*EPIGAS, "worker"], workers=2)
        parts.wait_until_ready()
        assert "Nothing was restored" in command("restore", tmp_path / "cut.gz", redis_url=url)
        assert "Restored 3 of 3" in command("restore", file, redis_url=url)
        assert "Restored 0 of 3" in command("restore", file, redis_url=url)
        assert [parts.http.get(path).content for path in paths] == answers
        assert [job["id"] for job in parts.http.get("/v1/jobs").json()["jobs"]] == [still_open, done]
        assert parts.result(still_open).content == to_json(epigas.simulate(LONG))
        assert 0 < parts.redis.ttl(f"epigas:job:{done}") <= 86_400


@pytest.mark.faults
@pytest.mark.parametrize("lost", [False, True])
def test_zeros_at_the_end_of_the_data_file_are_repaired_with_a_copy_kept(tmp_path, lost):
    with running(tmp_path, workers=1) as stack:
        job_id = stack.submit(ensemble(scenario(), runs=10))
        result = stack.result(job_id).content
        stack.http.post("/v1/datasets", content=TABLE)
    (path,) = stack.data.glob("appendonlydir/*.incr.aof")
    whole = path.read_bytes()
    path.write_bytes(damaged := whole[: whole.rindex(b"part:0") if lost else None] + bytes(3_000_000))
    with running(tmp_path, workers=1) as again:
        assert again.result(job_id).content == result
        assert again.http.get("/v1/datasets").json()["total"] == (not lost)
    (copy,) = stack.data.glob("*.damaged-*")
    assert (copy.read_bytes() == damaged, str(copy) in again.output) == (True, True)
