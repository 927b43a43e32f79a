"""What the routes share: the settings, the store, and threads for work that must not stall the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fastapi import Request

from epigas.settings import Settings
from epigas.store.cache import Cache
from epigas.store.changes import Changes
from epigas.store.connection import StoreError, connect, connect_async
from epigas.store.datasets import Datasets
from epigas.store.jobs import Jobs
from epigas.store.queue import Waker
from epigas_api.metrics import Metrics
from epigas_api.problems import ProblemError

_T = TypeVar("_T")
_QUICK_SECONDS = 0.02
_MOST_SLOW_WAITING = 100
_STORE_SECONDS = 2.5


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits = settings, settings.limits
        self._redis, self._async_redis = connect(settings.redis_address), connect_async(settings.redis_address)
        self.jobs = Jobs(self._redis, settings)
        self.datasets = Datasets(self._redis, settings)
        self.reading = asyncio.Semaphore(2)  # large files being read at once
        self.cache = Cache(self._async_redis, settings.cache_bytes)
        self.changes = Changes(self._async_redis)
        self.metrics = Metrics()
        self.closing = False
        self._slow_waiting = 0
        self._waker = Waker(settings.redis_address)
        # Separate pools, so that slow answers hold up neither quick ones nor the store.
        self._pools = {
            name: ThreadPoolExecutor(size, name)
            for name, size in (("store", 16), ("quick", 16), ("slow", 3), ("wake", 1))
        }

    async def store(self, command: Callable[..., _T], *arguments: Any) -> _T:
        try:
            async with asyncio.timeout(_STORE_SECONDS):
                return await self._run("store", command, *arguments)
        except TimeoutError:
            raise StoreError("Redis did not answer in time.") from None

    async def compute(self, seconds: float, work: Callable[..., _T], *arguments: Any) -> _T:
        """Run work that is expected to take about `seconds`."""
        if seconds < _QUICK_SECONDS:
            return await self._run("quick", work, *arguments)
        if self._slow_waiting >= _MOST_SLOW_WAITING:
            detail = "Too many large answers are being worked out. Try again shortly."
            raise ProblemError(429, "too-many-requests", detail, {"Retry-After": "2"})
        self._slow_waiting += 1
        try:
            return await self._run("slow", work, *arguments)
        finally:
            self._slow_waiting -= 1

    def wake(self, count: int) -> None:
        if count:
            self._pools["wake"].submit(self._waker.wake, count)

    async def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(wait=False, cancel_futures=True)
        await self._async_redis.aclose()
        self._redis.close()

    async def _run(self, pool: str, work: Callable[..., _T], *arguments: Any) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._pools[pool], work, *arguments)


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def owner_of(request: Request) -> str:
    """Whose jobs, datasets and cache entries a request may see."""
    return str(request.scope["epigas.owner"])
