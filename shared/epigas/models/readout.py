"""The series that users see, for the whole population and for each group."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epigas.kernels.jit import Floats, Ints
from epigas.kernels.series import Readout, read_series
from epigas.kernels.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.models.layout import Layout
from epigas.models.setup import Setup


@dataclass(frozen=True)
class Reader:
    """A scope is the whole population (0), or a group in the order of the request (1, 2, …)."""

    names: list[str]
    groups: tuple[str, ...]
    levels: list[int]  # each scope's row among a run's peaks
    sizes: list[float]
    readout: Readout
    has_novelty: bool

    def series(self, states: Floats) -> Floats:
        """[scope, series, time, run] from states[run, time, slot]."""
        shape = (len(self.readout.rises), states.shape[1], len(states))
        out = np.empty(shape)
        # Rows a power of two apart would contend for the same cache sets, hence the padding.
        read_series(self.readout, states, np.zeros((2, states.shape[2], len(states) + 8)), out)
        return out.reshape(len(self.levels), len(self.names), *shape[1:])

    def figures(self, states: Floats, peaks: Floats) -> Floats:
        """[scope, 3, run]: total_infected, peak_infected and peak_time, from peaks[run, level, 2]."""
        totals = self.series(states[:, -1:].copy())[:, self.names.index("cumulative")]
        return np.concatenate([totals, peaks[:, self.levels].transpose(1, 2, 0)], axis=1)


def reader_of(setup: Setup) -> Reader:
    people = setup.people
    order = tuple(people.names.index(name) for name in people.listed)
    names, starts, slots, rises = _terms(setup.layout, order)
    constants = np.zeros((1 + len(order), len(names)))
    constants[:, names.index("cumulative")] = [setup.first_cases.sum(), *(setup.first_cases[g] for g in order)]
    return Reader(
        names,
        people.listed,
        [0, *(1 + group if len(order) > 1 else 0 for group in order)],
        [people.total, *(float(people.sizes[group]) for group in order)],
        Readout(starts, slots, rises, constants.ravel()),
        bool(setup.structure.laws & {INFECTION_CLOCK, CALENDAR_CLOCK}),
    )


@lru_cache(maxsize=128)
def _terms(layout: Layout, order: tuple[int, ...]) -> tuple[list[str], Ints, Ints, Ints]:
    names = [*layout.structure.compartments, "incidence", "cumulative", *layout.flows()]
    scopes = [np.arange(layout.groups), *(np.array([group]) for group in order)]
    slots = [layout.series_slots(name, scope) for scope in scopes for name in names]
    rises = [name == "incidence" or name.startswith("flow:") for name in names] * len(scopes)
    return names, np.cumsum([0, *map(len, slots)]), np.concatenate(slots), np.array(rises, np.int64)
