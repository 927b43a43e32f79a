"""The routes that start jobs, such as POST /v1/simulations. jobs.py has the routes that read them afterwards.

Each is made from its analysis's record in `epigas.analyses.registry`, so a new analysis needs no change here. A route
makes the request's *plan*, which checks it, estimates its work, and divides that into *chunks* for the workers. So a
bad request is refused here, and never becomes a job. A job belongs to an *owner*, the holder of the request's API key.
"""

from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from epigas.analyses.analysis import Datasets, JobAnalysis
from epigas.analyses.registry import JOBS
from epigas.limits import Limits
from epigas.schema import jobs
from epigas.store.jobs import NewJob, Submission
from epigas.store.retries import Retry
from epigas_api.access import owner_of
from epigas_api.formats import JSON
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented, storage_exceeded
from epigas_api.routes.from_record import add_analysis_route, load_named_datasets
from epigas_api.routes.jobs import IdempotencyKey, Wait, job_json, wait_for_job
from epigas_api.service import service_of

router = APIRouter(prefix="/v1", tags=["jobs"], route_class=StrictRoute, responses=documented(413, 422, 429, 503))


def _plan_job(analysis: JobAnalysis, body: BaseModel, datasets: Datasets, limits: Limits) -> NewJob:
    """Check a request by making its plan, and describe the job for the store."""
    # The stored form has the counts of any dataset inlined, so that the job outlives that dataset.
    stored_form = analysis.to_stored(body, datasets)
    plan = analysis.make_plan(stored_form, limits)
    # Defaults are left out, so that a worker reads the request as it was written.
    request_json = plan.request.model_dump_json(exclude_unset=True)
    original_json = "" if stored_form is body else body.model_dump_json(exclude_unset=True)
    return NewJob(
        kind=analysis.kind,
        request=request_json,
        original_request=original_json,
        identity=plan.identity,
        chunks=plan.chunks,
        units_per_chunk=plan.per_chunk,
        seconds=plan.seconds,
        first_round_share=plan.first_round_share,
    )


async def _start_job(request: Request, analysis: JobAnalysis, body: BaseModel, retry: Retry) -> Submission:
    """Plan a job, store it, and send its first tasks to Celery."""
    service = service_of(request)
    # A client may send a job and leave, so this work goes on without it.
    datasets = await load_named_datasets(request, analysis, body, stop_on_disconnect=False)
    job = await service.threads.quick.run(
        request, _plan_job, analysis, body, datasets, service.limits, stop_on_disconnect=False
    )

    submission = await service.store(service.jobs.submit, owner_of(request), job, retry)
    match submission.outcome:
        case "too many":
            max_open_jobs = service.settings.max_open_jobs
            detail = f"{max_open_jobs} of your jobs are open (EPIGAS_MAX_OPEN_JOBS). Wait for some, or cancel them."
            raise ProblemError(429, "too-many-jobs", detail, {"Retry-After": "2"})
        case "too large":
            raise storage_exceeded(service.settings.max_stored_bytes)
    service.send_tasks()
    return submission


async def _submit(
    request: Request, analysis: JobAnalysis, body: BaseModel, wait_seconds: float, idempotency_key: str | None
) -> Response:
    """Start a job, or find the one that this idempotency key has started, and answer with its state after any wait."""
    service = service_of(request)
    owner = owner_of(request)
    request_text = (analysis.kind + body.model_dump_json()) if idempotency_key else ""
    retry = Retry.of(owner, idempotency_key, request_text)
    submission = None
    if idempotency_key:
        # A retry is recognised before it is planned, since its dataset may have gone meanwhile.
        submission = await service.store(service.jobs.find_earlier, retry)
    if submission is None:
        submission = await _start_job(request, analysis, body, retry)
    request.scope["epigas.job_id"] = submission.job_id  # gate.py logs it.

    summary, result = await wait_for_job(service, owner, submission.job_id, wait_seconds)
    headers = {
        "Location": f"/v1/jobs/{summary.id}",
        "X-Cache": service.metrics.count_lookup(hit=submission.outcome == "cached"),
    }
    # A client that did not ask to wait always gets 202, even for a result from the cache.
    ended_within_wait = wait_seconds > 0 and summary.status not in jobs.UNFINISHED
    return Response(job_json(summary, result), 200 if ended_within_wait else 202, headers, JSON)


def _add_route(analysis: JobAnalysis) -> None:
    """Add the POST route of one analysis."""

    async def endpoint(
        request: Request, body: BaseModel, wait: Wait = 0, idempotency_key: IdempotencyKey = None
    ) -> Response:
        return await _submit(request, analysis, body, wait, idempotency_key)

    location = {"Location": {"description": "Where to read the job.", "schema": {"type": "string"}}}
    responses: dict[int | str, dict[str, Any]] = {
        200: {"model": analysis.job, "description": "The job ended within `wait`.", "headers": location},
        202: {"description": "The job was accepted.", "headers": location},
    }
    if analysis.takes_datasets:
        responses |= documented(404)  # an unknown dataset
    add_analysis_route(router, analysis, endpoint, response_model=analysis.job, status_code=202, responses=responses)


for _analysis in JOBS.values():
    _add_route(_analysis)
