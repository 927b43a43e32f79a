"""Whether a service on this machine is alive."""

import http.client
import socket
from urllib.parse import urlsplit

from epigas.settings import Settings
from epigas.store.connection import StoreError, connect
from epigas.store.jobs import Jobs


def answers(address: str, path: str, seconds: float) -> bool:
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=seconds)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def worker_is_alive(settings: Settings) -> bool:
    try:
        return socket.gethostname() in Jobs(connect(settings.redis_address), settings).worker_hosts()
    except StoreError:
        return False
