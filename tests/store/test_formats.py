"""Records that a release stored still open whole. `python -m tests.store.record` makes a new format's sample."""

import base64
import json
from pathlib import Path

import jsonschema_rs
import pytest

from epigas import Client
from epigas.store.connection import FORMAT
from tests.support.stack import EPIGAS, Parts, eventually


def holds(now, then):
    """Later releases may add fields."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def job_schema(http, kind):
    return {"$ref": f"#/components/schemas/{kind.capitalize()}Job", **http.get("/openapi.json").json()}


def restore(client, records):
    for key, record in records.items():
        if "hash" in record:
            fields = {
                name: base64.b64decode(value["base64"]) if isinstance(value, dict) else value
                for name, value in record["hash"].items()
            }
            client.hset(key, mapping=fields)
        elif "zset" in record:
            client.zadd(key, record["zset"])
        elif "set" in record:
            client.sadd(key, *record["set"])
        else:
            client.set(key, record["string"])


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_jobs_and_datasets_open_whole(tmp_path, version):
    sample = json.loads(Path(__file__).with_name(f"format_{version}.json").read_text())
    with Parts(tmp_path) as parts:
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        eventually(lambda: parts.status("/v1/jobs") == 200)
        restore(parts.redis, sample["records"])
        for path, then in sample["answers"].items():
            assert holds(parts.http.get(path).json(), then), path
            if "result" in then:  # as a generated client reads it
                jsonschema_rs.validate(job_schema(parts.http, then["kind"]), parts.http.get(path).json())
        client = Client(parts.url)
        done = [job for job in client.jobs().jobs if job.status == "succeeded"]
        assert len({type(client.wait(job.id)) for job in done}) == 5
        assert all(parts.http.get(f"/v1/jobs/{job.id}/result?format=csv").text.count("\n") > 1 for job in done)


@pytest.mark.slow
def test_a_job_that_the_first_release_left_open_ends_with_the_reason_and_its_cache_goes(tmp_path):
    records = json.loads(Path(__file__).with_name("format_1.json").read_text())["records"]
    key, fields = next((key, own["hash"]) for key, own in records.items() if own.get("hash", {}).get("kind") == "fit")
    fields = {name: value for name, value in fields.items() if name not in ("result", "expires")} | {
        "status": "running"
    }
    job_id = key.rpartition(":")[2]
    with Parts(tmp_path) as parts:
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        eventually(lambda: parts.status("/v1/jobs") == 200)
        left = {"epigas:leases": {"zset": {f"{job_id}:0": 1}}, "epigas:engines": {"set": [fields["engine"]]}}
        restore(parts.redis, left | {key: {"hash": fields}, "epigas:cache": {"hash": {"a fit": "its counts"}}})
        parts.start("worker", [*EPIGAS, "worker"], workers=1)
        assert parts.ended(job_id)["error"]["type"] == "urn:epigas:engine-gone"
        assert not parts.redis.exists("epigas:cache")
        assert parts.run(Client(parts.url).job_request(job_id), "fits").json()["parameters"]
