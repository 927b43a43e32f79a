"""Thread pools for work that must not stall the event loop.

Each kind of work has its own pool, so that a quick answer never waits behind a slow one. An *owner*, the holder of an
API key, may use only some of a pool's threads, so that nobody can shut others out. A thread cannot be killed, so work
runs under a `Progress`, which holds a stop flag that the numerical code keeps checking. The flag is set when the client
has gone.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fastapi import Request
from starlette.requests import ClientDisconnect

from epigas.solvers.progress import Progress
from epigas_api.access import owner_of
from epigas_api.problems import ProblemError

_T = TypeVar("_T")

# These are chosen by judgement.
_MAX_QUICK_SECONDS = 0.02  # Work that is estimated below this is too short for those behind it to notice.
_WATCH_AFTER_SECONDS = 0.05  # Most work is over by then, and is spared the cost of listening for a disconnection.


class FairPool:
    """A thread pool in which one owner may use `threads_per_owner` threads.

    An owner's further calls wait, and beyond `calls_per_owner`, running or waiting, they are refused with 429.
    """

    def __init__(self, name: str, threads: int, threads_per_owner: int, calls_per_owner: int) -> None:
        self._executor = ThreadPoolExecutor(threads, name)
        self._calls_per_owner = calls_per_owner
        self._semaphores = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(threads_per_owner))
        self._open_calls = defaultdict[str, int](int)

    async def run(
        self, request: Request, work: Callable[..., _T], *arguments: Any, stop_on_disconnect: bool = True
    ) -> _T:
        """Run `work` in a thread. The request's body must have been read already.

        With `stop_on_disconnect`, the work is stopped and ClientDisconnect is raised if the client disconnects.
        """
        owner = owner_of(request)
        if self._open_calls[owner] >= self._calls_per_owner:
            detail = "Too many of your answers are being worked out. Try again shortly."
            raise ProblemError(429, "too-many-requests", detail, {"Retry-After": "2"})
        self._open_calls[owner] += 1
        progress = Progress()
        task = asyncio.create_task(self._run_in_turn(owner, progress, work, arguments))
        try:
            if stop_on_disconnect:
                await _wait_while_connected(task, request)
            return await task
        finally:
            self._open_calls[owner] -= 1
            progress.stop()  # This stops work that has been abandoned, and does nothing to work that is over.
            task.add_done_callback(_ignore_outcome)

    async def _run_in_turn(
        self, owner: str, progress: Progress, work: Callable[..., _T], arguments: tuple[Any, ...]
    ) -> _T:
        """Wait for one of an owner's threads. Abandoned work counts against its owner until its thread is free."""

        def run_unless_abandoned() -> _T:
            progress.check()
            with progress.watching_solves():
                return work(*arguments)

        async with self._semaphores[owner]:
            return await asyncio.get_running_loop().run_in_executor(self._executor, run_unless_abandoned)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


async def _wait_while_connected(task: asyncio.Task[Any], request: Request) -> None:
    """Wait for a task to end, and raise ClientDisconnect if the client goes first."""
    finished, _ = await asyncio.wait([task], timeout=_WATCH_AFTER_SECONDS)
    if finished:
        return
    disconnection = asyncio.create_task(_wait_for_disconnection(request))
    await asyncio.wait([task, disconnection], return_when=asyncio.FIRST_COMPLETED)
    disconnection.cancel()
    if not task.done():
        raise ClientDisconnect


async def _wait_for_disconnection(request: Request) -> None:
    while True:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            return


def _ignore_outcome(task: asyncio.Task[Any]) -> None:
    """Retrieve a task's exception, so that asyncio does not log that of abandoned work."""
    if not task.cancelled():
        task.exception()


class ThreadPools:
    """The API's pools.

    Their sizes are chosen by judgement: the more time or memory a kind of work takes, the fewer its threads.
    """

    def __init__(self) -> None:
        self.quick = FairPool("quick", threads=24, threads_per_owner=6, calls_per_owner=10_000)
        self.slow = FairPool("slow", threads=6, threads_per_owner=2, calls_per_owner=100)
        # This parses large JSON bodies.
        self.large_bodies = FairPool("bodies", threads=2, threads_per_owner=1, calls_per_owner=100)
        # These read uploads. A thread for a large file only waits for the subprocess that reads it.
        self.small_files = FairPool("small files", threads=4, threads_per_owner=2, calls_per_owner=1000)
        self.large_files = FairPool("large files", threads=3, threads_per_owner=2, calls_per_owner=100)

    def for_work_of(self, seconds: float) -> FairPool:
        """Choose the pool for numerical work that is estimated to take so long."""
        return self.quick if seconds < _MAX_QUICK_SECONDS else self.slow

    def close(self) -> None:
        for pool in (self.quick, self.slow, self.large_bodies, self.small_files, self.large_files):
            pool.close()
