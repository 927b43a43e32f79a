import csv
import io
import json

import pytest

import epigas
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import eventually, running

ENDLESS = ensemble(scenario(disease("decaying"), 1e8, 100), runs=100)


def test_wait_answers_200_with_the_result(http):
    request = ensemble(scenario(), runs=100, seed=11)
    response = http.post("/v1/simulations?wait=60", json=request)
    job = response.json()
    assert (response.status_code, job["status"], job["progress"], job["error"]) == (200, "succeeded", 1, None)
    assert job["result"] == epigas.simulate(request).model_dump(mode="json")
    assert http.get(response.headers["location"]).json() == job
    assert http.get("/v1/jobs?limit=1").json()["jobs"][0]["id"] == job["id"]


def test_a_cached_result_gives_a_job_that_has_already_succeeded(stack):
    request = ensemble(scenario(), runs=100, seed=12)
    first = stack.run(request).json()
    again = stack.http.post("/v1/simulations", json=request)
    assert (again.status_code, again.json()["status"], again.json()["result"]) == (202, "succeeded", first)


def test_an_idempotency_key_gives_the_same_job_and_guards_its_request(http):
    def post(runs):
        return http.post(
            "/v1/simulations", json={"scenario": scenario(), "runs": runs}, headers={"Idempotency-Key": "k"}
        )

    assert post(10).json()["id"] == post(10).json()["id"]
    assert post(11).json()["errors"][0]["pointer"] == "/Idempotency-Key"


def test_events_report_progress_and_end_with_the_result(stack):
    job_id = stack.submit(ensemble(scenario(disease("decaying"), 5000, 5), runs=15_000, seed=13))
    with stack.http.stream("GET", f"/v1/jobs/{job_id}/events") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        events = [json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:")]
    progress = [event["progress"] for event in events]
    assert progress == sorted(progress)
    assert any(0 < share < 1 for share in progress)
    assert events[-1]["result"]["runs"] == 15_000


def test_cancelling_stops_runs_in_mid_flight_and_purging_forgets_the_job(stack):
    job_id = stack.submit(ENDLESS)
    eventually(lambda: stack.job(job_id)["status"] == "running")
    assert stack.http.get(f"/v1/jobs/{job_id}/result").status_code == 409
    assert stack.http.delete(f"/v1/jobs/{job_id}").json()["status"] == "cancelled"
    assert stack.run(ensemble(scenario(), runs=50_000, seed=14)).json()["runs"] == 50_000
    assert stack.job(job_id)["status"] == "cancelled"
    stack.http.delete(f"/v1/jobs/{job_id}?purge=true")
    assert stack.status(f"/v1/jobs/{job_id}") == 404


def test_result_as_csv(stack):
    job_id = stack.submit(ensemble(scenario(duration=30, output_step=10), runs=200, seed=15))
    band = stack.result(job_id).json()["outbreak"]["series"]["I"]
    rows = csv.DictReader(io.StringIO(stack.http.get(f"/v1/jobs/{job_id}/result?format=csv").text))
    medians = [float(row["q0.5"]) for row in rows if (row["runs"], row["series"]) == ("outbreak", "I")]
    assert medians == band["quantiles"]["0.5"]


@pytest.mark.slow
def test_one_worker_gives_the_same_bytes_as_two_and_jobs_expire(stack, tmp_path):
    request = ensemble(scenario(population=20_000, duration=80), runs=20_000, seed=16, keep_runs=3)
    with running(tmp_path, workers=1, job_ttl_seconds=2) as single:
        job_id = single.submit(request)
        assert single.result(job_id).content == stack.run(request).content
        eventually(lambda: single.status(f"/v1/jobs/{job_id}") == 404)
        assert single.http.get("/v1/jobs").json() == {"jobs": [], "total": 0}


def test_a_request_can_be_read_back_with_its_seed_and_gives_the_same_result(stack):
    request = {"scenario": scenario(duration=20), "runs": 10}
    job_id, client = stack.submit(request), epigas.Client(stack.url)
    read = client.job_request(job_id)
    assert read == request | {"seed": stack.result(job_id).json()["seed"]}
    assert stack.run(read).content == stack.result(job_id).content
    assert stack.status("/v1/jobs/unknown/request") == 404


def test_jobs_are_listed_by_status_and_kind(stack):
    done, cancelled = stack.submit(ensemble(scenario(), runs=2, seed=21)), stack.submit(ENDLESS)
    sweep = stack.submit({"scenario": scenario(), "vary": [{"path": "model.r0", "values": [2.125]}]}, "sweeps")
    stack.http.delete(f"/v1/jobs/{cancelled}")
    assert {stack.ended(each)["status"] for each in (done, sweep)} == {"succeeded"}
    client = epigas.Client(stack.url)
    assert client.jobs(status="cancelled").jobs[0].id == cancelled
    assert client.jobs(status="succeeded", kind="simulation").jobs[0].id == done
    both = client.jobs(status=["succeeded", "cancelled"], offset=1, limit=2)
    assert [job.id for job in both.jobs] == [cancelled, done]
    assert both.total == sum(client.jobs(status=each).total for each in ("succeeded", "cancelled"))
    assert "Did you mean 'sweep'" in stack.http.get("/v1/jobs?kind=sweeps").json()["detail"]


def test_retries_of_an_upload_and_of_a_fit_whose_dataset_is_gone(stack):
    def upload(table=b"day,cases\n1,5\n2,7\n3,9\n"):
        return stack.http.post("/v1/datasets", files={"files": ("a.csv", table)}, headers={"Idempotency-Key": "both"})

    first = upload()
    assert (upload().status_code, upload().json()) == (201, first.json())
    assert upload(b"day,cases\n1,6\n").json()["errors"][0]["pointer"] == "/Idempotency-Key"
    observations = [{"series": "I", "dataset": first.json()["id"]}]
    fit = {"scenario": scenario(), "free": [{"path": "model.r0"}], "observations": observations}
    job = stack.http.post("/v1/fits", json=fit, headers={"Idempotency-Key": "both"}).json()
    stack.http.delete(first.headers["location"])
    assert stack.http.post("/v1/fits", json=fit, headers={"Idempotency-Key": "both"}).json()["id"] == job["id"]
    assert stack.http.get(f"/v1/jobs/{job['id']}/request").json() == fit
    assert upload().json()["id"] != first.json()["id"]


def holds(client, text):
    strings = [client.get(key) for key in client.scan_iter(_type="string")]
    fields = [value for key in client.scan_iter(_type="hash") for value in client.hvals(key)]
    return any(text in (value or b"") for value in strings + fields)


@pytest.mark.slow
def test_nothing_of_a_fits_observations_outlives_its_purge_or_its_expiry(tmp_path):
    observations = [{"series": "I", "time": [1, 2, 3, 4], "values": [1, 2, 3.14159, 4]}]
    fit = {"scenario": scenario(), "free": [{"path": "model.r0"}], "observations": observations}
    with running(tmp_path, workers=1, job_ttl_seconds=3) as stack:
        job_id = stack.submit(fit, "fits")
        assert b"3.14159" in stack.result(job_id).content
        stack.http.delete(f"/v1/jobs/{job_id}?purge=true")
        assert not holds(stack.redis, b"3.14159")
        stack.run(fit, "fits")
        assert holds(stack.redis, b"3.14159")
        eventually(lambda: not holds(stack.redis, b"3.14159"))
        eventually(lambda: "epigas_cache_bytes 0" in stack.http.get("/metrics").text)
