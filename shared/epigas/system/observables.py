"""The series that users see, for the whole population and for each group."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.kernels.summary.series import SeriesTerms, read_series
from epigas.limits import Limits
from epigas.system.layout import Layout
from epigas.system.schedule import count_outputs
from epigas.system.system import System


@dataclass(frozen=True)
class Observables:
    """A scope is the whole population (0), or a group in the order of the request (1, 2, …)."""

    names: list[str]
    groups: tuple[str, ...]
    order: tuple[int, ...]  # each of those groups' place in the state
    levels: list[int]  # each scope's row among a run's peaks
    sizes: list[float]
    terms: SeriesTerms
    has_novelty: bool

    def by_scope(self, by_group: Floats) -> Floats:
        """[scope, run] from [run, group]."""
        return np.vstack([by_group.sum(axis=1), by_group.T[list(self.order)]])

    def series(self, states: Floats, first_cases: Floats | None = None) -> Floats:
        """[scope, series, time, run] from states[run, time, slot].

        Give first_cases[run, group] where the runs do not all start with the system's own cases.
        """
        shape = (len(self.terms.rises), states.shape[1], len(states))
        out: Floats = np.empty(shape)
        # Rows a power of two apart would contend for the same cache sets, hence the padding.
        read_series(self.terms, states, np.zeros((2, states.shape[2], len(states) + 8)), out)
        out = out.reshape(len(self.levels), len(self.names), *shape[1:])
        if first_cases is not None:
            self.add_first_cases(out, first_cases)
        return out

    def add_first_cases(self, series: Floats, first_cases: Floats) -> None:
        """Make `cumulative` in series[scope, series, time, run] start from each run's first cases, not the system's."""
        row = self.names.index("cumulative")
        usual = self.terms.constants.reshape(series.shape[:2])[:, row, None]
        series[:, row] += (self.by_scope(first_cases) - usual)[:, None]

    def figures(
        self, states: Floats, peaks: Floats, outcomes: Floats | None = None, first_cases: Floats | None = None
    ) -> Floats:
        """[scope, 3, run]: total_infected, peak_infected and peak_time, from peaks[run, level, 2]; then outcomes."""
        totals = self.series(states[:, -1:].copy(), first_cases)[:, self.names.index("cumulative")]
        figures = np.concatenate([totals, peaks[:, self.levels].transpose(1, 2, 0)], axis=1)
        return figures if outcomes is None else np.concatenate([figures, outcomes])


def observables_of(system: System) -> Observables:
    population = system.population
    order = tuple(population.names.index(name) for name in population.listed)
    names, starts, slots, rises = _terms(system.layout, order)
    constants = np.zeros((1 + len(order), len(names)))
    constants[:, names.index("cumulative")] = [system.first_cases.sum(), *(system.first_cases[g] for g in order)]
    return Observables(
        names,
        population.listed,
        order,
        [0, *(1 + group if len(order) > 1 else 0 for group in order)],
        [population.total, *(float(population.sizes[group]) for group in order)],
        SeriesTerms(starts, slots, rises, constants.ravel()),
        bool(system.structure.laws & {INFECTION_CLOCK, CALENDAR_CLOCK}),
    )


@lru_cache(maxsize=128)
def _terms(layout: Layout, order: tuple[int, ...]) -> tuple[list[str], Ints, Ints, Ints]:
    names = layout.structure.series
    scopes = [np.arange(layout.groups), *(np.array([group]) for group in order)]
    slots = [layout.series_slots(name, scope) for scope in scopes for name in names]
    rises = [name == "incidence" or name.startswith("flow:") for name in names] * len(scopes)
    return names, np.cumsum([0, *map(len, slots)]), np.concatenate(slots), np.array(rises, np.int64)


def count_cells(system: System) -> int:
    """The numbers in one run's output: stages and tallies, by group and in total, at each time."""
    layout = system.layout
    columns = (layout.recorded // layout.groups + 2) * (layout.groups + bool(system.population.names))
    return count_outputs(system.duration, system.output_step) * columns


def check_cells(system: System, limits: Limits, name: str = "max_output_cells", copies: int = 1) -> None:
    what = "Output times × series × groups"
    limits.check(name, count_cells(system) * copies, "/output_step", what, "Raise output_step or shorten duration.")
