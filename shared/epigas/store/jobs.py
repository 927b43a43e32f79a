"""Jobs, as the API sees them: submit, read, list and cancel."""

import datetime
import json
import math
import secrets
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import redis

from epigas.schema.jobs import JobList, JobSummary
from epigas.settings import Settings
from epigas.store.cache import cache_key
from epigas.store.connection import FORMAT, Scripts
from epigas.store.queue import LONG, SHORT
from epigas.store.retries import Retry
from epigas.version import engine

CHANGES = "epigas:changes"
_SHORT_SECONDS = 1.0
_RECORD_BYTES = 1000
_FIELDS = ("owner", "kind", "status", "progress", "created", "expires", "ttl", "error")


def job_key(job_id: str) -> str:
    return f"epigas:job:{job_id}"


def timestamp(milliseconds: bytes | float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(float(milliseconds) / 1000, datetime.UTC)


@dataclass(frozen=True)
class NewJob:
    kind: str
    request: str  # as the workers read it, with its seed filled in and any dataset written out
    written: str  # as it came, for a kind whose `request` has another form; else empty
    identity: str
    chunks: int
    per_chunk: int
    seconds: float
    opening: float = 1.0  # the share of `seconds` that `chunks` take; under 1 if further rounds of chunks follow


@dataclass(frozen=True)
class Submission:
    outcome: str  # accepted, cached, too many or too large
    job_id: str


@dataclass(frozen=True)
class Census:
    workers: int
    ready: int
    leased: int
    cache_bytes: int
    counts: dict[str, int]
    seconds: dict[str, float]  # of work outstanding, in each queue


class Jobs:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._redis, self._settings = client, settings
        self._limits = settings.limits.model_dump_json()
        self._call = Scripts(client)

    def submit(self, owner: str, job: NewJob, retry: Retry) -> Submission:
        settings = self._settings
        fields = {
            "format": FORMAT,
            "kind": job.kind,
            "engine": engine(),
            "request": job.request,
            "written": job.written,
            "limits": self._limits,
            "chunks": job.chunks,
            "opening": job.opening,
            "per_chunk": job.per_chunk,
            "seconds": job.seconds,
            "queue": SHORT if job.opening == 1 and job.seconds <= _SHORT_SECONDS else LONG,
            "brief_tasks": int(job.seconds * job.opening / job.chunks <= _SHORT_SECONDS),
            "allowance": 2 * settings.max_job_seconds,
            "ttl": math.ceil(settings.job_ttl_seconds * 1000),
            "cache_bytes": settings.cache_bytes,
        }
        found = self._call(
            "submit",
            secrets.token_hex(12),
            owner,
            *retry,
            settings.max_open_jobs,
            settings.max_stored_bytes,
            len(job.request) + len(job.written) + _RECORD_BYTES,
            cache_key(owner, job.kind, job.identity),
            *(item for pair in fields.items() for item in pair),
        )
        return _submission(*found)

    def earlier(self, retry: Retry) -> Submission | None:
        """The job that an idempotency key has started, if it is still there."""
        found = self._call("earlier", *retry)
        return _submission(*found) if found else None

    def request(self, owner: str, job_id: str) -> bytes | None:
        values: Any = self._redis.hmget(job_key(job_id), ["owner", "kind", "written", "request"])
        whose, kind, written, request = values
        if whose != owner.encode():
            return None
        if kind == b"fit" and not written:  # the first release kept only the workers' form
            return json.dumps({k: v for k, v in json.loads(request).items() if k != "notices"}).encode()
        return bytes(written or request)

    def read(self, owner: str, job_id: str, with_result: bool = True) -> tuple[JobSummary, bytes | None] | None:
        values: Any = self._redis.hmget(job_key(job_id), [*_FIELDS, *["result"] * with_result])
        summary = _summary(owner, job_id, values)
        return None if summary is None else (summary, values[-1] if with_result else None)

    def page(self, owner: str, offset: int, limit: int, statuses: Collection[str], kinds: Collection[str]) -> JobList:
        total, ids = self._call("list_jobs", owner, offset, offset + limit - 1)
        if statuses or kinds:
            ids, place = [], "+inf"
            while place:  # a little at a time, so that Redis is never held up
                some, place = self._call("scan_jobs", owner, place)
                ids += [
                    job_id
                    for job_id, status, kind in some
                    if (not statuses or status.decode() in statuses) and (not kinds or kind.decode() in kinds)
                ]
            total, ids = len(ids), ids[offset : offset + limit]
        with self._redis.pipeline(transaction=False) as pipeline:
            for job_id in ids:
                pipeline.hmget(job_key(job_id.decode()), list(_FIELDS))
            found = [_summary(owner, i.decode(), values) for i, values in zip(ids, pipeline.execute(), strict=True)]
        return JobList(jobs=[job for job in found if job], total=total)

    def cancel(self, owner: str, job_id: str, purge: bool = False) -> None:
        self._call("cancel", job_id, owner, int(purge))

    def worker_hosts(self) -> set[str]:
        return {name.decode().rpartition(":")[0] for name in self._call("live_workers", engine())}

    def check(self) -> tuple[int, list[str]]:
        """The live worker processes, and the queues that none serves. It fails if Redis cannot write."""
        workers, unserved = self._call("check", engine())
        return workers, [name.decode() for name in unserved]

    def census(self) -> Census:
        workers, ready, leased, size, counts, seconds = self._call("census", engine())
        counted = {name.decode(): int(count) for name, count in zip(counts[::2], counts[1::2], strict=True)}
        left = {name.decode(): float(each) for name, each in zip(seconds[::2], seconds[1::2], strict=True)}
        return Census(workers, ready, leased, int(size), counted, left)

    def adopt(self, successors: Mapping[str, str]) -> None:
        """Give the jobs and datasets of some owners to others."""
        while successors and self._call("adopt", *chain(*successors.items())):
            pass


def _submission(outcome: bytes, job_id: bytes) -> Submission:
    if outcome == b"conflict":
        raise Retry.conflict()
    return Submission(outcome.decode(), job_id.decode())


def _summary(owner: str, job_id: str, values: list[Any]) -> JobSummary | None:
    record = dict(zip(_FIELDS, values, strict=False))
    if record["owner"] != owner.encode():
        return None
    return JobSummary(
        id=job_id,
        kind=record["kind"].decode(),
        status=record["status"].decode(),
        progress=float(record["progress"]),
        created_at=timestamp(record["created"]),
        expires_at=timestamp(record["expires"] or 1000 * int(time.time()) + int(record["ttl"])),
        error=json.loads(record["error"]) if record["error"] else None,
    )
