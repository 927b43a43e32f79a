"""Celery's Redis transport, adapted to connect as redis-py does and to work under an ACL limited to `epigas:*`."""

from contextlib import suppress
from typing import Any
from urllib.parse import quote

import redis
from kombu.transport import TRANSPORT_ALIASES
from kombu.transport import redis as usual

from epigas.redis_url import options_in

_LEAST_TIMEOUT = 5.0  # a worker waits on its queue for a second at a time


class Channel(usual.Channel):  # type: ignore[misc]
    """Celery's remote control and events use pub/sub. If the ACL forbids that, they go silent and tasks still run."""

    def _subscribe(self) -> None:
        # No topic has a wildcard, and an ACL allows a pattern only if it lists that very pattern.
        self.subclient.psubscribe, self.subclient.punsubscribe = self.subclient.subscribe, self.subclient.unsubscribe
        super()._subscribe()

    def _receive_one(self, client: Any) -> Any:
        with suppress(redis.exceptions.NoPermissionError):
            return super()._receive_one(client)
        return None

    def _put_fanout(self, *arguments: Any, **options: Any) -> None:
        with suppress(redis.exceptions.NoPermissionError):
            super()._put_fanout(*arguments, **options)


class Transport(usual.Transport):  # type: ignore[misc]
    Channel = Channel


def broker_settings(url: str, prefix: str) -> dict[str, Any]:
    """Celery's broker settings for a redis-py URL.

    The URL is translated, since Celery parses URLs differently and, unlike redis-py, does not verify certificates by
    default.
    """
    TRANSPORT_ALIASES["redis"] = f"{__name__}:Transport"  # under its usual name, by which Flower knows the broker
    given = options_in(url)
    login = ":".join(quote(given.get(name, ""), safe="") for name in ("username", "password"))
    login, host = f"{login}@" * (login != ":"), given.get("host", "localhost")
    if "path" in given:
        broker = f"redis+socket://{login}{quote(given['path'])}?virtual_host={given.get('db', 0)}"
    else:
        host = f"[{host}]" if ":" in host else host
        broker = f"redis://{login}{host}:{given.get('port', 6379)}/{given.get('db', 0)}"
    tls = {"ssl_cert_reqs": "required"} | {name: value for name, value in given.items() if name.startswith("ssl_")}
    return {
        "broker_url": broker,
        "broker_use_ssl": tls if url.startswith("rediss:") else False,
        "broker_transport_options": {
            "global_keyprefix": prefix,
            "ack_emulation": False,  # the ledger knows what was lost
            "fanout_patterns": False,
            "socket_timeout": max(_LEAST_TIMEOUT, given.get("socket_timeout", 0)),
            "socket_connect_timeout": given.get("socket_connect_timeout", 1),
            "socket_keepalive": given.get("socket_keepalive", True),
            "client_name": given.get("client_name"),
        },
    }
