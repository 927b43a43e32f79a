"""Celery's Redis transport, adapted to connect as redis-py does and to work under an ACL limited to `epigas:*`.

One setting, EPIGAS_REDIS_URL, serves both the store and Celery's broker. queue.py calls `broker_settings`, which
translates that URL, and has kombu, Celery's messaging library, use the classes here in place of its own. An *ACL* is a
Redis user's list of the keys, channels and commands that it may use.
"""

from contextlib import suppress
from typing import Any
from urllib.parse import quote

import redis
from kombu.transport import TRANSPORT_ALIASES
from kombu.transport import redis as kombu_redis

from epigas.redis_url import options_in

# A worker blocks on its queue for a second at a time, which must not look like a timeout. The margin is chosen by
# judgement: a wider one would be slower to notice a dead connection.
_MIN_SOCKET_TIMEOUT_SECONDS = 5.0


class Channel(kombu_redis.Channel):  # type: ignore[misc]
    """A channel that survives an ACL which forbids pub/sub.

    Only Celery's remote control and events use pub/sub. Without it they go silent, and tasks still run.
    """

    def _subscribe(self) -> None:
        # kombu subscribes by pattern, but an ACL allows a pattern only if it lists that very pattern. No topic here has
        # a wildcard, so plain subscriptions do the same.
        self.subclient.psubscribe = self.subclient.subscribe
        self.subclient.punsubscribe = self.subclient.unsubscribe
        super()._subscribe()

    def _receive_one(self, client: Any) -> Any:
        with suppress(redis.exceptions.NoPermissionError):
            return super()._receive_one(client)
        return None

    def _put_fanout(self, *arguments: Any, **options: Any) -> None:
        with suppress(redis.exceptions.NoPermissionError):
            super()._put_fanout(*arguments, **options)


class Transport(kombu_redis.Transport):  # type: ignore[misc]
    """kombu's Redis transport, with the channel above."""

    Channel = Channel


def broker_settings(url: str, key_prefix: str) -> dict[str, Any]:
    """Give Celery's broker settings for a redis-py URL, and register the transport above.

    The URL is translated, since Celery parses URLs differently and, unlike redis-py, does not verify certificates by
    default.
    """
    # The transport takes the usual name, since that is how Flower recognises a Redis broker.
    TRANSPORT_ALIASES["redis"] = f"{__name__}:Transport"
    options = options_in(url)
    return {
        "broker_url": _broker_url(options),
        "broker_use_ssl": _tls_options(options) if url.startswith("rediss:") else False,
        "broker_transport_options": {
            "global_keyprefix": key_prefix,
            "ack_emulation": False,  # The store's own record of tasks finds lost messages, and sends them again.
            "fanout_patterns": False,
            "socket_timeout": max(_MIN_SOCKET_TIMEOUT_SECONDS, options.get("socket_timeout", 0)),
            "socket_connect_timeout": options.get("socket_connect_timeout", 1),
            "socket_keepalive": options.get("socket_keepalive", True),
            "client_name": options.get("client_name"),
        },
    }


def _broker_url(options: dict[str, Any]) -> str:
    """Write redis-py's connection options as a URL in Celery's form."""
    username = quote(options.get("username", ""), safe="")
    password = quote(options.get("password", ""), safe="")
    credentials = f"{username}:{password}@" if username or password else ""
    database = options.get("db", 0)
    if "path" in options:  # a Unix socket
        return f"redis+socket://{credentials}{quote(options['path'])}?virtual_host={database}"
    host = options.get("host", "localhost")
    if ":" in host:  # an IPv6 address
        host = f"[{host}]"
    return f"redis://{credentials}{host}:{options.get('port', 6379)}/{database}"


def _tls_options(options: dict[str, Any]) -> dict[str, Any]:
    """Pick out the TLS options. The server's certificate is verified unless they say otherwise."""
    from_url = {name: value for name, value in options.items() if name.startswith("ssl_")}
    return {"ssl_cert_reqs": "required"} | from_url
