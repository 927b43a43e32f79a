"""The shape of every job: plan its chunks, run each one, merge them in order, perhaps go round again, and finish."""

import hashlib
import math
import secrets
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, NamedTuple, TypeVar, cast

from pydantic import BaseModel
from pydantic_core import to_json

from epigas.limits import Limits
from epigas.schema.sensitivities import SensitivityRequest
from epigas.schema.simulation import Sampling
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, merge
from epigas.system.fingerprint import fingerprint

_Result = TypeVar("_Result", bound=BaseModel)
_Sampling = TypeVar("_Sampling", bound=Sampling | SensitivityRequest)

CHUNK_SECONDS = 0.3


class Round(NamedTuple):
    """Further chunks, whose work depends on all that came before."""

    chunks: int  # 0 once the job can be finished
    brief: ChunkResult  # what each of them starts from
    carried: ChunkResult  # the total so far, into which they are merged
    shares: tuple[float, float]  # of the job, before and after them


class Plan(ABC, Generic[_Result]):
    """A job's work. Making a plan checks its request. It depends on nothing else, so all workers make the same one."""

    request: BaseModel  # with any seed filled in
    identity: str  # equal for requests with the same result
    seconds: float  # the estimated work
    units: int  # the pieces of work that the chunks divide: runs, points, starts, filters or forecast origins
    per_chunk: int
    opening = 1.0  # the share of the job that its first chunks are, where rounds follow them

    @property
    def chunks(self) -> int:
        return math.ceil(self.units / self.per_chunk)

    def divide(
        self, units: int, seconds_each: float, limits: Limits, pointer: str, remedy: str, least: int = 1
    ) -> None:
        """Check the estimated work against its limit, and divide the units into chunks of about `CHUNK_SECONDS`."""
        self.units, self.seconds = units, units * seconds_each
        limits.check("max_job_seconds", self.seconds, pointer, "The estimated work in seconds", remedy)
        # A power of two, so that the last bits of an estimate cannot change the chunks.
        self.per_chunk = 1 << max(0, round(math.log2(max(least, CHUNK_SECONDS / seconds_each))))

    def span(self, chunk: int) -> range:
        return range(chunk * self.per_chunk, min(self.units, (chunk + 1) * self.per_chunk))

    @abstractmethod
    def run(self, chunk: int, progress: Progress) -> ChunkResult: ...

    def next_round(self, total: ChunkResult, progress: Progress) -> Round:
        """What follows once every chunk so far has been merged."""
        return Round(0, {}, total, (1, 1))

    def run_in_round(self, brief: ChunkResult, chunk: int, progress: Progress) -> ChunkResult:
        """One of a round's chunks, counted from 0."""
        raise NotImplementedError

    @abstractmethod
    def finish(self, total: ChunkResult, progress: Progress) -> _Result: ...

    def finish_as_json(self, total: ChunkResult, progress: Progress) -> bytes:
        return to_json(self.finish(total, progress))

    def execute(self, on_progress: Callable[[float], object] | None = None) -> _Result:
        """Do the whole job in this process. A thread does the work, so that Ctrl-C can stop a kernel."""
        progress, chunk, now = Progress(), 0, Round(self.chunks, {}, {}, (0, self.opening))
        reported = 0.0
        answer: Future[_Result] = Future()

        @progress.over_solves()
        def work() -> None:
            nonlocal chunk, now
            try:
                while now.chunks:
                    total = now.carried
                    for chunk in range(now.chunks):
                        progress.restart()
                        part = self.run_in_round(now.brief, chunk, progress) if now.brief else self.run(chunk, progress)
                        total = merge(total, part)
                    following = self.next_round(total, progress)
                    progress.restart()
                    chunk, now = 0, following
                answer.set_result(self.finish(now.carried, progress))
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            while not wait([answer], 0.1).done:
                if on_progress:
                    (before, after), done = now.shares, (chunk + progress.share) / max(1, now.chunks)
                    reported = max(reported, min(0.99, before + (after - before) * done))
                    on_progress(reported)
        finally:
            progress.stop()
        if on_progress and not answer.exception():
            on_progress(1.0)
        return answer.result()


def with_seed(request: _Sampling, limits: Limits) -> tuple[_Sampling, int]:
    limits.check("max_runs", request.runs, "/runs", "runs", "Ask for fewer.")
    seed = secrets.randbits(48) if request.seed is None else request.seed
    return cast(_Sampling, request.model_copy(update={"seed": seed})), seed


def identify(*parts: object) -> str:
    """A cache key for some plain data."""
    return hashlib.blake2b(fingerprint(*parts), digest_size=20).hexdigest()
