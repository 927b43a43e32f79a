import csv
import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import epigas
from epigas import schema
from epigas.examples import examples
from tests.support.scenarios import ensemble, scenario
from tests.support.stack import EPIGAS, Parts, eventually, free_port

FUNCTIONS = {
    "lockdown": "solve",
    "superspreading": "outbreak_risk",
    "boarding_school_runs": "simulate",
    "four_communities": "communities",
    "every_model": "compare",
    "lockdown_timing": "sweep",
    "boarding_school_fit": "fit",
    "boarding_school_posterior": "fit",
    "what_matters": "sensitivity",
    "small_outbreak": "likelihood",
    "weekly_rt": "rt",
    "weekly_forecast": "forecast",
}


@pytest.mark.parametrize(("example", "function"), FUNCTIONS.items())
def test_the_client_returns_what_the_function_in_this_process_does(stack, example, function):
    request = examples()[example]["request"]
    request = request | {"runs": 20} if "runs" in request else request
    remote, local = getattr(epigas.Client(stack.url), function)(request), getattr(epigas, function)(request)
    assert (type(remote), remote.model_dump_json()) == (type(local), local.model_dump_json())
    assert remote.to_frame().shape == remote.to_frame("pandas").shape > (0, 0)


def test_a_frame_holds_the_rows_of_the_csv(stack):
    given = scenario(duration=5)
    rows = list(csv.DictReader(io.StringIO(stack.http.post("/v1/solve?format=csv", json=given).text)))
    frame = epigas.solve(schema.Scenario(**given)).to_frame()
    assert (frame.columns, frame["value"].to_list()) == (list(rows[0]), [float(row["value"]) for row in rows])


def test_progress_rises_to_one(stack):
    for simulate in (epigas.simulate, epigas.Client(stack.url).simulate):
        shares = []
        simulate(ensemble(scenario(), runs=50_000, seed=77), progress=shares.append)
        assert (shares, shares[-1]) == (sorted(shares), 1)


def test_errors_carry_the_problem(stack):
    with pytest.raises(epigas.InputError) as refused:
        epigas.Client(stack.url).solve(scenario(population=-1))
    assert (refused.value.status, refused.value.errors[0][0]) == (422, "/population")
    with pytest.raises(epigas.InputError, match="as a dict"):
        epigas.Client(stack.url).solve("scenario.json")
    with pytest.raises(epigas.InputError, match="Did you mean 'pandas'"):
        epigas.solve(scenario()).to_frame("Pandas")
    with pytest.raises(epigas.ApiError, match="Cannot reach"):
        epigas.Client(f"http://127.0.0.1:{free_port()}", retries=1).models()


def test_a_retry_after_a_lost_answer_starts_no_second_job(stack, monkeypatch):
    ids, pauses = [], []

    class LosesTheFirstAnswer(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = stack.http.post(self.path, content=body, headers=dict(self.headers))
            ids.append(answer.json()["id"])
            self.send_response(503 if len(ids) == 1 else 202)
            self.send_header("Retry-After", "7")
            self.end_headers()
            self.wfile.write(answer.content)

    monkeypatch.setattr("epigas.client.time.sleep", pauses.append)
    with HTTPServer(("127.0.0.1", 0), LosesTheFirstAnswer) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        job = epigas.Client(f"http://127.0.0.1:{proxy.server_port}").submit("simulations", {"scenario": scenario()})
        proxy.shutdown()
    assert (ids, pauses) == ([job.id] * 2, [7])


def test_a_client_does_not_load_numba(stack):
    script = f"import sys, epigas; epigas.Client({stack.url!r}).solve({scenario()}).to_frame()\n"
    script += "print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.faults
def test_waiting_sits_out_an_outage_and_giving_up_names_the_job(tmp_path):
    with Parts(tmp_path) as parts, ThreadPoolExecutor(1) as pool:
        parts.start_redis()
        parts.start("api", [*EPIGAS, "api"])
        eventually(lambda: parts.status("/v1/jobs") == 200)
        job_id = parts.submit(ensemble(scenario(), runs=10))
        waiting = pool.submit(epigas.Client(parts.url, retries=1, outage=120).wait, job_id)
        parts.services["api"].kill()
        with pytest.raises(epigas.ApiError, match=job_id) as given_up:
            epigas.Client(parts.url, retries=1, outage=2).wait(job_id)
        assert (given_up.value.job_id, waiting.done()) == (job_id, False)
        parts.start("api", [*EPIGAS, "api"])
        parts.start("worker", [*EPIGAS, "worker"], workers=1)
        assert waiting.result().runs == 10
