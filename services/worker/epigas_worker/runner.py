"""Carrying out tasks while keeping their leases."""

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
from epigas.schema.problem import invalid, problem
from epigas.solvers.progress import Interrupted, Progress
from epigas.store.connection import StoreError, StoreFullError
from epigas.store.tasks import Task, Tasks
from epigas.summaries.chunks import ChunkResult, merge, pack, unpack
from epigas_worker.memory import release_freed_memory
from epigas_worker.watchdog import abandon

_T = TypeVar("_T")
_TICK = 0.2
_STOPPING_TICKS = 25  # for a task to notice that it should stop
_LARGE_PART = 1 << 24
_FULL_SECONDS = 15  # how long a full Redis may refuse a result before the job fails

_log = logging.getLogger("epigas.worker")


class Runner:
    def __init__(self, tasks: Tasks, stopping: Callable[[], bool], stall_seconds: float) -> None:
        self._tasks, self._stopping, self._stall_seconds = tasks, stopping, stall_seconds
        self._plan = lru_cache(maxsize=4)(self._make_plan)

    def run(self, job_id: str, chunk: int | None) -> str:
        """Carry out a chunk, or for None a merge, and say what became of it."""
        try:
            task = None if self._stopping() else self._tasks.claim(job_id, chunk)
            return self._carry_out(task) if task else "not needed"
        except (StoreError, Interrupted):
            return "left for another try"

    def _carry_out(self, task: Task) -> str:
        progress, done = Progress(), threading.Event()
        threading.Thread(target=self._keep_lease, args=(task, progress, done), daemon=True).start()
        try:
            self._work(task, progress)
            return "done"
        except Interrupted:
            self._tasks.give_back(task)
            return "stopped"
        except InputError as error:
            self._persist(progress, self._tasks.fail, task.job_id, invalid(error))
        except StoreFullError:
            detail = "Redis is out of memory. Delete jobs or datasets, or raise its maxmemory, and submit again."
            self._tasks.fail(task.job_id, problem(503, "storage-full", detail))
        except StoreError:
            raise
        except Exception as error:
            log_event(_log, "task crashed", logging.ERROR, job_id=task.job_id, task=task.name)
            detail = f"epigas failed with {type(error).__name__}. The worker's log has the details under this job's id."
            self._tasks.fail(task.job_id, problem(500, "internal-error", detail))
        finally:
            done.set()
        return "failed"

    def _keep_lease(self, task: Task, progress: Progress, done: threading.Event) -> None:
        """Renew a task's lease, and stop the task if it stalls or is no longer wanted.

        It runs in a thread beside the task, whose kernels release the GIL.
        """
        heartbeat, silence, seconds = 0.0, 0.0, 0.0
        while not done.wait(_TICK):
            # Ticks are counted rather than the clock read, so a process that was frozen is not blamed for it.
            # Planning has no heartbeat, but the API has made the same plan, and the job's allowance bounds it.
            silence = silence + _TICK if 0 < progress.heartbeat == heartbeat else 0.0
            # On average a task ends half a tick after its last renewal, so the first renewal charges for that too.
            heartbeat, spent, seconds = progress.heartbeat, _TICK * (1 if seconds else 1.5), seconds + _TICK
            with suppress(StoreError):
                if silence > self._stall_seconds:
                    detail = (
                        f"A part of this job gave no sign of life for {self._stall_seconds:g} seconds "
                        "(EPIGAS_STALL_SECONDS). The worker's log has the details under this job's id."
                    )
                    self._tasks.fail(task.job_id, problem(500, "task-stalled", detail))
                    abandon(task)
                if self._stopping() or not self._tasks.renew(task, progress.share, spent, seconds):
                    progress.stop()
                    if not any(done.wait(_TICK) for _ in range(_STOPPING_TICKS)):
                        abandon(task)
                    return

    def _make_plan(self, job_id: str) -> Plan[Any]:
        order = self._tasks.order(job_id)
        if order is None:
            raise Interrupted
        analysis = JOBS[order.kind]
        plan = analysis.make_plan(analysis.read_stored(order.request), order.limits)
        plan.per_chunk = order.per_chunk  # an estimate from a trial solve may differ between processors
        return plan

    def _work(self, task: Task, progress: Progress) -> None:
        began, plan = time.monotonic(), self._plan(task.job_id)
        progress.check()
        with progress.over_solves():
            self._follow(plan, task, progress)
        seconds = round(time.monotonic() - began, 3)
        log_event(_log, "task done", logging.DEBUG, job_id=task.job_id, task=task.name, seconds=seconds)

    def _follow(self, plan: Plan[Any], task: Task, progress: Progress) -> None:
        if task.chunk is None:
            chunks, complete = self._persist(progress, self._tasks.waiting, task.job_id)
            total = self._merged(task.job_id, chunks, progress)
        else:
            total, complete = self._run(plan, task.job_id, task.chunk, progress), plan.chunks == plan.opening == 1
        if complete:
            more, brief, total, shares = plan.next_round(total, progress)
            if not more:
                if self._persist(progress, self._tasks.succeed, task.job_id, plan.finish_as_json(total, progress)):
                    log_event(_log, "job succeeded", job_id=task.job_id, chunks=plan.chunks)
                return
            following = (pack(total), more, pack(brief), shares)
            self._persist(progress, self._tasks.open_round, task.job_id, chunks, *following)
            return
        packed = pack(total)
        del total  # sending it makes further copies
        if len(packed) > _LARGE_PART:
            release_freed_memory()
        if task.chunk is None:
            self._persist(progress, self._tasks.fold, task.job_id, chunks, packed)
        else:
            self._persist(progress, self._tasks.commit, task, packed)

    def _run(self, plan: Plan[Any], job_id: str, chunk: int, progress: Progress) -> ChunkResult:
        if chunk < plan.chunks:
            return plan.run(chunk, progress)
        present = self._persist(progress, self._tasks.brief, job_id)
        if present is None or chunk < present[0]:
            raise Interrupted  # the job has ended, or another worker did this chunk first
        return plan.run_in_round(unpack(present[1]), chunk - present[0], progress)

    def _merged(self, job_id: str, chunks: range, progress: Progress) -> ChunkResult:
        total: ChunkResult = {}
        for chunk in [*[None] * (chunks.start > 0), *chunks]:
            progress.check()
            packed = self._persist(progress, self._tasks.part, job_id, chunk)
            if packed is None:
                raise Interrupted  # the job has ended, or another worker merged these first
            if len(packed) > _LARGE_PART:
                release_freed_memory()  # what chunks left for reuse is in pieces too small for a merge
            total = merge(total, unpack(packed))
            del packed  # which may be large
        return total

    def _persist(self, progress: Progress, command: Callable[..., _T], *arguments: object) -> _T:
        """Wait out a Redis that is away or full, rather than throw finished work away."""
        deadline = time.monotonic() + _FULL_SECONDS
        while True:
            try:
                return command(*arguments)
            except StoreFullError:
                self._tasks.clear_cache()
                if time.monotonic() > deadline:
                    raise
            except StoreError:
                deadline = time.monotonic() + _FULL_SECONDS
            progress.check()
            time.sleep(_TICK)
