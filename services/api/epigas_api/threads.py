"""Work that must not stall the event loop. Owners share the threads, and work stops when its client has gone."""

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
_QUICK_SECONDS = 0.02
_UNWATCHED_SECONDS = 0.05  # most work is over before it is worth listening for a disconnection


class Lane:
    """A thread pool for one kind of work. One owner may use `each` threads, and have `most_waiting` calls open."""

    def __init__(self, name: str, threads: int, each: int, most_waiting: int) -> None:
        self._pool, self._most_waiting = ThreadPoolExecutor(threads, name), most_waiting
        self._places = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(each))
        self._waiting = defaultdict[str, int](int)

    async def run(self, request: Request, work: Callable[..., _T], *arguments: Any, watched: bool = True) -> _T:
        """Run `work` in a thread. The request's body must have been read already.

        If `watched`, the work is stopped and ClientDisconnect is raised when the client disconnects.
        """
        owner, progress = owner_of(request), Progress()
        if self._waiting[owner] >= self._most_waiting:
            detail = "Too many of your answers are being worked out. Try again shortly."
            raise ProblemError(429, "too-many-requests", detail, {"Retry-After": "2"})
        self._waiting[owner] += 1
        task = asyncio.create_task(self._take_turn(owner, progress, progress.over_solves()(work), arguments))
        try:
            if watched and not (await asyncio.wait([task], timeout=_UNWATCHED_SECONDS))[0]:
                gone = asyncio.create_task(_disconnection(request))
                await asyncio.wait([task, gone], return_when=asyncio.FIRST_COMPLETED)
                gone.cancel()
                if not task.done():
                    raise ClientDisconnect
            return await task
        finally:
            self._waiting[owner] -= 1
            progress.stop()
            task.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def _take_turn(self, owner: str, progress: Progress, work: Callable[..., _T], arguments: Any) -> _T:
        """An owner's place is held until its thread is free, even if the work has been abandoned."""

        def begin() -> _T:
            progress.check()
            return work(*arguments)

        async with self._places[owner]:
            return await asyncio.get_running_loop().run_in_executor(self._pool, begin)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


class Threads:
    def __init__(self) -> None:
        self.quick, self.slow = Lane("quick", 24, 6, 10_000), Lane("slow", 6, 2, 100)
        self.bodies = Lane("bodies", 2, 1, 100)  # large ones, being parsed
        self.small_files, self.large_files = Lane("small files", 4, 2, 1000), Lane("large files", 3, 2, 100)

    def for_work_of(self, seconds: float) -> Lane:
        return self.quick if seconds < _QUICK_SECONDS else self.slow

    def close(self) -> None:
        for lane in vars(self).values():
            lane.close()
