"""Jobs in Redis, as the API sees them: submit, read, list and cancel. tasks.py has the workers' side.

Reads go straight to a job's hash, and every change is a call of jobs.lua, which explains the life of a job. A job's
work is divided into *chunks*, each of which is one Celery task. Some jobs then go on in *rounds* of further chunks.
Each job belongs to an *owner*, the holder of an API key. To any other owner it looks as if it did not exist.

The *ledger* is the record in Redis of every job and task. The *engine version* identifies the code that decides
results, and a job runs only on workers that have the same one. A `Retry` (`retries.py`) recognises a request that is
sent again.
"""

import datetime
import json
import math
import secrets
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import redis

from epigas.schema.jobs import JobList, JobSummary
from epigas.settings import Settings
from epigas.store.cache import cache_key
from epigas.store.connection import FORMAT, Scripts, flatten
from epigas.store.queue import LONG, SHORT
from epigas.store.retries import Retry
from epigas.version import engine

# These are chosen by judgement.
# Work that is estimated at up to this may run on the short queue. More would make the smallest jobs wait behind it.
_MAX_SHORT_SECONDS = 1.0
# A job fails once it has used this multiple of EPIGAS_MAX_JOB_SECONDS, which leaves room for an estimate to be low.
_WORK_ALLOWANCE_FACTOR = 2
# What a job's small fields count against its owner's quota.
_RECORD_OVERHEAD_BYTES = 1000

_SUMMARY_FIELDS = ("owner", "kind", "status", "progress", "created", "expires", "ttl", "error")


def job_key(job_id: str) -> str:
    return f"epigas:job:{job_id}"


@dataclass(frozen=True)
class NewJob:
    """A request that has been checked and planned, and is ready to be submitted."""

    kind: str
    request: str  # JSON as the workers read it, with its seed filled in and any dataset's counts inlined
    original_request: str  # JSON as it came, for a kind whose `request` has another form; otherwise empty
    identity: str  # a hash that is equal for requests with the same result
    chunks: int  # in the first round
    units_per_chunk: int  # a unit is a run, a point of a sweep, or the like
    seconds: float  # the estimated work of the whole job, on one core
    first_round_share: float = 1.0  # of `seconds`; under 1 if further rounds follow


@dataclass(frozen=True)
class Submission:
    """What became of a submitted job. Only an accepted or a cached one has been stored."""

    outcome: str  # "accepted", "cached", "too many" (open jobs) or "too large" (for the owner's quota)
    job_id: str


class JobState(NamedTuple):
    """A job as it stood when it was read."""

    summary: JobSummary
    result: bytes | None  # JSON, if the job has succeeded and its result was asked for


class WorkerStatus(NamedTuple):
    """Whether jobs can run: the number of live worker processes, and the queues that none of them serves."""

    workers: int
    unserved_queues: list[str]


@dataclass(frozen=True)
class Census:
    """The state of the whole service, for /metrics."""

    workers: int  # live processes of this engine version
    waiting_tasks: int
    running_tasks: int
    cache_bytes: int
    event_counts: dict[str, int]  # by "KIND:STATUS" for jobs, and "lease:expired"
    work_seconds: dict[str, float]  # that open jobs still need, by queue


class Jobs:
    """The API's calls on the ledger of jobs. Every method blocks on Redis."""

    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._redis = client
        self._settings = settings
        self._limits_json = settings.limits.model_dump_json()
        self._scripts = Scripts(client)

    def submit(self, owner: str, job: NewJob, retry: Retry) -> Submission:
        """Record a job and make its first tasks ready. They reach Celery at the next `Sender.send_due`."""
        size = len(job.request) + len(job.original_request) + _RECORD_OVERHEAD_BYTES
        reply = self._scripts(
            "submit",
            secrets.token_hex(12),
            owner,
            retry.key,
            retry.fingerprint,
            self._settings.max_open_jobs,
            self._settings.max_stored_bytes,
            size,
            cache_key(owner, job.kind, job.identity),
            *flatten(self._stored_fields(job)),
        )
        return _parse_submission(*reply)

    def _stored_fields(self, job: NewJob) -> dict[str, object]:
        """Give the fields of a job's hash. Their names are part of the stored format, and so cannot change.

        They include the API's limits on a request's size and cost, so that every worker applies the same ones.
        """
        is_short = job.first_round_share == 1 and job.seconds <= _MAX_SHORT_SECONDS
        seconds_per_chunk = job.seconds * job.first_round_share / job.chunks
        return {
            "format": FORMAT,
            "kind": job.kind,
            "engine": engine(),
            "request": job.request,
            "written": job.original_request,
            "limits": self._limits_json,
            "chunks": job.chunks,
            "opening": job.first_round_share,
            "per_chunk": job.units_per_chunk,
            "seconds": job.seconds,
            "queue": SHORT if is_short else LONG,
            "brief_tasks": int(seconds_per_chunk <= _MAX_SHORT_SECONDS),  # 1 if its tasks may borrow the short queue
            "allowance": _WORK_ALLOWANCE_FACTOR * self._settings.max_job_seconds,
            "ttl": math.ceil(self._settings.job_ttl_seconds * 1000),
            "cache_bytes": self._settings.cache_bytes,
        }

    def find_earlier(self, retry: Retry) -> Submission | None:
        """Return the job that an idempotency key has started, if it is still there.

        Raises InputError if the key was used for another request.
        """
        reply = self._scripts("find_earlier_job", retry.key, retry.fingerprint)
        return _parse_submission(*reply) if reply else None

    def read_request(self, owner: str, job_id: str) -> bytes | None:
        """Return a job's request as JSON that can be submitted again, or None if this owner has no such job."""
        values: Any = self._redis.hmget(job_key(job_id), ["owner", "kind", "written", "request"])
        stored_owner, kind, original_request, request = values
        if stored_owner != owner.encode():
            return None
        if kind == b"fit" and not original_request:
            # The first release kept only the workers' form, which has one field that a request may not.
            fields = json.loads(request)
            fields.pop("notices", None)
            return json.dumps(fields).encode()
        return bytes(original_request or request)

    def read(self, owner: str, job_id: str, with_result: bool = True) -> JobState | None:
        """Return a job's state, or None if this owner has no such job."""
        names = list(_SUMMARY_FIELDS)
        if with_result:
            names.append("result")
        values: Any = self._redis.hmget(job_key(job_id), names)
        fields = dict(zip(names, values, strict=True))
        summary = _parse_summary(owner, job_id, fields)
        return None if summary is None else JobState(summary, fields.get("result"))

    def list_page(
        self, owner: str, offset: int, limit: int, statuses: Collection[str], kinds: Collection[str]
    ) -> JobList:
        """List up to `limit` of an owner's jobs, newest first, after skipping `offset`. An empty filter allows all."""
        # This call also takes expired jobs off the owner's list, so it is made even if there is a filter.
        total, job_ids = self._scripts("list_jobs", owner, offset, offset + limit - 1)
        if statuses or kinds:
            matching_ids = self._matching_ids(owner, statuses, kinds)
            total = len(matching_ids)
            job_ids = matching_ids[offset : offset + limit]

        with self._redis.pipeline(transaction=False) as pipeline:
            for job_id in job_ids:
                pipeline.hmget(job_key(job_id.decode()), list(_SUMMARY_FIELDS))
            replies = pipeline.execute()
        summaries = []
        for job_id, values in zip(job_ids, replies, strict=True):
            summary = _parse_summary(owner, job_id.decode(), dict(zip(_SUMMARY_FIELDS, values, strict=True)))
            if summary is not None:  # A job may have gone since it was listed.
                summaries.append(summary)
        return JobList(jobs=summaries, total=total)

    def _matching_ids(self, owner: str, statuses: Collection[str], kinds: Collection[str]) -> list[bytes]:
        """Find all of an owner's jobs that pass the filters, a batch at a time so that Redis is never held up."""
        job_ids = []
        cursor = "+inf"  # The scan starts from the newest job.
        while cursor:
            batch, cursor = self._scripts("scan_jobs", owner, cursor)
            for job_id, status, kind in batch:
                status_matches = not statuses or status.decode() in statuses
                kind_matches = not kinds or kind.decode() in kinds
                if status_matches and kind_matches:
                    job_ids.append(job_id)
        return job_ids

    def cancel(self, owner: str, job_id: str, purge: bool = False) -> None:
        """Cancel a job if it is open. With `purge`, also delete it and its cached result."""
        self._scripts("cancel", job_id, owner, int(purge))

    def worker_hosts(self) -> set[str]:
        """Return the names of the machines that have a live worker process, which is itself named HOST:TOKEN."""
        return {name.decode().rpartition(":")[0] for name in self._scripts("live_workers", engine())}

    def check(self) -> WorkerStatus:
        """Say whether jobs can run. It tries a write, and so raises StoreError if Redis cannot take one."""
        workers, unserved_queues = self._scripts("check", engine())
        return WorkerStatus(workers, [name.decode() for name in unserved_queues])

    def census(self) -> Census:
        """Count the workers, the tasks and the outstanding work of the whole service."""
        workers, waiting_tasks, running_tasks, cache_bytes, counts, seconds = self._scripts("census", engine())
        return Census(
            workers=workers,
            waiting_tasks=waiting_tasks,
            running_tasks=running_tasks,
            cache_bytes=int(cache_bytes),
            event_counts={name: int(count) for name, count in _unflatten(counts).items()},
            work_seconds={queue: float(left) for queue, left in _unflatten(seconds).items()},
        )

    def adopt(self, new_owners: Mapping[str, str]) -> None:
        """Give all the jobs and datasets of some owners to others. `new_owners` maps each old owner to its new one."""
        if not new_owners:
            return
        while True:
            moved = self._scripts("adopt", *flatten(new_owners))  # It moves one batch.
            if not moved:
                return


def _unflatten(names_and_values: list[bytes]) -> dict[str, bytes]:
    """Make a dict of a reply that lists names and values in turn."""
    names = [name.decode() for name in names_and_values[::2]]
    return dict(zip(names, names_and_values[1::2], strict=True))


def _parse_submission(outcome: bytes, job_id: bytes) -> Submission:
    if outcome == b"conflict":
        raise Retry.conflict()
    return Submission(outcome.decode(), job_id.decode())


def _parse_summary(owner: str, job_id: str, fields: Mapping[str, Any]) -> JobSummary | None:
    """Make a summary from the fields of a job's hash. Returns None if the job is gone, or is another owner's."""
    if fields["owner"] != owner.encode():
        return None
    # A job's time to live starts when it ends, so an open job shows the expiry that it would have if it ended now.
    expires_at_ms = fields["expires"] or 1000 * int(time.time()) + int(fields["ttl"])
    return JobSummary(
        id=job_id,
        kind=fields["kind"].decode(),
        status=fields["status"].decode(),
        progress=float(fields["progress"]),
        created_at=_datetime_of(fields["created"]),
        expires_at=_datetime_of(expires_at_ms),
        error=json.loads(fields["error"]) if fields["error"] else None,
    )


def _datetime_of(unix_milliseconds: bytes | float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(float(unix_milliseconds) / 1000, datetime.UTC)
