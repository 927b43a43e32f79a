"""Carrying out one task of a job, while a second thread keeps its lease. process.py calls this for each Celery message.

A job's *plan* divides its work into numbered *chunks*, and every worker makes the same plan from the stored request. A
task either runs one chunk and commits its result, which is called a *part*, or merges the waiting parts, in order, into
the job's *total*. After the last merge, the plan either finishes the job or opens a *round* of further chunks.

A *lease* is the right to run a task for a few seconds more. If this process dies, its lease runs out, and the store
gives the task to another. Each renewal also reports progress, and learns whether the job has been cancelled.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

from epigas.analyses.plan import Plan
from epigas.analyses.registry import JOBS
from epigas.errors import InputError
from epigas.logs import log_event
from epigas.schema.problem import invalid_request_problem, problem
from epigas.solvers.progress import Interrupted, Progress
from epigas.store.connection import StoreError, StoreFullError
from epigas.store.tasks import Task, Tasks
from epigas.summaries.chunks import ChunkResult, merge, pack, unpack
from epigas_worker.memory import release_freed_memory
from epigas_worker.watchdog import exit_for_stuck_task

_T = TypeVar("_T")

# These are chosen by judgement.
# The time between renewals of a lease, and between tries of a failed command. A shorter one would notice a cancellation
# sooner, and call Redis more often.
_TICK_SECONDS = 0.2
# A task that has been asked to stop gets this many ticks to do so, before its process is ended.
_TICKS_TO_STOP = 25
# Around a part above this size, the memory that is kept for reuse is released first, to lower the process's peak.
_LARGE_PART_BYTES = 1 << 24
# A full Redis may refuse a result for this long before the job fails. Other jobs may free memory meanwhile.
_FULL_REDIS_SECONDS = 15
# The tasks of a few jobs may reach a process in turn, and each plan holds memory.
_CACHED_PLANS = 4

_log = logging.getLogger("epigas.worker")


class Runner:
    """Runs one task at a time.

    `is_stopping` says whether this process is shutting down. A job fails if one of its tasks gives no sign of life for
    `stall_seconds`.
    """

    def __init__(self, tasks: Tasks, is_stopping: Callable[[], bool], stall_seconds: float) -> None:
        self._tasks = tasks
        self._is_stopping = is_stopping
        self._stall_seconds = stall_seconds
        self._cached_plan = lru_cache(maxsize=_CACHED_PLANS)(self._make_plan)

    def run(self, job_id: str, chunk: int | None) -> str:
        """Claim and run a chunk, or a merge if `chunk` is None. Returns what became of it, for Celery's log."""
        try:
            task = None if self._is_stopping() else self._tasks.claim(job_id, chunk)
            if task is None:
                return "not needed"
            return self._run_under_lease(task)
        except (StoreError, Interrupted):
            return "left for another try"

    def _run_under_lease(self, task: Task) -> str:
        """Run a claimed task, and turn any error of its own into the failure of its job."""
        progress = Progress()
        task_ended = threading.Event()
        threading.Thread(target=self._keep_lease, args=(task, progress, task_ended), daemon=True).start()
        try:
            self._plan_and_work(task, progress)
            return "done"
        except Interrupted:
            self._tasks.give_back(task)
            return "stopped"
        except InputError as error:
            self._retry(progress, self._tasks.fail, task.job_id, invalid_request_problem(error))
        except StoreFullError:
            detail = "Redis is out of memory. Delete jobs or datasets, or raise its maxmemory, and submit again."
            self._tasks.fail(task.job_id, problem(503, "storage-full", detail))
        except StoreError:
            raise  # The job is not at fault. The lease will run out, and the task will be sent again.
        except Exception as error:
            log_event(_log, "task crashed", logging.ERROR, job_id=task.job_id, task=task.name)
            detail = f"epigas failed with {type(error).__name__}. The worker's log has the details under this job's id."
            self._tasks.fail(task.job_id, problem(500, "internal-error", detail))
        finally:
            task_ended.set()
        return "failed"

    def _keep_lease(self, task: Task, progress: Progress, task_ended: threading.Event) -> None:
        """Renew a task's lease at every tick, and stop the task if it stalls or is no longer wanted.

        It runs in a thread beside the task, whose numba routines release the GIL. It counts ticks and does not read the
        clock, so that a task is not blamed for the time that its whole process was frozen.
        """
        last_heartbeat = 0.0
        seconds_silent = 0.0
        seconds_running = 0.0
        while not task_ended.wait(_TICK_SECONDS):
            # The heartbeat is a counter that working code keeps raising. It is 0 during planning, which is not taken
            # for silence: the API has made the same plan, and the job's allowance of work bounds it.
            heartbeat = progress.heartbeat
            if heartbeat > 0 and heartbeat == last_heartbeat:
                seconds_silent += _TICK_SECONDS
            else:
                seconds_silent = 0.0
            last_heartbeat = heartbeat

            # Each renewal charges the time used to the job, which fails if it exceeds its allowance. On average a task
            # ends half a tick after its last renewal, so the first renewal charges for that too.
            seconds_to_charge = 1.5 * _TICK_SECONDS if seconds_running == 0 else _TICK_SECONDS
            seconds_running += _TICK_SECONDS

            with suppress(StoreError):  # While Redis is away, the task goes on.
                if seconds_silent > self._stall_seconds:
                    self._fail_as_stalled(task)
                    exit_for_stuck_task(task)
                carry_on = not self._is_stopping() and self._tasks.renew(
                    task, progress.share, seconds_to_charge, seconds_running
                )
                if not carry_on:
                    _stop_task(task, progress, task_ended)
                    return

    def _fail_as_stalled(self, task: Task) -> None:
        detail = (
            f"A part of this job gave no sign of life for {self._stall_seconds:g} seconds "
            "(EPIGAS_STALL_SECONDS). The worker's log has the details under this job's id."
        )
        self._tasks.fail(task.job_id, problem(500, "task-stalled", detail))

    def _make_plan(self, job_id: str) -> Plan[Any]:
        spec = self._tasks.read_spec(job_id)
        if spec is None:
            raise Interrupted  # The job has been deleted.
        analysis = JOBS[spec.kind]
        plan = analysis.make_plan(analysis.read_stored(spec.request), spec.limits)
        # The API's division into chunks is kept, since an estimate from a trial solve may differ between processors.
        plan.per_chunk = spec.units_per_chunk
        return plan

    def _plan_and_work(self, task: Task, progress: Progress) -> None:
        started = time.monotonic()
        plan = self._cached_plan(task.job_id)
        progress.check()  # This is the first heartbeat. It raises Interrupted if the task has been asked to stop.
        with progress.watching_solves():
            self._work_and_hand_in(plan, task, progress)
        seconds = round(time.monotonic() - started, 3)
        log_event(_log, "task done", logging.DEBUG, job_id=task.job_id, task=task.name, seconds=seconds)

    def _work_and_hand_in(self, plan: Plan[Any], task: Task, progress: Progress) -> None:
        """Run a chunk or a merge, and store what comes of it: a part, a total, a new round or the job's result.

        The steps share this one function so that `result`, which may be large, has one reference and can be freed.
        """
        job_id = task.job_id
        if task.chunk is None:
            merged_chunks, ends_round = self._retry(progress, self._tasks.mergeable_chunks, job_id)
            result = self._merge_parts(job_id, merged_chunks, progress)
        else:
            result = self._run_chunk(plan, job_id, task.chunk, progress)
            # A job that is one chunk in all needs no merge, and is finished by the same task.
            ends_round = plan.chunks == 1 and plan.first_round_share == 1

        if ends_round:
            round_chunks, start_state, result, progress_range = plan.next_round(result, progress)
            if round_chunks:
                new_round = (pack(result), round_chunks, pack(start_state), progress_range)
                self._retry(progress, self._tasks.open_round, job_id, merged_chunks, *new_round)
            else:
                self._finish_job(plan, job_id, result, progress)
            return

        packed = pack(result)
        del result  # Sending the packed form makes further copies, so the room is needed.
        if len(packed) > _LARGE_PART_BYTES:
            release_freed_memory()
        if task.chunk is None:
            self._retry(progress, self._tasks.fold, job_id, merged_chunks, packed)
        else:
            self._retry(progress, self._tasks.commit, task, packed)

    def _run_chunk(self, plan: Plan[Any], job_id: str, chunk: int, progress: Progress) -> ChunkResult:
        """Run a chunk of the first round from the plan alone, or one of a later round from that round's state."""
        if chunk < plan.chunks:
            return plan.run(chunk, progress)
        current_round = self._retry(progress, self._tasks.read_round, job_id)
        if current_round is None or chunk < current_round.first_chunk:
            raise Interrupted  # The job has ended, or another worker did this chunk first.
        return plan.run_in_round(unpack(current_round.start_state), chunk - current_round.first_chunk, progress)

    def _merge_parts(self, job_id: str, chunks: range, progress: Progress) -> ChunkResult:
        """Merge the parts of some chunks onto the job's total so far, reading one at a time to bound the memory."""
        sources: list[int | None] = list(chunks)
        if chunks.start > 0:
            sources.insert(0, None)  # None reads the stored total of the earlier chunks.
        total: ChunkResult = {}
        for source in sources:
            progress.check()
            packed = self._retry(progress, self._tasks.read_part, job_id, source)
            if packed is None:
                raise Interrupted  # The job has ended, or another worker merged these first.
            if len(packed) > _LARGE_PART_BYTES:
                release_freed_memory()  # What chunks left for reuse is in pieces too small for a merge.
            total = merge(total, unpack(packed))
            del packed  # It may be large, so it goes before the next is read.
        return total

    def _finish_job(self, plan: Plan[Any], job_id: str, total: ChunkResult, progress: Progress) -> None:
        result_json = plan.finish_as_json(total, progress)
        stored = self._retry(progress, self._tasks.succeed, job_id, result_json)
        if stored:
            log_event(_log, "job succeeded", job_id=job_id, chunks=plan.chunks)

    def _retry(self, progress: Progress, command: Callable[..., _T], *arguments: object) -> _T:
        """Call the store until it answers, so that finished work is not thrown away.

        A Redis that is away is waited for until the task is stopped. One that stays full raises StoreFullError.
        """
        give_up_at = time.monotonic() + _FULL_REDIS_SECONDS
        while True:
            try:
                return command(*arguments)
            except StoreFullError:
                self._tasks.clear_cache()
                if time.monotonic() > give_up_at:
                    raise
            except StoreError:
                give_up_at = time.monotonic() + _FULL_REDIS_SECONDS  # Time away does not count as time full.
            progress.check()
            time.sleep(_TICK_SECONDS)


def _stop_task(task: Task, progress: Progress, task_ended: threading.Event) -> None:
    """Ask a running task to stop, and end this process if it does not."""
    progress.stop()
    for _ in range(_TICKS_TO_STOP):
        if task_ended.wait(_TICK_SECONDS):
            return
    exit_for_stuck_task(task)
