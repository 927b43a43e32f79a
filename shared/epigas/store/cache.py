"""The cache of immediate answers. When Redis is away or slow it steps aside, and everything is a miss."""

import asyncio
import time
from collections.abc import Awaitable
from typing import Any

import redis.asyncio

from epigas.store.connection import StoreError, library
from epigas.version import engine

_TIMEOUT = 0.25
_PAUSE = 2.0


def cache_key(owner: str, kind: str, identity: str) -> str:
    return f"{engine()}:{owner}:{kind}:{identity}"


class Cache:
    def __init__(self, client: redis.asyncio.Redis, budget: int) -> None:
        self._redis, self._budget = client, budget
        self._script = client.register_script(library("cache"))
        self._paused_until = 0.0 if budget else float("inf")
        self._storing: dict[str, tuple[bytes, asyncio.Task[None]]] = {}

    async def get(self, key: str) -> bytes | None:
        if time.monotonic() < self._paused_until:
            return None
        if key in self._storing:
            return self._storing[key][0]
        found: bytes | None = await self._attempt(self._redis.hget("epigas:cache", key))
        return found

    def put(self, key: str, value: bytes) -> None:
        """It is stored while the answer is on its way."""
        if time.monotonic() >= self._paused_until and len(value) <= self._budget / 4 and key not in self._storing:
            self._storing[key] = value, asyncio.create_task(self._store(key, value))

    async def _store(self, key: str, value: bytes) -> None:
        try:
            await self._attempt(self._script(args=["remember", key, value, self._budget]))
        finally:
            del self._storing[key]

    async def _attempt(self, command: Awaitable[Any]) -> Any:
        try:
            async with asyncio.timeout(_TIMEOUT):
                return await command
        except (StoreError, OSError):
            self._paused_until = time.monotonic() + _PAUSE
            return None
