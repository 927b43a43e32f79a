"""Solves many points of a deterministic sweep at once, which is far quicker than building a system for each.

A *point* has a value for each *axis*, which is one varied field of the scenario. A *system* is a scenario as the arrays
that a solver needs. It is built for one typical point, and then *broadcast*: a column of values takes the place of each
number that differs. That gives a *variant* of the system for each point, and the ODE solver takes them all in one call.

Only the plain case is handled here. Any point that may need an error, or a warning that a batch cannot give, is handed
back to `sweep.py`, which solves it alone. Four checks decide that, from the widest to the narrowest:

1. `is_plain`: the model and the varied fields are of kinds that this file can summarise and warn about.
2. `is_usable`: besides that, those fields can be broadcast, and the typical point needs no warning about units.
3. `Broadcaster.serves`: one batch's values lie in the range within which broadcasting is known to be right.
4. `is_ordinary`: once solved, one point has shown nothing that calls for a warning of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epigas.analyses.scenarios.solve_warnings import STILL_GROWING, rebound_warnings
from epigas.analyses.scenarios.summary import summary_fields
from epigas.analyses.scenarios.sweep_grid import PointValues
from epigas.arrays import Flags, Floats
from epigas.errors import InputError, Location
from epigas.kernels.core.table import DENSITY, MASS_ACTION
from epigas.models.base import Model, rounded_r0
from epigas.models.broadcasting import Broadcaster
from epigas.models.paths import is_fixed
from epigas.models.unit_warnings import may_be_in_wrong_unit
from epigas.models.variation import Variation
from epigas.schema.base import Notice
from epigas.solvers.ode import OdeSolver
from epigas.solvers.progress import Progress
from epigas.solvers.solves import regrows
from epigas.solvers.state import Recorded, State
from epigas.summaries.report import WHOLE_POPULATION
from epigas.system.observables import observables_of
from epigas.system.system import System
from epigas.system.variants import Broadcast
from epigas.theory.thresholds import basic_reproduction_numbers, reproduction_numbers

# The fields of a point's `Summary`, and its warnings. It is a bare pair, which is quicker to make than a named one.
SolvedPoint = tuple[dict[str, Any], Sequence[Notice]]


class BatchSolver:
    """Solves, as one batch, points that differ from a typical point only on some axes. `is_usable` says if it can."""

    def __init__(
        self, variation: Variation, typical: PointValues, model: Model, system: System, axes: Sequence[int]
    ) -> None:
        """The model and the system are those of the typical point."""
        self._system = system
        self._axes = axes
        self._locations = [variation.locations[axis] for axis in axes]
        typical_values = [typical[axis] for axis in axes]
        is_plain = (
            system.structure.laws <= {MASS_ACTION, DENSITY}  # every force of infection goes as I / N or as I
            and model.r0_is_next_generation  # so that R0 can be found for all variants at once
            and not system.phases.triggered  # no intervention is switched on or off by the epidemic's state
            and all(map(_may_differ_in_batch, self._locations))
            and all(isinstance(value, float) for value in typical_values)  # and so not dates
        )
        scenario = variation.scenario(typical)
        # This is the model as the request gives it, before its transmission is scaled to meet any r0 or doubling time.
        uncalibrated_model = variation.model.with_spec(scenario.model)
        self._broadcaster = Broadcaster(scenario, uncalibrated_model, model, system, self._locations, is_plain)
        self.is_usable = (
            bool(axes)
            and self._broadcaster.is_possible
            and not self._may_be_in_wrong_unit(np.array([typical_values])).any()
        )

    def solve(self, points: list[PointValues], progress: Progress) -> list[SolvedPoint | None]:
        """Each point's summary and warnings; or None if it must be solved alone, to find its error or its warnings."""
        values = np.array([[point[axis] for axis in self._axes] for point in points])
        if not (self.is_usable and self._broadcaster.serves(values)):
            return [None] * len(points)
        try:
            solved = self._solve_variants(self._broadcaster.variants(values), progress)
        except InputError:
            return [None] * len(points)
        for index in np.flatnonzero(self._may_be_in_wrong_unit(values)):
            solved[index] = None
        return solved

    def _may_be_in_wrong_unit(self, values: Floats) -> Flags:
        """Say for each point of values[point, axis] whether it may need a warning that a number is in the wrong unit.

        An example is a factor of 50, from someone who meant 50% and should have written 0.5.
        """
        by_axis = [
            may_be_in_wrong_unit(location, column) for location, column in zip(self._locations, values.T, strict=True)
        ]
        return np.asarray(np.any(by_axis, axis=0))

    def _solve_variants(self, variants: Broadcast, progress: Progress) -> list[SolvedPoint | None]:
        system = self._system
        solver = OdeSolver(system)
        state = solver.start(variants, range(len(variants)), progress=progress)
        recorded = solver.advance(state, system.duration)
        recorded = replace(recorded, initial_counts=variants.initial_counts).at_outputs(system)

        r0s = basic_reproduction_numbers(variants)
        initial_numbers = reproduction_numbers(variants, recorded.states[:, 0])
        # An R0 that is 0 or undefined may need a warning that says why.
        is_ordinary = (r0s > 0) & np.isfinite(initial_numbers) & self._ran_like_typical(variants, state)
        summaries = self._summaries(variants, recorded, r0s, initial_numbers)
        solved: list[SolvedPoint | None] = list(zip(summaries, self._warnings(state, recorded), strict=True))
        for index in np.flatnonzero(~is_ordinary):
            solved[index] = None
        return solved

    def _ran_like_typical(self, variants: Broadcast, state: State) -> Flags:
        """Whether nothing in each variant's start or course calls for a warning that only a single solve can give."""
        # The typical system's own warnings depend on which compartments start with anyone in them.
        slots_of_people = self._system.layout.people
        is_occupied = variants.starts[:, :slots_of_people] > 0
        starts_alike = (is_occupied == (self._system.start[:slots_of_people] > 0)).all(axis=1)
        # A *shortfall* is the people whom an intervention such as vaccination was to move, and did not find.
        found_too_few_to_move = state.runs.shortfalls.any(axis=1)
        # In an *underflow*, the infected fell so low that the solver set them to 0, which may hide a later wave.
        return np.asarray(starts_alike & ~found_too_few_to_move & ~state.runs.now["underflowed"])

    def _summaries(
        self, variants: Broadcast, recorded: Recorded, r0s: Floats, initial_numbers: Floats
    ) -> list[dict[str, Any]]:
        """The fields of each variant's `Summary`. `initial_numbers` has their reproduction numbers at the start."""
        observables = observables_of(self._system)
        # The *figures* are the total infected, the peak and its time, as [whole population or group, figure, variant].
        figures = observables.figures(recorded.states, recorded.peaks, first_cases=variants.initial_counts.cases)
        # An *outcome* is a further series that the scenario names, such as deaths. It has three such figures too.
        if recorded.outcomes is None:
            outcome_figures = [()] * len(variants)
        else:
            outcome_figures = recorded.outcomes.transpose(2, 0, 1).tolist()  # [variant, outcome, figure]
        population = self._system.population.total
        outcome_names = self._system.outcomes
        # Each column is made a list at once, since reading an array number by number is slow.
        figures_by_variant = zip(*figures[WHOLE_POPULATION].tolist(), strict=True)
        by_variant = zip(figures_by_variant, r0s.tolist(), initial_numbers.tolist(), outcome_figures, strict=True)
        return [
            summary_fields(main_figures, population, rounded_r0(r0), reproduction_number, outcome_names, of_outcomes)
            for main_figures, r0, reproduction_number, of_outcomes in by_variant
        ]

    def _warnings(self, state: State, recorded: Recorded) -> list[Sequence[Notice]]:
        """Each variant's warnings: the typical system's, and any that it is still growing or has rebounded."""
        system = self._system
        if_rising = [*system.warnings, STILL_GROWING]
        warnings: list[Sequence[Notice]] = [
            if_rising if is_rising else system.warnings for is_rising in state.runs.now["rising"].tolist()
        ]
        people = recorded.states[:, :, : system.layout.people]
        # A *carrier* is anyone in an infected compartment, whether or not they are infectious yet.
        infected = people @ system.layout.slots["carrier"].astype(float)  # [variant, time]
        for index in np.flatnonzero(regrows(infected)):
            warnings[index] = [*warnings[index], *rebound_warnings(system, infected[index])]
        return warnings


def _may_differ_in_batch(location: Location) -> bool:
    """Whether the field at a location, such as ("model", "r0"), may differ among the points of one batch.

    A field that sets the shape of the arrays, such as `duration` or `stages`, may not. Nor may one of the `scales` of a
    *curve*, which is an intervention that multiplies a parameter by a series of factors over time. The warning that
    those look like percentages goes by their median, so it cannot be foreseen from the one that varies.
    """
    is_scale_of_curve = location[2:3] == ("scales",)
    return not is_fixed(location) and not is_scale_of_curve
