"""The routes under /v1/jobs: listing, reading, waiting for, following and cancelling jobs. submit.py starts them.

A job is *open* while it is queued or running. A caller sees only the jobs of its own *owner*, which is the holder of
its API key, and any other job is a 404. Results are stored as JSON, and are sent on without being parsed, so the
`response_model` of a route here serves only the OpenAPI document.
"""

import asyncio
import functools
import operator
import time
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Iterable
from contextlib import aclosing, suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, HTTPException, Path, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import Field
from pydantic_core import to_json

from epigas.analyses.registry import JOBS
from epigas.errors import InputError, require_known
from epigas.schema.forecasts import Forecast
from epigas.schema.jobs import STATUSES, UNFINISHED, JobList, JobSummary
from epigas.store.connection import StoreError
from epigas.store.jobs import JobState
from epigas_api.access import owner_of
from epigas_api.formats import CSV_RESPONSES, FORMAT_DESCRIPTION, JSON, respond
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented, not_found
from epigas_api.service import Service, service_of

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], route_class=StrictRoute, responses=documented(404, 422, 503))

JobId = Annotated[str, Path(alias="id", description="The job's id.")]
Wait = Annotated[
    float, Query(ge=0, le=60, allow_inf_nan=False, description="Wait up to this many seconds for the job to end.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(alias="Idempotency-Key", max_length=255, description="Sending the same key again gives the same answer."),
]
Limit = Annotated[int, Query(ge=1, le=1000, description="How many to list.")]
Offset = Annotated[int, Query(ge=0, le=10**9, description="How many newer ones to skip.")]


def _union(classes: Iterable[Any]) -> Any:
    """Make the type `A | B | ...` of some classes."""
    return functools.reduce(operator.or_, classes)


# What these routes may answer with, for the OpenAPI file.
Job: Any = Annotated[_union(analysis.job for analysis in JOBS.values()), Field(discriminator="kind")]
JobResult = _union(analysis.result for analysis in JOBS.values())
JobRequest = _union(analysis.request for analysis in JOBS.values())

# A waiting request reads its job this often even if no change is announced. Chosen by judgement: it bounds the delay
# from a missed announcement, at the cost of some idle reads.
_POLL_SECONDS = 0.5
# The id of a stream's last event. A browser that reconnects sends it back as Last-Event-ID.
_LAST_EVENT_ID = "end"


def job_json(summary: JobSummary, result: bytes | None) -> bytes:
    """Write a job as JSON. Its result is spliced in as it was stored, so it is never parsed and never changes."""
    unclosed_summary = to_json(summary).removesuffix(b"}")
    return b'%b,"result":%b}' % (unclosed_summary, result or b"null")


def _check_id(job_id: str) -> None:
    """Refuse what cannot be a job's id. With a colon in it, it could name another of the store's keys."""
    if not job_id.isalnum():
        raise not_found("job")


async def _read_job(service: Service, owner: str, job_id: str, with_result: bool = True) -> JobState:
    """Read one of an owner's jobs, or raise a 404."""
    _check_id(job_id)
    state = await service.store(service.jobs.read, owner, job_id, with_result)
    if state is None:
        raise not_found("job")
    return state


async def _watch_job(service: Service, owner: str, job_id: str, seconds: float) -> AsyncGenerator[JobState]:
    """Yield a job's state at once, and again whenever it may have changed, until it ends or the time is up."""
    deadline = time.monotonic() + seconds
    with service.changes.watch(job_id) as changed:
        while True:
            changed.clear()  # This comes before the read, so that a change during the read is not missed.
            state = await _read_job(service, owner, job_id)
            yield state
            seconds_left = deadline - time.monotonic()
            if state.summary.status not in UNFINISHED or seconds_left <= 0 or service.closing:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(min(seconds_left, _POLL_SECONDS)):
                    await changed.wait()


async def wait_for_job(service: Service, owner: str, job_id: str, seconds: float) -> JobState:
    """Wait up to `seconds` for a job to end, and return its state.

    If Redis goes away during the wait, the last state seen is returned, so that a client still learns a new job's id.
    """
    last_state = None
    try:
        async for state in _watch_job(service, owner, job_id, seconds):
            last_state = state
    except StoreError:
        if last_state is None:
            raise
    assert last_state is not None
    return last_state


def _filter_query(names: Collection[str]) -> Any:
    """Describe a query parameter that filters the list of jobs, and takes any of these names."""
    return Query(max_length=20, description=f"Only jobs with this: {', '.join(names)}. Repeat it for several.")


@router.get("", summary="List your jobs")
async def list_jobs(
    request: Request,
    limit: Limit = 100,
    offset: Offset = 0,
    status: Annotated[list[str] | None, _filter_query(STATUSES)] = None,
    kind: Annotated[list[str] | None, _filter_query(JOBS)] = None,
) -> JobList:
    """Your jobs, newest first, without their results."""
    service = service_of(request)
    statuses = status or []
    kinds = kind or []
    for name in statuses:
        require_known("/status", "status", name, STATUSES)
    for name in kinds:
        require_known("/kind", "kind", name, JOBS)
    return await service.store(service.jobs.list_page, owner_of(request), offset, limit, statuses, kinds)


@router.get("/{id}", summary="Read or wait for a job", response_model=Job)
async def get_job(request: Request, job_id: JobId, wait: Wait = 0) -> Response:
    """A job, with its result once it has succeeded."""
    summary, result = await wait_for_job(service_of(request), owner_of(request), job_id, wait)
    return Response(job_json(summary, result), media_type=JSON)


@router.delete("/{id}", summary="Cancel or delete a job", response_model=Job)
async def cancel_job(
    request: Request,
    job_id: JobId,
    purge: Annotated[bool, Query(description="Also forget the job and its cached result.")] = False,
) -> Response:
    """Cancel a job. One that has ended stays as it is, unless it is purged."""
    service = service_of(request)
    owner = owner_of(request)
    await _read_job(service, owner, job_id, with_result=False)  # This raises a 404 if there is no such job.
    await service.store(service.jobs.cancel, owner, job_id)
    service.send_tasks()  # Other jobs may use the workers that this one had.
    # The answer shows the job as it ended, so a purge is a second step, after this read.
    summary, result = await _read_job(service, owner, job_id)
    if purge:
        await service.store(service.jobs.cancel, owner, job_id, purge)
    return Response(job_json(summary, result), media_type=JSON)


@router.get(
    "/{id}/result", summary="Read a job's result", response_model=JobResult, responses=CSV_RESPONSES | documented(409)
)
async def get_job_result(
    request: Request,
    job_id: JobId,
    output_format: Annotated[
        Literal["json", "csv", "wide", "hub"] | None,
        Query(alias="format", description=f"{FORMAT_DESCRIPTION} `hub` gives a forecast hub's file."),
    ] = None,
    target: Annotated[
        str | None, Query(min_length=1, max_length=200, description="The hub's name for what is forecast.")
    ] = None,
) -> Response:
    """A job's result alone, as JSON or CSV."""
    wants_hub_file = output_format == "hub"
    has_target = target is not None
    if wants_hub_file != has_target:
        raise InputError("/target", "format=hub and target go together, as in format=hub&target=wk inc flu hosp.")
    summary, result = await _read_job(service_of(request), owner_of(request), job_id)
    if result is None:
        raise _no_result(summary)
    if target is None:
        return await respond(request, output_format, JOBS[summary.kind].result, result)
    if summary.kind != "forecast":
        raise InputError("/format", f"Only a forecast has a hub's file, and this job is a {summary.kind}. Ask for csv.")
    return await respond(request, "csv", Forecast, result, hub_target=target)


def _no_result(summary: JobSummary) -> ProblemError:
    """Make the error that says why a job has no result, and what to do."""
    if summary.error:
        advice = summary.error.detail
    elif summary.status in UNFINISHED:
        advice = f"Wait for it at /v1/jobs/{summary.id}?wait=60."
    else:
        advice = "Submit it again."
    return ProblemError(409, "no-result", f"The job's status is {summary.status}. {advice}")


@router.get("/{id}/request", summary="Read a job's request", response_model=JobRequest)
async def get_job_request(request: Request, job_id: JobId) -> Response:
    """A job's request, with any seed that was chosen for it. Sent again, it gives the same result."""
    service = service_of(request)
    _check_id(job_id)
    request_json = await service.store(service.jobs.read_request, owner_of(request), job_id)
    if request_json is None:
        raise not_found("job")
    return Response(request_json, media_type=JSON)


async def _id_of_job_to_follow(request: Request, job_id: JobId) -> str:
    """Check a job before its stream of events starts, since the status code cannot be changed afterwards."""
    await _read_job(service_of(request), owner_of(request), job_id, with_result=False)
    if request.headers.get("last-event-id") == _LAST_EVENT_ID:
        raise HTTPException(204)  # This is the answer that tells a browser's EventSource not to reconnect.
    return job_id


@router.get(
    "/{id}/events",
    summary="Follow a job's progress",
    response_class=EventSourceResponse,
    responses={204: {"description": "`Last-Event-ID` says that the last event has been seen."}},
)
async def follow_job(
    request: Request, job_id: Annotated[str, Depends(_id_of_job_to_follow)]
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: the job as JSON whenever it changes. The last has its result, and ends the stream."""
    last_sent = None
    with suppress(StoreError, ProblemError):  # The stream just ends, and a client that reconnects is given the reason.
        async with aclosing(_watch_job(service_of(request), owner_of(request), job_id, float("inf"))) as states:
            async for summary, result in states:
                status_and_progress = (summary.status, summary.progress)
                if status_and_progress == last_sent:
                    continue
                last_sent = status_and_progress
                event_id = None if summary.status in UNFINISHED else _LAST_EVENT_ID
                yield ServerSentEvent(raw_data=job_json(summary, result).decode(), id=event_id)
