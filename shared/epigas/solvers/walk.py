"""Dickson's random walk."""

from epigas.arrays import Floats
from epigas.kernels.core.table import Schedule
from epigas.kernels.stochastic.walk import advance_walks
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.costs import expected_workload
from epigas.solvers.state import State


class WalkSolver(BinomialSolver):
    own_step = 1.0
    exact_below = 0

    @property
    def seconds(self) -> float:
        return 1.5e-7 * min(self.system.duration / self.step, expected_workload(self.system).events)

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        advance_walks(state.table, schedule, state.runs, states, until, self.step)
