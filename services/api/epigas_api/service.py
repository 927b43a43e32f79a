"""What the routes share: the settings, the store in Redis, and the thread pools.

A route gets it from `service_of(request)`. Routes run on the event loop, so they hand a blocking call on Redis to
`Service.store`, and numerical work to `compute`.
"""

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
from epigas_api.threads import ThreadPools

_T = TypeVar("_T")

# These are chosen by judgement.
_STORE_THREADS = 16  # They mostly wait for Redis, so there may be many more than cores.
_STORE_TIMEOUT_SECONDS = 2.5  # It covers the wait for a thread too, and is a little over the connection's own timeout.
_STORE_CHECK_SECONDS = 1.0  # An idle API notices a failover within about this.


class Service:
    """The state of one API process."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.access = Access(settings)
        self.metrics = Metrics()
        self.threads = ThreadPools()
        self.closing = False  # It is set at a shutdown, to end long waits and event streams.

        # These block, and are called through `store`.
        self._redis = connect(settings.redis_address)
        self.jobs = Jobs(self._redis, settings)
        self.datasets = Datasets(self._redis, settings)
        self._store_pool = ThreadPoolExecutor(_STORE_THREADS, "store")
        self._has_adopted = False

        # These are used on the event loop.
        self._async_redis = connect_async(settings.redis_address)
        self.cache = Cache(self._async_redis, settings.cache_bytes, settings.job_ttl_seconds)
        self.changes = Changes(self._async_redis)  # It wakes the requests that wait for a job.

        self._sender = Sender(settings.redis_address, Scripts(self._redis))
        self._sender_pool = ThreadPoolExecutor(1, "sender")
        self._last_send: Future[None] | None = None

    async def store(self, command: Callable[..., _T], *arguments: Any) -> _T:
        """Call a method of `jobs` or `datasets` in a thread. Raises StoreError if Redis is away or too slow."""

        def call() -> _T:
            # Records are stored under an *owner*, which is a hash of the API key until EPIGAS_OWNERS gives that key a
            # name. The named owner then *adopts* the earlier records, and must have them from its very first request.
            # Redis may be away when the API starts, so that is done here.
            if not self._has_adopted:
                self.jobs.adopt(self.access.adoptions)
                self._has_adopted = True
            return command(*arguments)

        try:
            async with asyncio.timeout(_STORE_TIMEOUT_SECONDS):
                return await asyncio.get_running_loop().run_in_executor(self._store_pool, call)
        except TimeoutError:
            raise StoreError("Redis did not answer in time.") from None

    def send_tasks(self) -> None:
        """Send any due tasks to Celery, in the background."""
        # A call that has yet to start will see the new tasks too. One that is running may have missed them.
        last_send = self._last_send
        if last_send is None or last_send.running() or last_send.done():
            self._last_send = self._sender_pool.submit(self._sender.send_due)

    async def watch_store(self) -> None:
        """Try a write every second, for the life of the process. Only a write shows that Redis has become a replica."""
        while True:
            with suppress(StoreError):
                await self.store(self.jobs.check)
                # A restored backup may have brought back records under a key's old owner.
                await self.store(self.jobs.adopt, self.access.adoptions)
            await asyncio.sleep(_STORE_CHECK_SECONDS)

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
    """Run work in a thread, for as long as the client waits for it. The estimate `seconds` chooses the pool."""
    pool = service_of(request).threads.for_work_of(seconds)
    return await pool.run(request, work, *arguments)
