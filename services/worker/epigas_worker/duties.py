"""Which queues a worker's processes serve. It is passed in the environment, so spawned processes inherit it too."""

import json
import os
from collections.abc import Sequence
from typing import NamedTuple, Self

from epigas.store.queue import QUEUES, SHORT

_VARIABLE = "_EPIGAS_DUTIES"


class Duties(NamedTuple):
    queues: Sequence[str] = QUEUES
    spare: int | None = None  # the number of the pool's process that is not counted for long work
    json_logs: bool = False

    @classmethod
    def inherited(cls) -> Self:
        return cls(*json.loads(os.environ.get(_VARIABLE, "[]")))

    def hand_down(self) -> None:
        os.environ[_VARIABLE] = json.dumps(self)

    def roles_of(self, number: int) -> Sequence[str]:
        """The roles that a process of the pool reports to the ledger.

        Celery may give any task to any process. But the spare one is not counted for the long queue, and the ledger
        sends only as many long tasks as it counts processes, so one is always left over for short tasks.
        """
        return (SHORT, "spare") if number == self.spare else self.queues
