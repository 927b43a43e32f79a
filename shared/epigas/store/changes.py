"""Waiting for jobs to change. All waiters in a process share one subscription."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

import redis.asyncio

from epigas.store.connection import Failovers, StoreError
from epigas.store.jobs import CHANGES


class Changes:
    def __init__(self, client: redis.asyncio.Redis) -> None:
        self._redis = client
        self._waiters: dict[str, set[asyncio.Event]] = {}

    async def listen(self) -> None:
        """Run for the life of the process. Waiters also poll, so a missed message only delays them."""
        while True:
            try:
                async with self._redis.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(CHANGES)
                    failovers = Failovers.count
                    while failovers == Failovers.count:
                        message = await subscription.get_message(timeout=1)
                        for event in self._waiters.get(message["data"].decode(), ()) if message else ():
                            event.set()
            except (StoreError, OSError):
                await asyncio.sleep(0.5)

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        self._waiters.setdefault(job_id, set()).add(event)
        try:
            yield event
        finally:
            self._waiters[job_id].discard(event)
            if not self._waiters[job_id]:
                del self._waiters[job_id]
