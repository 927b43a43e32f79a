"""Events a second of the plain exact kernel on one core, for SIR."""

import time

from epigas.analyses.scenarios.simulate import SimulationPlan
from epigas.limits import Limits
from epigas.schema.simulation import SimulationRequest
from epigas.solvers.costs import expected_workload
from epigas.solvers.exact import ExactSolver
from epigas.solvers.progress import Progress

SCENARIO = {
    "model": {"kind": "sir", "transmission_rate": 0.3, "recovery_rate": 0.1},
    "population": 20_000,
    "initial": {"I": 10},
    "duration": 250,
}


def events_a_second(runs: int = 1000) -> float:
    report = SimulationPlan(SimulationRequest.model_validate({"scenario": SCENARIO}), Limits()).ensemble.report
    solver = ExactSolver(report.system, Limits(), expected_workload(report.system), plain=True)
    solver.simulate_runs(1, range(1), Progress())
    began = time.perf_counter()
    states = solver.simulate_runs(1, range(runs), Progress()).states
    seconds = time.perf_counter() - began
    series = dict(zip(report.observables.names, report.observables.series(states)[0], strict=True))
    return (series["incidence"].sum() + series["R"][-1].sum()) / seconds


if __name__ == "__main__":
    print(f"{events_a_second() / 1e6:.0f} million events a second")
