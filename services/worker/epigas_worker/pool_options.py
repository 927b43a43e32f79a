"""What a worker's main process tells the processes of its pool: which queues they serve, and how they log.

The options are passed in an environment variable, so that spawned processes inherit them as well as forked ones.
"""

import json
import os
from collections.abc import Sequence
from typing import NamedTuple, Self

from epigas.store.queue import QUEUES, SHORT

_VARIABLE = "_EPIGAS_DUTIES"


class PoolOptions(NamedTuple):
    """The options of one worker's pool. The defaults are those of a plain `celery worker`."""

    queues: Sequence[str] = QUEUES
    spare_index: int | None = None  # of the process that is kept for short jobs, if there is one
    json_logs: bool = False

    @classmethod
    def from_environment(cls) -> Self:
        return cls(*json.loads(os.environ.get(_VARIABLE, "[]")))

    def export_to_environment(self) -> None:
        os.environ[_VARIABLE] = json.dumps(self)

    def roles_of(self, process_index: int) -> Sequence[str]:
        """Give the roles that a process of the pool reports to the scheduler in Redis: its queues, and perhaps "spare".

        Celery may give any task to any process. But the spare one is not counted for the long queue, and the scheduler
        sends only as many long tasks as it counts processes, so one is always left over for short tasks.
        """
        if process_index == self.spare_index:
            return (SHORT, "spare")
        return self.queues
