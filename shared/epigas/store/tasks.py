"""Jobs, as a worker sees them: claim a task, keep its lease, and hand in what it made."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import redis

from epigas.limits import Limits
from epigas.schema.problem import Problem
from epigas.store.connection import Scripts
from epigas.store.jobs import job_key
from epigas.store.queue import key_prefix
from epigas.version import engine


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
    per_chunk: int


class Tasks:
    def __init__(self, client: redis.Redis, lease_seconds: float) -> None:
        self._redis, self._lease, self._call = client, round(lease_seconds * 1000), Scripts(client)

    def claim(self, job_id: str, chunk: int | None) -> Task | None:
        """None if the message that named it is a repeat, or its job has ended."""
        task = Task(job_id, chunk, secrets.token_hex(8))
        return task if self._call("claim", engine(), task.name, task.holder, self._lease) else None

    def order(self, job_id: str) -> Order | None:
        values: Any = self._redis.hmget(job_key(job_id), ["kind", "request", "limits", "per_chunk"])
        kind, request, limits, per_chunk = values
        return Order(kind.decode(), request, Limits.model_validate_json(limits), int(per_chunk)) if kind else None

    def renew(self, task: Task, share: float, newly_spent: float, seconds: float) -> bool:
        """Extend the lease. False if the job has ended, or the task is another worker's or too long for its queue."""
        return bool(self._call("renew", task.name, task.holder, self._lease, share, newly_spent, seconds))

    def give_back(self, task: Task) -> None:
        self._call("give_back", task.name, task.holder)

    def commit(self, task: Task, part: bytes) -> None:
        """Store a chunk's part, once."""
        self._call("commit", task.name, part)

    def waiting(self, job_id: str) -> tuple[range, bool]:
        """The chunks that can be merged next, and whether they are the last of their round."""
        first, count, end = self._call("waiting", job_id)
        return range(first, first + count), count > 0 and first + count == end

    def brief(self, job_id: str) -> tuple[int, bytes] | None:
        """The number of the current round's first chunk, and the packed state that its chunks start from."""
        values: Any = self._redis.hmget(f"{job_key(job_id)}:work", ["first", "brief"])
        return None if values[0] is None else (int(values[0]), values[1])

    def part(self, job_id: str, chunk: int | None) -> bytes | None:
        """A chunk's part, or for None the total of those merged so far."""
        found: Any = self._redis.hget(f"{job_key(job_id)}:work", "total" if chunk is None else f"part:{chunk}")
        return None if found is None else bytes(found)

    def fold(self, job_id: str, chunks: range, total: bytes) -> None:
        """Replace some parts by the total that includes them."""
        self._call("fold", job_id, chunks.start, len(chunks), total)

    def open_round(
        self, job_id: str, chunks: range, carried: bytes, more: int, brief: bytes, shares: tuple[float, float]
    ) -> None:
        """As `fold`, and add further chunks to the job."""
        self._call("fold", job_id, chunks.start, len(chunks), carried, more, brief, *map(float, shares))

    def succeed(self, job_id: str, result: bytes) -> bool:
        """False if the job has ended meanwhile, or its owner has no room for the result."""
        return bool(self._call("succeed", job_id, result))

    def fail(self, job_id: str, problem: Problem) -> None:
        self._call("fail", job_id, problem.model_dump_json())

    def clear_cache(self) -> None:
        self._call("clear_cache")

    def sweep(self, worker: str, roles: Sequence[str]) -> None:
        """Say that a worker process is alive, and take back the tasks of dead ones and of lost messages."""
        self._call("sweep", engine(), worker, ",".join(roles), key_prefix())

    def leave(self, worker: str, roles: Sequence[str]) -> None:
        self._call("leave", engine(), worker, ",".join(roles))
