"""epigas beside its peers, in one run. Each rate is the best of three tries, for the peers too."""

import http.client
import itertools
import json
import sys
import tempfile
import time
import timeit
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.workloads import W1, W2, W3, W4
from epigas.kernels.core.table import I_SLOT, R_SLOT, S_SLOT
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.solvers.ode import OdeSolver
from tests.support.scenarios import ensemble
from tests.support.stack import Api, Service, eventually, free_port, running

fresh = itertools.count(1)  # a new seed or population each time, so that nothing comes from the cache


class Caller:
    """A lean client on one connection, so that little of the time is its own."""

    def __init__(self, url):
        self._connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=90)

    def post(self, path, body):
        """The seconds until the whole answer has arrived, and the answer."""
        data, began = json.dumps(body).encode(), time.perf_counter()
        self._connection.request("POST", path, data, {"Content-Type": "application/json"})
        response = self._connection.getresponse()
        answer, seconds = response.read(), time.perf_counter() - began
        assert (response.status, response.getheader("X-Cache", "miss")) == (200, "miss"), answer[:300]
        return seconds, answer


def best(function, number=1):
    return min(timeit.repeat(function, number=number, repeat=3)) / number


def job_rate(stack, scenario, method, runs):
    requests = (ensemble(scenario, method, runs, next(fresh)) for _ in range(3))
    return runs / min(Caller(stack.url).post("/v1/simulations?wait=60", each)[0] for each in requests)


def solve_seconds(caller):
    return caller.post("/v1/solve", W4 | {"population": 1_000_000 + next(fresh)})[0]


def row(name, ours, peer, theirs, ratio, target=""):
    print(f"| {name} | {ours} | {peer} | {theirs} | {ratio} | {target} |", flush=True)


def compare_rates(name, ours, unit, rivals):
    for peer, rate, target in rivals:
        row(name, f"{ours:,.0f} {unit}", peer, f"{rate:,.0f}", f"{ours / rate:.3g}×", target)


def stochastic(stack):
    compare_rates(
        "W1",
        job_rate(stack, W1, "exact", 200_000),
        "runs/s",
        [
            ("libroadrunner", 1000 / best(peers.roadrunner(W1, 1000)), "25×"),
            ("rebop", 500 / best(peers.rebop(W1, 500, wrapper=True)), ""),
            ("rebop's inner loop", 5000 / best(peers.rebop(W1, 5000, wrapper=False)), ""),
        ],
    )
    rebop = peers.rebop(W2, 10, wrapper=False)
    events = np.mean([2 * each["R"][-1] + each["I"][-1] - 10 for each in rebop()]) / 1e6
    compare_rates(
        "W2", events * job_rate(stack, W2, "exact", 1000), "M events/s", [("rebop", events * 10 / best(rebop), "10×")]
    )
    rivals = [
        ("NumPy over runs", 1000 / best(peers.numpy_binomial(1000)), "1.5×"),
        ("epydemix", 5 / best(peers.epydemix(5)), ""),
    ]
    compare_rates("W3", job_rate(stack, W3, {"kind": "binomial", "step": 1}, 4096), "runs/s", rivals)


def solver():
    """A peer gets the loosest tolerance at which it is as accurate as epigas, wherever there is a person."""
    _, system = resolve(Scenario.model_validate(W4), Limits())
    ode, truth = OdeSolver(system), peers.scipy_odeint(W4, 1e-13)()

    def error(solution):
        return np.abs(solution / truth.clip(1) - 1)[truth >= 1].max()

    started = (state for state in [ode.start(None, range(1)) for _ in range(6001)])

    def solve_ours():
        return ode.advance(next(started), system.duration).states[0]

    ours, accuracy = best(solve_ours, 2000), error(solve_ours()[:, [S_SLOT, I_SLOT, R_SLOT]])
    rivals = [("SciPy's odeint", peers.scipy_odeint, "20×")] + [("numbalsoda", peers.numbalsoda, "")] * bool(
        find_spec("numbalsoda")
    )
    for name, make, target in rivals:
        solve = next(each for power in np.arange(7, 12, 0.25) if error((each := make(W4, 10**-power))()) <= accuracy)
        theirs = best(solve, 200)
        row(
            "W4",
            f"{ours * 1e6:.0f} µs, error {accuracy:.0e}",
            name,
            f"{theirs * 1e6:,.0f}",
            f"{theirs / ours:.3g}×",
            target,
        )


def latencies(stack, folder):
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.trivial:app", f"--port={port}", "--log-level=warning"]
    trivial, url = Service(command, folder / "trivial.log"), f"http://127.0.0.1:{port}"
    try:
        eventually(lambda: Api(url).status("/docs"))
        plain, caller, theirs, ours = Caller(url), Caller(stack.url), [], []
        for _ in range(10):
            theirs += [plain.post("/trivial", {"a": 1})[0] for _ in range(200)]
            ours += [solve_seconds(caller) for _ in range(200)]
    finally:
        trivial.kill()
    ours, theirs = np.median(ours) * 1e3, np.median(theirs) * 1e3
    row("W5", f"{ours:.2f} ms", "a trivial route", f"{theirs:.2f}", f"{ours / theirs:.2g}× as long", "at most 6×")
    small = [caller.post("/v1/simulations?wait=60", ensemble(W1, runs=100, seed=next(fresh)))[0] for _ in range(100)]
    row("W6", f"{np.median(small) * 1e3:.0f} ms", "", "", "", "under 50 ms")


def under_load(stack):
    job_id, caller = stack.submit(ensemble(W2, runs=100_000)), Caller(stack.url)
    eventually(lambda: stack.job(job_id)["progress"] > 0)
    slowest = np.quantile([solve_seconds(caller) for _ in range(3000)], 0.99)
    row("Solve while the workers are busy, 99th percentile", f"{slowest * 1e3:.1f} ms", "", "", "", "under 50 ms")
    small = max(caller.post("/v1/simulations?wait=60", ensemble(W1, runs=100, seed=next(fresh)))[0] for _ in range(20))
    row("W6 behind a huge job, slowest of 20", f"{small:.2f} s", "", "", "", "under 1 s")
    stack.http.delete(f"/v1/jobs/{job_id}")


def main(folder):
    print("| | epigas | Peer | The peer's | Ratio | Target |\n|---|---|---|---|---|---|")
    with running(folder, workers=1) as stack:
        stochastic(stack)
        solver()
        latencies(stack, folder)
        single = job_rate(stack, W1, "exact", 400_000)
    began = time.perf_counter()
    with running(folder, workers=2) as stack:
        started = time.perf_counter() - began
        compare_rates(
            "W1 on two workers", job_rate(stack, W1, "exact", 400_000), "runs/s", [("one worker", single, "1.7×")]
        )
        under_load(stack)
    row("A second start", f"{started:.1f} s", "", "", "", "under 10 s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
