"""The solver of the binomial method: a chain-binomial model, with binomial draws of who moves in each fixed step.

`methods/binomial.py` makes a `BinomialSolver`. `binomial_step.py` chooses its step, by comparing the ODE with the
`MeanFieldMap`, which takes the same steps without chance. A *system* is a model with its population and interventions,
as arrays. `base.py` explains the interface, and `kernels/stochastic/binomial.py` the draws.
"""

from epigas.arrays import Floats
from epigas.kernels.core.table import DENSITY, MASS_ACTION, Schedule
from epigas.kernels.stochastic.binomial import FEW_INFECTED
from epigas.kernels.stochastic.step_lanes import FEWEST_LANES, advance_in_steps, new_step_lanes
from epigas.schema.simulation import Binomial
from epigas.solvers.base import Solver, StochasticSolver
from epigas.solvers.costs import binomial_step_seconds
from epigas.solvers.state import State
from epigas.system.system import System

_LANE_SPEED_UP = 2  # roughly how many times faster a run is in a lane; it serves only to estimate cost


class BinomialSolver(StochasticSolver):
    """Stochastic runs in steps of `step` days.

    Where it can, it runs them in *lanes*: side by side in the processor's vector instructions, with the same results.
    """

    default_step: float | None = None  # a default that belongs to the model, in place of one chosen to suit the system
    exact_below = FEW_INFECTED  # with fewer infected, steps are taken event by event

    def __init__(self, system: System, step: float) -> None:
        super().__init__(system)
        self.method = Binomial(kind="binomial", step=step)
        self.step = step
        self.moves_a_day = 1 / step
        # Lanes need each force of infection to be in proportion to I / N or to I, and no rate to be a formula of time
        # or state. Nor may any intervention be *triggered*, which means switched at a threshold.
        flows_are_products = system.structure.laws <= {MASS_ACTION, DENSITY} and not system.equations
        self.in_lanes = flows_are_products and not system.phases.triggered

    @property
    def seconds(self) -> float:
        steps = self.system.duration / self.step
        seconds = steps * binomial_step_seconds(self.system)
        return seconds / _LANE_SPEED_UP if self.in_lanes else seconds

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        if state.workspace is None:
            uses_lanes = self.in_lanes and len(state.indices) >= FEWEST_LANES
            state.workspace = new_step_lanes(state.table, state.runs, uses_lanes)
        advance_in_steps(state.table, schedule, state.runs, states, until, self.step, state.workspace)


class MeanFieldMap(Solver):
    """The same steps with fractions of people, each draw replaced by its mean. It shows the bias due to the step."""

    def __init__(self, system: System, times: Floats, step: float) -> None:
        super().__init__(system, times)
        self.step = step
        self.moves_a_day = 1 / step

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        # The compiled code takes means because this solver's runs are not marked as counting whole people.
        no_lanes = new_step_lanes(state.table, state.runs, use_lanes=False)
        advance_in_steps(state.table, schedule, state.runs, states, until, self.step, no_lanes)
