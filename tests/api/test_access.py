import json
import subprocess

import httpx
import pytest

from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, Api, environment, eventually, running

KEYS = {name: f"secret-{name}-0123456789" for name in ("first", "second", "third", "fourth", "fifth")}
TABLE = b"day,cases\n1,5\n2,3\n3,9\n"
ENDLESS = ensemble(scenario(disease("decaying"), 1e9, 100), runs=1)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    limits = {"max_open_jobs": 2, "max_stored_bytes": 300_000, "max_upload_bytes": 2000, "max_requests_per_second": 40}
    settings = {"api_keys": ", ".join(KEYS.values()), "cors_origins": "https://app.example/", **limits}
    with running(tmp_path_factory.mktemp("keyed"), workers=1, **settings) as stack:
        yield stack


def holder(stack, name):
    return Api(stack.url, headers={"Authorization": f"Bearer {KEYS[name]}"})


@pytest.mark.parametrize(
    "authorization", ["", "Bearer", "Bearer wrong", f"Basic {KEYS['first']}", f"Bearer {KEYS['first'][:-1]}"]
)
def test_a_missing_or_wrong_key_is_401(keyed, authorization):
    for path in ("/v1/models", "/v1/jobs", "/metrics"):
        response = keyed.http.get(path, headers={"Authorization": authorization})
        assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
    assert [keyed.status(path) for path in ("/healthz", "/readyz", "/docs")] == [200] * 3


def test_jobs_datasets_and_the_cache_belong_to_their_key(keyed):
    mine, theirs = holder(keyed, "first"), holder(keyed, "second").http
    request = ensemble(scenario(duration=3), runs=5)
    job_id = mine.http.post("/v1/simulations?wait=60", json=request, headers={"Idempotency-Key": "k"}).json()["id"]
    dataset = mine.http.post("/v1/datasets", content=TABLE).json()["id"]
    fit = {
        "scenario": scenario(),
        "free": [{"path": "model.r0"}],
        "observations": [{"series": "I", "dataset": dataset}],
    }
    mine.run(fit, "fits")
    mine.http.post("/v1/solve", json=scenario())

    paths = [f"/v1/jobs/{job_id}{end}" for end in ("", "/result", "/events")] + [
        f"/v1/datasets/{dataset}{end}" for end in ("", "/series")
    ]
    asked = [
        *map(theirs.get, paths),
        theirs.delete(paths[0]),
        theirs.delete(paths[3]),
        theirs.post("/v1/fits", json=fit),
    ]
    asked.append(theirs.post("/v1/rates", json={"dataset": dataset, "population": 100}))
    assert {response.status_code for response in asked} == {404}
    assert theirs.get("/v1/jobs").json()["total"] == theirs.get("/v1/datasets").json()["total"] == 0
    again = theirs.post("/v1/simulations", json=request, headers={"Idempotency-Key": "k"})
    assert again.json()["id"] != job_id
    assert again.headers["x-cache"] == theirs.post("/v1/solve", json=scenario()).headers["x-cache"] == "miss"
    assert mine.status(paths[0]) == mine.status(paths[3]) == 200


def test_open_jobs_uploads_and_stored_bytes_are_limited_for_each_key(keyed):
    api = holder(keyed, "third")
    jobs = [api.submit(ENDLESS | {"seed": seed}) for seed in range(2)]
    refused = api.http.post("/v1/simulations", json=ENDLESS)
    assert (refused.status_code, "retry-after" in refused.headers) == (429, True)
    for job_id in jobs:
        api.http.delete(f"/v1/jobs/{job_id}")
    assert "EPIGAS_MAX_UPLOAD_BYTES" in api.http.post("/v1/datasets", content=iter([TABLE * 200])).json()["detail"]
    too_large = api.ended(api.submit(ensemble(scenario(), runs=50, keep_runs=50)))["error"]
    assert (too_large["status"], too_large["type"]) == (413, "urn:epigas:storage-exceeded")
    large = ensemble(scenario(), runs=10, keep_runs=10)
    stored = api.submit(large)
    assert 150_000 < len(api.result(stored).content) < 290_000
    cached = api.http.post("/v1/simulations", json=large)
    assert (cached.status_code, cached.json()["type"]) == (413, "urn:epigas:storage-exceeded")
    eventually(lambda: api.http.post("/v1/datasets", content=TABLE).status_code == 413)
    api.http.delete(f"/v1/jobs/{stored}?purge=true")
    assert api.http.post("/v1/datasets", content=TABLE).status_code == 201


def test_a_jobs_chunks_count_as_stored_until_it_ends(keyed):
    api = holder(keyed, "fifth")
    job = api.ended(api.submit(ensemble(scenario(population=1e5, duration=1000), runs=1_000_000)))
    assert (job["error"]["type"], job["progress"] < 0.1) == ("urn:epigas:storage-exceeded", True)
    assert len(api.run(ensemble(scenario(), runs=10, keep_runs=10)).content) > 150_000


def test_one_keys_haste_does_not_slow_another(keyed):
    http = holder(keyed, "fourth").http
    refused = next(response for _ in range(5000) if (response := http.get("/v1/jobs")).status_code == 429)
    assert refused.headers["retry-after"] == "1"
    assert holder(keyed, "second").status("/v1/jobs") == 200


def test_cors_origins_are_a_setting(keyed):
    def preflight(origin):
        asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        return keyed.http.options("/v1/solve", headers={"Origin": origin, **asks}).headers.get(
            "access-control-allow-origin"
        )

    assert [preflight("https://app.example"), preflight("https://other.example")] == ["https://app.example", None]


def test_logs_are_json_with_ids_and_no_secrets(keyed):
    headers = {"X-Request-Id": "trace-7"}
    response = holder(keyed, "first").http.post(
        "/v1/simulations?wait=60", json=ensemble(scenario(duration=2), runs=1), headers=headers
    )
    keyed.http.get(f"/v1/jobs?key={KEYS['first']}")
    assert response.headers["x-request-id"] == "trace-7"

    def mentions():
        lines = [json.loads(line) for line in keyed.output.splitlines() if response.json()["id"] in line]
        return len(lines) == 2 and {line["logger"]: line.get("request_id") for line in lines}

    assert eventually(mentions) == {"epigas.api": "trace-7", "epigas.worker": None}
    assert "secret-" not in keyed.output


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"}, 403),
        ({"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
    ],
)
def test_without_keys_a_foreign_host_or_origin_is_refused(http, headers, status):
    assert http.post("/v1/solve", json=scenario(), headers=headers).status_code == status


def test_the_embedded_redis_listens_on_a_private_socket_only(stack):
    assert stack.child("valkey").net_connections("inet") == []
    assert stack.data.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("body", "route", "setting"),
    [
        (scenario(population=2e11), "solve", "MAX_POPULATION"),
        (scenario(output_step=1e-4), "solve", "MAX_OUTPUT_CELLS"),
        (ensemble(scenario(), runs=10**9), "simulations", "MAX_RUNS"),
        (ensemble(scenario(output_step=1e-3)), "simulations", "MAX_ENSEMBLE_CELLS"),
        (ensemble(scenario(), runs=10_000, keep_runs=10_000), "simulations", "MAX_OUTPUT_CELLS"),
        (ensemble(scenario(population=1e9), runs=10**6), "simulations", "MAX_JOB_SECONDS"),
        (ensemble(scenario(disease("repeat_contact"), 1e9), runs=1), "simulations", "MAX_AGED_POPULATION"),
        (ensemble(scenario(disease("repeat_contact"), 1e8), "agents", 1), "simulations", "MAX_AGENTS"),
        (
            {"scenario": scenario(), "vary": [{"path": "model.r0", "values": [1] * 1000}] * 2},
            "sweeps",
            "MAX_SWEEP_POINTS",
        ),
    ],
)
def test_a_request_past_a_limit_names_its_setting(http, body, route, setting):
    response = http.post(f"/v1/{route}", json=body)
    assert (response.status_code, f"EPIGAS_{setting}" in response.json()["detail"]) == (422, True)


def test_metrics(stack):
    stack.run(ensemble(scenario(), runs=3, seed=77))
    text = stack.http.get("/metrics").text
    for line in (
        'epigas_requests_total{method="POST",route="/v1/simulations",status="202"}',
        'epigas_request_seconds_count{method="GET",route="/v1/jobs/{id}"}',
        'epigas_cache_lookups_total{result="miss"}',
        'epigas_jobs_total{kind="simulation",status="succeeded"}',
        "epigas_workers 2.0",
        "epigas_queue_depth",
    ):
        assert line in text


def refusal_of(*options, **settings):
    ended = subprocess.run(
        [*EPIGAS, "serve", *options], env=environment(**settings), capture_output=True, text=True, timeout=60
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)
    return ended.stderr


@pytest.mark.slow
def test_serve_refuses_clearly_what_it_cannot_or_should_not_do(stack, tmp_path):
    elsewhere = f"--data-dir={tmp_path}"
    assert "is in use" in refusal_of(f"--port={httpx.URL(stack.url).port}", elsewhere)
    assert "another `epigas serve`" in refusal_of("--port=0", f"--data-dir={stack.data}")
    assert "EPIGAS_ALLOW_ANONYMOUS" in refusal_of("--host=0.0.0.0", "--port=0", elsewhere)
    assert "EPIGAS_API_KEYS" in refusal_of("--port=0", elsewhere, api_keys=" , ")
    away = refusal_of("--port=0", redis_url=f"unix://:hunter2@{tmp_path}/none.sock")
    assert ("EPIGAS_REDIS_URL" in away, "hunter2" in away) == (True, False)
    assert stack.status("/readyz") == 200
