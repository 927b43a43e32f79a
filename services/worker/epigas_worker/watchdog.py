"""Ending a worker process whose task no longer responds. No thread can be stopped, but the pool replaces a process."""

import faulthandler
import logging
import os
import threading
import time
from typing import NoReturn

from epigas.logs import log_event
from epigas.store.tasks import Task

_log = logging.getLogger("epigas.worker")


def abandon(task: Task) -> NoReturn:
    log_event(_log, "task does not respond; replacing its process", logging.ERROR, job_id=task.job_id, task=task.name)
    faulthandler.dump_traceback()
    os._exit(1)


def watch_interpreter(seconds: float) -> None:
    """End this process if no Python thread can run for so long, as when a call holds the GIL and never returns."""

    def postpone() -> None:
        while True:
            faulthandler.dump_traceback_later(seconds, exit=True)  # its timer needs no GIL
            time.sleep(seconds / 10)

    threading.Thread(target=postpone, daemon=True).start()
