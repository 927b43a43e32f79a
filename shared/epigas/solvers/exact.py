"""The solver of the exact method: Gillespie's stochastic simulation, with every event at its own random time.

`methods/exact.py` makes it. Its compiled routines (*kernels*) have two ways to go faster, and neither approximates the
process:

- *Lanes* are runs that advance side by side in the processor's vector instructions. They suit small models.
- *Blocks* are many events of one run that are drawn at once, by uniformisation. They suit large counts. The peak is
  noted only between blocks, so one of over 10,000 people may be out by 0.1%.

This file decides which of them suit a *system* (a model with its population and interventions, as arrays), and
estimates what a run will then cost.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule
from epigas.kernels.stochastic.blocks import LARGE_EPIDEMIC, new_blocks
from epigas.kernels.stochastic.lanes import FEWEST_RUNS, advance_exactly, new_lanes
from epigas.kernels.stochastic.simd_codegen import has_vector_code, vector_code_for
from epigas.limits import Limits
from epigas.schema.simulation import Exact
from epigas.solvers.base import StochasticSolver
from epigas.solvers.costs import Workload, event_seconds
from epigas.solvers.state import State
from epigas.system.system import System

_BYTES_PER_AGE = 8  # one float

# Rough numbers, which serve only to estimate cost.
_BLOCK_COST_IN_EVENTS = 20
_BLOCK_SHARE_OF_CASES = 0.001  # the most events in a block, as a share of one group's infectious
_LANE_OPERATION_SECONDS = 1e-9
_LANE_OPERATIONS_PER_EVENT = 2  # beside one for each reaction
_INSTRUCTIONS_PER_LANE_OPERATION = 4  # of the formulas that depend on the state
_TIMED_LANE_SLOWDOWN = 3  # where rates vary with time
_REPLAYED_EVENT_SECONDS = 5e-9
_REPLAYED_SHARE = 0.25  # the share of a block whose events are fired one by one, for each output time


class _Workspace(NamedTuple):
    """The kernels' working memory, which is kept between calls of `advance`."""

    blocks: Any
    lanes: Any
    machine_code: Any  # held here so that it lives as long as the lanes that call it


class ExactSolver(StochasticSolver):
    """Stochastic runs of the continuous-time Markov process."""

    # The batches a day in which an intervention such as a vaccination campaign moves people. The number was chosen by
    # judgement: more are smoother, but each one halts the run.
    moves_a_day = 64

    def __init__(self, system: System, limits: Limits, expected: Workload, plain: bool = False) -> None:
        """With `plain`, it uses neither lanes nor blocks, which gives tests and benchmarks a reference."""
        super().__init__(system)
        self.method = Exact(kind="exact")
        # A *law* is the form of a force of infection. Under INFECTION_CLOCK, a case meets fewer new people as its
        # infection ages, so a run must keep each case's age of infection.
        self._tracks_ages = INFECTION_CLOCK in system.structure.laws
        if self._tracks_ages:
            self.run_bytes = _BYTES_PER_AGE * _checked_room_for_ages(system, limits)
        # The laws are numbered so that those which fade with time come last. Blocks cannot follow them.
        transmission_fades = max(system.structure.laws, default=0) >= INFECTION_CLOCK
        self._blocks_above = np.inf if plain or transmission_fades else float(LARGE_EPIDEMIC)
        # Lanes do not watch for the thresholds at which *triggered* interventions switch.
        self._in_lanes = not plain and not system.phases.triggered and has_vector_code(system.table)
        self.most_work = limits.max_job_seconds / event_seconds(system)
        # The method `auto` reads only `process_seconds`, so that its choice of method does not depend on the output
        # times.
        self.process_seconds, self._output_seconds = self._estimated_seconds(expected)

    @property
    def seconds(self) -> float:
        return self.process_seconds + self._output_seconds

    def _estimated_seconds(self, expected: Workload) -> tuple[float, float]:
        """Estimate what a run's events cost, and what it costs to record its states."""
        system = self.system
        events, peak = expected
        # A block holds about √(I / reactions) events, where I is the number infectious.
        events_per_block = min(
            math.sqrt(peak / len(system.table.reactions)), _BLOCK_SHARE_OF_CASES * peak / len(system.population.sizes)
        )
        if peak > self._blocks_above and events_per_block > _BLOCK_COST_IN_EVENTS:
            relative_cost = _BLOCK_COST_IN_EVENTS / events_per_block
            single_events = min(events, 2 * LARGE_EPIDEMIC)  # at the start and the end, counts are too small for blocks
            process_seconds = event_seconds(system) * (events * relative_cost + single_events * (1 - relative_cost))
            # Part of a block is fired one by one to find the state at an output time.
            replayed_events = min(events, len(self.times) * events_per_block * _REPLAYED_SHARE)
            return process_seconds, _REPLAYED_EVENT_SECONDS * replayed_events
        if self._in_lanes:
            return _seconds_in_lanes(system, events), 0.0
        return event_seconds(system) * events, 0.0

    def _prepare(self, state: State) -> None:
        if self._tracks_ages:
            # Each run has one row of infection ages, in which each group has a stretch that starts at its `first_age`.
            room = np.max([_room_for_ages(variant) for variant in state.variants], axis=0).astype(np.int64)
            ages = np.zeros((len(state.indices), room.sum()))
            state.runs = state.runs._replace(ages=ages, first_age=room.cumsum() - room)

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        if state.workspace is None:
            state.workspace = self._new_workspace(state)
        advance_exactly(state.table, schedule, state.runs, states, until, state.workspace.blocks, state.workspace.lanes)

    def _new_workspace(self, state: State) -> _Workspace:
        rows = machine_code = None
        if self._in_lanes and len(state.indices) >= FEWEST_RUNS:
            rows, machine_code = vector_code_for(state.table)
        blocks = new_blocks(state.table, len(state.runs.scratch), self._blocks_above)
        return _Workspace(blocks, new_lanes(rows, machine_code), machine_code)


def _seconds_in_lanes(system: System, events: float) -> float:
    table = system.table
    instructions = len(table.program) - table.first_stateful
    operations = _LANE_OPERATIONS_PER_EVENT + len(table.reactions) + instructions / _INSTRUCTIONS_PER_LANE_OPERATION
    seconds = _LANE_OPERATION_SECONDS * events * operations
    return seconds * _TIMED_LANE_SLOWDOWN if system.is_timed else seconds


def _checked_room_for_ages(system: System, limits: Limits) -> int:
    """Count the infection ages that one run may have to hold, and refuse more than the limit."""
    ages = _room_for_ages(system).sum()
    subject = "The population times the groups" if system.population.transfers else "The population"
    remedy = "Exact runs follow each case's age. Use fewer people, or /v1/solve."
    limits.check("max_aged_population", ages, "/population", subject, remedy)
    return int(ages)


def _room_for_ages(system: System) -> Floats:
    """Give the most cases that each group can hold. If people transfer between groups, any one might hold everyone."""
    population = system.population
    return np.full_like(population.sizes, population.total) if population.transfers else population.sizes
