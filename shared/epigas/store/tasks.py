"""Jobs in Redis, as a worker sees them: claim a task, keep its lease, and hand in what it made.

A job's work is divided into numbered *chunks*. A task either runs one chunk and commits its packed result, which is
called a *part*, or merges the waiting parts, in order, into the job's running *total*. The last merge ends the job, or
opens a *round* of further chunks. A worker holds a task by a *lease*, which runs out unless it is renewed, and the task
then goes to another worker. The changes are made by tasks.lua and workers.lua, and each is safe to repeat.

The *ledger* is the record in Redis of every job and task. `engine()` identifies the code that decides results, so that
a worker takes only the jobs of an API with the same code.
"""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import redis

from epigas.limits import Limits
from epigas.schema.problem import Problem
from epigas.store.connection import Scripts
from epigas.store.jobs import job_key
from epigas.store.queue import key_prefix
from epigas.version import engine


@dataclass(frozen=True)
class Task:
    """A task that this process has claimed."""

    job_id: str
    chunk: int | None  # None for a merge
    holder: str  # a random token, which tells this claim from any other of the same task

    @property
    def name(self) -> str:
        """The task's name in Redis: JOB:CHUNK or JOB:merge."""
        step = "merge" if self.chunk is None else self.chunk
        return f"{self.job_id}:{step}"


@dataclass(frozen=True)
class JobSpec:
    """What a worker needs in order to make the same plan of a job as the API did."""

    kind: str
    request: bytes  # JSON
    limits: Limits
    units_per_chunk: int  # a unit is a run, a point of a sweep, or the like


class MergeableChunks(NamedTuple):
    """The chunks whose parts can be merged next, and whether they are the last of their round."""

    chunks: range
    ends_round: bool


class CurrentRound(NamedTuple):
    """A round after a job's first: the number of its first chunk, and the packed state that its chunks start from."""

    first_chunk: int
    start_state: bytes


def _work_key(job_id: str) -> str:
    """Name the hash of a job's work in progress, whose fields jobs.lua lists."""
    return f"{job_key(job_id)}:work"


class Tasks:
    """A worker's calls on the ledger of jobs and tasks. Every method blocks on Redis."""

    def __init__(self, client: redis.Redis, lease_seconds: float) -> None:
        self._redis = client
        self._lease_ms = round(lease_seconds * 1000)
        self._scripts = Scripts(client)

    def claim(self, job_id: str, chunk: int | None) -> Task | None:
        """Take a task's lease. Returns None if the message that named it is a repeat, or its job has ended."""
        task = Task(job_id, chunk, holder=secrets.token_hex(8))
        claimed = self._scripts("claim", engine(), task.name, task.holder, self._lease_ms)
        return task if claimed else None

    def renew(self, task: Task, fraction_done: float, seconds_to_charge: float, seconds_running: float) -> bool:
        """Extend a task's lease, report its progress, and charge its job for the work since the last renewal.

        Returns False if the task should stop: its job has ended, or it is another worker's, or it has run for too long
        on the short queue.
        """
        arguments = (task.name, task.holder, self._lease_ms, fraction_done, seconds_to_charge, seconds_running)
        return bool(self._scripts("renew", *arguments))

    def give_back(self, task: Task) -> None:
        """Give up an unfinished task, so that it can run again without waiting for its lease to end."""
        self._scripts("give_back", task.name, task.holder)

    def read_spec(self, job_id: str) -> JobSpec | None:
        """Return what a job asks for, or None if the job is gone."""
        values: Any = self._redis.hmget(job_key(job_id), ["kind", "request", "limits", "per_chunk"])
        kind, request, limits, units_per_chunk = values
        if not kind:
            return None
        return JobSpec(kind.decode(), request, Limits.model_validate_json(limits), int(units_per_chunk))

    def read_round(self, job_id: str) -> CurrentRound | None:
        """Return a job's current round, or None if the job is in its first round or has ended."""
        values: Any = self._redis.hmget(_work_key(job_id), ["first", "brief"])  # "brief" is the start state's field.
        first_chunk, start_state = values
        return None if first_chunk is None else CurrentRound(int(first_chunk), start_state)

    def read_part(self, job_id: str, chunk: int | None) -> bytes | None:
        """Return a chunk's part, or for a chunk of None the total so far. Returns None if it is not there."""
        field = "total" if chunk is None else f"part:{chunk}"
        packed: Any = self._redis.hget(_work_key(job_id), field)
        return None if packed is None else bytes(packed)

    def commit(self, task: Task, part: bytes) -> None:
        """Store a chunk's part, unless another run of the same chunk has done so."""
        self._scripts("commit", task.name, part)

    def mergeable_chunks(self, job_id: str) -> MergeableChunks:
        first, count, round_end = self._scripts("mergeable_chunks", job_id)
        chunks = range(first, first + count)
        return MergeableChunks(chunks, ends_round=count > 0 and chunks.stop == round_end)

    def fold(self, job_id: str, chunks: range, total: bytes) -> None:
        """Replace the parts of some chunks by the total that includes them."""
        self._scripts("fold", job_id, chunks.start, len(chunks), total)

    def open_round(
        self,
        job_id: str,
        chunks: range,
        total: bytes,
        round_chunks: int,
        start_state: bytes,
        progress_range: tuple[float, float],
    ) -> None:
        """Do as `fold` does, and in the same step add `round_chunks` further chunks that start from `start_state`.

        `progress_range` is the job's progress before and after them.
        """
        before, after = progress_range
        self._scripts(
            "fold", job_id, chunks.start, len(chunks), total, round_chunks, start_state, float(before), float(after)
        )

    def succeed(self, job_id: str, result: bytes) -> bool:
        """End a job with its result. Returns False if it had ended, or if the result is beyond its owner's quota."""
        return bool(self._scripts("succeed", job_id, result))

    def fail(self, job_id: str, problem: Problem) -> None:
        """End a job with an error, unless it has ended already."""
        self._scripts("fail", job_id, problem.model_dump_json())

    def clear_cache(self) -> None:
        """Drop every cached result, to make room in a Redis that is full."""
        self._scripts("clear_cache")

    def sweep(self, worker: str, roles: Sequence[str]) -> None:
        """Say that a worker process is alive, and take back the tasks of dead ones and of lost messages.

        `roles` are the queues that it serves, and also "spare" if it is kept for short jobs.
        """
        self._scripts("sweep", engine(), worker, ",".join(roles), key_prefix())

    def leave(self, worker: str, roles: Sequence[str]) -> None:
        """Say that a worker process is shutting down, so that no more tasks are sent on its account."""
        self._scripts("leave", engine(), worker, ",".join(roles))
