"""What the processes of one worker are for. It travels in the environment, which a spawned process inherits too."""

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
        """The ledger sends only as many long tasks as there are processes for them, so one is always left over."""
        return (SHORT, "spare") if number == self.spare else self.queues
