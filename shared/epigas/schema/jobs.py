"""Jobs: work that is answered later."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from epigas.schema.base import Result, Tabular
from epigas.schema.communities import Communities, CommunitiesRequest
from epigas.schema.comparison import Comparison, ComparisonRequest, Sweep, SweepRequest
from epigas.schema.fits import Fit, FitRequest
from epigas.schema.forecasts import CountForecastRequest, Forecast
from epigas.schema.likelihoods import Likelihood, LikelihoodRequest
from epigas.schema.problem import Problem
from epigas.schema.sensitivities import Sensitivity, SensitivityRequest
from epigas.schema.simulation import Simulation, SimulationRequest

OPEN = ("queued", "running")
STATUSES = (*OPEN, "succeeded", "failed", "cancelled")


class JobSummary(Result):
    """A job without its result."""

    id: str
    """Its name in /v1/jobs/{id}."""
    kind: str
    """What it computes."""
    status: Annotated[str, Field(json_schema_extra={"x-extensible-enum": list(STATUSES)})]
    """`queued`, `running`, `succeeded`, `failed` or `cancelled`."""
    progress: float
    """The share done, from 0 to 1."""
    created_at: datetime.datetime
    """When it was accepted."""
    expires_at: datetime.datetime
    """When it will be forgotten. This moves later for as long as it has not ended."""
    error: Problem | None
    """Why it failed; null otherwise."""


class JobList(Result):
    """Jobs, newest first."""

    jobs: list[JobSummary]
    """One page of them."""
    total: int
    """How many there are on all pages."""


class SimulationJob(JobSummary):
    """A job from /v1/simulations."""

    kind: Literal["simulation"]
    result: Simulation | None
    """The ensemble, once the job has succeeded."""


class CommunitiesJob(JobSummary):
    """A job from /v1/communities."""

    kind: Literal["communities"]
    result: Communities | None
    """The communities and their aggregate, once the job has succeeded."""


class ComparisonJob(JobSummary):
    """A job from /v1/comparisons."""

    kind: Literal["comparison"]
    result: Comparison | None
    """The scenarios and their differences, once the job has succeeded."""


class SweepJob(JobSummary):
    """A job from /v1/sweeps."""

    kind: Literal["sweep"]
    result: Sweep | None
    """The points, once the job has succeeded."""


class FitJob(JobSummary):
    """A job from /v1/fits."""

    kind: Literal["fit"]
    result: Fit | None
    """The estimates and any forecast, once the job has succeeded."""


class ForecastJob(JobSummary):
    """A job from /v1/forecasts."""

    kind: Literal["forecast"]
    result: Forecast | None
    """The quantiles and any backtest, once the job has succeeded."""


class SensitivityJob(JobSummary):
    """A job from /v1/sensitivities."""

    kind: Literal["sensitivity"]
    result: Sensitivity | None
    """The indices, once the job has succeeded."""


class LikelihoodJob(JobSummary):
    """A job from /v1/likelihoods."""

    kind: Literal["likelihood"]
    result: Likelihood | None
    """The likelihood and the filtered states, once the job has succeeded."""


Job = Annotated[
    SimulationJob | CommunitiesJob | ComparisonJob | SweepJob | FitJob | ForecastJob | SensitivityJob | LikelihoodJob,
    Field(discriminator="kind"),
]
JobResult = Simulation | Communities | Comparison | Sweep | Fit | Forecast | Sensitivity | Likelihood
JobRequest = (
    SimulationRequest
    | CommunitiesRequest
    | ComparisonRequest
    | SweepRequest
    | FitRequest
    | CountForecastRequest
    | SensitivityRequest
    | LikelihoodRequest
)
RESULTS: dict[str, type[Tabular]] = {
    "simulation": Simulation,
    "communities": Communities,
    "comparison": Comparison,
    "sweep": Sweep,
    "fit": Fit,
    "forecast": Forecast,
    "sensitivity": Sensitivity,
    "likelihood": Likelihood,
}
