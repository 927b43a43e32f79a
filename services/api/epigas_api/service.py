"""What the routes share: the settings, the store and the threads."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from fastapi import Request

from epigas.settings import Settings
from epigas.store.cache import Cache
from epigas.store.changes import Changes
from epigas.store.connection import Scripts, StoreError, connect, connect_async
from epigas.store.datasets import Datasets
from epigas.store.jobs import Jobs
from epigas.store.queue import Sender
from epigas_api.access import Access
from epigas_api.metrics import Metrics
from epigas_api.threads import Threads

_T = TypeVar("_T")
_STORE_SECONDS = 2.5
_CHECK_SECONDS = 1.0


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits, self.access = settings, settings.limits, Access(settings)
        self._redis, self._async_redis = connect(settings.redis_address), connect_async(settings.redis_address)
        self.jobs = Jobs(self._redis, settings)
        self.datasets = Datasets(self._redis, settings)
        self.cache = Cache(self._async_redis, settings.cache_bytes, settings.job_ttl_seconds)
        self.changes = Changes(self._async_redis)
        self.metrics, self.threads = Metrics(), Threads()
        self.closing = False
        self._sender, self._sending = Sender(settings.redis_address, Scripts(self._redis)), Future[None]()
        self._sending.cancel()
        self._store_pool, self._sender_pool = ThreadPoolExecutor(16, "store"), ThreadPoolExecutor(1, "sender")
        self._adopted = False

    async def store(self, command: Callable[..., _T], *arguments: Any) -> _T:
        def run() -> _T:
            if not self._adopted:
                self.jobs.adopt(self.access.adoptions)
                self._adopted = True
            return command(*arguments)

        try:
            async with asyncio.timeout(_STORE_SECONDS):
                return await asyncio.get_running_loop().run_in_executor(self._store_pool, run)
        except TimeoutError:
            raise StoreError("Redis did not answer in time.") from None

    def send_tasks(self) -> None:
        """Send any due tasks to Celery in the background, unless a call to do so is already queued."""
        if self._sending.running() or self._sending.done():
            self._sending = self._sender_pool.submit(self._sender.send_due)

    async def watch_store(self) -> None:
        """Try a write every second, for the life of the process. Only a write shows that Redis is now a replica."""
        while True:
            with suppress(StoreError):
                await self.store(self.jobs.check)
                await self.store(self.jobs.adopt, self.access.adoptions)  # a backup may have been restored
            await asyncio.sleep(_CHECK_SECONDS)

    async def close(self) -> None:
        self.threads.close()
        for pool in (self._store_pool, self._sender_pool):
            pool.shutdown(wait=False, cancel_futures=True)
        await self._async_redis.aclose()
        self._redis.close()


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def compute(request: Request, seconds: float, work: Callable[..., _T], *arguments: Any) -> _T:
    """Run work that is expected to take about `seconds`, for as long as the client waits for it."""
    return await service_of(request).threads.for_work_of(seconds).run(request, work, *arguments)
