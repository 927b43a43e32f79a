"""The time and memory of one step of each agent simulation, at two sizes with the same local density."""

import time
import tracemalloc

from epigas.analyses.scenarios.simulate import SimulationPlan
from epigas.limits import Limits
from epigas.schema.simulation import SimulationRequest
from epigas.solvers.progress import Progress

CONTACT = {"contact_radius": 1, "transmission_probability": 0.1, "recovery_rate": 0.1}


def models(people):
    return {
        "Gas": {"kind": "ideal_gas", "area": people, **CONTACT},
        "Foraging": {"kind": "saturating", "density": 1, "interaction_rate": 0.5, **CONTACT},
        "Homes": {"kind": "repeat_contact", "r0": 2, "recovery_rate": 0.1, "staleness_rate": 0.005},
        "Pairings": {"kind": "rgb", "collision_time": 1, "infectious_period": 1.5},
    }


def measure(model, people, steps):
    """The least seconds of three runs, and the most bytes."""
    scenario = {"model": model, "population": people, "initial": {"I": people // 10}, "duration": steps}
    method = {"kind": "agents"} | ({} if model["kind"] == "rgb" else {"step": 1})
    request = SimulationRequest.model_validate({"scenario": scenario, "method": method, "runs": 1})
    ensemble, seconds = SimulationPlan(request, Limits()).ensemble, []
    ensemble.draw(1, range(1), Progress())
    tracemalloc.start()
    for _ in range(3):
        began = time.perf_counter()
        ensemble.draw(1, range(1), Progress())
        seconds.append(time.perf_counter() - began)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), size


if __name__ == "__main__":
    print("| Simulation | Agents | ms a step | MB |\n|---|---|---|---|")
    for name in models(1):
        for people in (100_000, 1_000_000):
            seconds, size = measure(models(people)[name], people, 20)
            print(f"| {name} | {people:,} | {seconds / 20 * 1e3:.3g} | {size / 1e6:.3g} |")
