"""The API's side of the result cache, which POST /v1/solve uses from the event loop.

A solve must work without Redis. So when Redis is away or slow, the cache steps aside for a while like a circuit
breaker, and everything is a miss. cache.lua keeps the entries within their budget, and also caches jobs' results.
"""

import asyncio
import math
import time
from collections.abc import Awaitable
from typing import Any

import redis.asyncio

from epigas.store.connection import StoreError, flatten, lua_source
from epigas.version import engine

# These are chosen by judgement.
_TIMEOUT_SECONDS = 0.25  # Most solves are quicker to repeat than to wait longer for.
_PAUSE_SECONDS = 2.0  # After a failure, requests skip Redis for this long, and do not each wait for the timeout.
_BATCHING_SECONDS = 0.02  # New entries gather for this long, so that a burst of solves makes one write.
_MAX_ENTRY_SHARE_OF_BUDGET = 0.25  # One large answer must not evict all the others. cache.lua has the same bound.


def cache_key(owner: str, kind: str, identity: str) -> str:
    """Name a cached result. No entry is shared between owners, or between versions of the engine.

    An *owner* is the holder of an API key, and the *engine version* identifies the code that decides results.
    `kind` is the kind of analysis, and `identity` is a hash that is equal for requests with the same result.
    """
    return f"{engine()}:{owner}:{kind}:{identity}"


class Cache:
    """Cached answers, which are read at once and written in the background. A budget of 0 turns it off."""

    def __init__(self, client: redis.asyncio.Redis, budget_bytes: int, ttl_seconds: float) -> None:
        self._redis = client
        self._budget_bytes = budget_bytes
        self._ttl_ms = math.ceil(ttl_seconds * 1000)
        self._script = client.register_script(lua_source())
        self._paused_until = 0.0 if budget_bytes else float("inf")
        self._unwritten: dict[str, bytes] = {}
        self._writer: asyncio.Task[None] | None = None

    async def get(self, key: str) -> bytes | None:
        if time.monotonic() < self._paused_until:
            return None
        if key in self._unwritten:
            return self._unwritten[key]
        value: bytes | None = await self._await_or_pause(self._redis.get(f"epigas:cached:{key}"))
        return value

    def put(self, key: str, value: bytes) -> None:
        """Store a value a moment later, in a batch with any others, so that no response waits for the write."""
        if time.monotonic() < self._paused_until or len(value) > self._budget_bytes * _MAX_ENTRY_SHARE_OF_BUDGET:
            return
        self._unwritten[key] = value
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_batches())

    async def _write_batches(self) -> None:
        while self._unwritten:
            await asyncio.sleep(_BATCHING_SECONDS)
            # The entries stay in `_unwritten` during the write, so that `get` finds them meanwhile.
            batch = dict(self._unwritten)
            arguments: list[Any] = ["add_to_cache", self._budget_bytes, self._ttl_ms, *flatten(batch)]
            await self._await_or_pause(self._script(args=arguments))
            for key in batch:
                del self._unwritten[key]
        self._writer = None

    async def _await_or_pause(self, command: Awaitable[Any]) -> Any:
        """Return a Redis command's reply. If it fails or is slow, pause the cache and return None."""
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await command
        except (StoreError, OSError):  # A TimeoutError is an OSError.
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            return None
