"""The link between work in progress and the thread that watches it."""

import numpy as np

from epigas.kernels.core.state import HEARTBEAT, PROGRESS, RUNS_DONE, STOP_FLAG


class Interrupted(Exception):  # noqa: N818
    """Another thread asked a kernel to stop."""


class Progress:
    """A running chunk's link to the thread that watches it."""

    def __init__(self) -> None:
        self.control = np.zeros(4)
        self.units = 1

    @property
    def share(self) -> float:
        return min(1.0, float(self.control[PROGRESS]) / self.units)

    @property
    def heartbeat(self) -> float:
        """It changes for as long as the work would notice being stopped."""
        return float(self.control[HEARTBEAT])

    def restart(self) -> None:
        self.check()
        self.control[[PROGRESS, RUNS_DONE]] = 0

    def stop(self) -> None:
        self.control[STOP_FLAG] = 1

    def check(self) -> None:
        self.control[HEARTBEAT] += 1
        if self.control[STOP_FLAG]:
            raise Interrupted

    def advance(self, units: float = 1) -> None:
        """Count work that no kernel counts."""
        self.check()
        self.control[RUNS_DONE] += units
        self.control[PROGRESS] = self.control[RUNS_DONE]
