"""Compile or load every kernel, so that no request waits for one."""

from typing import Any

from epigas.analyses.risk import OutbreakRisk
from epigas.analyses.simulate import SimulationPlan
from epigas.analyses.solve import Solve
from epigas.limits import Limits
from epigas.schema.risk import RiskRequest
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import SimulationRequest
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import merge


def _scenario(kind: str, **model: Any) -> dict[str, Any]:
    return {"model": {"kind": kind, "r0": 2, "infectious_period": 2, **model}, "population": 50, "duration": 4}


def warm() -> None:
    limits = Limits()
    stiff = _scenario("seir", latent_period=1e-7)
    for scenario in (_scenario("sir"), _scenario("rgb"), stiff):
        Solve(Scenario.model_validate(scenario), limits).answer()
    OutbreakRisk(RiskRequest.model_validate({"scenario": _scenario("sir")}), limits).answer()
    for scenario, method, runs in (
        (_scenario("sir"), "exact", 2048),
        (_scenario("sir"), "binomial", 2),
        (_scenario("ideal_gas"), "binomial", 2),
        (_scenario("repeat_contact", staleness_rate=0.1), "agents", 2),
    ):
        request = {"scenario": scenario, "method": {"kind": method}, "runs": runs}
        plan = SimulationPlan(SimulationRequest.model_validate(request), limits)
        result = plan.run(0, Progress())
        plan.finish(merge(result, result), Progress())
