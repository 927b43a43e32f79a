"""The slowest /healthz while the API takes in the worst bodies that its limits allow, and gives out large answers."""

import datetime
import json
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.memory import peak_of
from benchmarks.starts import SWEEP
from benchmarks.workloads import SIR, W1
from tests.support.stack import Api, running

DAYS = [str(datetime.date(1800, 1, 1) + datetime.timedelta(day)) for day in range(100_000)]
NUMBERS = [round(random.Random(k).uniform(0.2, 0.4), 3) for k in range(100_000)]
GROUPS = {
    "model": SIR,
    "groups": [{"name": f"g{place}", "size": 1000, "initial": {"I": 1}} for place in range(100)],
    "layers": {f"layer{place}": [[1] * 100] * 100 for place in range(18)},
    "duration": 10,
}
CURVE = {"kind": "curve", "parameter": "transmission", "time": [k / 40 for k in range(10_000)], "scales": [1] * 10_000}
CHANGES = [{"kind": "change", "parameter": "transmission", "scale": 0.999, "start": k / 4} for k in range(1000)]
COUNTS = {"series": "I", "time": list(range(100_000)), "values": [1] * 100_000}


def axes(values, count):
    return {"scenario": W1, "vary": [{"path": "model.recovery_rate", "values": values}] * count}


def twenty(scenario):
    return {"baseline": scenario, "alternatives": {str(place): scenario for place in range(20)}}


def fit(observations):
    return {"scenario": W1 | {"duration": 1e5}, "free": [{"path": "model.recovery_rate"}], "observations": observations}


BODIES = {
    "A sweep of a million quoted numbers": ("sweeps", axes(list(map(str, NUMBERS)), 10)),
    "A sweep of 100,000 numbers": ("sweeps", axes(NUMBERS, 1)),
    "A sweep of a million whole numbers": ("sweeps", axes([1] * 100_000, 10)),
    "A sweep of 600,000 dates": ("sweeps", axes(DAYS, 6)),
    "Four million zeros": ("solve", [0] * 4_000_000),
    "2.5 million empty arrays": ("solve", [[]] * 2_500_000),
    "2.5 million empty objects": ("solve", W1 | {"groups": [{}] * 2_500_000}),
    "2.5 million strings": ("solve", [[""]] * 40 + [""] * 2_500_000),
    "700,000 unknown fields": ("solve", dict.fromkeys(map(str, range(700_000)), 0)),
    "Twenty scenarios of 18 contact matrices": ("comparisons", twenty(GROUPS)),
    "Twenty scenarios of 1,000 changes": ("comparisons", twenty(W1 | {"interventions": CHANGES})),
    "Twenty scenarios of 1,000 empty changes": (
        "comparisons",
        twenty(W1 | {"interventions": [{"kind": "change"}] * 1000}),
    ),
    "Eighty curves of 10,000 points": ("solve", W1 | {"interventions": [CURVE] * 80}),
    "A fit of a million counts": ("fits", fit([COUNTS] * 10)),
    "100,000 draws": ("simulations", {"scenario": W1, "draws": {"model.recovery_rate": NUMBERS}}),
    "Rt of 20,000 days": (
        "rt",
        {"dates": DAYS[-20_000:], "values": [100] * 20_000, "generation_time": {"mean": 5, "sd": 2}},
    ),
    "A solve of two million numbers": ("solve", W1 | {"output_step": 0.0008}),
    "The same as CSV": ("solve?format=csv", W1 | {"output_step": 0.0008}),
    "A result of 33 MB": ("sweeps?wait=60", SWEEP),
}


def report(stack, name, ask):
    with ThreadPoolExecutor(1) as pool:
        began, answer, slowest = time.perf_counter(), pool.submit(ask), 0
        while not answer.done():
            asked = time.perf_counter()
            assert stack.status("/healthz") == 200
            slowest = max(slowest, time.perf_counter() - asked)
            time.sleep(0.01)
    seconds, peak = time.perf_counter() - began, peak_of(stack.child("api")) / 1e6
    print(f"| {name} | {answer.result().status_code} | {seconds:.1f} | {slowest:.2f} | {peak:.0f} |", flush=True)
    return answer.result()


if __name__ == "__main__":
    print("| Request | Status | Seconds | Slowest /healthz | The API's peak so far, MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), workers=1) as stack:
        http = Api(stack.url).http
        time.sleep(5)  # until the API has loaded every kernel
        for name, (route, body) in BODIES.items():
            text = json.dumps(body, separators=(",", ":"))
            answer = report(stack, name, lambda route=route, text=text: http.post(f"/v1/{route}", content=text))
            if answer.status_code == 202:
                http.delete(answer.headers["location"])
        report(stack, "The same as CSV", lambda: http.get(f"{answer.headers['location']}/result?format=csv"))
