"""Jobs, as the API sees them: submit, read, list and cancel."""

import datetime
import hashlib
import json
import secrets
import time
from dataclasses import dataclass
from typing import Any

import redis

from epigas.schema.jobs import JobList, JobSummary
from epigas.settings import Settings
from epigas.store.cache import cache_key
from epigas.store.connection import FORMAT, library
from epigas.version import engine

CHANGES = "epigas:changes"
_SMALL_SECONDS = 0.3
_FIELDS = ("owner", "kind", "status", "progress", "created", "expires", "ttl", "error")


def job_key(job_id: str) -> str:
    return f"epigas:job:{job_id}"


def timestamp(milliseconds: bytes | float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(float(milliseconds) / 1000, datetime.UTC)


@dataclass(frozen=True)
class NewJob:
    kind: str
    written: str  # the request as it came, which an idempotency key is checked against
    request: str  # with its seed filled in
    identity: str
    chunks: int
    seconds: float
    opening: float = 1.0  # the share of it that those chunks are, where rounds follow them


@dataclass(frozen=True)
class Submission:
    outcome: str  # accepted, cached, conflict, too many or too large
    job_id: str
    wake_ups: int


@dataclass(frozen=True)
class Census:
    workers: int
    ready: int
    leased: int
    cache_bytes: int
    counts: dict[str, int]


class Jobs:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._redis, self._settings = client, settings
        self._limits = settings.limits.model_dump_json()
        self._script = client.register_script(library("cache", "jobs"))

    def _call(self, *arguments: Any) -> Any:
        return self._script(args=arguments)

    def submit(self, owner: str, job: NewJob, idempotency_key: str | None) -> Submission:
        settings = self._settings
        fields = {
            "format": FORMAT,
            "kind": job.kind,
            "engine": engine(),
            "request": job.request,
            "limits": self._limits,
            "chunks": job.chunks,
            "opening": job.opening,
            "small": int(job.chunks == job.opening == 1 and job.seconds <= _SMALL_SECONDS),
            "allowance": 2 * settings.max_job_seconds,
            "ttl": round(settings.job_ttl_seconds * 1000),
            "cache": cache_key(owner, job.kind, job.identity),
            "cache_bytes": settings.cache_bytes,
        }
        outcome, job_id, wake_ups = self._call(
            "submit",
            secrets.token_hex(12),
            owner,
            f"epigas:owner:{owner}:idempotency:{_hash(idempotency_key)}" if idempotency_key else "",
            _hash(job.kind + job.written),
            settings.max_open_jobs,
            settings.max_stored_bytes,
            *(item for pair in fields.items() for item in pair),
        )
        return Submission(outcome.decode(), job_id.decode(), wake_ups)

    def read(self, owner: str, job_id: str, with_result: bool = True) -> tuple[JobSummary, bytes | None] | None:
        values: Any = self._redis.hmget(job_key(job_id), [*_FIELDS, *["result"] * with_result])
        summary = _summary(owner, job_id, values)
        return None if summary is None else (summary, values[-1] if with_result else None)

    def page(self, owner: str, offset: int, limit: int) -> JobList:
        total, ids = self._call("list", owner, offset, offset + limit - 1)
        with self._redis.pipeline(transaction=False) as pipeline:
            for job_id in ids:
                pipeline.hmget(job_key(job_id.decode()), list(_FIELDS))
            found = [_summary(owner, i.decode(), values) for i, values in zip(ids, pipeline.execute(), strict=True)]
        return JobList(jobs=[job for job in found if job], total=total)

    def cancel(self, owner: str, job_id: str, purge: bool = False) -> None:
        self._call("cancel", job_id, owner, int(purge))

    def worker_hosts(self) -> set[str]:
        return {name.decode().rpartition(":")[0] for name in self._call("live_workers", engine())}

    def census(self) -> Census:
        workers, ready, leased, size, counts = self._call("census", engine())
        counted = {name.decode(): int(count) for name, count in zip(counts[::2], counts[1::2], strict=True)}
        return Census(workers, ready, leased, int(size), counted)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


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
