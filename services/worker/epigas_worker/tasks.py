"""The two Celery tasks, and the handlers of Celery's signals for a worker's start and stop.

A job's work is divided into numbered *chunks*. One task runs a chunk, and the other merges the chunks' results. Both
only pass their arguments to process.py. The *kernels* are the numba-compiled functions that do the numerical work. They
are slow to load, so this module imports them late, and `celery inspect` and Flower never do.
"""

import gc
import os
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import billiard
from celery import shared_task, signals

from epigas.logs import start_logging
from epigas.settings import read_settings
from epigas.store.queue import MERGE, RUN_CHUNK
from epigas_worker.memory import keep_freed_memory
from epigas_worker.pool_options import PoolOptions
from epigas_worker.stopping import ask_to_stop

if TYPE_CHECKING:
    from epigas_worker.process import PoolProcess


def _this_process() -> "PoolProcess":
    from epigas_worker.process import this_process  # This imports the kernels.

    return this_process()


def run_chunk(job_id: str, chunk: int) -> str:
    """Run one chunk of a job. Its result goes to the store, and the text that is returned is only for Celery's log."""
    return _this_process().run(job_id, chunk)


def merge(job_id: str) -> str:
    """Merge the results of a job's finished chunks, and finish the job if they are its last."""
    return _this_process().run(job_id, None)


@cache
def _load_kernels() -> None:
    """Load all that a task may need, once. A forked process has it from its parent, and a spawned one does not."""
    keep_freed_memory()  # This must come before any thread has its own malloc arena.
    from epigas.analyses.registry import load_plans
    from epigas.warmup import warm

    load_plans()
    warm()
    gc.freeze()  # What was loaded lives for good, and scanning it would copy the pages that forked processes share.
    gc.enable()  # `epigas worker` turns the collector off, for a quicker start.


def _prepare_pool(sender: Any, **_: object) -> None:
    """In the worker's main process, set up what the processes of its pool will inherit. `sender` is the worker."""
    if billiard.get_start_method() != "fork":
        os.environ["FORKED_BY_MULTIPROCESSING"] = "1"  # A spawned process needs it, and Celery sets it only from 5.7.
    queues = list(sender.app.amqp.queues.consume_from)  # These follow Celery's option -Q.
    options = PoolOptions.from_environment()._replace(queues=queues)
    options.export_to_environment()
    _load_kernels()


def _start_process(**_: object) -> None:
    """In a new process of the pool, start to report to the store, which sends tasks only for processes that do."""
    _load_kernels()
    _this_process()


def _stop_process(**_: object) -> None:
    _this_process().leave()


def _hand_tasks_back(**_: object) -> None:
    """In the main process, stop the running tasks, so that shutting down need not wait for them to finish."""
    for child in billiard.active_children():
        with suppress(ProcessLookupError):
            ask_to_stop(child.pid)


def _log_as_json(**_: object) -> None:
    start_logging(read_settings().log_level)


shared_task(name=RUN_CHUNK)(run_chunk)
shared_task(name=MERGE)(merge)
signals.worker_init.connect(_prepare_pool)
signals.worker_process_init.connect(_start_process)
signals.worker_process_shutdown.connect(_stop_process)
signals.worker_shutting_down.connect(_hand_tasks_back)
if PoolOptions.from_environment().json_logs:
    signals.setup_logging.connect(_log_as_json)  # Celery leaves logging alone if this signal has a handler.
