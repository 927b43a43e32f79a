"""Reading, following and cancelling jobs."""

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
from epigas.errors import InputError, require
from epigas.schema.forecasts import Forecast
from epigas.schema.jobs import OPEN, STATUSES, JobList, JobSummary
from epigas.store.connection import StoreError
from epigas_api.access import owner_of
from epigas_api.formats import CSV_TOO, FORMATS, JSON, respond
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
Found = tuple[JobSummary, bytes | None]


def _union(classes: Iterable[Any]) -> Any:
    return functools.reduce(operator.or_, classes)


# What these routes may answer with, for the OpenAPI file.
Job: Any = Annotated[_union(analysis.job for analysis in JOBS.values()), Field(discriminator="kind")]
JobResult = _union(analysis.result for analysis in JOBS.values())
JobRequest = _union(analysis.request for analysis in JOBS.values())

_POLL_SECONDS = 0.5
_LAST_EVENT = "end"


def job_json(summary: JobSummary, result: bytes | None) -> bytes:
    """The result is spliced in as it was stored, so it is never parsed and its bytes never change."""
    return b'%b,"result":%b}' % (to_json(summary)[:-1], result or b"null")


async def _read(service: Service, owner: str, job_id: str, with_result: bool = True) -> Found:
    found = await service.store(service.jobs.read, owner, job_id, with_result) if job_id.isalnum() else None
    if found is None:
        raise not_found("job")
    return found


async def _states(service: Service, owner: str, job_id: str, seconds: float) -> AsyncGenerator[Found]:
    """The job, again and again, until it ends or the time is up."""
    deadline = time.monotonic() + seconds
    with service.changes.watch(job_id) as changed:
        while True:
            changed.clear()
            found = await _read(service, owner, job_id)
            yield found
            left = deadline - time.monotonic()
            if found[0].status not in OPEN or left <= 0 or service.closing:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left, _POLL_SECONDS)):
                    await changed.wait()


async def wait_for(service: Service, owner: str, job_id: str, seconds: float) -> Found:
    """If Redis goes away during the wait, the last state seen is the answer, so the id is not lost."""
    last = None
    try:
        async for found in _states(service, owner, job_id, seconds):
            last = found
    except StoreError:
        if last is None:
            raise
    assert last is not None
    return last


def _one_of(names: Collection[str]) -> Any:
    return Query(max_length=20, description=f"Only jobs with this: {', '.join(names)}. Repeat it for several.")


@router.get("", summary="List your jobs")
async def list_jobs(
    request: Request,
    limit: Limit = 100,
    offset: Offset = 0,
    status: Annotated[list[str] | None, _one_of(STATUSES)] = None,
    kind: Annotated[list[str] | None, _one_of(JOBS)] = None,
) -> JobList:
    """Your jobs, newest first, without their results."""
    service = service_of(request)
    for name, given, known in (("status", status, STATUSES), ("kind", kind, JOBS)):
        for each in given or ():
            require(f"/{name}", name, each, known)
    return await service.store(service.jobs.page, owner_of(request), offset, limit, status or (), kind or ())


@router.get("/{id}", summary="Read or wait for a job", response_model=Job)
async def get_job(request: Request, job_id: JobId, wait: Wait = 0) -> Response:
    """A job, with its result once it has succeeded."""
    return Response(job_json(*await wait_for(service_of(request), owner_of(request), job_id, wait)), media_type=JSON)


@router.delete("/{id}", summary="Cancel or delete a job", response_model=Job)
async def cancel_job(
    request: Request,
    job_id: JobId,
    purge: Annotated[bool, Query(description="Also forget the job and its cached result.")] = False,
) -> Response:
    """Cancel a job. One that has ended stays as it is, unless it is purged."""
    service, owner = service_of(request), owner_of(request)
    await _read(service, owner, job_id, with_result=False)
    await service.store(service.jobs.cancel, owner, job_id)
    service.send_tasks()
    found = await _read(service, owner, job_id)
    if purge:
        await service.store(service.jobs.cancel, owner, job_id, True)
    return Response(job_json(*found), media_type=JSON)


@router.get(
    "/{id}/result", summary="Read a job's result", response_model=JobResult, responses=CSV_TOO | documented(409)
)
async def get_job_result(
    request: Request,
    job_id: JobId,
    chosen: Annotated[
        Literal["json", "csv", "wide", "hub"] | None,
        Query(alias="format", description=f"{FORMATS} `hub` gives a forecast hub's file."),
    ] = None,
    target: Annotated[
        str | None, Query(min_length=1, max_length=200, description="The hub's name for what is forecast.")
    ] = None,
) -> Response:
    """A job's result alone, as JSON or CSV."""
    if (chosen == "hub") != (target is not None):
        raise InputError("/target", "format=hub and target go together, as in format=hub&target=wk inc flu hosp.")
    summary, result = await _read(service_of(request), owner_of(request), job_id)
    if result is None:
        remedy = f"Wait for it at /v1/jobs/{job_id}?wait=60." if summary.status in OPEN else "Submit it again."
        reason = summary.error.detail if summary.error else remedy
        raise ProblemError(409, "no-result", f"The job's status is {summary.status}. {reason}")
    if target is None:
        return await respond(request, chosen, JOBS[summary.kind].result, result)
    if summary.kind != "forecast":
        raise InputError("/format", f"Only a forecast has a hub's file, and this job is a {summary.kind}. Ask for csv.")
    return await respond(request, "csv", Forecast, result, hub_target=target)


@router.get("/{id}/request", summary="Read a job's request", response_model=JobRequest)
async def get_job_request(request: Request, job_id: JobId) -> Response:
    """A job's request, with any seed that was chosen for it. Sent again, it gives the same result."""
    service = service_of(request)
    found = await service.store(service.jobs.request, owner_of(request), job_id) if job_id.isalnum() else None
    if found is None:
        raise not_found("job")
    return Response(found, media_type=JSON)


async def _existing(request: Request, job_id: JobId) -> str:
    await _read(service_of(request), owner_of(request), job_id, with_result=False)
    if request.headers.get("last-event-id") == _LAST_EVENT:
        raise HTTPException(204)  # the one answer that stops an EventSource from reconnecting
    return job_id


@router.get(
    "/{id}/events",
    summary="Follow a job's progress",
    response_class=EventSourceResponse,
    responses={204: {"description": "`Last-Event-ID` says that the last event has been seen."}},
)
async def follow_job(request: Request, job_id: Annotated[str, Depends(_existing)]) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: the job as JSON whenever it changes. The last has its result, and ends the stream."""
    seen = None
    with suppress(StoreError, ProblemError):  # the stream ends, and reconnecting gives the reason
        async with aclosing(_states(service_of(request), owner_of(request), job_id, float("inf"))) as states:
            async for summary, result in states:
                if seen != (seen := (summary.status, summary.progress)):
                    name = None if summary.status in OPEN else _LAST_EVENT
                    yield ServerSentEvent(raw_data=job_json(summary, result).decode(), id=name)
