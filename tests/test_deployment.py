"""The compose file's own commands and environments, as local processes. No image is built."""

import ctypes
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from epigas.cores import count_cores
from epigas.settings import Settings, read_settings
from tests.support.scenarios import ensemble, scenario
from tests.support.stack import EPIGAS, Parts, environment, eventually, require_program, running

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def settings_of(name, parts):
    """The service's environment, with only its addresses changed to loopback."""
    given = {
        key.removeprefix("EPIGAS_").lower(): re.sub(r"\$\{\w+:-(.*)}", r"\1", value)
        for key, value in SERVICES[name]["environment"].items()
    }
    url = given["redis_url"].replace("redis:6379", f"127.0.0.1:{parts.redis_port}")
    return given | {"redis_url": url, "host": "127.0.0.1", "port": parts.port}


def local(command):
    return [require_program(command[0]), *command[1:]]


def test_only_the_api_is_published_and_only_on_loopback():
    assert {name: each["ports"] for name, each in SERVICES.items() if "ports" in each} == {
        "api": ["127.0.0.1:${EPIGAS_PORT:-8000}:8000"]
    }
    assert all(each["restart"] == "unless-stopped" and each["healthcheck"] for each in SERVICES.values())


def test_every_setting_passes_through_compose():
    names = set(Settings.model_fields) - {"host", "port", "data_dir"}
    given = {f"EPIGAS_{name.upper()}": f"own-{name}" for name in names}
    command = [require_program("docker-compose"), "config"]
    services = yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=environment() | given))["services"]
    passed = services["worker"]["environment"] | services["api"]["environment"]
    assert [name for name, value in given.items() if value not in passed.get(name, "")] == []
    assert {"EPIGAS_LEASE_SECONDS", "EPIGAS_STALL_SECONDS"} < set(services["worker"]["environment"])


def test_the_port_that_kubernetes_sets_is_no_port(monkeypatch):
    monkeypatch.setenv("EPIGAS_PORT", "tcp://127.0.0.1:80")
    assert (read_settings().port, read_settings(port=81).port) == (8000, 81)


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/own", {"pod/cpu.max": "300000 100000", "pod/own/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/unseen", {"cpu/cpu.cfs_quota_us": "20000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cores_are_counted_by_the_quota(tmp_path, monkeypatch, group, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in {"proc/self/cgroup": group, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert count_cores(tmp_path) == cores


# It says whether the summary's kernels had to be compiled, on a processor with another name if one is given.
WARMING = """
import sys
from llvmlite import binding
if sys.argv[1:]:
    binding.get_host_cpu_name = lambda: sys.argv[1]
from epigas.warmup import warm_family
from epigas.kernels.cache import mark_compiled, uncompiled_families
from epigas.kernels.summary.digest import list_by_histograms
known = "summary" not in uncompiled_families()
warm_family("summary")
known or mark_compiled("summary")
print(known, bool(list_by_histograms.stats.cache_hits))
"""


@pytest.mark.packaging
@pytest.mark.skipif(sys.platform != "linux", reason="needs prctl")
def test_the_images_kernels_serve_read_only_and_on_another_processor(tmp_path):
    def without_roots_rights():
        ctypes.CDLL(None).prctl(24, 1)  # drop CAP_DAC_OVERRIDE, so that root too must heed a folder's mode

    def warm(*processor):
        command, settings = [sys.executable, "-c", WARMING, *processor], {"portable_kernels": "true"}
        assert "EPIGAS_PORTABLE_KERNELS=true" in (ROOT / "Dockerfile").read_text()
        own = environment(kernel_cache=tmp_path, **settings)
        return subprocess.check_output(command, env=own, preexec_fn=without_roots_rights, text=True).strip()

    assert warm() == "False False"
    subprocess.run(["chmod", "-R", "a-w", tmp_path], check=True)
    assert warm("another") == "True True"


@pytest.mark.packaging
def test_the_compose_services_run_a_job_through_a_restart_of_redis(tmp_path):
    with Parts(tmp_path) as parts:
        server = [word.replace("/data", str(tmp_path)) for word in local(SERVICES["redis"]["command"])]
        server += ["--bind", "127.0.0.1", "--port", str(parts.redis_port)]

        def is_healthy(name):
            check = local(SERVICES[name]["healthcheck"]["test"][1:])
            if name == "redis":
                return subprocess.run([check[0], "-p", str(parts.redis_port), *check[1:]]).returncode == 0
            return subprocess.run(check, env=environment(**settings_of(name, parts))).returncode == 0

        assert not any(map(is_healthy, SERVICES))
        parts.start("redis", server)
        for name in ("api", "worker 1", "worker 2"):
            parts.start(name, local(SERVICES[name.split()[0]]["command"]), **settings_of(name.split()[0], parts))
        parts.wait_until_ready(workers=2)
        assert all(map(is_healthy, SERVICES))
        assert parts.http.get("/v1/jobs", headers={"Host": "api:8000"}).status_code == 200
        dataset = parts.http.post("/v1/datasets", content="day,cases\n1,5\n2,3\n").json()["id"]
        job_id = parts.submit(ensemble(scenario(population=5000), runs=30_000))
        parts.services["redis"].kill()
        assert parts.http.post("/v1/solve", json=scenario()).status_code == 200
        assert parts.status("/v1/jobs") == 503
        parts.start("redis", server)
        assert parts.result(job_id).json()["runs"] == 30_000
        assert parts.http.get(f"/v1/datasets/{dataset}/series").json()["values"] == [5, 3]


@pytest.mark.slow
def test_serve_uses_a_redis_with_a_password_and_tls_and_checks_its_certificate(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", key, "-out", certificate]
    subprocess.run(
        [require_program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *files], check=True
    )
    with Parts(tmp_path) as parts:
        tls = [
            "--tls-port",
            str(parts.port),
            "--tls-cert-file",
            certificate,
            "--tls-key-file",
            key,
            "--tls-auth-clients",
            "no",
        ]
        server = parts.start_redis(*tls, "--requirepass", "p@ss/word", program=require_program("redis-server"))
        eventually(lambda: "Ready to accept" in server.output)
        url = f"rediss://:p%40ss%2Fword@127.0.0.1:{parts.port}/2"
        untrusted = subprocess.run(
            [*EPIGAS, "serve", "--port=0"], env=environment(redis_url=url), capture_output=True, text=True
        )
        assert "certificate verify failed" in untrusted.stderr
        with running(tmp_path, workers=1, redis_url=f"{url}?ssl_ca_certs={certificate}") as stack:
            assert stack.run(ensemble(scenario(), runs=10)).json()["runs"] == 10
        assert not stack.data.exists()
        assert [word for word in ("word", "Could not send", "Cannot connect") if word in stack.output] == []
