"""The Celery app, where `celery -A epigas_worker` finds it. Its broker is the server at EPIGAS_REDIS_URL.

The settings that workers share with the API are in `epigas.store.queue`. Those here are for workers alone.
"""

import os

from epigas.settings import read_settings
from epigas.store.queue import new_celery

# A process that is spawned and not forked, as on macOS, loads the numba routines itself, and may have to compile them.
# That takes far longer than Celery's usual limit on a start. This one is chosen by judgement: a longer limit would be
# slower to replace a process that hangs as it starts.
_PROCESS_START_SECONDS = 600

# Each process works on one core, and threads inside the linear algebra would only compete for them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_settings = read_settings()

app = new_celery(_settings.redis_address)
app.conf.update(
    imports=["epigas_worker.tasks"],
    worker_concurrency=_settings.workers,
    worker_proc_alive_timeout=_PROCESS_START_SECONDS,
)
