"""epigas beside its peers, in one run. Each rate is the best of three tries, for the peers too."""

import itertools
import json
import sys
import tempfile
import timeit
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import epigas
from benchmarks import peers, starts
from benchmarks import workloads as w
from benchmarks.caller import Caller
from benchmarks.workloads import W1, W2, W3, W4, W7, W8, W9
from epigas.kernels.core.table import I_SLOT, R_SLOT, S_SLOT
from epigas.limits import Limits
from epigas.models.resolve import resolve
from epigas.schema.scenario import Scenario
from epigas.solvers.ode import OdeSolver
from tests.support.scenarios import ensemble
from tests.support.stack import Api, Service, eventually, free_port, running

fresh = itertools.count(1)  # a new seed or population each time, so that nothing comes from the cache


def best(function, number=1):
    return min(timeit.repeat(function, number=number, repeat=3)) / number


def job_rate(stack, scenario, method, runs, tries=3):
    requests = (ensemble(scenario, method, runs, next(fresh)) for _ in range(tries))
    return runs / min(Caller(stack.url).post("/v1/simulations?wait=60", each)[0] for each in requests)


def solve_seconds(caller):
    return caller.post("/v1/solve", W4 | {"population": 1_000_000 + next(fresh)})[0]


def row(name, ours, peer="", theirs="", ratio=""):
    print(f"| {name} | {ours} | {peer} | {theirs} | {ratio} |", flush=True)


def compare_rates(name, ours, unit, rivals):
    for peer, rate in rivals.items():
        row(name, f"{ours:,.0f} {unit}", peer, f"{rate:,.0f}", f"{ours / rate:.3g}×")


def race(stack, name, job, rivals, unit="runs/s", scale=1):
    """Time epigas and its rivals in turn, three times over, since the machine's speed drifts.

    `rivals` has, for each name, a number of runs and the function that makes them.
    """
    ours, theirs = 0, dict.fromkeys(rivals, 0)
    for _ in range(3):
        ours = max(ours, job_rate(stack, *job, tries=1))
        for peer, (runs, function) in rivals.items():
            theirs[peer] = max(theirs[peer], scale * runs / timeit.timeit(function, number=1))
    compare_rates(name, scale * ours, unit, theirs)


def stochastic(stack):
    rivals = {"libroadrunner": (2000, peers.roadrunner(W1, 2000)), "rebop": (5000, peers.rebop(W1, 5000))}
    race(stack, "W1", (W1, "exact", 200_000), rivals)
    rebop = peers.rebop(W2, 20)
    events = np.mean([2 * each["R"][-1] + each["I"][-1] - 10 for each in rebop()]) / 1e6
    race(stack, "W2", (W2, "exact", 500), {"rebop": (20, rebop)}, "M events/s", events)
    race(stack, "W3", (W3, {"kind": "binomial", "step": 1}, 4096), {"NumPy": (1000, peers.numpy_binomial(1000))})
    formula = w.FLOWS[0][2].replace("N", "S + I + R")
    race(stack, "W7", (W7, "exact", 200_000), {"libroadrunner": (2000, peers.roadrunner(W1, 2000, formula))})
    race(stack, "W8", (W8, "exact", 512), {"libroadrunner": (20, peers.roadrunner_seasons(20))})


def inference(stack):
    caller, total = Caller(stack.url), np.array(epigas.solve(W9).series["cumulative"][::7])
    counts = (w.REPORTING * np.diff(total)).round().tolist()
    observed = {"series": "incidence", "time": list(range(0, 294, 7)), "values": counts, "period": 7}
    request = {
        "scenario": W9,
        "observations": [observed | {"reporting": w.REPORTING}],
        "loss": {"kind": "negative_binomial", "dispersion": w.DISPERSION},
        "process": {"kind": "binomial", "step": 1},
        "particles": w.PARTICLES,
    }
    seconds, answer = min(caller.post("/v1/likelihoods?wait=60", request | {"seed": next(fresh)}) for _ in range(5))
    peer = peers.pypomp(counts)
    assert abs(peer() - json.loads(answer)["result"]["log_likelihood"]["estimate"]) < 1, "not the same model"
    theirs = best(peer)
    row("W9", f"{seconds * 1e3:.0f} ms", "pypomp", f"{theirs * 1e3:.0f}", f"{theirs / seconds:.2g}×")

    def samples_a_second():
        seconds, answer = Caller(stack.url).post("/v1/fits?wait=60", w.SCHOOL_POSTERIOR | {"seed": next(fresh)})
        return min(json.loads(answer)["result"]["posterior"]["ess"].values()) / seconds

    ours = max(samples_a_second() for _ in range(3))
    compare_rates("W10", ours, "effective samples/s", {"emcee with SciPy": peers.emcee_samples_a_second()})
    seconds = min(
        Caller(stack.url).post("/v1/simulations?wait=60", w.UNCERTAIN | {"seed": next(fresh)})[0] for _ in range(3)
    )
    row("W11", f"{seconds:.2f} s")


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
    batches = iter([ode.start(None, range(100)) for _ in range(60)])
    in_batch = best(lambda: ode.advance(next(batches), system.duration), 20) / 100
    rivals = [("SciPy's odeint", peers.scipy_odeint)] + [("numbalsoda", peers.numbalsoda)] * bool(
        find_spec("numbalsoda")
    )
    for name, make in rivals:
        solve = next(each for power in np.arange(7, 12, 0.25) if error((each := make(W4, 10**-power))()) <= accuracy)
        theirs = best(solve, 200)
        row(
            "W4",
            f"{ours * 1e6:.0f} µs, error {accuracy:.0e}",
            name,
            f"{theirs * 1e6:,.0f}",
            f"{theirs / ours:.3g}×",
        )
    row(
        "W4, a hundred to a call", f"{in_batch * 1e6:.0f} µs", name, f"{theirs * 1e6:,.0f}", f"{theirs / in_batch:.3g}×"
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
    row("W5", f"{ours:.2f} ms", "a trivial route", f"{theirs:.2f}", f"{ours / theirs:.2g}× as long")
    small = [caller.post("/v1/simulations?wait=60", ensemble(W1, runs=100, seed=next(fresh)))[0] for _ in range(100)]
    row("W6", f"{np.median(small) * 1e3:.0f} ms")


def under_load(stack):
    job_id, caller = stack.submit(ensemble(W2, runs=100_000)), Caller(stack.url)
    eventually(lambda: stack.job(job_id)["progress"] > 0)
    slowest = np.quantile([solve_seconds(caller) for _ in range(3000)], 0.99)
    row("Solve while the workers are busy, 99th percentile", f"{slowest * 1e3:.1f} ms")
    small = max(caller.post("/v1/simulations?wait=60", ensemble(W1, runs=100, seed=next(fresh)))[0] for _ in range(20))
    row("W6 behind a huge job, slowest of 20", f"{small:.2f} s")
    stack.http.delete(f"/v1/jobs/{job_id}")


def on_one_worker(folder):
    with running(folder, workers=1) as stack:
        stochastic(stack)
        inference(stack)
        solver()
        latencies(stack, folder)


def on_two_workers(folder):
    with running(folder, workers=1) as stack:
        single = job_rate(stack, W1, "exact", 400_000)
    with running(folder, workers=2) as stack:
        compare_rates("W1 on two workers", job_rate(stack, W1, "exact", 400_000), "runs/s", {"one worker": single})
        under_load(stack)


def starting(folder):
    names = ("A first start, to a solve", "A second start, to a solve", "A sweep of 100,000 solves on two workers")
    for name, seconds in zip(names, starts.measure(folder), strict=True):
        row(name, f"{seconds:.1f} s")


if __name__ == "__main__":
    print("| | epigas | Peer | The peer's | Ratio |\n|---|---|---|---|---|")
    for part in (on_one_worker, on_two_workers, starting):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
