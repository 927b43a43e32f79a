"""Turns the states that a solver recorded into the series that users see, for the whole population and each group.

A state has an entry for every stage of every compartment in every group, and running counts (tallies) of cases and of
named flows. A series is a sum of such entries: a compartment, `cumulative`, or, as its rise since the last output,
`incidence` or a `flow:NAME`. The analyses and the summaries of ensembles call `observables_of`.

A scope is whom a series is about: the whole population (0), or a group in the order of the request (1, 2, …). A figure
is one number that sums up a run, such as its peak. The first cases are those infected at time 0.
"""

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

# Rows a power of two apart would contend for the same cache sets, so each is padded by a cache line of 8 floats.
_ROW_PADDING = 8


@dataclass(frozen=True)
class Observables:
    """How to read one system's series and headline figures from its states."""

    names: list[str]  # of the series
    groups: tuple[str, ...]  # in the order of the request
    group_indices: tuple[int, ...]  # each of those groups' index in the state, where they are sorted by name
    peak_rows: list[int]  # each scope's row among the peaks, which a solver tracks between outputs too
    sizes: list[float]  # the people in each scope
    terms: SeriesTerms  # the entries to sum for each scope and series
    has_novelty: bool  # whether the model has repeat contacts, and so a share of meetings that are with someone new

    def by_scope(self, by_group: Floats) -> Floats:
        """Turn counts[run, group] into [scope, run]: their total, and then the groups in the order of the request."""
        return np.vstack([by_group.sum(axis=1), by_group.T[list(self.group_indices)]])

    def series(self, states: Floats, first_cases: Floats | None = None) -> Floats:
        """Read every series from states[run, time, entry]. Returns [scope, series, time, run].

        Give first_cases[run, group] where the runs do not all start with the system's own cases.
        """
        runs, times, entries = states.shape
        scopes = len(self.peak_rows)
        series: Floats = np.empty((scopes * len(self.names), times, runs))
        scratch = np.zeros((2, entries, runs + _ROW_PADDING))  # working space for `read_series`
        read_series(self.terms, states, scratch, series)
        series = series.reshape(scopes, len(self.names), times, runs)
        if first_cases is not None:
            self.add_first_cases(series, first_cases)
        return series

    def add_first_cases(self, series: Floats, first_cases: Floats) -> None:
        """Make `cumulative` in series[scope, series, time, run] start from each run's first cases, not the system's."""
        cumulative = self.names.index("cumulative")
        system_first_cases = self.terms.constants.reshape(series.shape[:2])[:, cumulative, None]
        series[:, cumulative] += (self.by_scope(first_cases) - system_first_cases)[:, None]

    def figures(
        self, states: Floats, peaks: Floats, outcomes: Floats | None = None, first_cases: Floats | None = None
    ) -> Floats:
        """Gather each scope's total_infected, peak_infected and peak_time. Returns [scope, 3, run].

        The heights and times of the peaks come from peaks[run, row, 2], by `peak_rows`. Any outcomes[outcome, 3, run],
        the same figures for further series that the request names, are appended as rows after the scopes.
        """
        final_series = self.series(states[:, -1:].copy(), first_cases)
        total_infected = final_series[:, self.names.index("cumulative")]
        peak_and_time = peaks[:, self.peak_rows].transpose(1, 2, 0)
        figures = np.concatenate([total_infected, peak_and_time], axis=1)
        return figures if outcomes is None else np.concatenate([figures, outcomes])


def observables_of(system: System) -> Observables:
    """Work out how to read a system's series."""
    population = system.population
    names = system.layout.structure.series
    group_indices = tuple(population.names.index(name) for name in population.listed)
    starts, entries, is_rise = _entries_of_series(system.layout, group_indices)
    # The tallies start at 0, but `cumulative` includes those who were infected at the start.
    constants = np.zeros((1 + len(group_indices), len(names)))
    first_cases = system.first_cases
    constants[:, names.index("cumulative")] = [first_cases.sum(), *(first_cases[group] for group in group_indices)]
    # A lone group has no peak of its own, since that is the whole population's.
    group_rows = [1 + group if len(group_indices) > 1 else 0 for group in group_indices]
    return Observables(
        names=names,
        groups=population.listed,
        group_indices=group_indices,
        peak_rows=[0, *group_rows],
        sizes=[population.total, *(float(population.sizes[group]) for group in group_indices)],
        terms=SeriesTerms(starts, entries, is_rise, constants.ravel()),
        has_novelty=bool(system.structure.laws & {INFECTION_CLOCK, CALENDAR_CLOCK}),
    )


@lru_cache(maxsize=128)
def _entries_of_series(layout: Layout, group_indices: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
    """List the entries of the state that each series sums, scope by scope.

    Returns where each list starts, the lists joined together, and whether each series is the rise of its sum.
    """
    scopes = [np.arange(layout.groups), *(np.array([group]) for group in group_indices)]
    entries = []
    is_rise = []
    for groups in scopes:
        for name in layout.structure.series:
            entries.append(layout.series_slots(name, groups))
            is_rise.append(name == "incidence" or name.startswith("flow:"))
    return np.cumsum([0, *map(len, entries)]), np.concatenate(entries), np.array(is_rise, np.int64)


def count_cells(system: System) -> int:
    """Count the numbers in one run's output: stages and tallies, by group and in total, at each time."""
    layout = system.layout
    per_scope = layout.recorded // layout.groups + 2  # The 2 allows for series that are derived from the others.
    scopes = layout.groups + 1 if system.population.names else layout.groups
    return count_outputs(system.duration, system.output_step) * per_scope * scopes


def check_cells(system: System, limits: Limits, limit_name: str = "max_output_cells", copies: int = 1) -> None:
    """Refuse a system if so many copies of its output would exceed the named limit."""
    what = "Output times × series × groups"
    remedy = "Raise output_step or shorten duration."
    limits.check(limit_name, count_cells(system) * copies, "/output_step", what, remedy)
