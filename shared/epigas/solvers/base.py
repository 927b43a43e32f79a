"""Runs of one system by one method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from epigas.kernels.core.state import Batch, Run, new_run
from epigas.kernels.core.table import Schedule
from epigas.kernels.jit import Floats
from epigas.schema.base import Notice
from epigas.schema.simulation import Agents, Binomial, Exact
from epigas.solvers.failures import check_status
from epigas.solvers.progress import Progress
from epigas.system.system import System

_MOVES_A_DAY = 64  # batches of an even move in an exact run


@dataclass(frozen=True)
class Runs:
    states: Floats  # [run, output time, recorded slot]
    peaks: Floats  # [run, level, 2]
    extras: dict[str, Floats]


class Solver(ABC):
    method: Exact | Binomial | Agents
    seconds: float  # the estimated cost of one run
    most_work = np.inf  # events or steps in one run
    moves_a_day: float = _MOVES_A_DAY

    def __init__(self, system: System) -> None:
        self.system = system
        self.warnings: list[Notice] = []
        self.table = system.table._replace(nodes=np.zeros((2, 0)))
        self._schedule: Schedule | None = None

    def record_at(self, times: Floats) -> None:
        """Choose the output times, which also checks the interventions for whole people."""
        self._schedule = self.system.schedule(times, self.moves_a_day, whole=True)

    def draw(self, seed: int, span: range, progress: Progress, branch: int = 0) -> Runs:
        schedule = self._schedule
        assert schedule is not None
        run = new_run(self.table, schedule, self.system.layout.size, progress.control)
        run.now["whole"], run.now["most_work"] = True, self.most_work
        states = np.empty((len(span), len(schedule.times) - 1, self.table.recorded))
        batch = Batch(seed, branch, span.start, self.system.start, states, np.empty((len(span), len(run.peaks), 2)))
        extras = self._fill(schedule, run, batch)
        check_status(self.system, run)
        return Runs(states, batch.peaks, extras or {})

    @abstractmethod
    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> dict[str, Floats] | None: ...
