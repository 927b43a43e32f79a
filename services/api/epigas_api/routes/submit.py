"""The routes that start jobs."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from pydantic import BaseModel

from epigas.analyses.counts.forecast import write_out_counts
from epigas.analyses.registry import KINDS
from epigas.counts.observations import dataset_ids, write_out
from epigas.datasets.table import Table
from epigas.examples import openapi_examples
from epigas.limits import Limits
from epigas.schema import jobs
from epigas.schema.fits import FitRequest
from epigas.schema.forecasts import CountForecastRequest
from epigas.schema.likelihoods import LikelihoodRequest
from epigas.store.jobs import NewJob, Submission
from epigas.store.retries import Retry
from epigas_api.access import owner_of
from epigas_api.formats import JSON
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented, storage_exceeded
from epigas_api.routes.datasets import load_tables
from epigas_api.routes.jobs import IdempotencyKey, Wait, job_json, wait_for
from epigas_api.service import service_of

router = APIRouter(prefix="/v1", tags=["jobs"], route_class=StrictRoute, responses=documented(413, 422, 429, 503))

_OF_DATASETS: dict[str, type[BaseModel]] = {
    "fit": FitRequest,
    "forecast": CountForecastRequest,
    "likelihood": LikelihoodRequest,
}


def _prepare(kind: str, body: BaseModel, datasets: dict[str, list[Table]], limits: Limits) -> NewJob:
    written = body
    if isinstance(body, FitRequest | LikelihoodRequest):
        written = write_out(body, datasets)
    elif isinstance(body, CountForecastRequest):
        written = write_out_counts(body, datasets)
    plan = KINDS[kind].plan(written, limits)
    # Defaults are left out, so that a worker reads the request as it was written.
    request = plan.request.model_dump_json(exclude_unset=True)
    given = "" if written is body else body.model_dump_json(exclude_unset=True)
    return NewJob(kind, request, given, plan.identity, plan.chunks, plan.per_chunk, plan.seconds, plan.opening)


async def _start(request: Request, kind: str, body: BaseModel, retry: Retry) -> Submission:
    service = service_of(request)
    named = (
        dataset_ids(body)
        if isinstance(body, FitRequest | LikelihoodRequest)
        else filter(None, [getattr(body, "dataset", None)])
    )
    # A client may send a job and leave, so this work goes on without it.
    datasets = {name: await load_tables(request, name, watched=False) for name in named}
    job = await service.threads.quick.run(request, _prepare, kind, body, datasets, service.limits, watched=False)
    submission = await service.store(service.jobs.submit, owner_of(request), job, retry)
    match submission.outcome:
        case "too many":
            most = service.settings.max_open_jobs
            detail = f"{most} of your jobs are open (EPIGAS_MAX_OPEN_JOBS). Wait for some, or cancel them."
            raise ProblemError(429, "too-many-jobs", detail, {"Retry-After": "2"})
        case "too large":
            raise storage_exceeded(service.settings.max_stored_bytes)
    service.send_tasks()
    return submission


async def submit(request: Request, kind: str, body: BaseModel, wait: float, key: str | None) -> Response:
    service, owner = service_of(request), owner_of(request)
    retry = Retry.of(owner, key, kind + body.model_dump_json() if key else "")
    # A retry is recognised first, since its dataset may be gone by now.
    earlier = await service.store(service.jobs.earlier, retry) if key else None
    submission = earlier or await _start(request, kind, body, retry)
    request.scope["epigas.job_id"] = submission.job_id
    summary, result = await wait_for(service, owner, submission.job_id, wait)
    headers = {
        "Location": f"/v1/jobs/{summary.id}",
        "X-Cache": service.metrics.count_lookup(submission.outcome == "cached"),
    }
    return Response(job_json(summary, result), 200 if wait and summary.status not in jobs.OPEN else 202, headers, JSON)


def _add_route(name: str, route: str, kind: str, job: type[BaseModel], summary: str, description: str) -> None:
    async def endpoint(request: Request, body: BaseModel, wait: Wait = 0, key: IdempotencyKey = None) -> Response:
        return await submit(request, kind, body, wait, key)

    model = _OF_DATASETS.get(kind) or KINDS[kind].request
    endpoint.__annotations__["body"] = Annotated[model, Body(openapi_examples=openapi_examples(route))]
    location = {"Location": {"description": "Where to read the job.", "schema": {"type": "string"}}}
    responses: dict[int | str, dict[str, Any]] = {
        200: {"model": job, "description": "The job ended within `wait`.", "headers": location},
        202: {"description": "The job was accepted.", "headers": location},
    }
    if kind in _OF_DATASETS:
        responses |= documented(404)  # an unknown dataset
    options: dict[str, Any] = {"response_model": job, "status_code": 202, "responses": responses}
    router.post(f"/{route}", name=name, summary=summary, description=description, **options)(endpoint)


_add_route(
    "simulate",
    "simulations",
    "simulation",
    jobs.SimulationJob,
    "Run a scenario many times",
    "Start an ensemble of stochastic or uncertain runs.",
)
_add_route(
    "communities",
    "communities",
    "communities",
    jobs.CommunitiesJob,
    "Set communities beside their aggregate",
    "Start runs of separate communities, to see them beside their aggregate.",
)
_add_route(
    "compare",
    "comparisons",
    "comparison",
    jobs.ComparisonJob,
    "Compare alternatives with a baseline",
    "Start comparing alternatives with a baseline.",
)
_add_route(
    "sweep",
    "sweeps",
    "sweep",
    jobs.SweepJob,
    "Sweep a grid of values",
    "Start summarising a scenario over a grid of values.",
)
_add_route(
    "fit",
    "fits",
    "fit",
    jobs.FitJob,
    "Fit a scenario to counts",
    "Start fitting a scenario to observations, with a forecast if asked.",
)
_add_route(
    "forecast",
    "forecasts",
    "forecast",
    jobs.ForecastJob,
    "Forecast the next weeks from counts",
    "Start forecasting counts, with no model to choose.",
)
_add_route(
    "sensitivity",
    "sensitivities",
    "sensitivity",
    jobs.SensitivityJob,
    "Find which numbers matter most",
    "Start finding which uncertain numbers decide a scenario's figures.",
)
_add_route(
    "likelihood",
    "likelihoods",
    "likelihood",
    jobs.LikelihoodJob,
    "Find the likelihood of counts",
    "Start finding how likely observations are under a scenario, by a particle filter if it is random.",
)
