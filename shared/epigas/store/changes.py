"""Waking the API's requests that wait for a job, such as those with `?wait=60` and streams of events.

jobs.lua publishes a job's id whenever its status or progress changes. All the waiters in an API process share one
subscription to that channel. They also poll, so a missed message only delays them. After a *failover*, in which another
Redis server takes over (`connection.py`), the subscription is made afresh.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

import redis.asyncio

from epigas.store.connection import Failovers, StoreError

_CHANNEL = "epigas:changes"
# These are chosen by judgement. Shorter times would recover sooner, and make more idle calls.
_FAILOVER_CHECK_SECONDS = 1
_RESUBSCRIBE_SECONDS = 0.5


class Changes:
    """One subscription to the changes of all jobs, and the events of those who wait for them."""

    def __init__(self, client: redis.asyncio.Redis) -> None:
        self._redis = client
        self._events_by_job: dict[str, set[asyncio.Event]] = {}

    async def listen(self) -> None:
        """Keep up the subscription for the life of the process, through outages and failovers."""
        while True:
            try:
                await self._listen_until_failover()
            except (StoreError, OSError):
                await asyncio.sleep(_RESUBSCRIBE_SECONDS)

    async def _listen_until_failover(self) -> None:
        async with self._redis.pubsub(ignore_subscribe_messages=True) as subscription:
            await subscription.subscribe(_CHANNEL)
            failovers_at_start = Failovers.count
            while Failovers.count == failovers_at_start:
                message = await subscription.get_message(timeout=_FAILOVER_CHECK_SECONDS)
                if message:
                    job_id = message["data"].decode()
                    for event in self._events_by_job.get(job_id, ()):
                        event.set()

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """Give an event that is set whenever the job changes. The caller clears it before each read of the job."""
        event = asyncio.Event()
        self._events_by_job.setdefault(job_id, set()).add(event)
        try:
            yield event
        finally:
            self._events_by_job[job_id].discard(event)
            if not self._events_by_job[job_id]:
                del self._events_by_job[job_id]
