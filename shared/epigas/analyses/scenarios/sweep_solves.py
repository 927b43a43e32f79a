"""The points of a deterministic sweep, solved and summarised many at once where their numbers can be broadcast."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epigas.analyses.scenarios.solve_warnings import STILL_GROWING, rebound_warnings
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.core.table import DENSITY, MASS_ACTION
from epigas.models.base import Model, rounded
from epigas.models.broadcasting import Broadcaster
from epigas.models.paths import is_fixed
from epigas.models.unit_warnings import may_be_slips
from epigas.models.variation import Variation
from epigas.schema.base import Notice
from epigas.solvers.ode import OdeSolver
from epigas.solvers.progress import Progress
from epigas.solvers.solves import regrows
from epigas.system.observables import observables_of
from epigas.system.system import System
from epigas.system.variants import Broadcast
from epigas.theory.thresholds import basic_reproduction_numbers, reproduction_numbers

Summarised = tuple[dict[str, Any], Sequence[Notice]]  # the fields of a Summary, and the warnings


class SolvedTogether:
    """Solves, as one batch, the points of a sweep that differ from a typical point only on some axes."""

    def __init__(
        self, variation: Variation, typical: list[Any], resolved: tuple[Model, System], axes: Sequence[int]
    ) -> None:
        self._axes, (model, self._system) = axes, resolved
        scenario, places = variation.scenario(typical), [variation.places[axis] for axis in axes]
        system, structure = self._system, self._system.structure
        wanted = (
            structure.laws <= {MASS_ACTION, DENSITY}
            and model.r0_is_of_table
            and not system.phases.triggered
            and not any(is_fixed(place) or place[2:3] == ("scales",) for place in places)
            and all(isinstance(typical[axis], float) for axis in axes)
        )
        written = variation.model.with_spec(scenario.model)
        self._broadcaster = Broadcaster(scenario, written, *resolved, places, wanted)
        self._places = places
        self.serves = (
            bool(axes)
            and self._broadcaster.able
            and not self._doubtful(np.array([[typical[axis] for axis in axes]]))[0]
        )

    def __call__(self, points: list[list[Any]], progress: Progress) -> list[Summarised | None]:
        """Each point's summary and warnings; or None if it must be solved alone, to find its error or its warnings."""
        values = np.array([[point[axis] for axis in self._axes] for point in points])
        if self.serves and self._broadcaster.serves(values):
            try:
                found = self._summarise(self._broadcaster.variants(values), progress)
                return [None if alone else each for each, alone in zip(found, self._doubtful(values), strict=True)]
            except InputError:
                pass
        return [None] * len(points)

    def _doubtful(self, values: Floats) -> list[bool]:
        flags = [may_be_slips(place, own) for place, own in zip(self._places, values.T, strict=True)]
        return list(np.any(flags, axis=0).tolist())

    def _summarise(self, variants: Broadcast, progress: Progress) -> list[Summarised | None]:
        system, layout, count = self._system, self._system.layout, len(variants)
        solver = OdeSolver(system)
        state = solver.start(variants, range(count), progress=progress)
        runs = replace(solver.advance(state, system.duration), beginnings=variants.beginnings).at_outputs(system)
        now = state.runs.now
        figures = observables_of(system).figures(runs.states, runs.peaks, None, variants.beginnings.cases)[0]
        r0s, numbers = basic_reproduction_numbers(variants), reproduction_numbers(variants, runs.states[:, 0])
        present = variants.starts[:, : layout.people] > 0
        usual = (
            (r0s > 0)
            & np.isfinite(numbers)
            & ~now["underflowed"]
            & ~state.runs.short.any(axis=1)
            & (present == (system.start[: layout.people] > 0)).all(axis=1)  # which decides the system's warnings
        )
        infected = runs.states[:, :, : layout.people] @ layout.slots["carrier"].astype(float)
        warnings = [
            [*system.warnings, STILL_GROWING] if rising else system.warnings for rising in now["rising"].tolist()
        ]
        for run in np.flatnonzero(regrows(infected)):
            warnings[run] = [*warnings[run], *rebound_warnings(system, infected[run])]
        people = system.population.total
        columns = (*figures.tolist(), r0s.tolist(), numbers.tolist(), self._outcomes(runs.outcomes, count))
        summaries = (
            {
                "peak_time": moment,
                "peak_infected": height,
                "total_infected": total,
                "attack_rate": total / people if people > 1e-200 else None,
                "r0": rounded(r0),
                "reproduction_number": number,
                "outcomes": outcomes,
            }
            for total, height, moment, r0, number, outcomes in zip(*columns, strict=True)
        )
        return [
            each if ok else None for ok, each in zip(usual.tolist(), zip(summaries, warnings, strict=True), strict=True)
        ]

    def _outcomes(self, figures: Floats | None, count: int) -> list[dict[str, dict[str, float]] | None]:
        if figures is None:
            return [None] * count
        return [
            {
                name: {"total": total, "peak": peak, "peak_time": moment}
                for name, (total, peak, moment) in zip(self._system.outcomes, own, strict=True)
            }
            for own in figures.transpose(2, 0, 1).tolist()
        ]
