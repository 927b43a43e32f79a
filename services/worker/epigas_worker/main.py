"""`epigas worker`: a Celery worker for the queues of short and of long jobs.

It has one *spare* process beyond those asked for, so that a short job can start while long ones fill the rest.
"""

import logging
import os
import socket

from epigas.logs import log_event, start_logging
from epigas.settings import Settings
from epigas.version import engine
from epigas_worker.celery import app
from epigas_worker.pool_options import PoolOptions

_log = logging.getLogger("epigas.worker")


def run(settings: Settings) -> int:
    """Run a worker until it is told to stop, and return its exit code."""
    start_logging(settings.log_level)
    # The pool's processes are numbered from 0, so the spare one is the last.
    PoolOptions(spare_index=settings.workers, json_logs=True).export_to_environment()
    log_event(_log, "worker starting", processes=settings.workers, engine=engine())
    worker = app.Worker(
        hostname=f"epigas-{os.getpid()}@{socket.gethostname()}",
        concurrency=settings.workers + 1,
        pool_cls="prefork",
        # Workers coordinate through the store, and need not talk to each other.
        without_gossip=True,
        without_mingle=True,
        redirect_stdouts=False,
        quiet=True,
    )
    worker.start()
    return int(worker.exitcode or 0)
