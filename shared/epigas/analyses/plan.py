"""The base class of every job's *plan*, which says how a long request is divided among workers and put together again.

A plan counts its work in *units*, such as runs or grid points, and groups them into *chunks* of a fraction of a second.
Workers run the chunks in any order, and their results are merged in the chunks' own order. So the answer does not
depend on which workers took part. A plan may then open another *round* of chunks, which start from what the earlier
ones found: that is how MCMC goes on until it converges. At last, it turns the merged result into the answer.

The worker service takes these steps over Celery. `Plan.execute` takes the same ones in a single process.
"""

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

# Chosen by judgement: shorter chunks share the workers more fairly among jobs, and longer ones lose less to queueing.
CHUNK_SECONDS = 0.3
_REPORT_SECONDS = 0.1  # between reports of progress; chosen by judgement, so that a progress bar moves smoothly
_MOST_UNFINISHED_PROGRESS = 0.99  # so that only a finished job shows 100%
_SEED_BITS = 48  # few enough for JavaScript, whose numbers hold 53, to read a seed exactly


class Round(NamedTuple):
    """A further set of chunks, whose work depends on all that came before."""

    chunks: int  # how many there are, which is 0 once the job can be finished
    start_state: ChunkResult  # what each of them starts from
    merged_so_far: ChunkResult  # the result into which theirs are merged
    progress_range: tuple[float, float]  # the share of the job that is done before them, and after them


class Plan(ABC, Generic[_Result]):
    """The work of one job. A subclass checks its request, calls `divide`, and defines `run` and `finish`.

    A plan depends only on the request and the *limits*, which are the operator's bounds on a request's size and cost.
    So every worker makes the same one.
    """

    request: BaseModel  # with any seed filled in
    identity: str  # the cache key, which is equal for requests that have the same result
    seconds: float  # the estimated work
    units: int  # the pieces of work that the chunks divide, such as runs or the points of a sweep
    per_chunk: int  # the units in each chunk but the last
    first_round_share = 1.0  # the share of the job's work that lies in its first round of chunks

    @property
    def chunks(self) -> int:
        """The number of chunks in the first round."""
        return math.ceil(self.units / self.per_chunk)

    def divide(
        self, units: int, seconds_each: float, limits: Limits, pointer: str, remedy: str, least: int = 1
    ) -> None:
        """Divide the units into chunks of about `CHUNK_SECONDS`, or of about `least` units if that is more.

        Work beyond the limit on a job's seconds is refused. The error gives `remedy` as its advice, and names the field
        of the request at the JSON pointer `pointer`, such as "/runs".
        """
        self.units = units
        self.seconds = units * seconds_each
        limits.check("max_job_seconds", self.seconds, pointer, "The estimated work in seconds", remedy)
        ideal_size = max(least, CHUNK_SECONDS / seconds_each)
        # The size is rounded to a power of two, so that the last bits of an estimate cannot change the chunks.
        self.per_chunk = 1 << max(0, round(math.log2(ideal_size)))

    def units_in(self, chunk: int) -> range:
        """The numbers of the units in a chunk."""
        return range(chunk * self.per_chunk, min(self.units, (chunk + 1) * self.per_chunk))

    @abstractmethod
    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Do one chunk of the first round. `progress` records how far it is, and interrupts a cancelled job."""

    def next_round(self, merged: ChunkResult, progress: Progress) -> Round:
        """Decide what follows once every chunk so far has been merged. By default, nothing does."""
        return Round(chunks=0, start_state={}, merged_so_far=merged, progress_range=(1, 1))

    def run_in_round(self, start_state: ChunkResult, chunk: int, progress: Progress) -> ChunkResult:
        """Do one chunk of a later round. Each round counts its chunks from 0."""
        raise NotImplementedError

    @abstractmethod
    def finish(self, merged: ChunkResult, progress: Progress) -> _Result:
        """Turn the merged results of all chunks into the job's answer."""

    def finish_as_json(self, merged: ChunkResult, progress: Progress) -> bytes:
        """The answer as it is stored. A plan may replace this if it can write JSON without building the result."""
        return to_json(self.finish(merged, progress))

    def execute(self, on_progress: Callable[[float], object] | None = None) -> _Result:
        """Do the whole job in this process, and call `on_progress` from time to time with the share that is done.

        Compiled code does not notice Ctrl-C. So another thread does the work, and this one waits and can stop it.
        """
        progress = Progress()
        answer: Future[_Result] = Future()
        # The working thread moves these two on, and this thread reads them to report progress.
        current_round = Round(self.chunks, start_state={}, merged_so_far={}, progress_range=(0, self.first_round_share))
        chunk = 0

        @progress.watching_solves()  # so that stopping `progress` also stops any ODE solve that is under way
        def work() -> None:
            nonlocal chunk, current_round
            try:
                while current_round.chunks:
                    merged = current_round.merged_so_far
                    for chunk in range(current_round.chunks):
                        progress.restart()
                        merged = merge(merged, self._run_chunk_of(current_round, chunk, progress))
                    following_round = self.next_round(merged, progress)
                    progress.restart()
                    chunk = 0
                    current_round = following_round
                answer.set_result(self.finish(current_round.merged_so_far, progress))
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        reported_share = 0.0
        try:
            while not wait([answer], _REPORT_SECONDS).done:
                if on_progress:
                    share = _share_of_job(current_round, chunks_done=chunk + progress.share)
                    reported_share = max(reported_share, min(_MOST_UNFINISHED_PROGRESS, share))
                    on_progress(reported_share)
        finally:
            progress.stop()
        if on_progress and not answer.exception():
            on_progress(1.0)
        return answer.result()

    def _run_chunk_of(self, current_round: Round, chunk: int, progress: Progress) -> ChunkResult:
        is_first_round = not current_round.start_state
        if is_first_round:
            return self.run(chunk, progress)
        return self.run_in_round(current_round.start_state, chunk, progress)


def _share_of_job(current_round: Round, chunks_done: float) -> float:
    """The share of the whole job that is done, once so many of this round's chunks are."""
    before, after = current_round.progress_range
    share_of_round = chunks_done / max(1, current_round.chunks)
    return before + (after - before) * share_of_round


def with_seed(request: _Sampling, limits: Limits) -> tuple[_Sampling, int]:
    """Check the number of runs, and draw a seed if none was given. Returns the request with its seed, and the seed."""
    limits.check("max_runs", request.runs, "/runs", "runs", "Ask for fewer.")
    seed = secrets.randbits(_SEED_BITS) if request.seed is None else request.seed
    return cast(_Sampling, request.model_copy(update={"seed": seed})), seed


def make_cache_key(*inputs: object) -> str:
    """Make a cache key by hashing everything that a result depends on, which must be plain data."""
    return hashlib.blake2b(fingerprint(*inputs), digest_size=20).hexdigest()
