"""Dickson's random walk."""

from epigas.kernels.core.state import Batch, Run
from epigas.kernels.core.table import Schedule
from epigas.kernels.stochastic.walk import walk_runs
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.costs import expected_events
from epigas.system.system import System


class WalkSolver(BinomialSolver):
    own_step = 1.0
    exact_below = 0

    def __init__(self, system: System, step: float) -> None:
        super().__init__(system, step)
        self.seconds = 1.5e-7 * min(system.duration / step, expected_events(system)[0])

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        walk_runs(self.table, schedule, run, batch, self.step)
