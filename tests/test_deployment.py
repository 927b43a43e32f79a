"""The compose file's own commands and environments, as local processes. No image is built."""

import re
import subprocess
from pathlib import Path

import yaml

from tests.support.scenarios import ensemble, scenario
from tests.support.stack import EPIGAS, Parts, environment, eventually, require_program, running

SERVICES = yaml.safe_load((Path(__file__).parents[1] / "docker-compose.yml").read_text())["services"]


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
        dataset = parts.http.post("/v1/datasets", content="day,cases\n1,5\n2,3\n").json()["id"]
        job_id = parts.submit(ensemble(scenario(population=5000), runs=30_000))
        parts.services["redis"].kill()
        assert parts.http.post("/v1/solve", json=scenario()).status_code == 200
        assert parts.status("/v1/jobs") == 503
        parts.start("redis", server)
        assert parts.result(job_id).json()["runs"] == 30_000
        assert parts.http.get(f"/v1/datasets/{dataset}/series").json()["values"] == [5, 3]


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
        assert [word for word in ("word", "Could not wake", "Cannot connect") if word in stack.output] == []
