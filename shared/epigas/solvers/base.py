"""What every solver does: start runs, advance them to a time, and reorder them.

Advancing in two steps gives the same process as advancing in one. What is due at the time that a state is advanced
to has been carried out, as in an output at that time. A method with fixed steps stops at the last one that ends by
then, so that stopping never shortens a step.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import Location
from epigas.kernels.core.state import seed_runs
from epigas.kernels.core.table import Schedule
from epigas.schema.base import Notice
from epigas.schema.simulation import StochasticMethod
from epigas.solvers.failures import check_status
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded, State, new_runs
from epigas.system.outcomes import recorded_times
from epigas.system.system import System
from epigas.system.variants import Stacked, Variants, with_working_rows

MOST_SWITCHES = 2000  # of the triggers, in a deterministic run
_STATE_BYTES = 8 << 20  # beyond it, a batch is started a few runs at a time
_WARM_UP_RUNS = 64  # enough for a solver to run them side by side in lanes, which have kernels of their own
_NO_NODES = np.zeros((2, 0))


class Solver(ABC):
    whole = False  # whether it counts whole people, and so is stochastic
    moves_a_day: float | None = None  # batches a day of a move that is spread over time; None makes it a flow
    most_work = np.inf  # events or steps in one run
    run_bytes = 1  # of a run's state, where that can be large

    def __init__(self, system: System, times: Floats | None = None) -> None:
        self.system = system
        self.times = recorded_times(system) if times is None else times  # at which `advance` records the state

    @cached_property
    def schedule(self) -> Schedule:
        """Building it also checks that moves are of whole people, where they must be."""
        return self.system.schedule(self.moves_a_day, self.whole)

    @property
    def batch_size(self) -> int:
        """How many runs to start at once."""
        daily = 8 * self.system.layout.recorded * len(self.times) * bool(self.system.outcomes)
        return max(1, _STATE_BYTES // (self.run_bytes + daily))

    def start(
        self,
        parameters: Variants | None,
        runs: range,
        seed: int = 0,
        branch: int = 0,
        progress: Progress | None = None,
        variant_of_run: Ints | None = None,
    ) -> State:
        """Create runs at time 0.

        Without `parameters`, all have the system's own. Otherwise `variant_of_run` says which variant each run has; by
        default, each variant gets an equal block of consecutive runs.

        A run's random numbers depend only on the seed, its number in `runs`, and `branch`, which tells apart
        independent parts of one run.
        """
        variants = Stacked([self.system]) if parameters is None else parameters
        schedule = self.schedule if parameters is None else parameters.schedule(self.moves_a_day, self.whole)
        # Stochastic runs follow each case's infection age, so they need no quadrature over ages.
        table = with_working_rows(variants.table._replace(nodes=_NO_NODES) if self.whole else variants.table)
        if variant_of_run is None:
            variant_of_run = np.arange(len(variants)).repeat(len(runs) // len(variants))
        if len(variant_of_run) != len(runs):
            raise ValueError(f"{len(runs)} runs cannot be shared among {len(variants)} variants.")
        arrays = new_runs(variants, table, schedule, variant_of_run, (progress or Progress()).control)
        arrays.now["most_work"] = self.most_work
        if self.whole:
            arrays.now["whole"] = True
            seed_runs(arrays.now, arrays.stream, arrays.side, seed, runs.start, branch)
        elif len(schedule.triggers):
            arrays = arrays._replace(log=np.zeros((len(runs), MOST_SWITCHES, 3)))
        state = State(runs, variants, table, schedule, arrays)
        self._prepare(state)
        return state

    def run_through(
        self, parameters: Variants | None, runs: range, seed: int, progress: Progress, branch: int = 0
    ) -> Recorded:
        """Simulate runs from start to end, and return them at the system's output times.

        `extras["short"]` counts, for each move, the runs in which it found too few people.
        """
        state = self.start(parameters, runs, seed, branch, progress)
        recorded = self.advance(state, self.system.duration)
        if self.system.moves:
            recorded.extras["short"] = np.sum(state.runs.short > 1e-6, axis=0, dtype=float)
        return replace(recorded, beginnings=parameters.beginnings if parameters else None).at_outputs(self.system)

    def advance(self, state: State, until: float, lenient: bool = False) -> Recorded:
        """Take every run on to a time, and give its states at the output times on the way, up to and at that one.

        If `lenient`, a solve that fails raises no error. It keeps its status, and its states are NaN.
        """
        if not max(0.0, state.time) <= until <= self.system.duration:
            raise ValueError(f"Runs at time {max(0.0, state.time):g} cannot be advanced to {until:g}.")
        first, last = self.times.searchsorted((state.time, until), "right")
        times = np.empty(last - first + 1)
        times[:-1], times[-1] = self.times[first:last], np.inf
        states = np.empty((len(state.indices), last - first, state.table.recorded))
        extras = self._advance(state, state.schedule._replace(times=times), states, float(until))
        if lenient and not self.whole:
            states[state.failed] = np.nan
        else:
            check_status(state)
        state.time = until
        return Recorded(states, state.runs.peaks.copy(), extras or {})

    def reorder(self, state: State, indices: Ints) -> None:
        """Make run i a copy of run `indices[i]`. The random streams stay in place, so copies go their own ways."""
        state.reorder(indices)

    def result_fields(self, extras: Mapping[str, Floats]) -> dict[str, Any]:
        """The fields that this solver adds to a `Simulation`, from the `extras` of all its runs taken together."""
        return {}

    def check_may_vary(self, location: Location, pointer: str) -> None:  # noqa: B027
        """Refuse, at `pointer`, a number at this location of the scenario that must be the same in every run."""

    def _prepare(self, state: State) -> None:  # noqa: B027
        """Add what only this method keeps for each run."""

    @abstractmethod
    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats] | None:
        """Fill `states` at the times in `schedule`, and return any extras."""


class StochasticSolver(Solver):
    whole = True
    method: StochasticMethod  # with its defaults filled in

    def __init__(self, system: System) -> None:
        super().__init__(system)
        # Their pointers start from the request's root. Those about a step point at /method as a whole, since a request
        # that leaves the choice to `auto` has no `step`, and shares its cached answer with one that has.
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
        """Simulate runs from start to end with the system's own parameters, a batch at a time."""
        size = self.batch_size
        parts = [runs[first : first + size] for first in range(0, len(runs), size)]
        return Recorded.joined([self.run_through(None, each, seed, progress, branch) for each in parts])

    def warm_up(self, runs: int = _WARM_UP_RUNS) -> None:
        """Make a few runs and discard them, so that the solver's kernels are compiled or loaded."""
        self.draw(0, range(runs), Progress())
