"""Connections to Redis that fail fast and follow a failover, and the Lua scripts that run there."""

from functools import cache
from importlib.resources import files
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from epigas.redis_url import FIXED_OPTIONS, options_in

FORMAT = 1  # of stored jobs and datasets
StoreError = redis.RedisError
StoreFullError = redis.exceptions.OutOfMemoryError

_POOL = {"max_connections": 64, "timeout": 0.5, "socket_connect_timeout": 0.5}
# One more try replaces a connection that Redis closed. A timeout is not tried again.
_RETRIED = (redis.ConnectionError,)
_FILES = ("common", "cache", "sharing", "jobs", "workers", "datasets", "owners")


class Failovers:
    """Counts the times that this process has found its Redis server demoted to a replica.

    A connection that predates the latest count is reopened to the same address, which should lead to the new primary.
    """

    count = 0


def _is_stale(connection: Any) -> bool:
    known, connection.failovers = getattr(connection, "failovers", Failovers.count), Failovers.count
    return bool(known != connection.failovers)


class _Pool(redis.BlockingConnectionPool):
    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection = super().get_connection(*arguments, **options)  # type: ignore[no-untyped-call]
        if _is_stale(connection):
            connection.disconnect()
        return connection


class _AsyncPool(redis.asyncio.BlockingConnectionPool):
    async def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection = await super().get_connection(*arguments, **options)  # type: ignore[no-untyped-call]
        if _is_stale(connection):
            await connection.disconnect(nowait=True)
        return connection


def connect(url: str, timeout: float = 2.0) -> redis.Redis:
    own = {"socket_timeout": timeout, "retry": Retry(NoBackoff(), 1, _RETRIED)}
    return redis.Redis.from_pool(_Pool(**_POOL | own | options_in(url)))  # type: ignore[no-untyped-call]


def connect_async(url: str) -> redis.asyncio.Redis:
    """For the event loop. It has no timeout of its own; callers set one."""
    own = {"socket_timeout": None, "retry": AsyncRetry(NoBackoff(), 1, _RETRIED)}
    options: dict[str, Any] = {**_POOL, **redis.asyncio.connection.parse_url(url), **own, **FIXED_OPTIONS}
    return redis.asyncio.Redis.from_pool(_AsyncPool(**options))


@cache
def library() -> str:
    """One script from all the files, whose first argument names the function of `api` to call."""
    sources = "\n".join(files(__package__).joinpath(f"{name}.lua").read_text("utf-8") for name in _FILES)
    return f"{sources}\nreturn api[ARGV[1]](unpack(ARGV, 2))"


class Scripts:
    def __init__(self, client: redis.Redis) -> None:
        self._script = client.register_script(library())

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._script(args=arguments)
        except redis.ResponseError as error:
            if "read only replica" not in str(error):
                raise
        Failovers.count += 1
        return self._script(args=arguments)
