"""The Celery side of the queue: its settings, and sending the tasks that the ledger has chosen."""

import logging
import threading
from contextlib import suppress
from typing import Any

from celery import Celery
from kombu import Exchange, Queue

from epigas.store.connection import Failovers, Scripts, StoreError
from epigas.store.transport import broker_settings
from epigas.version import engine

RUN_CHUNK, MERGE = "epigas.run_chunk", "epigas.merge"
SHORT, LONG = QUEUES = ("short", "long")

_log = logging.getLogger("epigas.queue")


def key_prefix() -> str:
    """Of all Celery's keys and channels. A worker of another engine version therefore never sees a task."""
    return f"epigas:celery:{engine()}:"


def new_celery(url: str) -> Celery:
    app = Celery("epigas", set_as_current=False)
    app.conf.update(
        broker_settings(url, key_prefix()),
        task_queues=[Queue(name, Exchange(name), name) for name in QUEUES],
        task_default_queue=LONG,
        task_create_missing_queues=False,
        task_ignore_result=True,
        task_publish_retry=False,
        task_serializer="json",
        accept_content=["json"],
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # a full disk or a failover
    )
    return app


class Sender:
    """A failure is harmless: the sweep finds that a message is lost, and it is sent again."""

    def __init__(self, url: str, scripts: Scripts) -> None:
        self._celery, self._scripts, self._lock = new_celery(url), scripts, threading.Lock()
        self._producer: Any = None
        self._failovers = Failovers.count

    def send_due(self) -> None:
        with self._lock, suppress(StoreError):
            for queue, task in self._scripts("dispatch", engine()):
                self.send(queue.decode(), task.decode())

    def send(self, queue: str, task: str) -> None:
        job_id, part = task.split(":")
        name, arguments = (MERGE, [job_id]) if part == "merge" else (RUN_CHUNK, [job_id, int(part)])
        if self._failovers != Failovers.count:
            self._hang_up()
        for last in (False, True):
            try:
                if self._producer is None:
                    connection = self._celery.connection_for_write(transport_options={"max_retries": 0})
                    self._producer = self._celery.amqp.Producer(connection, auto_declare=False)
                self._celery.send_task(name, arguments, queue=queue, producer=self._producer, ignore_result=True)
            except Exception as error:  # kombu raises its own errors, redis-py's and the socket's
                self._hang_up()
                if "maxmemory" in str(error):
                    self._scripts("clear_cache")
                if last:
                    _log.warning("Could not send a task: %s", type(error).__name__)
            else:
                return

    def _hang_up(self) -> None:
        producer, self._producer, self._failovers = self._producer, None, Failovers.count
        with suppress(Exception):
            producer.connection.release()
