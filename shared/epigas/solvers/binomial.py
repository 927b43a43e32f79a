"""Runs in fixed steps, with binomial draws."""

from epigas.kernels.core.table import Schedule
from epigas.kernels.jit import Floats
from epigas.kernels.stochastic.binomial import FEW_INFECTED, advance_in_steps
from epigas.schema.simulation import Binomial
from epigas.solvers.base import Solver, StochasticSolver
from epigas.solvers.costs import binomial_step_seconds
from epigas.solvers.state import State
from epigas.system.system import System


class BinomialSolver(StochasticSolver):
    own_step: float | None = None  # a default that belongs to the method, in place of one that suits the system
    exact_below = FEW_INFECTED  # with fewer infected, steps are taken event by event

    def __init__(self, system: System, step: float) -> None:
        super().__init__(system)
        self.method, self.step, self.moves_a_day = Binomial(kind="binomial", step=step), step, 1 / step

    @property
    def seconds(self) -> float:
        return self.system.duration / self.step * binomial_step_seconds(self.system)

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        advance_in_steps(state.table, schedule, state.runs, states, until, self.step)


class MeanFieldMap(Solver):
    """The same steps with fractions of people, each draw replaced by its mean."""

    def __init__(self, system: System, times: Floats, step: float) -> None:
        super().__init__(system, times)
        self.step, self.moves_a_day = step, 1 / step

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        advance_in_steps(state.table, schedule, state.runs, states, until, self.step)
