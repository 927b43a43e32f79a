"""Ending a worker process whose task no longer responds. No thread can be killed, but Celery replaces a dead process.

A task can hang in two ways. If it has released the GIL, the thread that renews its lease (in runner.py) notices, and
calls `exit_for_stuck_task`. If it holds the GIL, no Python thread can run, and `exit_if_interpreter_freezes` acts.
Both print the stack of every thread first.
"""

import faulthandler
import logging
import os
import threading
import time
from typing import NoReturn

from epigas.logs import log_event
from epigas.store.tasks import Task

# Chosen by judgement: the timer is restarted so often that a thread which is merely late does not let it run out.
_RESTARTS_PER_TIMEOUT = 10

_log = logging.getLogger("epigas.worker")


def exit_for_stuck_task(task: Task) -> NoReturn:
    log_event(_log, "task does not respond; replacing its process", logging.ERROR, job_id=task.job_id, task=task.name)
    faulthandler.dump_traceback()
    os._exit(1)


def exit_if_interpreter_freezes(timeout_seconds: float) -> None:
    """From here on, end this process if no Python thread can run for so long.

    faulthandler's timer needs no GIL. A Python thread keeps restarting it, so it runs out only if that thread cannot.
    """

    def keep_restarting_timer() -> None:
        while True:
            faulthandler.dump_traceback_later(timeout_seconds, exit=True)
            time.sleep(timeout_seconds / _RESTARTS_PER_TIMEOUT)

    threading.Thread(target=keep_restarting_timer, daemon=True).start()
