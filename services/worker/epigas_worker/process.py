"""One process of the pool: it runs the tasks that Celery hands it, and sweeps the ledger every second."""

import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from functools import cache

import billiard

from epigas.settings import Settings, read_settings
from epigas.store.connection import Scripts, StoreError, connect
from epigas.store.queue import Sender
from epigas.store.tasks import Tasks
from epigas_worker.duties import Duties
from epigas_worker.memory import release_freed_memory
from epigas_worker.runner import Runner
from epigas_worker.stopping import listen_for_stop
from epigas_worker.watchdog import watch_interpreter

_SWEEP_SECONDS = 1.0
_RELEASE_SWEEPS = 10
_STORE_TIMEOUT = 20.0  # a large part may take a while to cross a network


class Process:
    def __init__(self, settings: Settings) -> None:
        self._name, self._stopping = f"{socket.gethostname()}:{secrets.token_hex(8)}", listen_for_stop()
        number = getattr(billiard.current_process(), "index", None)  # None where the worker has no pool of processes
        self._roles = Duties.inherited().roles_of(number or 0)
        self._parent = None if number is None else os.getppid()
        client = connect(settings.redis_address, _STORE_TIMEOUT)
        self._tasks = Tasks(client, settings.lease_seconds)
        self._sender = Sender(settings.redis_address, Scripts(client))
        self._runner = Runner(self._tasks, self._stopping.is_set, settings.stall_seconds)
        self._idle_sweeps: int | None = 0  # None while it works
        watch_interpreter(settings.stall_seconds)
        threading.Thread(target=self._sweep, daemon=True).start()

    def run(self, job_id: str, chunk: int | None) -> str:
        self._idle_sweeps = None
        try:
            return self._runner.run(job_id, chunk)
        finally:
            self._idle_sweeps = 0
            self._sender.send_due()

    def leave(self) -> None:
        self._stopping.set()
        with suppress(StoreError):
            self._tasks.leave(self._name, self._roles)

    def _sweep(self) -> None:
        while self._parent in (None, os.getppid()):
            if not self._stopping.is_set():
                with suppress(StoreError):
                    self._tasks.sweep(self._name, self._roles)
                self._sender.send_due()
            if (idle := self._idle_sweeps) is not None:
                self._idle_sweeps = idle + 1
                if idle % _RELEASE_SWEEPS == _RELEASE_SWEEPS - 1:
                    release_freed_memory()
            time.sleep(_SWEEP_SECONDS)
        os._exit(1)  # the parent was killed, and nothing else would end this process


@cache
def this_process() -> Process:
    return Process(read_settings())
