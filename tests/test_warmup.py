import subprocess
import sys

import pytest


@pytest.mark.slow
def test_no_example_needs_a_kernel_that_warming_up_left_out():
    script = """
import epigas
from numba.core import event
from epigas.warmup import warm
from epigas.examples import examples

warm()
with event.install_recorder("numba:compiler_lock") as recorder:
    for example in examples().values():
        name = {"simulations": "simulate", "comparisons": "compare", "sweeps": "sweep", "fits": "fit"}
        name |= {"forecasts": "forecast", "sensitivities": "sensitivity", "likelihoods": "likelihood"}
        request = example["request"] | ({"runs": 3} if "runs" in example["request"] else {})
        getattr(epigas, name.get(example["route"], example["route"].replace("-", "_")))(request)
    for runs, population in ((1, 900), (5000, 900), (3, 1e6)):
        model = {"kind": "sir", "r0": 3, "infectious_period": 2}
        epigas.simulate({"scenario": {"model": model, "population": population}, "runs": runs, "keep_runs": 1})
print(len(recorder.buffer))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout == "0\n", ended.stderr
