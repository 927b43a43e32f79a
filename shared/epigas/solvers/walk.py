"""Dickson's random walk, which is what the binomial method runs for `ideal_gas`, the SIR model of Dickson (2020).

A step infects Binomial(S, r I step) people and removes Binomial(I, γ step), where r is the rate of infection for each
pair of a susceptible and a case, and γ the recovery rate. At the paper's rates nothing happens in most steps, so
`kernels/stochastic/walk.py` skips the empty ones, with no approximation.
"""

from epigas.arrays import Floats
from epigas.kernels.core.table import Schedule
from epigas.kernels.stochastic.walk import advance_walks
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.costs import expected_workload
from epigas.solvers.state import State

_STEP_SECONDS = 1.5e-7  # the rough cost of a step in which something happens


class WalkSolver(BinomialSolver):
    """Stochastic runs of the walk. Its steps are the model itself, and not an approximation to a continuous process."""

    default_step = 1.0  # days; the step is part of the model, and so is not shortened to approach the ODE
    exact_below = 0  # so it keeps to its steps however few are infected

    @property
    def seconds(self) -> float:
        busy_steps = min(self.system.duration / self.step, expected_workload(self.system).events)
        return _STEP_SECONDS * busy_steps

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        advance_walks(state.table, schedule, state.runs, states, until, self.step)
