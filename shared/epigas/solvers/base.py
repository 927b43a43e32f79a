"""What every solver does: start runs, advance them to a time, and reorder them.

Advancing in two steps gives the same process as advancing in one. What is due at the time that a state is advanced
to has been carried out, as in an output at that time. A method with fixed steps stops at the last one that ends by
then, so that stopping never shortens a step.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from epigas.kernels.core.state import seed_runs
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import Floats, Ints
from epigas.schema.base import Notice
from epigas.schema.simulation import Agents, Binomial, Exact
from epigas.solvers.failures import check_status
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded, State, new_runs
from epigas.system.outcomes import recorded_times
from epigas.system.parameters import with_parameters
from epigas.system.stacking import stack_schedules, stack_tables, with_working_rows
from epigas.system.system import System

MOST_SWITCHES = 2000  # of the triggers, in a deterministic run
_STATE_BYTES = 8 << 20  # beyond it, a batch is started a few runs at a time
_NO_NODES = np.zeros((2, 0))


class Solver(ABC):
    whole = False  # whether people are whole, and runs random
    moves_a_day: float | None = None  # the batches of an even move; without them, it is a flow
    most_work = np.inf  # events or steps in one run

    def __init__(self, system: System, times: Floats | None = None) -> None:
        self.system = system
        self.times = recorded_times(system) if times is None else times  # at which `advance` records the state

    @cached_property
    def schedule(self) -> Schedule:
        """Building it also checks that moves are of whole people, where they must be."""
        return self.system.schedule(self.moves_a_day, self.whole)

    def start(
        self, parameters: Floats | None, runs: range, seed: int = 0, branch: int = 0, progress: Progress | None = None
    ) -> State:
        """Runs at time 0, with `parameters[p, run]` in the order of `parameter_names`, or with the system's own.

        A run's random numbers depend only on the seed, its number in `runs`, and `branch`, which tells apart
        independent parts of one run.
        """
        systems, variants = self._variants(parameters, len(runs))
        tables = [self._table(each) for each in systems]
        schedules = [
            self.schedule if each is self.system else each.schedule(self.moves_a_day, self.whole) for each in systems
        ]
        table, schedule = with_working_rows(stack_tables(tables)), stack_schedules(schedules, tables)
        arrays = new_runs(systems, table, schedule, variants, (progress or Progress()).control)
        arrays.now["most_work"] = self.most_work
        if self.whole:
            arrays.now["whole"] = True
            seed_runs(arrays.now, arrays.stream, arrays.side, seed, runs.start, branch)
        elif len(schedule.triggers):
            arrays = arrays._replace(log=np.zeros((len(runs), MOST_SWITCHES, 3)))
        state = State(runs, systems, table, schedule, arrays)
        self._prepare(state)
        return state

    def advance(self, state: State, until: float) -> Recorded:
        """Take every run on to a time, and give its states at the output times on the way, up to and at that one."""
        if not max(0.0, state.time) <= until <= self.system.duration:
            raise ValueError(f"Runs at time {max(0.0, state.time):g} cannot be advanced to {until:g}.")
        first, last = self.times.searchsorted((state.time, until), "right")
        times = np.empty(last - first + 1)
        times[:-1], times[-1] = self.times[first:last], np.inf
        states = np.empty((len(state.indices), last - first, state.table.recorded))
        extras = self._advance(state, state.schedule._replace(times=times), states, float(until))
        check_status(state)
        state.time = until
        return Recorded(states, state.runs.peaks.copy(), extras or {})

    def reorder(self, state: State, indices: Ints) -> None:
        """Make run i a copy of run `indices[i]`. The random streams stay in place, so copies go their own ways."""
        state.reorder(indices)

    def _variants(self, parameters: Floats | None, count: int) -> tuple[list[System], Ints]:
        if parameters is None:
            return [self.system], np.zeros(count, np.int64)
        if parameters.ndim != 2 or parameters.shape[1] != count:
            raise ValueError(f"Give a column of parameters for each of the {count} runs.")
        vectors, variants = np.unique(parameters, axis=1, return_inverse=True)
        systems = [with_parameters(self.system, vector) for vector in vectors.T]
        nodes = max(each.nodes for each in systems)  # which decide the layout
        return [each if each.nodes == nodes else replace(each, least_nodes=nodes) for each in systems], variants

    def _table(self, system: System) -> Table:
        """Whole people have their own ages, and need no quadrature."""
        return system.table._replace(nodes=_NO_NODES) if self.whole else system.table

    def _prepare(self, state: State) -> None:  # noqa: B027
        """Add what only this method keeps for each run."""

    @abstractmethod
    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats] | None:
        """Fill `states` at the times in `schedule`, and return any extras."""


class StochasticSolver(Solver):
    whole = True
    method: Exact | Binomial | Agents  # with its defaults filled in
    run_bytes = 1  # of a run's state, where that can be large

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.warnings: list[Notice] = []

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The estimated cost of one run."""

    @property
    def identity(self) -> object:
        """All that decides its runs and its warnings, beside the system."""
        return self.method.model_dump_json(), self.warnings

    def draw(self, seed: int, runs: range, progress: Progress, branch: int = 0) -> Recorded:
        """Whole runs, with the system's own parameters. The extra `short` counts how often each move fell short."""
        system, parts = self.system, []
        daily = 8 * system.layout.recorded * len(self.times) * bool(system.outcomes)
        size = max(1, _STATE_BYTES // (self.run_bytes + daily))
        for first in range(0, len(runs), size):
            state = self.start(None, runs[first : first + size], seed, branch, progress)
            parts.append(self.advance(state, system.duration).at_outputs(system))
            if system.moves:
                parts[-1].extras["short"] = np.sum(state.runs.short > 0, axis=0, dtype=float)
        if len(parts) == 1:
            return parts[0]
        extras = {
            name: np.sum([part.extras[name] for part in parts if name in part.extras], axis=0)
            for name in parts[0].extras
        }
        outcomes = [part.outcomes for part in parts if part.outcomes is not None]
        states, peaks = np.vstack([part.states for part in parts]), np.vstack([part.peaks for part in parts])
        return Recorded(states, peaks, extras, np.concatenate(outcomes, axis=2) if outcomes else None)
