"""The worker service: a Celery prefork pool whose children each sweep, and drain tasks when woken."""

import gc
import logging
import multiprocessing
import os
import secrets
import socket
import threading
import time
from contextlib import suppress

from celery import signals

from epigas.analyses.warm import warm
from epigas.logs import log_event, start_logging
from epigas.settings import Settings
from epigas.store.connection import StoreError, connect
from epigas.store.queue import WAKE_UP, Waker, new_celery
from epigas.store.tasks import Tasks
from epigas.version import engine
from epigas_worker.memory import keep_freed_memory, release_freed_memory
from epigas_worker.runner import Runner
from epigas_worker.watchdog import watch_interpreter

_SWEEP_SECONDS = 1.0
_RELEASE_SWEEPS = 10
_STORE_TIMEOUT = 20.0  # a large part may take a while to cross a network

_log = logging.getLogger("epigas.worker")


class _Child:
    """What lives in each process of the pool."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._parent = os.getpid()
        self._stopping = multiprocessing.RawValue("b", 0)  # shared across the fork

    def start(self, **_: object) -> None:
        self._name = f"{socket.gethostname()}:{secrets.token_hex(8)}"
        self._busy = threading.Lock()
        self._tasks = Tasks(connect(self._settings.redis_address, _STORE_TIMEOUT), self._settings.lease_seconds)
        self._waker = Waker(self._settings.redis_address)
        self._runner = Runner(
            self._tasks, self._waker, lambda: bool(self._stopping.value), self._settings.stall_seconds
        )
        watch_interpreter(self._settings.stall_seconds)
        threading.Thread(target=self._sweep, daemon=True).start()

    def drain(self) -> None:
        if self._busy.acquire(blocking=False):
            try:
                self._runner.drain()
            finally:
                self._busy.release()

    def stop_all(self, **_: object) -> None:
        """Called in the parent: children hand their tasks back at once, rather than finish them."""
        self._stopping.value = 1

    def leave(self, **_: object) -> None:
        with suppress(StoreError):
            self._tasks.leave(self._name)

    def _sweep(self) -> None:
        waited, idle = False, 0
        while os.getppid() == self._parent:
            with suppress(StoreError):
                ready, missing = (0, 0) if self._stopping.value else self._tasks.sweep(self._name)
                # Tasks that wait beside an idle process mean that wake-ups are not getting through.
                if ready and waited and not self._busy.locked():
                    threading.Thread(target=self.drain, daemon=True).start()
                waited = ready > 0
                self._waker.wake(missing)
            idle = 0 if self._busy.locked() else idle + 1
            if idle % _RELEASE_SWEEPS == _RELEASE_SWEEPS - 1:
                release_freed_memory()
            time.sleep(_SWEEP_SECONDS)
        os._exit(1)  # the parent was killed, and nothing else would end this process


def run(settings: Settings) -> int:
    keep_freed_memory()  # before any thread has an arena
    start_logging(settings.log_level)
    warm()  # before the fork, so that the children share the kernels
    gc.freeze()
    gc.enable()
    app, child = new_celery(settings.redis_address), _Child(settings)

    def wake_up() -> None:
        child.drain()

    def keep_our_logging(**_: object) -> None:
        """Celery sets up logging of its own unless this signal has a receiver."""

    app.task(name=WAKE_UP)(wake_up)
    signals.setup_logging.connect(keep_our_logging)
    signals.worker_process_init.connect(child.start)
    signals.worker_process_shutdown.connect(child.leave)
    signals.worker_shutting_down.connect(child.stop_all)
    log_event(_log, "worker starting", processes=settings.workers, engine=engine())
    worker = app.Worker(
        concurrency=settings.workers,
        pool_cls="prefork",
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        quiet=True,
    )
    worker.start()
    return int(worker.exitcode or 0)
