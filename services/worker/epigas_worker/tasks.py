"""The Celery tasks, and what a worker does as it starts and stops."""

import gc
import os
from contextlib import suppress
from functools import cache
from typing import Any

import billiard
from celery import shared_task, signals

from epigas.logs import start_logging
from epigas.settings import read_settings
from epigas.store.queue import MERGE, RUN_CHUNK
from epigas_worker.duties import Duties
from epigas_worker.memory import keep_freed_memory
from epigas_worker.stopping import ask_to_stop


def _process() -> Any:
    """Imported late, so that `celery inspect` and Flower load no kernels."""
    from epigas_worker.process import this_process

    return this_process()


def run_chunk(job_id: str, chunk: int) -> str:
    return str(_process().run(job_id, chunk))


def merge(job_id: str) -> str:
    return str(_process().run(job_id, None))


@cache  # a forked process has them from its parent, and a spawned one does not
def _load_kernels() -> None:
    keep_freed_memory()  # before any thread has its own malloc arena
    from epigas.analyses.registry import load_plans
    from epigas.warmup import warm

    load_plans()
    warm()
    gc.freeze()
    gc.enable()


def _prepare_pool(sender: Any, **_: object) -> None:
    """In the parent, so that forked processes share the kernels."""
    if billiard.get_start_method() != "fork":
        os.environ["FORKED_BY_MULTIPROCESSING"] = "1"  # a spawned process needs it, and Celery sets it only from 5.7 on
    queues = list(sender.app.amqp.queues.consume_from)
    Duties.inherited()._replace(queues=queues).hand_down()
    _load_kernels()


def _start_process(**_: object) -> None:
    _load_kernels()
    _process()


def _leave(**_: object) -> None:
    _process().leave()


def _hand_tasks_back(**_: object) -> None:
    for child in billiard.active_children():
        with suppress(ProcessLookupError):
            ask_to_stop(child.pid)


def _log_as_json(**_: object) -> None:
    start_logging(read_settings().log_level)


shared_task(name=RUN_CHUNK)(run_chunk)
shared_task(name=MERGE)(merge)
signals.worker_init.connect(_prepare_pool)
signals.worker_process_init.connect(_start_process)
signals.worker_process_shutdown.connect(_leave)
signals.worker_shutting_down.connect(_hand_tasks_back)
if Duties.inherited().json_logs:
    signals.setup_logging.connect(_log_as_json)  # in place of Celery's own logging
