"""The base classes of all solvers, which start runs, advance them to a time, and reorder them.

The interface follows the R package dust2. A simulation starts a batch of runs and advances it to the end. A particle
filter advances it from one observation to the next, and reorders it to resample. A subclass gives `_advance`, which
calls its *kernel*, a routine that numba compiles.

Two calls of `advance` give the same process as one. After an advance to day 10, say, the interventions of day 10 have
been carried out, just as they have in the output for that day. A method with fixed steps stops at the last step that
ends by then, so that stopping never shortens a step.

A *system* is a model with its population and interventions, as arrays. A *variant* is one set of the system's numbers.
A *move* is an intervention that takes people from one compartment to another, and a *trigger* is one that switches on
and off as a series crosses a threshold.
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

# These four were chosen by judgement. A larger MOST_SWITCHES is slower to refuse a trigger that never settles, and a
# smaller one refuses long runs that are sound. A move's *shortfall* is the people whom it was to move but did not find.
MOST_SWITCHES = 2000  # of the triggers in a deterministic run; beyond it, they are taken to switch without end
LEAST_SHORTFALL = 1e-6  # people; a smaller shortfall is only rounding
_STEP_ROUNDING = 1e-6  # a time within this share of a step from a multiple of the step counts as that multiple
_BATCH_BYTES = 8 << 20  # bounds a batch's memory; beyond it, runs are started a few at a time

_WARM_UP_RUNS = 64  # enough for a solver to run them side by side in vector lanes, which have kernels of their own
_NO_NODES = np.zeros((2, 0))  # an empty set of quadrature nodes and weights


class Solver(ABC):
    """One way to carry runs of a system through time."""

    whole_people = False  # whether it counts whole people, and so is stochastic
    # A move that is spread over time, such as a vaccination campaign, is made in this many batches a day. With None it
    # is a continuous flow, as in the ODE.
    moves_a_day: float | None = None
    most_work = np.inf  # the events or steps after which a kernel gives up on a run
    run_bytes = 1  # the memory of one run's state, where that can be large

    def __init__(self, system: System, times: Floats | None = None) -> None:
        self.system = system
        self.times = recorded_times(system) if times is None else times  # at which `advance` records the state

    @cached_property
    def schedule(self) -> Schedule:
        """When the interventions act. Building it also checks that moves are of whole people, where they must be."""
        return self.system.schedule(self.moves_a_day, self.whole_people)

    @property
    def batch_size(self) -> int:
        """How many runs to start at once."""
        run_bytes = self.run_bytes
        # *Outcomes* are the compartments or flows whose totals and peaks a request asks for. With any, runs are
        # recorded at least daily, and those records (of 8 bytes a number) can outweigh their state.
        if self.system.outcomes:
            run_bytes += 8 * self.system.layout.recorded * len(self.times)
        return max(1, _BATCH_BYTES // run_bytes)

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

        If `parameters` is None, all runs have the system's own numbers. Otherwise `variant_of_run` says which variant
        each run has; by default, each variant gets an equal block of consecutive runs.

        A run's random numbers depend only on the seed, its number in `runs`, and `branch`, which tells apart
        independent parts of one run.
        """
        variants: Variants
        if parameters is None:
            variants = Stacked([self.system])
            schedule = self.schedule
        else:
            variants = parameters
            schedule = parameters.schedule(self.moves_a_day, self.whole_people)
        table = variants.table  # every transition in every group, with its rates
        # Where transmission depends on the age of infection, the ODE integrates over ages by quadrature. Stochastic
        # runs follow each case's own age instead.
        if self.whole_people:
            table = table._replace(nodes=_NO_NODES)
        table = with_working_rows(table)  # room for the kernels to write the rates that vary with time or state

        if variant_of_run is None:
            variant_of_run = np.arange(len(variants)).repeat(len(runs) // len(variants))
        if len(variant_of_run) != len(runs):
            raise ValueError(f"{len(runs)} runs cannot be shared among {len(variants)} variants.")

        progress = progress or Progress()
        # These arrays become `state.runs`, and the range of run numbers `state.indices`. `now` has each run's scalars.
        arrays = new_runs(variants, table, schedule, variant_of_run, progress.control)
        arrays.now["most_work"] = self.most_work
        if self.whole_people:
            arrays.now["whole"] = True
            seed_runs(arrays.now, arrays.stream, arrays.intervention_stream, seed, runs.start, branch)
        elif len(schedule.triggers):  # a solve reports each switch: its trigger, its time, and whether it was on
            arrays = arrays._replace(switch_log=np.zeros((len(runs), MOST_SWITCHES, 3)))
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
            recorded.extras["short"] = np.sum(state.runs.shortfalls > LEAST_SHORTFALL, axis=0, dtype=float)
        initial_counts = parameters.initial_counts if parameters else None
        return replace(recorded, initial_counts=initial_counts).at_outputs(self.system)

    def advance(self, state: State, until: float, lenient: bool = False) -> Recorded:
        """Take every run on to a time, and give its states at the output times on the way, up to and at that one.

        If `lenient`, a deterministic run that fails raises no error. It keeps the status that says why, and its states
        are NaN. A stochastic run that fails always raises.
        """
        if not max(0.0, state.time) <= until <= self.system.duration:
            raise ValueError(f"Runs at time {max(0.0, state.time):g} cannot be advanced to {until:g}.")
        first, end = self.times.searchsorted((state.time, until), "right")
        output_count = end - first
        times = np.empty(output_count + 1)
        times[:-1] = self.times[first:end]
        times[-1] = np.inf  # a sentinel, which saves the kernels from checking for the end of the array
        states = np.empty((len(state.indices), output_count, state.table.recorded))
        extras = self._advance(state, state.schedule._replace(times=times), states, float(until))
        if lenient and not self.whole_people:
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
        """Raise an InputError if this solver needs the scenario's number at `location` to be the same in every run.

        Agents need one population, for example. `pointer` is the JSON pointer to the request's field that is at fault.
        """

    def _prepare(self, state: State) -> None:  # noqa: B027
        """Add to a new state whatever only this solver needs."""

    @abstractmethod
    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats] | None:
        """Fill states[run, time, slot] at the times in `schedule`, and return whatever else this solver measures."""


class StochasticSolver(Solver):
    """A solver whose runs are random, and count whole people. Each method in `methods/` makes one."""

    whole_people = True
    method: StochasticMethod  # with its defaults filled in

    def __init__(self, system: System) -> None:
        super().__init__(system)
        # A subclass adds its doubts here, such as that its time step is too long.
        # Each warning names a field by a JSON pointer from the request's root. A warning about the step points at
        # /method as a whole. That is because a request that leaves the method to `auto` has no /method/step, and yet
        # shares its cached answer with a request that gives the same step.
        self.warnings: list[Notice] = []

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The estimated cost of one run."""

    @property
    def identity(self) -> object:
        """All that decides its runs and its warnings, beside the system. It goes into the key of cached answers."""
        return self.method.model_dump_json(), self.warnings

    def simulate_runs(self, seed: int, runs: range, progress: Progress, branch: int = 0) -> Recorded:
        """Simulate runs from start to end with the system's own parameters, a batch at a time."""
        size = self.batch_size
        batches = [runs[first : first + size] for first in range(0, len(runs), size)]
        return Recorded.joined([self.run_through(None, batch, seed, progress, branch) for batch in batches])

    def warm_up(self, runs: int = _WARM_UP_RUNS) -> None:
        """Make a few runs and discard them, so that the solver's kernels are compiled or loaded."""
        self.simulate_runs(0, range(runs), Progress())


def is_whole_steps(days: float, step: float) -> bool:
    """Whether a time is a whole number of fixed steps, apart from rounding."""
    steps = days / step
    return abs(steps - round(steps)) <= _STEP_ROUNDING
