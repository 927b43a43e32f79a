"""Runs that have been started, and that can be advanced, copied and advanced again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigas.kernels.core.state import NOW, Runs, first_outcome
from epigas.kernels.core.table import SEGMENTS, Schedule, Table
from epigas.kernels.jit import Floats, Ints
from epigas.system.outcomes import at_outputs, read_outcomes
from epigas.system.parameters import parameter_vector
from epigas.system.system import System

_COPIED = ("x", "infectious", "peaks", "clocks", "shares", "ages", "log", "short")


@dataclass
class State:
    indices: range  # of the runs in their ensemble
    systems: list[System]  # one for each distinct vector of parameters
    table: Table
    schedule: Schedule
    runs: Runs  # the arrays that kernels change
    own: dict[str, NDArray[Any]] = field(default_factory=dict)  # a method's further arrays, with a row for each run
    workspace: Any = None  # and what it shares among them
    time: float = -np.inf  # up to which it has been advanced

    @property
    def x(self) -> Floats:
        """[slot, run]: the people in each slot, and then the tallies. It is a view, so it can be written to."""
        return self.runs.x[:, : self.table.recorded].T

    @property
    def parameters(self) -> Floats:
        """[p, run]."""
        return np.column_stack([parameter_vector(each) for each in self.systems])[:, self.runs.now["variant"]]

    def system_of(self, run: int) -> System:
        return self.systems[int(self.runs.now["variant"][run])]

    def reorder(self, indices: Ints) -> None:
        """Make run i a copy of run `indices[i]`, with its parameters, but leave it its own random numbers."""
        runs = self.runs
        if np.shape(indices) != (len(self.indices),):
            raise ValueError(f"Give an index for each of the {len(self.indices)} runs.")
        # An exponential wait has no memory, so what is left of it is as good as a fresh draw from the stream.
        hazards = runs.now["hazard"].copy()
        for array in (runs.now, *(getattr(runs, name) for name in _COPIED), *self.own.values()):
            array[:] = array[indices]
        runs.now["hazard"] = hazards


@dataclass(frozen=True)
class Recorded:
    """What runs did while they were advanced."""

    states: Floats  # [run, output time, recorded slot]
    peaks: Floats  # [run, level, 2]: the height and the time, since the start
    extras: dict[str, Floats]  # what only one method measures
    outcomes: Floats | None = None  # [outcome, 3, run]: the total, the peak and its time

    def at_outputs(self, system: System) -> "Recorded":
        """From whole runs at the system's `recorded_times`: those at its output times, with its outcomes."""
        if not system.outcomes:
            return self
        outcomes = read_outcomes(system, self.states, self.peaks)
        return Recorded(at_outputs(system, self.states, 1), self.peaks, self.extras, outcomes)


def new_runs(systems: list[System], table: Table, schedule: Schedule, variants: Ints, control: Floats) -> Runs:
    """Runs at time 0, before any intervention."""
    count, size = len(variants), systems[0].layout.size
    levels = first_outcome(table) + len(table.outcomes)
    origins = 1 + max(each.resets for each in systems)
    now, shares = np.zeros(count, NOW), np.zeros((count, origins))
    shares[:, 0] = 1
    if len(systems) > 1:
        now["variant"] = variants
        now["phase"] = schedule.phases[schedule.variants[variants, SEGMENTS], 0]
    return Runs(
        now=now,
        x=np.array([each.start for each in systems])[variants],
        infectious=np.zeros((count, levels)),
        peaks=np.zeros((count, levels, 2)),
        clocks=np.zeros((count, len(table.channels), 1 + origins)),
        shares=shares,
        ages=np.zeros((count, 0)),
        log=np.zeros((count, 0, 3)),
        short=np.zeros((count, len(systems[0].moves))),
        stream=np.zeros((count, 4), np.uint64),
        side=np.zeros((count, 4), np.uint64),
        first_age=np.zeros(table.groups, np.int64),
        flows=np.zeros(len(table.reactions)),
        scratch=np.zeros(size),
        margins=np.zeros((2, size)),
        control=control,
    )
