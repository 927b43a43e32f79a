"""The data that every solver works on: `State`, a batch of runs under way, and `Recorded`, what they have done.

`Solver.start` makes a state, `advance` carries it on and returns a record, and `reorder` copies runs within it, as a
particle filter does when it resamples.

A *slot* is one entry of a run's state vector: the people in one stage of one compartment in one group. *Tallies*, or
running totals, follow the slots. A *variant* is one set of parameter values, which one or more runs use. A *level* is a
count whose peak is tracked: the infectious in total, then in each group if there are several, and then each *outcome*,
a compartment whose peak the request asks for. A *kernel* is a compiled routine in `kernels/`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints
from epigas.kernels.core.state import RUN_SCALARS, RUNNING, Runs, first_outcome_level
from epigas.kernels.core.table import SEGMENTS, ReactionTable, Schedule
from epigas.system.outcomes import at_outputs, read_outcomes
from epigas.system.system import System
from epigas.system.variants import InitialCounts, Variants, select_variants

_GENERATOR_WORDS = 4  # the 64-bit words in the state of one random stream


@dataclass
class State:
    """A batch of runs that have been started, and that can be advanced, copied and advanced again."""

    indices: range  # of the runs in their ensemble
    variants: Variants
    table: ReactionTable  # the reaction table: the variants' transitions and rates, as arrays
    schedule: Schedule  # when the interventions act
    runs: Runs  # the arrays that kernels change
    # Further arrays that one solver needs. Each has a row for each run, which `reorder` copies with the run.
    run_arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    workspace: Any = None  # the solver's working memory, which all runs share
    time: float = -np.inf  # how far the runs have been advanced; starting at −∞ lets the first advance record time 0

    @property
    def x(self) -> Floats:
        """The people in each slot, and then the tallies, as [slot, run]. It is a view, so it can be written to."""
        return self.runs.x[:, : self.table.recorded].T

    @property
    def failed(self) -> NDArray[np.bool_]:
        """For each run, whether a kernel has given up on it."""
        return np.asarray(self.runs.now["status"] != RUNNING)

    def curve_per_run(self, points: int) -> Floats:
        """Give each run its own copy of the last curve, and return a view of its scales as [run, point].

        A *curve* is an intervention that scales a parameter by values at given times. The particle filter writes each
        run's random walk in transmission there. Scales are joined by lines, so the scale of point k must be
        written before a run passes point k − 1.
        """
        run_count = len(self.indices)
        self.schedule = select_variants(self.schedule, self.runs.now["variant"])
        self.runs.now["variant"] = np.arange(run_count)
        knots = self.schedule.knots.reshape(run_count, -1, 2)  # [run, point of any curve, its time and its scale]
        self.run_arrays["curve"] = knots[:, -points:, 1]
        return self.run_arrays["curve"]

    def reorder(self, indices: Ints) -> None:
        """Make run i a copy of run `indices[i]`, with its parameters, but leave it its own random numbers."""
        runs = self.runs
        if np.shape(indices) != (len(self.indices),):
            raise ValueError(f"Give an index for each of the {len(self.indices)} runs.")
        overwritten = np.flatnonzero(indices != np.arange(len(indices)))
        originals = indices[overwritten]

        # "hazard" is what is left of a run's exponential wait for its next event. Such a wait has no memory, so keeping
        # it is as good as a fresh draw from the run's own stream.
        kept = {"hazard": runs.now["hazard"][overwritten]}
        if "curve" in self.run_arrays:  # each run keeps its own schedule, into which the original's curve is copied
            kept["variant"] = runs.now["variant"][overwritten]

        scalars = runs.now.view(np.uint64).reshape(len(indices), -1)  # as words, which copy far faster than records
        arrays = (
            runs.x,
            runs.infectious,
            runs.peaks,
            runs.clocks,
            runs.origin_shares,
            runs.ages,
            runs.switch_log,
            runs.shortfalls,
        )
        for array in (scalars, *arrays, *self.run_arrays.values()):
            if array.size:
                array[overwritten] = array.take(originals, axis=0)
        for name, values in kept.items():
            runs.now[name][overwritten] = values


@dataclass(frozen=True)
class Recorded:
    """What a batch of runs did while it was advanced."""

    states: Floats  # [run, output time, recorded slot]
    peaks: Floats  # [run, level, 2]: the height and the time, since the start
    extras: dict[str, Floats]  # what only one solver measures
    outcomes: Floats | None = None  # [outcome, 3, run]: the total, the peak and its time
    initial_counts: InitialCounts | None = None  # each run's initial counts, where runs have parameters of their own

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """Join the runs of several batches, in order. Their extras add up."""
        if len(batches) == 1:
            return batches[0]
        extras = {}
        for name in batches[0].extras:
            addends = [batch.extras[name] for batch in batches if name in batch.extras]
            extras[name] = np.sum(addends, axis=0)
        outcomes = [batch.outcomes for batch in batches if batch.outcomes is not None]
        initial_counts = [batch.initial_counts for batch in batches if batch.initial_counts]
        joined_initial_counts = None
        if initial_counts:
            arrays_by_field = zip(*initial_counts, strict=True)
            joined_initial_counts = InitialCounts(*map(np.vstack, arrays_by_field))
        return cls(
            states=np.vstack([batch.states for batch in batches]),
            peaks=np.vstack([batch.peaks for batch in batches]),
            extras=extras,
            outcomes=np.concatenate(outcomes, axis=2) if outcomes else None,
            initial_counts=joined_initial_counts,
        )

    def at_outputs(self, system: System) -> "Recorded":
        """Read the outcomes from complete runs, and then keep only the states at the output times.

        A system with outcomes is recorded at more times than its answer shows, so that daily peaks can be found.
        """
        if not system.outcomes:
            return self
        first_cases = self.initial_counts.cases if self.initial_counts else system.first_cases[None]
        outcomes = read_outcomes(system, self.states, self.peaks, first_cases.sum(axis=1))
        return replace(self, states=at_outputs(system, self.states, axis=1), outcomes=outcomes)


def new_runs(
    variants: Variants, table: ReactionTable, schedule: Schedule, variant_of_run: Ints, control: Floats
) -> Runs:
    """Make the kernels' arrays for runs at time 0, before any intervention. `kernels/core/state.py` describes each."""
    run_count = len(variant_of_run)
    state_size = variants.system.layout.size
    levels = first_outcome_level(table) + len(table.outcomes)

    # With repeat contacts, people meet ever fewer new people as time passes from their *origin*. That is the start, or
    # a later *reset*, an intervention that makes their contacts new again. At first everyone's origin is the start.
    origins = 1 + variants.system.resets
    shares_by_origin = np.zeros((run_count, origins))
    shares_by_origin[:, 0] = 1

    now = np.zeros(run_count, RUN_SCALARS)
    if len(variants) > 1:  # each run starts with the rates of its own variant's first stretch of time
        now["variant"] = variant_of_run
        first_segments = schedule.variants[variant_of_run, SEGMENTS]
        now["phase"] = schedule.phases[first_segments, 0]
    return Runs(
        now=now,
        x=variants.starts.take(variant_of_run, axis=0),
        infectious=np.zeros((run_count, levels)),
        peaks=np.zeros((run_count, levels, 2)),
        clocks=np.zeros((run_count, len(table.channels), 1 + origins)),
        origin_shares=shares_by_origin,
        ages=np.zeros((run_count, 0)),  # a solver that needs `ages` or `switch_log` replaces the empty array
        switch_log=np.zeros((run_count, 0, 3)),
        shortfalls=np.zeros((run_count, len(variants.system.moves))),
        stream=np.zeros((run_count, _GENERATOR_WORDS), np.uint64),
        intervention_stream=np.zeros((run_count, _GENERATOR_WORDS), np.uint64),
        first_age=np.zeros(table.groups, np.int64),
        flows=np.zeros(len(table.reactions)),
        scratch=np.zeros(state_size),
        state_bounds=np.zeros((2, state_size)),
        control=control,
    )
