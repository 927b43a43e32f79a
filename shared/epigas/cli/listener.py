"""The socket that the API listens on.

It is opened before anything slow is loaded, so that a port in use is reported at once. `epigas serve` keeps it open and
hands it to the API's process, so connections wait and are not refused while the API restarts.
"""

import errno
import socket

from epigas.errors import EpigasError
from epigas.settings import Settings, is_loopback

# Connections that may wait to be accepted, as they do while the API starts. It is uvicorn's own default.
_BACKLOG = 2048
# A listener on all interfaces is reached from this machine through loopback.
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def listen(settings: Settings) -> socket.socket:
    """Open the socket. An address that other machines can reach needs API keys, or else `allow_anonymous`."""
    try:
        family, _, _, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        ip_address = str(address[0])
        if not (is_loopback(ip_address) or settings.has_keys or settings.allow_anonymous):
            raise EpigasError(
                f"On {settings.host}, anyone who can reach this machine could use epigas. Set EPIGAS_API_KEYS, or "
                "EPIGAS_ALLOW_ANONYMOUS=true if you mean that."
            )
        listener = socket.create_server((ip_address, settings.port), family=family, backlog=_BACKLOG)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise EpigasError(
                f"Port {settings.port} on {settings.host} is in use. Stop what is using it, or give another --port."
            ) from None
        raise EpigasError(f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Small answers then go out at once.
    return listener


def local_url(host: str, port: int) -> str:
    """Return the URL at which this machine reaches a listener."""
    host = _LOOPBACK_OF_WILDCARD.get(host, host)
    if ":" in host:  # an IPv6 address
        host = f"[{host}]"
    return f"http://{host}:{port}"
