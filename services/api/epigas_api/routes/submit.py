"""The routes that start jobs, made from their records in the registry."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from pydantic import BaseModel

from epigas.analyses.analysis import Datasets, JobAnalysis
from epigas.analyses.registry import JOBS
from epigas.examples import openapi_examples
from epigas.limits import Limits
from epigas.schema import jobs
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


def _prepare(analysis: JobAnalysis, body: BaseModel, datasets: Datasets, limits: Limits) -> NewJob:
    stored = analysis.to_stored(body, datasets)
    plan = analysis.make_plan(stored, limits)
    # Defaults are left out, so that a worker reads the request as it was written.
    request = plan.request.model_dump_json(exclude_unset=True)
    given = "" if stored is body else body.model_dump_json(exclude_unset=True)
    return NewJob(analysis.kind, request, given, plan.identity, plan.chunks, plan.per_chunk, plan.seconds, plan.opening)


async def _start(request: Request, analysis: JobAnalysis, body: BaseModel, retry: Retry) -> Submission:
    service = service_of(request)
    # A client may send a job and leave, so this work goes on without it.
    datasets = {name: await load_tables(request, name, watched=False) for name in analysis.datasets_named_in(body)}
    job = await service.threads.quick.run(request, _prepare, analysis, body, datasets, service.limits, watched=False)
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


async def submit(request: Request, analysis: JobAnalysis, body: BaseModel, wait: float, key: str | None) -> Response:
    service, owner = service_of(request), owner_of(request)
    retry = Retry.of(owner, key, analysis.kind + body.model_dump_json() if key else "")
    # A retry is recognised first, since its dataset may be gone by now.
    earlier = await service.store(service.jobs.earlier, retry) if key else None
    submission = earlier or await _start(request, analysis, body, retry)
    request.scope["epigas.job_id"] = submission.job_id
    summary, result = await wait_for(service, owner, submission.job_id, wait)
    headers = {
        "Location": f"/v1/jobs/{summary.id}",
        "X-Cache": service.metrics.count_lookup(submission.outcome == "cached"),
    }
    return Response(job_json(summary, result), 200 if wait and summary.status not in jobs.OPEN else 202, headers, JSON)


def _add_route(analysis: JobAnalysis) -> None:
    async def endpoint(request: Request, body: BaseModel, wait: Wait = 0, key: IdempotencyKey = None) -> Response:
        return await submit(request, analysis, body, wait, key)

    # FastAPI learns the body's class from the annotation.
    endpoint.__annotations__["body"] = Annotated[
        analysis.request, Body(openapi_examples=openapi_examples(analysis.route))
    ]
    location = {"Location": {"description": "Where to read the job.", "schema": {"type": "string"}}}
    responses: dict[int | str, dict[str, Any]] = {
        200: {"model": analysis.job, "description": "The job ended within `wait`.", "headers": location},
        202: {"description": "The job was accepted.", "headers": location},
    }
    if analysis.takes_datasets:
        responses |= documented(404)  # an unknown dataset
    router.add_api_route(
        f"/{analysis.route}",
        endpoint,
        methods=["POST"],
        name=analysis.function,
        summary=analysis.summary,
        description=analysis.description,
        response_model=analysis.job,
        status_code=202,
        responses=responses,
    )


for _analysis in JOBS.values():
    _add_route(_analysis)
