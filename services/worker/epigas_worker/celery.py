"""The Celery app, where `celery -A epigas_worker` finds it. Its broker is the server at EPIGAS_REDIS_URL."""

import os

from epigas.settings import read_settings
from epigas.store.queue import new_celery

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_settings = read_settings()

app = new_celery(_settings.redis_address)
app.conf.update(
    imports=["epigas_worker.tasks"],
    worker_concurrency=_settings.workers,
    worker_proc_alive_timeout=600,  # a process that is spawned, as on macOS, loads the kernels itself
)
