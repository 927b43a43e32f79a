"""Runs that have been started, and that can be advanced, copied and advanced again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.core.state import NOW, RUNNING, Runs, first_outcome
from epigas.kernels.core.table import SEGMENTS, Schedule, Table
from epigas.system.outcomes import at_outputs, read_outcomes
from epigas.system.system import System
from epigas.system.variants import Beginnings, Variants, selected

_COPIED = ("x", "infectious", "peaks", "clocks", "shares", "ages", "log", "short")


@dataclass
class State:
    indices: range  # of the runs in their ensemble
    variants: Variants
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
    def failed(self) -> NDArray[np.bool_]:
        return np.asarray(self.runs.now["status"] != RUNNING)

    def own_curve(self, points: int) -> Floats:
        """Give each run its own copy of the last curve, and return a view of its scales as [run, point].

        A point's scale may be written until a run is advanced past the point before.
        """
        count = len(self.indices)
        self.schedule = selected(self.schedule, self.runs.now["variant"])
        self.runs.now["variant"] = np.arange(count)
        self.own["curve"] = self.schedule.knots.reshape(count, -1, 2)[:, -points:, 1]
        return self.own["curve"]

    def reorder(self, indices: Ints) -> None:
        """Make run i a copy of run `indices[i]`, with its parameters, but leave it its own random numbers."""
        runs = self.runs
        if np.shape(indices) != (len(self.indices),):
            raise ValueError(f"Give an index for each of the {len(self.indices)} runs.")
        copies = np.flatnonzero(indices != np.arange(len(indices)))
        originals = indices[copies]
        # An exponential wait has no memory, so what is left of it is as good as a fresh draw from the stream.
        kept = {name: runs.now[name][copies] for name in ("hazard", *["variant"] * ("curve" in self.own))}
        words = runs.now.view(np.uint64).reshape(len(indices), -1)  # which copy far more quickly than records
        for array in (words, *(getattr(runs, name) for name in _COPIED), *self.own.values()):
            if array.size:
                array[copies] = array.take(originals, axis=0)
        for name, values in kept.items():
            runs.now[name][copies] = values


@dataclass(frozen=True)
class Recorded:
    """What runs did while they were advanced."""

    states: Floats  # [run, output time, recorded slot]
    peaks: Floats  # [run, level, 2]: the height and the time, since the start
    extras: dict[str, Floats]  # what only one method measures
    outcomes: Floats | None = None  # [outcome, 3, run]: the total, the peak and its time
    beginnings: Beginnings | None = None  # of each run, where they have parameters of their own

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The runs of each part in turn. Their extras add up."""
        if len(parts) == 1:
            return parts[0]
        extras = {
            name: np.sum([part.extras[name] for part in parts if name in part.extras], axis=0)
            for name in parts[0].extras
        }
        outcomes = [part.outcomes for part in parts if part.outcomes is not None]
        beginnings = [part.beginnings for part in parts if part.beginnings]
        return cls(
            np.vstack([part.states for part in parts]),
            np.vstack([part.peaks for part in parts]),
            extras,
            np.concatenate(outcomes, axis=2) if outcomes else None,
            Beginnings(*map(np.vstack, zip(*beginnings, strict=True))) if beginnings else None,
        )

    def at_outputs(self, system: System) -> "Recorded":
        """Read the outcomes from complete runs at the system's `recorded_times`, and keep only the output times."""
        if not system.outcomes:
            return self
        cases = self.beginnings.cases if self.beginnings else system.first_cases[None]
        outcomes = read_outcomes(system, self.states, self.peaks, cases.sum(axis=1))
        return replace(self, states=at_outputs(system, self.states, 1), outcomes=outcomes)


def new_runs(variants: Variants, table: Table, schedule: Schedule, variant_of_run: Ints, control: Floats) -> Runs:
    """Runs at time 0, before any intervention."""
    count, size = len(variant_of_run), variants.system.layout.size
    levels = first_outcome(table) + len(table.outcomes)
    origins = 1 + variants.system.resets
    now, shares = np.zeros(count, NOW), np.zeros((count, origins))
    shares[:, 0] = 1
    if len(variants) > 1:
        now["variant"] = variant_of_run
        now["phase"] = schedule.phases[schedule.variants[variant_of_run, SEGMENTS], 0]
    return Runs(
        now=now,
        x=variants.starts.take(variant_of_run, axis=0),
        infectious=np.zeros((count, levels)),
        peaks=np.zeros((count, levels, 2)),
        clocks=np.zeros((count, len(table.channels), 1 + origins)),
        shares=shares,
        ages=np.zeros((count, 0)),
        log=np.zeros((count, 0, 3)),
        short=np.zeros((count, len(variants.system.moves))),
        stream=np.zeros((count, 4), np.uint64),
        side=np.zeros((count, 4), np.uint64),
        first_age=np.zeros(table.groups, np.int64),
        flows=np.zeros(len(table.reactions)),
        scratch=np.zeros(size),
        margins=np.zeros((2, size)),
        control=control,
    )
