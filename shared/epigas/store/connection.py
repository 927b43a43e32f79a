"""Connections to Redis that fail fast, and the Lua scripts that run there."""

from functools import cache
from importlib.resources import files
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

FORMAT = 1  # of stored jobs and datasets
StoreError = redis.RedisError
StoreFullError = redis.exceptions.OutOfMemoryError

_POOL = {"max_connections": 64, "timeout": 0.5, "socket_connect_timeout": 0.5, "protocol": 2}
# One more try replaces a connection that Redis closed. A timeout is not tried again.
_RETRIED = (redis.ConnectionError,)


def connect(url: str, timeout: float = 2.0) -> redis.Redis:
    options: dict[str, Any] = {**_POOL, "socket_timeout": timeout, "retry": Retry(NoBackoff(), 1, _RETRIED)}
    return redis.Redis.from_pool(redis.BlockingConnectionPool.from_url(url, **options))


def connect_async(url: str) -> redis.asyncio.Redis:
    """For the event loop. It has no timeout of its own; callers set one."""
    options: dict[str, Any] = {**_POOL, "socket_timeout": None, "retry": AsyncRetry(NoBackoff(), 1, _RETRIED)}
    return redis.asyncio.Redis.from_pool(redis.asyncio.BlockingConnectionPool.from_url(url, **options))


@cache
def library(*names: str) -> str:
    """One script from several files, whose first argument names the function of `api` to call."""
    sources = "\n".join(files(__package__).joinpath(f"{name}.lua").read_text("utf-8") for name in ("common", *names))
    return f"{sources}\nreturn api[ARGV[1]](unpack(ARGV, 2))"
