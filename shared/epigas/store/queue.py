"""The Celery queue. Its messages carry nothing: each only tells a worker to look for ready tasks."""

import logging
from urllib.parse import parse_qsl, urlencode, urlsplit

from celery import Celery

from epigas.version import engine

WAKE_UP = "epigas.wake_up"

_log = logging.getLogger("epigas.queue")


def queue_name() -> str:
    return f"epigas:wake:{engine()}"


def broker_url(url: str) -> str:
    """The same server as Celery spells it. Unlike redis-py, Celery does not check certificates unasked."""
    parts = urlsplit(url)
    query = dict(parse_qsl(parts.query))
    if parts.scheme == "unix":
        return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={query.get('db', 0)}"
    if parts.scheme == "rediss":
        query.setdefault("ssl_cert_reqs", "required")
    return parts._replace(query=urlencode(query)).geturl()


def new_celery(url: str) -> Celery:
    app = Celery("epigas", broker=broker_url(url), set_as_current=False)
    app.conf.update(
        task_default_queue=queue_name(),
        task_acks_late=True,
        task_reject_on_worker_lost=False,  # the sweep wakes a worker for whatever was lost
        task_ignore_result=True,
        task_publish_retry=False,
        task_serializer="json",
        accept_content=["json"],
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_timeout": 5, "socket_connect_timeout": 1, "socket_keepalive": True},
    )
    return app


class Waker:
    """Publishes wake-ups. A failure is harmless, since the sweep makes up for it."""

    def __init__(self, url: str) -> None:
        self._celery = new_celery(url)
        self._celery.conf.broker_transport_options["max_retries"] = 0

    def wake(self, count: int) -> None:
        try:
            for _ in range(count):
                self._celery.send_task(WAKE_UP)
        except Exception as error:  # kombu raises its own errors, redis-py's and the socket's
            _log.warning("Could not wake a worker: %s", type(error).__name__)
