"""The cache of immediate answers. When Redis is away or slow it steps aside, and everything is a miss."""

import asyncio
import math
import time
from collections.abc import Awaitable
from typing import Any

import redis.asyncio

from epigas.store.connection import StoreError, library
from epigas.version import engine

_TIMEOUT = 0.25
_PAUSE = 2.0
_GATHERING = 0.02


def cache_key(owner: str, kind: str, identity: str) -> str:
    return f"{engine()}:{owner}:{kind}:{identity}"


class Cache:
    def __init__(self, client: redis.asyncio.Redis, budget: int, seconds: float) -> None:
        self._redis, self._budget, self._life = client, budget, math.ceil(seconds * 1000)
        self._script = client.register_script(library())
        self._paused_until = 0.0 if budget else float("inf")
        self._unstored: dict[str, bytes] = {}
        self._storing: asyncio.Task[None] | None = None

    async def get(self, key: str) -> bytes | None:
        if time.monotonic() < self._paused_until:
            return None
        if key in self._unstored:
            return self._unstored[key]
        found: bytes | None = await self._attempt(self._redis.get(f"epigas:cached:{key}"))
        return found

    def put(self, key: str, value: bytes) -> None:
        """Store a value a moment later, in a batch with any others, so that no response waits for the write."""
        if time.monotonic() >= self._paused_until and len(value) <= self._budget / 4:
            self._unstored[key] = value
            self._storing = self._storing or asyncio.create_task(self._store())

    async def _store(self) -> None:
        while self._unstored:
            await asyncio.sleep(_GATHERING)
            entries = dict(self._unstored)
            pairs: list[Any] = [each for pair in entries.items() for each in pair]
            await self._attempt(self._script(args=["remember", self._budget, self._life, *pairs]))
            for key in entries:
                del self._unstored[key]
        self._storing = None

    async def _attempt(self, command: Awaitable[Any]) -> Any:
        try:
            async with asyncio.timeout(_TIMEOUT):
                return await command
        except (StoreError, OSError):
            self._paused_until = time.monotonic() + _PAUSE
            return None
