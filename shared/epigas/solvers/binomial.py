"""Runs in fixed steps, with binomial draws."""

from epigas.kernels.core.state import Batch, Run
from epigas.kernels.core.table import Schedule
from epigas.kernels.stochastic.binomial import FEW_INFECTED, binomial_runs
from epigas.schema.simulation import Binomial
from epigas.solvers.base import Solver
from epigas.solvers.costs import event_seconds
from epigas.system.system import System


class BinomialSolver(Solver):
    own_step: float | None = None  # a default that belongs to the method, in place of one that suits the system
    exact_below = FEW_INFECTED  # with fewer infected, steps are taken event by event

    def __init__(self, system: System, step: float) -> None:
        super().__init__(system)
        self.method, self.step = Binomial(kind="binomial", step=step), step
        self.moves_a_day = 1 / step
        self.seconds = system.duration / step * (event_seconds(system) + 3e-8 * len(self.table.reactions))

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        binomial_runs(self.table, schedule, run, batch, self.step)
