"""Runs in fixed steps, with binomial draws."""

from epigas.arrays import Floats
from epigas.kernels.core.table import DENSITY, MASS_ACTION, Schedule
from epigas.kernels.stochastic.binomial import FEW_INFECTED
from epigas.kernels.stochastic.step_lanes import FEWEST_LANES, advance_in_steps, new_step_lanes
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
        products = system.structure.laws <= {MASS_ACTION, DENSITY} and not system.equations
        self.in_lanes = products and not system.phases.triggered

    @property
    def seconds(self) -> float:
        return self.system.duration / self.step * binomial_step_seconds(self.system) / (2 if self.in_lanes else 1)

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        if state.workspace is None:
            state.workspace = new_step_lanes(state.table, state.runs, self.in_lanes and len(states) >= FEWEST_LANES)
        advance_in_steps(state.table, schedule, state.runs, states, until, self.step, state.workspace)


class MeanFieldMap(Solver):
    """The same steps with fractions of people, each draw replaced by its mean."""

    def __init__(self, system: System, times: Floats, step: float) -> None:
        super().__init__(system, times)
        self.step, self.moves_a_day = step, 1 / step

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        unused = new_step_lanes(state.table, state.runs, False)
        advance_in_steps(state.table, schedule, state.runs, states, until, self.step, unused)
