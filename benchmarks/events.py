"""Events a second of the plain exact kernel on one core, for SIR."""

import time

from epigas.analyses.plan import Progress
from epigas.analyses.sampler import ExactSampler
from epigas.analyses.simulate import SimulationPlan
from epigas.limits import Limits
from epigas.schema.simulation import SimulationRequest

SCENARIO = {
    "model": {"kind": "sir", "transmission_rate": 0.3, "recovery_rate": 0.1},
    "population": 20_000,
    "initial": {"I": 10},
    "duration": 250,
}


def events_a_second(runs: int = 1000) -> float:
    summariser = SimulationPlan(SimulationRequest.model_validate({"scenario": SCENARIO}), Limits()).simulator.summariser
    sampler = ExactSampler(summariser.setup, Limits(), plain=True)
    sampler.record_at(summariser.setup.times)
    sampler.draw(1, range(1), Progress())
    began = time.perf_counter()
    states = sampler.draw(1, range(runs), Progress()).states
    seconds = time.perf_counter() - began
    series = dict(zip(summariser.reader.names, summariser.reader.series(states)[0], strict=True))
    return (series["incidence"].sum() + series["R"][-1].sum()) / seconds


if __name__ == "__main__":
    print(f"{events_a_second() / 1e6:.0f} million events a second")
