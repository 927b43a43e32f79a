"""The Celery side of the queue: the app's settings, and sending the tasks that the ledger has chosen.

The *ledger* is the record in Redis of every job and task. Tasks wait there and not in Celery, and sharing.lua releases
one only when a worker process is free for it. The API and the workers each have a `Sender`, which they call whenever a
task may have become due. A message only names its task: requests and results stay in the ledger.
"""

import logging
import threading
from contextlib import suppress
from typing import Any

from celery import Celery
from kombu import Exchange, Queue

from epigas.store.connection import Failovers, Scripts, StoreError
from epigas.store.transport import broker_settings
from epigas.version import engine

# The names of the Celery tasks. One runs a chunk, which is a piece of a job, and the other joins the chunks' results.
RUN_CHUNK = "epigas.run_chunk"
MERGE = "epigas.merge"

# Small jobs have a queue of their own, so that they never wait behind large ones.
SHORT = "short"
LONG = "long"
QUEUES = (SHORT, LONG)

_SEND_ATTEMPTS = 2  # The second is made on a new connection.

_log = logging.getLogger("epigas.queue")


def key_prefix() -> str:
    """Return the prefix of all Celery's keys and channels.

    It has the *engine version*, which identifies the code that decides results. So a worker never sees the tasks of an
    API with other code.
    """
    return f"epigas:celery:{engine()}:"


def new_celery(url: str) -> Celery:
    """Make a Celery app whose broker is the Redis server at `url`. Senders and workers use the same settings."""
    app = Celery("epigas", set_as_current=False)
    app.conf.update(
        broker_settings(url, key_prefix()),
        task_queues=[Queue(name, Exchange(name), name) for name in QUEUES],
        task_default_queue=LONG,
        task_create_missing_queues=False,
        task_serializer="json",
        accept_content=["json"],
        # The ledger holds the results, and sends a lost message again.
        task_ignore_result=True,
        task_publish_retry=False,
        # A busy worker must not reserve a task that an idle one could start.
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        # Workers wait out any outage of Redis, and their tasks go on meanwhile.
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # a full disk or a failover
    )
    return app


class Sender:
    """Sends the ledger's due tasks to Celery.

    A failure is harmless, and is not raised. The workers' regular sweep of the ledger finds that the message is lost,
    and it is sent again.
    """

    def __init__(self, url: str, scripts: Scripts) -> None:
        self._celery = new_celery(url)
        self._scripts = scripts
        self._lock = threading.Lock()  # Threads share the one producer.
        self._producer: Any = None
        self._failovers_seen = Failovers.count

    def send_due(self) -> None:
        """Ask the ledger for every task that has a free process, and send them."""
        with self._lock, suppress(StoreError):
            for queue, task in self._scripts("dispatch", engine()):
                self.send(queue.decode(), task.decode())

    def send(self, queue: str, task: str) -> None:
        """Send one task, which the ledger names JOB:CHUNK or JOB:merge."""
        celery_name, arguments = _celery_call(task)
        if self._failovers_seen != Failovers.count:
            self._disconnect()
        for attempt in range(1, _SEND_ATTEMPTS + 1):
            try:
                producer = self._connected_producer()
                self._celery.send_task(celery_name, arguments, queue=queue, producer=producer, ignore_result=True)
            except Exception as error:  # kombu raises its own errors, redis-py's and the socket's
                self._disconnect()
                if "maxmemory" in str(error):  # Redis is full, and the cache is all that can be spared.
                    self._scripts("clear_cache")
                if attempt == _SEND_ATTEMPTS:
                    _log.warning("Could not send a task: %s", type(error).__name__)
            else:
                return

    def _connected_producer(self) -> Any:
        if self._producer is None:
            connection = self._celery.connection_for_write(transport_options={"max_retries": 0})
            self._producer = self._celery.amqp.Producer(connection, auto_declare=False)
        return self._producer

    def _disconnect(self) -> None:
        producer = self._producer
        self._producer = None
        self._failovers_seen = Failovers.count
        if producer is not None:
            with suppress(Exception):  # The connection may be broken already.
                producer.connection.release()


def _celery_call(task: str) -> tuple[str, list[str | int]]:
    """Return the name and the arguments of the Celery task for one of the ledger's tasks."""
    job_id, step = task.split(":")
    if step == "merge":
        return MERGE, [job_id]
    return RUN_CHUNK, [job_id, int(step)]
