"""Compression, HEAD, proxies and EventSource."""

import gzip
import json
import ssl
import subprocess
from http.client import HTTPConnection

import httpx
import pytest
from playwright.sync_api import sync_playwright

from tests.support.scenarios import disease, ensemble, scenario
from tests.support.stack import Api, Service, eventually, free_port, require_program, running

NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}
http {{
  access_log off;
  client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
  uwsgi_temp_path {folder}; scgi_temp_path {folder};
  server {{
    listen 127.0.0.1:{port} ssl; ssl_certificate {folder}/certificate.pem; ssl_certificate_key {folder}/key.pem;
    location /tools/epigas {{ proxy_pass {url}; proxy_set_header X-Forwarded-Prefix /tools/epigas; }}
    location /stripped/ {{ proxy_pass {url}/; proxy_set_header X-Forwarded-Prefix /stripped; }}
  }}
}}
"""


def test_answers_are_compressed_for_those_who_ask(http):
    plain = http.post("/v1/solve", json=scenario(), headers={"Accept-Encoding": "identity"})
    with http.stream("POST", "/v1/solve", json=scenario(), headers={"Accept-Encoding": "gzip"}) as packed:
        raw = b"".join(packed.iter_raw())
    assert "content-encoding" not in plain.headers
    assert (gzip.decompress(raw), packed.headers["vary"]) == (plain.content, "Accept, Accept-Encoding")
    assert len(raw) < 0.6 * len(plain.content)


def test_head_gives_the_headers_of_get_and_does_not_wait_for_a_stream(stack):
    job_id = stack.submit(ensemble(scenario(disease("decaying"), 1e10, 100), runs=1))
    for path in ("/", "/healthz", "/readyz", "/docs", "/v1/models", "/explorer/main.js", "/v1/jobs/none", "/v1/solve"):
        head, get = stack.http.head(path), stack.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert [head.headers.get(name) for name in ("content-type", "content-length")] == [
            get.headers.get(name) for name in ("content-type", "content-length")
        ]
    assert stack.http.head(f"/v1/jobs/{job_id}/events").headers["content-type"].startswith("text/event-stream")
    assert stack.http.delete(f"/v1/jobs/{job_id}").json()["status"] == "cancelled"
    assert "Traceback" not in stack.output


def test_an_address_that_is_too_long_is_a_problem_like_any_other(stack):
    connection = HTTPConnection(stack.url.removeprefix("http://"))
    connection.request("GET", f"/v1/jobs?kind={'x' * 70_000}")
    response = connection.getresponse()
    assert (response.status, response.getheader("content-type")) == (400, "application/problem+json")
    assert "65,535" in json.load(response)["detail"]


@pytest.mark.slow
def test_a_prefix_from_the_settings_opens_no_way_past_the_keys(tmp_path):
    with running(tmp_path, workers=1, root_path="epigas/", api_keys="key") as stack:
        assert {stack.status(path) for path in ("/v1/jobs", "/epigas/v1/jobs", "/epigas/metrics")} == {401}
        assert stack.status("/epigas/epigas/v1/jobs") == 404
        api = Api(stack.url, headers={"Authorization": "Bearer key"})
        for path in ("/v1/simulations", "/epigas/v1/simulations"):
            location = api.http.post(path, json=ensemble(scenario(), runs=1)).headers["location"]
            assert (location.startswith("/epigas/v1/jobs/"), api.status(location)) == (True, 200)
        assert stack.http.get("/openapi.json").json()["servers"] == [{"url": "/epigas"}]


@pytest.fixture(scope="module")
def proxy(stack, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem"]
    command = [require_program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", "certificate.pem"]
    subprocess.run([*command, *subject], cwd=folder, check=True)
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, url=stack.url))
    nginx = Service([require_program("nginx"), "-c", folder / "nginx.conf"], folder / "nginx.log")
    api = Api(f"https://127.0.0.1:{port}", verify=ssl.create_default_context(cafile=folder / "certificate.pem"))
    try:
        eventually(lambda: api.status("/stripped/healthz") == 200)
        yield api
    finally:
        nginx.kill()


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["/tools/epigas", "/stripped"])
def test_behind_a_tls_proxy_under_a_prefix(proxy, prefix):
    location = proxy.http.post(f"{prefix}/v1/simulations", json=ensemble(scenario(), runs=7)).headers["location"]
    assert proxy.http.get(f"{location}?wait=60").json()["result"]["runs"] == 7
    for path in ("", "/v1/models/"):
        followed = proxy.http.get(prefix + path, follow_redirects=True)
        assert (followed.status_code, followed.url.scheme, followed.url.port) == (
            200,
            "https",
            httpx.URL(proxy.url).port,
        )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require_program("chromium"))
        page, answers = browser.new_page(ignore_https_errors=True), []
        page.on("response", lambda response: answers.append((response.url, response.status)))
        page.goto(f"{proxy.url}{prefix}/")
        page.wait_for_selector("#lead .js-plotly-plot")
        page.goto(f"{proxy.url}{prefix}/docs")
        page.wait_for_selector(".opblock")
        assert [each for each in answers if each[1] != 200 or prefix not in each[0]] == []
        closed = """path => new Promise(resolve => {
            const source = new EventSource(path), seen = [];
            source.onmessage = event => seen.push(JSON.parse(event.data).status);
            source.onerror = () => (source.readyState === source.CLOSED || seen.length > 1) && resolve(seen);
        })"""
        assert page.evaluate(closed, f"{location}/events") == ["succeeded"]
