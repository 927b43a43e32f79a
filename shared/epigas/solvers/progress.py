"""Let one thread watch and stop the work of another, even while that work is inside a *kernel*, a compiled routine.

A kernel cannot call Python, so the two threads share a small array, `Progress.control`. The work writes how far it has
got, and advances a heartbeat. The watching thread reads those, and sets a flag when a job is cancelled or out of time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from epigas.kernels.core.state import HEARTBEAT, PROGRESS, RUNS_DONE, STOP_FLAG

_CONTROL_ENTRIES = (STOP_FLAG, PROGRESS, RUNS_DONE, HEARTBEAT)


class Interrupted(Exception):  # noqa: N818
    """Another thread asked the work to stop."""


class Progress:
    """The link between one piece of work and the thread that watches it.

    Work is counted in *units*, which are usually runs. `control[RUNS_DONE]` counts those that are finished, and
    `control[PROGRESS]` adds the finished share of the present one.
    """

    def __init__(self) -> None:
        self.control = np.zeros(len(_CONTROL_ENTRIES))
        self.units = 1  # in the whole of the work
        self._frozen_share: float | None = None  # what `share` reports during `uncounted`

    # For the watching thread

    @property
    def share(self) -> float:
        """The share of the work that is done, from 0 to 1."""
        frozen_share = self._frozen_share
        units_done = float(self.control[PROGRESS])
        # The other thread may have entered `uncounted` between those two reads, so this looks again.
        if frozen_share is None and self._frozen_share is None:
            return min(1.0, units_done / self.units)
        return frozen_share or 0.0

    @property
    def heartbeat(self) -> float:
        """A number that keeps changing for as long as the work would notice being stopped."""
        return float(self.control[HEARTBEAT])

    def stop(self) -> None:
        """Ask the work to stop. It raises `Interrupted` when it next looks."""
        self.control[STOP_FLAG] = 1

    # For the working thread

    def check(self) -> None:
        """Advance the heartbeat, and raise `Interrupted` if the work has been asked to stop."""
        self.control[HEARTBEAT] += 1
        if self.control[STOP_FLAG]:
            raise Interrupted

    def restart(self) -> None:
        """Count from 0 again."""
        self.check()
        self.control[[PROGRESS, RUNS_DONE]] = 0

    def report(self, share: float) -> None:
        """Say how much of the present unit is done."""
        self.check()
        self.control[PROGRESS] = self.control[RUNS_DONE] + share

    def advance(self, units: float = 1) -> None:
        """Count finished units of work. Kernels count their own runs, so this is for other work."""
        self.check()
        self.control[RUNS_DONE] += units
        self.control[PROGRESS] = self.control[RUNS_DONE]

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Inside the block, kernels can still be stopped, but their runs do not count towards the progress."""
        counts_before = self.control[[PROGRESS, RUNS_DONE]]
        self._frozen_share = self.share
        try:
            yield
        finally:
            self.control[[PROGRESS, RUNS_DONE]] = counts_before
            self._frozen_share = None

    @contextmanager
    def watching_solves(self) -> Iterator[None]:
        """Let this stop every ODE solve made inside the block, including those that are not passed a Progress."""
        token = _OVER_SOLVES.set(self)
        try:
            yield
        finally:
            _OVER_SOLVES.reset(token)


_OVER_SOLVES: ContextVar[Progress | None] = ContextVar("progress", default=None)


def progress_watching_solves() -> Progress | None:
    """Give the Progress whose `watching_solves` block the caller is inside, if there is one."""
    return _OVER_SOLVES.get()
