"""Connections to Redis that fail fast and follow a failover, and the way to call the store's Lua script.

The API, the workers and the command line all connect through this module. In a *failover*, the server behind
EPIGAS_REDIS_URL is demoted to a replica, and the same address then leads to a new primary. Open connections still reach
the old server, which refuses writes, so they all have to be reopened.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from itertools import chain
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from epigas.redis_url import FIXED_OPTIONS, options_in

FORMAT = 1  # The version of the way that jobs and datasets are stored.
StoreError = redis.RedisError
StoreFullError = redis.exceptions.OutOfMemoryError

# These are chosen by judgement. The waits are short so that, when Redis is away, a request gets a 503 and does not
# hang. Shorter ones would refuse requests when it is merely busy.
_POOL_OPTIONS = {
    "max_connections": 64,
    "timeout": 0.5,  # seconds to wait for a free connection
    "socket_connect_timeout": 0.5,
}
# One more try replaces a connection that Redis closed. A timeout is not tried again.
_RETRIED_ERRORS = (redis.ConnectionError,)
# Each file uses the local functions of those before it, so the order matters.
_LUA_FILES = ("common", "cache", "sharing", "jobs", "tasks", "workers", "datasets", "owners")


class Failovers:
    """Counts the times that this process has found its Redis server demoted to a replica.

    Whatever holds a connection remembers the count, and reconnects once it has changed.
    """

    count = 0


def _predates_failover(connection: Any) -> bool:
    """Say whether there has been a failover since a connection was last used, and stamp it with the present count."""
    count_at_last_use = getattr(connection, "failovers", Failovers.count)
    connection.failovers = Failovers.count
    return bool(count_at_last_use != connection.failovers)


class _FailoverPool(redis.BlockingConnectionPool):
    """A pool that closes each connection from before a failover. redis-py reopens it for its next command."""

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection = super().get_connection(*arguments, **options)  # type: ignore[no-untyped-call]
        if _predates_failover(connection):
            connection.disconnect()
        return connection


class _AsyncFailoverPool(redis.asyncio.BlockingConnectionPool):
    """The same as `_FailoverPool`, for the event loop."""

    async def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection = await super().get_connection(*arguments, **options)  # type: ignore[no-untyped-call]
        if _predates_failover(connection):
            await connection.disconnect(nowait=True)
        return connection


def connect(url: str, timeout_seconds: float = 2.0) -> redis.Redis:
    """Make a blocking client, which threads may share. Options in the URL override those that are set here."""
    defaults = {"socket_timeout": timeout_seconds, "retry": Retry(NoBackoff(), 1, _RETRIED_ERRORS)}
    options = _POOL_OPTIONS | defaults | options_in(url)
    return redis.Redis.from_pool(_FailoverPool(**options))  # type: ignore[no-untyped-call]


def connect_async(url: str) -> redis.asyncio.Redis:
    """Make a client for the event loop. It has no timeout for replies, whatever the URL says, so callers set one."""
    url_options = redis.asyncio.connection.parse_url(url)
    overrides = {"socket_timeout": None, "retry": AsyncRetry(NoBackoff(), 1, _RETRIED_ERRORS)}
    options: dict[str, Any] = {**_POOL_OPTIONS, **url_options, **overrides, **FIXED_OPTIONS}
    return redis.asyncio.Redis.from_pool(_AsyncFailoverPool(**options))


@cache
def lua_source() -> str:
    """Join the Lua files into one script, whose first argument names the function of its table `api` to call."""
    folder = files(__package__)
    sources = [folder.joinpath(f"{name}.lua").read_text("utf-8") for name in _LUA_FILES]
    return "\n".join([*sources, "return api[ARGV[1]](unpack(ARGV, 2))"])


def flatten(mapping: Mapping[str, Any]) -> list[Any]:
    """List a mapping's keys and values in turn, which is how Redis and the script take them."""
    return list(chain.from_iterable(mapping.items()))


class Scripts:
    """Calls the store's Lua functions: `scripts("cancel", *arguments)` runs `api.cancel` atomically in Redis."""

    def __init__(self, client: redis.Redis) -> None:
        self._script = client.register_script(lua_source())

    def __call__(self, *name_and_arguments: Any) -> Any:
        try:
            return self._script(args=name_and_arguments)
        except redis.ResponseError as error:
            if "read only replica" not in str(error):
                raise
        # The server has been demoted. Raising the count reopens every connection, so this try may reach the primary.
        Failovers.count += 1
        return self._script(args=name_and_arguments)
