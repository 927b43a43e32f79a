"""The routes that answer a question."""

from typing import NamedTuple

from pydantic import BaseModel

from epigas import schema


class Route(NamedTuple):
    request: type[BaseModel]
    function: str  # its name in `epigas` and in `Client`
    is_job: bool
    scenario_at: str | None = None  # the request's field for a scenario
    takes_data: bool = False


ROUTES = {
    "solve": Route(schema.Scenario, "solve", False),
    "outbreak-risk": Route(schema.RiskRequest, "outbreak_risk", False, "scenario"),
    "simulations": Route(schema.SimulationRequest, "simulate", True, "scenario"),
    "communities": Route(schema.CommunitiesRequest, "communities", True),
    "comparisons": Route(schema.ComparisonRequest, "compare", True, "baseline"),
    "sweeps": Route(schema.SweepRequest, "sweep", True, "scenario"),
    "sensitivities": Route(schema.SensitivityRequest, "sensitivity", True, "scenario"),
    "fits": Route(schema.FitRequest, "fit", True, "scenario", takes_data=True),
    "likelihoods": Route(schema.LikelihoodRequest, "likelihood", True, "scenario", takes_data=True),
    "rt": Route(schema.RtRequest, "rt", False, takes_data=True),
    "forecasts": Route(schema.CountForecastRequest, "forecast", True, takes_data=True),
    "rates": Route(schema.RatesRequest, "rates", False, takes_data=True),
    "critical-density": Route(schema.CriticalDensityRequest, "critical_density", False, takes_data=True),
}
