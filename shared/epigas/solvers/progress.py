"""The link between work in progress and the thread that watches it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from epigas.kernels.core.state import HEARTBEAT, PROGRESS, RUNS_DONE, STOP_FLAG


class Interrupted(Exception):  # noqa: N818
    """Another thread asked a kernel to stop."""


class Progress:
    """A running chunk's link to the thread that watches it."""

    def __init__(self) -> None:
        self.control = np.zeros(4)
        self.units = 1
        self._held: float | None = None

    @property
    def share(self) -> float:
        held, counted = self._held, float(self.control[PROGRESS])
        return min(1.0, counted / self.units) if held is None and self._held is None else held or 0.0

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

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Inside the block, kernels can still be stopped, but their runs do not count towards the progress."""
        self._held, counted = self.share, self.control[[PROGRESS, RUNS_DONE]]
        try:
            yield
        finally:
            self.control[[PROGRESS, RUNS_DONE]], self._held = counted, None

    @contextmanager
    def over_solves(self) -> Iterator[None]:
        """Let this stop every ODE solve made inside the block, including those that are not passed a Progress."""
        token = _OVER_SOLVES.set(self)
        try:
            yield
        finally:
            _OVER_SOLVES.reset(token)

    def report(self, share: float) -> None:
        """Say how much of the present unit is done."""
        self.check()
        self.control[PROGRESS] = self.control[RUNS_DONE] + share

    def advance(self, units: float = 1) -> None:
        """Count work that no kernel counts."""
        self.check()
        self.control[RUNS_DONE] += units
        self.control[PROGRESS] = self.control[RUNS_DONE]


_OVER_SOLVES: ContextVar[Progress | None] = ContextVar("progress", default=None)
progress_over_solves = _OVER_SOLVES.get
