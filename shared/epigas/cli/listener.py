"""The socket that the API listens on."""

import errno
import socket

from epigas.errors import EpigasError
from epigas.settings import Settings, is_loopback


def listen(settings: Settings) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        if not (is_loopback(str(address[0])) or settings.has_keys or settings.allow_anonymous):
            raise EpigasError(
                f"On {settings.host}, anyone who can reach this machine could use epigas. Set EPIGAS_API_KEYS, or "
                "EPIGAS_ALLOW_ANONYMOUS=true if you mean that."
            )
        listener = socket.create_server((str(address[0]), settings.port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise EpigasError(
                f"Port {settings.port} on {settings.host} is in use. Stop what is using it, or give another --port."
            ) from None
        raise EpigasError(f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(host: str, port: int) -> str:
    """The URL at which this machine reaches a listener."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
