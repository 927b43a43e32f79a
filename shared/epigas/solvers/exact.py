"""Exact runs: every event at its own time. Small tables go in lanes, and large counts in blocks."""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule
from epigas.kernels.stochastic.blocks import LARGE, new_blocks
from epigas.kernels.stochastic.lanes import FEWEST_RUNS, advance_exactly, new_lanes
from epigas.kernels.stochastic.simd_codegen import has_rounds, rounds_for
from epigas.limits import Limits
from epigas.schema.simulation import Exact
from epigas.solvers.base import StochasticSolver
from epigas.solvers.costs import Workload, event_seconds
from epigas.solvers.state import State
from epigas.system.system import System


class ExactSolver(StochasticSolver):
    moves_a_day = 64

    def __init__(self, system: System, limits: Limits, expected: Workload, plain: bool = False) -> None:
        """With `plain`, every event is fired one by one."""
        super().__init__(system)
        self.method = Exact(kind="exact")
        self._ages = INFECTION_CLOCK in system.structure.laws
        if self._ages:
            remedy = "Exact runs follow each case's age. Use fewer people, or /v1/solve."
            what = "The population" + " times the groups" * bool(system.population.transfers)
            limits.check("max_aged_population", _room_for_ages(system).sum(), "/population", what, remedy)
            self.run_bytes = 8 * int(_room_for_ages(system).sum())
        fades = max(system.structure.laws, default=0) >= INFECTION_CLOCK
        self._large = np.inf if plain or fades else float(LARGE)
        events, peak = expected
        self._in_lanes = not plain and not system.phases.triggered and has_rounds(system.table)
        self.most_work = limits.max_job_seconds / event_seconds(system)
        # A block costs some twenty events, and holds about √(2 I / reactions) of them.
        block = min(math.sqrt(peak / len(system.table.reactions)), 0.001 * peak / len(system.population.sizes))
        saving = 20 / block if peak > self._large and block > 20 else 1.0
        self.process_seconds = event_seconds(system) * (events * saving + min(events, 2 * LARGE) * (1 - saving))
        if self._in_lanes and saving == 1:
            steps = 2 + len(system.table.reactions) + (len(system.table.program) - system.table.first_stateful) / 4
            self.process_seconds = 1e-9 * events * steps * (3 if system.is_timed else 1)
        # Part of a block is fired one by one to find the state at an output time.
        self._output_seconds = 5e-9 * min(events, len(self.times) * block / 4) * (saving < 1)

    @property
    def seconds(self) -> float:
        return self.process_seconds + self._output_seconds

    def _prepare(self, state: State) -> None:
        if self._ages:
            sizes = np.max([_room_for_ages(each) for each in state.variants], axis=0).astype(np.int64)
            ages = np.zeros((len(state.indices), sizes.sum()))
            state.runs = state.runs._replace(ages=ages, first_age=sizes.cumsum() - sizes)

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        table, runs = state.table, state.runs
        if state.workspace is None:
            rows, code = rounds_for(table) if self._in_lanes and len(states) >= FEWEST_RUNS else (None, None)
            state.workspace = new_blocks(table, len(runs.scratch), self._large), new_lanes(rows, code), code
        advance_exactly(table, schedule, runs, states, until, *state.workspace[:2])


def _room_for_ages(system: System) -> Floats:
    """The most people that each group can hold."""
    population = system.population
    return np.full_like(population.sizes, population.total) if population.transfers else population.sizes
