"""Every kind of job. The queue knows nothing else about them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from epigas.analyses.counts.forecast import ForecastPlan, InlineForecast
from epigas.analyses.fits.fit import plan_fit
from epigas.analyses.fits.likelihood import plan_likelihood
from epigas.analyses.papers.communities import CommunitiesPlan
from epigas.analyses.plan import Plan
from epigas.analyses.scenarios.compare import plan_comparison
from epigas.analyses.scenarios.sensitivity import SensitivityPlan
from epigas.analyses.scenarios.simulate import SimulationPlan
from epigas.analyses.scenarios.sweep import plan_sweep
from epigas.counts.observations import InlineFit, InlineLikelihood
from epigas.limits import Limits
from epigas.schema.communities import CommunitiesRequest
from epigas.schema.comparison import ComparisonRequest, SweepRequest
from epigas.schema.sensitivities import SensitivityRequest
from epigas.schema.simulation import SimulationRequest


@dataclass(frozen=True)
class JobKind:
    request: type[BaseModel]
    plan: Callable[[Any, Limits], Plan[Any]]


KINDS = {
    "simulation": JobKind(SimulationRequest, SimulationPlan),
    "communities": JobKind(CommunitiesRequest, CommunitiesPlan),
    "comparison": JobKind(ComparisonRequest, plan_comparison),
    "sweep": JobKind(SweepRequest, plan_sweep),
    "fit": JobKind(InlineFit, plan_fit),
    "forecast": JobKind(InlineForecast, ForecastPlan),
    "sensitivity": JobKind(SensitivityRequest, SensitivityPlan),
    "likelihood": JobKind(InlineLikelihood, plan_likelihood),
}
