"""One process of a worker's pool: it runs the tasks that Celery hands it, and sweeps the ledger every second.

The *ledger* is the record in Redis of every job and task. A *sweep* tells it that this process is alive, and has it
take back the tasks of dead workers and of lost messages. Every process sweeps, from a background thread, so recovery
needs no separate monitor. The Celery tasks in tasks.py reach this module through `this_process`.
"""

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
from epigas_worker.memory import release_freed_memory
from epigas_worker.pool_options import PoolOptions
from epigas_worker.runner import Runner
from epigas_worker.stopping import listen_for_stop
from epigas_worker.watchdog import exit_if_interpreter_freezes

# These are chosen by judgement.
_SWEEP_SECONDS = 1.0  # The waits in the store's workers.lua and sharing.lua are chosen to suit this.
_IDLE_SWEEPS_PER_RELEASE = 10  # Freed memory is kept through a short lull, and handed back in a longer one.
_STORE_TIMEOUT_SECONDS = 20.0  # A chunk's result can be large, and may take a while to cross a network.


class PoolProcess:
    """The connections and the background threads of one process. Making it starts those threads."""

    def __init__(self, settings: Settings) -> None:
        self._name = f"{socket.gethostname()}:{secrets.token_hex(8)}"
        self._stopping = listen_for_stop()
        # There is no index where the worker has no pool of processes, and runs its tasks itself.
        pool_index = getattr(billiard.current_process(), "index", None)
        self._roles = PoolOptions.from_environment().roles_of(pool_index or 0)
        self._parent_pid = None if pool_index is None else os.getppid()

        client = connect(settings.redis_address, _STORE_TIMEOUT_SECONDS)
        self._tasks = Tasks(client, settings.lease_seconds)
        self._sender = Sender(settings.redis_address, Scripts(client))
        self._runner = Runner(self._tasks, self._stopping.is_set, settings.stall_seconds)
        self._idle_sweeps: int | None = 0  # since the last task; None while one runs

        exit_if_interpreter_freezes(settings.stall_seconds)
        threading.Thread(target=self._sweep_until_orphaned, daemon=True).start()

    def run(self, job_id: str, chunk: int | None) -> str:
        """Run one *chunk*, or piece, of a job, and say what became of it. If `chunk` is None, merge chunks' results."""
        self._idle_sweeps = None
        try:
            return self._runner.run(job_id, chunk)
        finally:
            self._idle_sweeps = 0
            self._sender.send_due()  # This process is free, so the next task need not wait for a sweep.

    def leave(self) -> None:
        """Stop taking tasks, and tell the ledger not to count this process."""
        self._stopping.set()
        with suppress(StoreError):
            self._tasks.leave(self._name, self._roles)

    def _sweep_until_orphaned(self) -> None:
        while not self._is_orphaned():
            if not self._stopping.is_set():
                with suppress(StoreError):
                    self._tasks.sweep(self._name, self._roles)
                self._sender.send_due()
            self._release_memory_if_idle()
            time.sleep(_SWEEP_SECONDS)
        os._exit(1)  # The worker's main process was killed, and nothing else would end this one.

    def _is_orphaned(self) -> bool:
        return self._parent_pid is not None and os.getppid() != self._parent_pid

    def _release_memory_if_idle(self) -> None:
        idle_sweeps = self._idle_sweeps  # It is read once, since the main thread may start a task at any moment.
        if idle_sweeps is None:
            return
        idle_sweeps += 1
        self._idle_sweeps = idle_sweeps
        if idle_sweeps % _IDLE_SWEEPS_PER_RELEASE == 0:
            release_freed_memory()


@cache
def this_process() -> PoolProcess:
    """Return this process's one `PoolProcess`, which the first call makes."""
    return PoolProcess(read_settings())
