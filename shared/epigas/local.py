"""The analyses in this process, with no server. Each takes a request as a dict or as its schema class."""

from collections.abc import Mapping
from typing import Any

from epigas.analyses.simulate import SimulationPlan
from epigas.analyses.solve import Solve
from epigas.limits import Limits
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Simulation, SimulationRequest
from epigas.schema.solution import Solution

Plain = Mapping[str, Any]


def solve(scenario: Scenario | Plain) -> Solution:
    """The deterministic course of a scenario, as from POST /v1/solve."""
    return Solve(parse(Scenario, scenario), Limits.from_environment()).answer()


def simulate(request: SimulationRequest | Plain) -> Simulation:
    """An ensemble of stochastic runs, as from POST /v1/simulations."""
    return SimulationPlan(parse(SimulationRequest, request), Limits.from_environment()).execute()
