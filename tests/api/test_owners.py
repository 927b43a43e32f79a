import pytest

from epigas.errors import EpigasError
from epigas.settings import read_settings
from epigas.store.backup import back_up, restore
from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import EPIGAS, Api, Parts, eventually

TABLE = b"day,cases\n1,5\n2,3\n"


@pytest.mark.slow
def test_keys_that_are_named_and_then_rotated_keep_their_data(tmp_path):
    def restart(**settings):
        if "api" in parts.services:
            parts.services["api"].stop()
        parts.start("api", [*EPIGAS, "api"], **settings)
        parts.wait_until_ready()

    def holder(key):
        return Api(parts.url, headers={"Authorization": f"Bearer {key}"})

    def submit(key):
        headers = {"Idempotency-Key": "once"}
        return holder(key).http.post("/v1/simulations", json=ensemble(scenario(), runs=5), headers=headers).json()["id"]

    with Parts(tmp_path) as parts:
        parts.start_redis()
        parts.start("worker", [*EPIGAS, "worker"], workers=1)
        restart(api_keys="first,second==,apart")
        job_id, still_open = (
            submit("first"),
            holder("first").submit(ensemble(scenario(disease("decaying"), 1e10, 100), runs=1)),
        )
        result = holder("first").result(job_id).content
        datasets = {
            key: holder(key).http.post("/v1/datasets", content=TABLE).json()["id"] for key in ("second==", "apart")
        }

        back_up(parts.redis, tmp_path / "backup")

        restart(api_keys="apart", owners="lab=first, lab=second==")
        assert holder("first").http.delete(f"/v1/datasets/{datasets['second==']}").status_code == 204
        assert restore(parts.redis, tmp_path / "backup") == (1, 4)
        eventually(lambda: parts.redis.exists("epigas:owner:@lab:datasets"))
        restart(api_keys="apart", owners="lab=third,class=fourth", metrics_keys="scraper")
        lab = holder("third")
        assert (lab.result(job_id).content, submit("third")) == (result, job_id)
        assert [each["id"] for each in lab.http.get("/v1/datasets").json()["datasets"]] == [datasets["second=="]]
        assert holder("apart").status(f"/v1/datasets/{datasets['apart']}") == 200
        assert [holder(key).status(f"/v1/jobs/{job_id}") for key in ("first", "apart", "fourth")] == [401, 404, 404]
        assert [holder("scraper").status(path) for path in ("/metrics", "/v1/jobs", "/v1/models")] == [200, 403, 403]
        assert (lab.status("/metrics"), parts.status("/metrics")) == (200, 401)
        for path in (f"jobs/{job_id}?purge=true", f"jobs/{still_open}?purge=true", f"datasets/{datasets['second==']}"):
            assert lab.http.delete(f"/v1/{path}").is_success
        assert parts.redis.hgetall("epigas:owner:@lab:bytes") == {b"total": b"0"}


@pytest.mark.parametrize(
    "settings",
    [
        {"owners": "secret"},
        {"owners": "secret=="},
        {"owners": "a=secret,b=secret"},
        {"owners": "a=secret", "metrics_keys": "secret"},
    ],
)
def test_a_mistake_in_the_keys_is_named_without_them(monkeypatch, settings):
    for name, value in settings.items():
        monkeypatch.setenv(f"EPIGAS_{name.upper()}", value)
    with pytest.raises(EpigasError, match=f"EPIGAS_{name.upper()} is wrong") as refusal:
        read_settings()
    assert "secret" not in str(refusal.value)
