"""The routes that start jobs."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Request, Response
from pydantic import BaseModel

from epigas.analyses.kinds import KINDS
from epigas.errors import InputError
from epigas.examples import openapi_examples
from epigas.limits import Limits
from epigas.schema.communities import CommunitiesRequest
from epigas.schema.jobs import OPEN, CommunitiesJob, SimulationJob
from epigas.schema.simulation import SimulationRequest
from epigas.store.jobs import NewJob
from epigas_api.formats import JSON
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented
from epigas_api.routes.jobs import Wait, job_json, wait_for
from epigas_api.service import owner_of, service_of

router = APIRouter(prefix="/v1", tags=["jobs"], route_class=StrictRoute, responses=documented(413, 422, 429, 503))

IdempotencyKey = Annotated[
    str | None,
    Header(alias="Idempotency-Key", max_length=255, description="Sending the same key again gives the same job."),
]


def _job_route(job: type[BaseModel]) -> dict[str, Any]:
    location = {"Location": {"description": "Where to read the job.", "schema": {"type": "string"}}}
    return {
        "response_model": job,
        "status_code": 202,
        "responses": {
            200: {"model": job, "description": "The job ended within `wait`.", "headers": location},
            202: {"description": "The job was accepted.", "headers": location},
        },
    }


def _prepare(kind: str, body: BaseModel, limits: Limits) -> NewJob:
    plan = KINDS[kind].plan(body, limits)
    # Defaults are left out, so that a worker reads the request as it was written.
    request = plan.request.model_dump_json(exclude_unset=True)
    return NewJob(kind, body.model_dump_json(), request, plan.identity, plan.chunks, plan.seconds)


async def submit(request: Request, kind: str, body: BaseModel, wait: float, key: str | None) -> Response:
    service, owner = service_of(request), owner_of(request)
    job = await service.compute(0, _prepare, kind, body, service.limits)
    submission = await service.store(service.jobs.submit, owner, job, key)
    match submission.outcome:
        case "conflict":
            raise InputError("/Idempotency-Key", "This key was used for another request. Give each request its own.")
        case "too many":
            most = service.settings.max_open_jobs
            detail = f"{most} of your jobs are open (EPIGAS_MAX_OPEN_JOBS). Wait for some, or cancel them."
            raise ProblemError(429, "too-many-jobs", detail, {"Retry-After": "2"})
        case "too large":
            raise storage_exceeded(service.settings.max_stored_bytes)
    service.wake(submission.wake_ups)
    request.scope["epigas.job_id"] = submission.job_id
    summary, result = await wait_for(service, owner, submission.job_id, wait)
    headers = {"Location": f"/v1/jobs/{summary.id}", "X-Cache": "hit" if submission.outcome == "cached" else "miss"}
    return Response(job_json(summary, result), 200 if wait and summary.status not in OPEN else 202, headers, JSON)


def storage_exceeded(most: int) -> ProblemError:
    detail = (
        f"Your jobs and datasets would take more than {most:,} bytes (EPIGAS_MAX_STORED_BYTES). "
        "Delete some datasets, or some jobs with ?purge=true."
    )
    return ProblemError(413, "storage-exceeded", detail)


@router.post("/simulations", **_job_route(SimulationJob))
async def simulate(
    request: Request,
    body: Annotated[SimulationRequest, Body(openapi_examples=openapi_examples("simulations"))],
    wait: Wait = 0,
    key: IdempotencyKey = None,
) -> Response:
    """Start an ensemble of stochastic runs."""
    return await submit(request, "simulation", body, wait, key)


@router.post("/communities", **_job_route(CommunitiesJob))
async def communities(
    request: Request,
    body: Annotated[CommunitiesRequest, Body(openapi_examples=openapi_examples("communities"))],
    wait: Wait = 0,
    key: IdempotencyKey = None,
) -> Response:
    """Start runs of separate communities, to see them beside their aggregate."""
    return await submit(request, "communities", body, wait, key)
