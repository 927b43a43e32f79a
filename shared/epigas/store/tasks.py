"""Jobs, as a worker sees them: claim a task, keep its lease, and hand in what it made."""

import secrets
from dataclasses import dataclass
from typing import Any

import redis

from epigas.limits import Limits
from epigas.schema.problem import Problem
from epigas.store.connection import library
from epigas.store.jobs import job_key
from epigas.store.queue import queue_name
from epigas.version import engine

_PATIENCE_MS = 100  # how long a small job waits for an idle worker before a busy one takes it


@dataclass(frozen=True)
class Task:
    job_id: str
    chunk: int | None  # None for the merging of chunks
    holder: str

    @property
    def name(self) -> str:
        return f"{self.job_id}:{'merge' if self.chunk is None else self.chunk}"


@dataclass(frozen=True)
class Order:
    """What a job asks for."""

    kind: str
    request: bytes
    limits: Limits
    chunks: int


class Tasks:
    def __init__(self, client: redis.Redis, lease_seconds: float) -> None:
        self._redis, self._lease = client, round(lease_seconds * 1000)
        self._script = client.register_script(library("cache", "jobs"))

    def _call(self, *arguments: Any) -> Any:
        return self._script(args=arguments)

    def claim(self, small: bool = False) -> Task | None:
        holder = secrets.token_hex(8)
        name = self._call("claim_small" if small else "claim", engine(), holder, self._lease, _PATIENCE_MS)
        if name is None:
            return None
        job_id, chunk = name.decode().split(":")
        return Task(job_id, None if chunk == "merge" else int(chunk), holder)

    def order(self, job_id: str) -> Order | None:
        values: Any = self._redis.hmget(job_key(job_id), ["kind", "request", "limits", "chunks"])
        kind, request, limits, chunks = values
        return Order(kind.decode(), request, Limits.model_validate_json(limits), int(chunks)) if kind else None

    def renew(self, task: Task, share: float, seconds_spent: float) -> bool:
        """Extend the lease. False if the job has ended, or another worker has taken the task over."""
        return bool(self._call("renew", task.name, task.holder, self._lease, share, seconds_spent))

    def give_back(self, task: Task) -> None:
        self._call("give_back", task.name, task.holder)

    def commit(self, task: Task, part: bytes) -> int:
        """Store a chunk's part, once. Returns how many tasks that made ready."""
        return int(self._call("commit", task.name, part))

    def waiting(self, job_id: str) -> tuple[range, bool]:
        """The chunks that can be merged next, and whether they are the last of their round."""
        first, count, end = self._call("waiting", job_id)
        return range(first, first + count), count > 0 and first + count == end

    def brief(self, job_id: str) -> tuple[int, bytes] | None:
        """The first chunk of the present round, and what its chunks start from."""
        values: Any = self._redis.hmget(f"{job_key(job_id)}:work", ["first", "brief"])
        return None if values[0] is None else (int(values[0]), values[1])

    def part(self, job_id: str, chunk: int | None) -> bytes | None:
        """A chunk's part, or for None the total of those merged so far."""
        found: Any = self._redis.hget(f"{job_key(job_id)}:work", "total" if chunk is None else f"part:{chunk}")
        return None if found is None else bytes(found)

    def fold(self, job_id: str, chunks: range, total: bytes) -> int:
        """Replace some parts by the total that includes them. Returns how many tasks that made ready."""
        return int(self._call("fold", job_id, chunks.start, len(chunks), total))

    def open_round(
        self, job_id: str, chunks: range, carried: bytes, more: int, brief: bytes, shares: tuple[float, float]
    ) -> int:
        """As `fold`, and add further chunks to the job."""
        return int(self._call("fold", job_id, chunks.start, len(chunks), carried, more, brief, *map(float, shares)))

    def succeed(self, job_id: str, result: bytes) -> None:
        self._call("succeed", job_id, result)

    def fail(self, job_id: str, problem: Problem) -> None:
        self._call("fail", job_id, problem.model_dump_json())

    def clear_cache(self) -> None:
        self._call("clear_cache")

    def sweep(self, worker: str) -> tuple[int, int]:
        """Say that a worker is alive, and take back overdue leases. Counts the ready tasks and missing wake-ups."""
        ready, missing = self._call("sweep", engine(), worker, queue_name())
        return ready, missing

    def leave(self, worker: str) -> None:
        self._call("leave", engine(), worker)
