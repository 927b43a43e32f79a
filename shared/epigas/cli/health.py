"""Whether the API or a worker on this machine is alive. `epigas health` asks, and so does `epigas serve` at a start."""

import http.client
import socket
from urllib.parse import urlsplit

from epigas.settings import Settings
from epigas.store.connection import StoreError, connect
from epigas.store.jobs import Jobs


def api_answers(base_url: str, path: str, timeout_seconds: float) -> bool:
    """Say whether a GET of this path is answered with 200 in time."""
    connection = http.client.HTTPConnection(urlsplit(base_url).netloc, timeout=timeout_seconds)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def worker_is_alive(settings: Settings) -> bool:
    """Say whether a worker on this machine has lately reported to Redis. A worker has no port of its own to ask."""
    try:
        jobs = Jobs(connect(settings.redis_address), settings)
        return socket.gethostname() in jobs.worker_hosts()
    except StoreError:
        return False
