"""Systems that differ only in their numbers, as one table and one schedule, so that each run can have its own.

`Stacked` joins systems that were built one by one, and serves any difference. `Broadcast` builds them all at once
from arrays, which is a hundred times quicker, and serves differences in rates, scales and the people at the start.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.kernels.core.formulas import CURRENT, FIRST_PART
from epigas.system.coefficients import build_table
from epigas.system.formulas import Value
from epigas.system.interventions import Change, Curve, Intervention, Season
from epigas.system.phases import plan_phases
from epigas.system.schedule import build_schedule, count_from_first_cases
from epigas.system.system import System

# Each array of a schedule that has rows for every variant, with the column of `variants` that says where they start.
_ROWS = {
    "stops": t.STOPS,
    "phases": t.SEGMENTS,
    "triggers": t.TRIGGERS,
    "watched_slots": t.TRIGGERS,
    "watched_flows": t.TRIGGERS,
    "moves": t.MOVES,
    "routes": t.ROUTES,
    "knots": t.KNOTS,
}


class Beginnings(NamedTuple):
    """The people at time 0, each as [variant, group]."""

    cases: Floats
    at_risk: Floats
    sizes: Floats


class Variants(ABC):
    system: System  # any one of them, for the structure and the layout
    table: t.Table
    starts: Floats  # [variant, entry of x]

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[System]:
        return (self[variant] for variant in range(len(self)))

    @abstractmethod
    def __getitem__(self, variant: int) -> System: ...

    @abstractmethod
    def schedule(self, batches_a_day: float | None, whole: bool) -> t.Schedule: ...

    @cached_property
    def beginnings(self) -> Beginnings:
        structure, layout = self.system.structure, self.system.layout
        people = self.starts[:, : layout.people].reshape(len(self), layout.groups, layout.width)
        kinds = (structure.infected - structure.outside, structure.susceptible, structure.living)
        return Beginnings(*(people[:, :, [name in each for name in layout.names]].sum(axis=2) for each in kinds))


class Stacked(Variants):
    """Variants joined from separate systems. In the table, each system's phases follow those of the one before."""

    def __init__(self, systems: Sequence[System]) -> None:
        nodes = max(each.nodes for each in systems)  # which decide the layout
        self._systems = [each if each.nodes == nodes else replace(each, least_nodes=nodes) for each in systems]
        self.system, self.starts = self._systems[0], np.array([each.start for each in self._systems])
        self.table = self.system.table if len(systems) == 1 else _stacked([each.table for each in self._systems])

    def __getitem__(self, variant: int) -> System:
        return self._systems[variant]

    def schedule(self, batches_a_day: float | None, whole: bool) -> t.Schedule:
        schedules = [each.schedule(batches_a_day, whole) for each in self._systems]
        first_phases = np.cumsum([0, *(len(each.table.rates) for each in self._systems[:-1])])
        schedules = [
            each._replace(phases=each.phases + first) for each, first in zip(schedules, first_phases, strict=True)
        ]
        return schedules[0]._replace(
            variants=np.cumsum([schedules[0].variants[0], *(each.variants[1] for each in schedules)], axis=0),
            **{name: _joined(schedules, name) for name in _ROWS},
        )


class Broadcast(Variants):
    """Variants built at once, in which a number that differs is an array with a row for each variant.

    The table has a row for each variant in every phase.
    """

    def __init__(
        self,
        system: System,
        count: int,
        values: dict[str, Value],
        infection_scale: Value,
        initial: dict[str, Floats],
        interventions: Sequence[Intervention],
    ) -> None:
        self.system, self._values, self._infection_scale = system, values, infection_scale
        self._initial, self._interventions, layout = initial, interventions, system.layout
        timed = [each for each in interventions if isinstance(each, Change | Season | Curve)]
        self._phases = plan_phases(values, system.structure.scope, timed, layout.groups, system.duration)
        self.table = build_table(replace(system.parts, phases=self._phases, infection_scale=infection_scale), count)
        self.starts = system.start[None].repeat(count, axis=0)
        for name, counts in initial.items():
            self.starts[:, layout.local[name][0] : layout.people : layout.width] = counts

    def __getitem__(self, variant: int) -> System:
        def own(value: Value) -> Value:
            if getattr(value, "ndim", 0) < 2:
                return value
            return value[variant] if value.shape[1] > 1 else value.item(variant)

        def own_amounts(each: Intervention) -> Intervention:
            if isinstance(each, Change):
                return replace(each, scale=own(each.scale), value=own(each.value))
            return replace(each, scales=np.atleast_1d(own(each.scales))) if isinstance(each, Curve) else each

        system, population = self.system, self.system.population
        if self._initial:
            initial = {name: counts[variant] for name, counts in self._initial.items()}
            population = replace(population, initial=population.initial | initial)
        values = {name: own(value) for name, value in self._values.items()}
        timing = (system.duration, system.output_step, tuple(map(own_amounts, self._interventions)), system.start_date)
        return System(system.structure, population, values, *timing, system.outcomes, own(self._infection_scale))

    def first_rows(self) -> Ints:
        """Each variant's row of the table at time 0, before any trigger."""
        return np.asarray(self._phases.lookup[0, 0] * len(self) + np.arange(len(self)))

    def table_for(self, plain: System) -> t.Table:
        """A row for each variant, of a system that has the same structure and no interventions."""
        return Broadcast(plain, len(self), self._values, self._infection_scale, {}, ()).table

    def schedule(self, batches_a_day: float | None, whole: bool) -> t.Schedule:
        system, count = self.system, len(self)
        if system.interventions:
            own = (system.interventions, system.breaks, system.duration, batches_a_day, whole)
            one = build_schedule(system.layout, self._phases, *own)
        else:
            one = system.schedule(batches_a_day, whole)
        schedule = selected(one, np.zeros(count, np.int64))
        schedule.phases.reshape(count, -1)[:] = one.phases.ravel() * count + np.arange(count)[:, None]
        first = 0
        for each in (each for each in self._interventions if isinstance(each, Curve)):
            schedule.knots.reshape(count, -1, 2)[:, first : first + len(each.time), 1] = each.scales
            first += len(each.time)
        if self._phases.triggered:
            count_from_first_cases(schedule, self._phases, self.beginnings.cases)
        return schedule


def selected(schedule: t.Schedule, variants: Ints) -> t.Schedule:
    """A schedule whose variant i is a copy of the given schedule's variant `variants[i]`."""
    firsts, lengths = schedule.variants[variants], np.diff(schedule.variants, axis=0)[variants]
    starts = np.zeros((len(variants) + 1, lengths.shape[1]), np.int64)
    lengths.cumsum(axis=0, out=starts[1:])
    arrays = {}
    for name, column in _ROWS.items():
        if starts[-1, column]:
            rows = np.arange(starts[-1, column]) + (firsts[:, column] - starts[:-1, column]).repeat(lengths[:, column])
            arrays[name] = getattr(schedule, name).take(rows, axis=0)
    return schedule._replace(variants=starts, **arrays)


def with_working_rows(table: t.Table) -> t.Table:
    """A copy with the rows into which kernels write the coefficients that vary, if any do."""
    if not len(table.stores):
        return table

    def longer(array: Any) -> Any:
        return np.concatenate([array, np.zeros((3, *array.shape[1:]), array.dtype)])

    patterns, contacts = longer(table.patterns), table.contacts
    if patterns.shape[1] > FIRST_PART:
        patterns[-3:, CURRENT], contacts = len(contacts) + np.arange(3), longer(contacts)
    rows = {name: longer(getattr(table, name)) for name in ("rates", "weights", "reach")}
    registers = np.zeros((3, len(table.program), table.groups))
    return table._replace(patterns=patterns, contacts=contacts, registers=registers, **rows)


def _stacked(tables: Sequence[t.Table]) -> t.Table:
    numbers: dict[bytes, int] = {}
    patterns = [
        numbers.setdefault(table.contacts[each].tobytes(), len(numbers))
        for table in tables
        for each in table.patterns.flat
    ]
    contacts = np.frombuffer(bytearray().join(numbers)).reshape(len(numbers), *tables[0].contacts.shape[1:])
    by_phase = {name: _joined(tables, name) for name in ("rates", "weights", "reach", "fading", "constants")}
    return tables[0]._replace(
        contacts=contacts, patterns=np.reshape(patterns, (-1, tables[0].patterns.shape[1])), **by_phase
    )


def _joined(parts: Sequence[t.Table] | Sequence[t.Schedule], name: str) -> Any:
    arrays = [getattr(each, name) for each in parts]
    return np.concatenate(arrays, dtype=arrays[0].dtype)
