"""Variants: systems that differ only in their numbers, joined so that one call of a kernel can run them all.

A system is a resolved scenario (`system.py`), and a kernel is a numba routine that runs one. Sweeps, fits and runs with
uncertain parameters need thousands of variants. They share one reaction table, the arrays of a model's rates, in which
each has its own rows of coefficients for its phases (the combinations of interventions that can be in force), and one
schedule of the times at which things happen.

`Stacked` joins systems that were built one by one, and allows them to differ in any number. `Broadcast` builds them all
at once from arrays, which is a hundred times quicker, but allows only their rates, their interventions' amounts and
their starting counts to differ.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.kernels.core.formulas import CURRENT_MATRIX, FIRST_PART
from epigas.system.coefficients import build_table
from epigas.system.formulas import Value
from epigas.system.interventions import Change, Curve, Intervention, Season
from epigas.system.phases import plan_phases
from epigas.system.schedule import build_schedule, count_from_first_cases
from epigas.system.system import System

# These arrays of a schedule hold the rows of one variant after another. `Schedule.variants[variant, column]` says where
# a variant's rows start, and this gives each array's column.
_START_COLUMNS = {
    "stops": t.STOPS,
    "phases": t.SEGMENTS,
    "triggers": t.TRIGGERS,
    "watched_slots": t.TRIGGERS,
    "watched_flows": t.TRIGGERS,
    "moves": t.MOVES,
    "routes": t.ROUTES,
    "knots": t.KNOTS,
}
_WORKING_ROWS = 3  # for the varying coefficients' values, and for their lower and upper bounds


class InitialCounts(NamedTuple):
    """The people at time 0, each as [variant, group]."""

    cases: Floats
    at_risk: Floats
    sizes: Floats


class Variants(ABC):
    """A sequence of systems with the same layout, and the arrays with which a solver runs them together."""

    system: System  # any one of them, for the structure and the layout
    table: t.ReactionTable
    starts: Floats  # [variant, entry]: the state vectors at time 0

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[System]:
        return (self[variant] for variant in range(len(self)))

    @abstractmethod
    def __getitem__(self, variant: int) -> System: ...

    @abstractmethod
    def schedule(self, batches_a_day: float | None, whole_people: bool) -> t.Schedule:
        """Build one schedule with rows for every variant. The arguments are those of `System.schedule`."""

    @cached_property
    def initial_counts(self) -> InitialCounts:
        """The cases, the susceptible and all living people with which each variant starts."""
        structure, layout = self.system.structure, self.system.layout
        people = self.starts[:, : layout.people].reshape(len(self), layout.groups, layout.slots_per_group)

        def count(compartments: frozenset[str] | tuple[str, ...]) -> Floats:
            is_counted = [name in compartments for name in layout.names]
            return np.asarray(people[:, :, is_counted].sum(axis=2))

        return InitialCounts(
            cases=count(structure.infected - structure.outside),
            at_risk=count(structure.susceptible),
            sizes=count(structure.living),
        )


class Stacked(Variants):
    """Variants joined from separate systems. In the table, each system's phases follow those of the one before."""

    def __init__(self, systems: Sequence[System]) -> None:
        # With repeat contacts, the state's length depends on `System.age_nodes`, so all take the most that any needs.
        age_nodes = max(system.age_nodes for system in systems)
        self._systems = [
            system if system.age_nodes == age_nodes else replace(system, least_age_nodes=age_nodes)
            for system in systems
        ]
        self.system = self._systems[0]
        self.starts = np.array([system.start for system in self._systems])
        tables = [system.table for system in self._systems]
        self.table = tables[0] if len(tables) == 1 else _stack_tables(tables)

    def __getitem__(self, variant: int) -> System:
        return self._systems[variant]

    def schedule(self, batches_a_day: float | None, whole_people: bool) -> t.Schedule:
        first_rows = np.cumsum([0, *(len(system.table.rates) for system in self._systems[:-1])])
        schedules = []
        for system, first_row in zip(self._systems, first_rows, strict=True):
            schedule = system.schedule(batches_a_day, whole_people)
            schedules.append(schedule._replace(phases=schedule.phases + first_row))
        # The `variants` of a single system's schedule has two rows: zeros, and the lengths of its arrays.
        zeros = schedules[0].variants[0]
        lengths = [schedule.variants[1] for schedule in schedules]
        arrays = {name: _concatenate_field(schedules, name) for name in _START_COLUMNS}
        return schedules[0]._replace(variants=np.cumsum([zeros, *lengths], axis=0), **arrays)


class Broadcast(Variants):
    """Variants of `system` built at once, in which a number that differs is an array with a row for each variant.

    Such arrays may be among the parameters' `values`, the `infection_scale` and the amounts of the `interventions`.
    `initial` has [variant, group] for the compartments whose first counts differ. A variant's row of the table in a
    phase is `phase × count + variant`.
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
        self.system = system
        self._values = values
        self._infection_scale = infection_scale
        self._initial = initial
        self._interventions = interventions
        layout = system.layout
        of_parameters = [
            intervention for intervention in interventions if isinstance(intervention, Change | Season | Curve)
        ]
        self._phases = plan_phases(values, system.structure.scope, of_parameters, layout.groups, system.duration)
        table_inputs = replace(system.table_inputs, phases=self._phases, infection_scale=infection_scale)
        self.table = build_table(table_inputs, count)
        self.starts = system.start[None].repeat(count, axis=0)
        for name, counts in initial.items():
            self.starts[:, layout.first_stages(name)] = counts

    def __getitem__(self, variant: int) -> System:
        system = self.system
        population = system.population
        if self._initial:
            initial = {name: counts[variant] for name, counts in self._initial.items()}
            population = replace(population, initial=population.initial | initial)
        return System(
            structure=system.structure,
            population=population,
            values={name: _value_in(variant, value) for name, value in self._values.items()},
            duration=system.duration,
            output_step=system.output_step,
            interventions=tuple(_intervention_in(variant, intervention) for intervention in self._interventions),
            start_date=system.start_date,
            outcomes=system.outcomes,
            infection_scale=_value_in(variant, self._infection_scale),
        )

    def first_rows(self) -> Ints:
        """Find each variant's row of the table at time 0, before any threshold has triggered an intervention."""
        first_phase = self._phases.lookup[0, 0]
        return np.asarray(first_phase * len(self) + np.arange(len(self)))

    def table_for(self, plain: System) -> t.ReactionTable:
        """Build a table with a row for each variant of `plain`, which has this structure and no interventions."""
        return Broadcast(plain, len(self), self._values, self._infection_scale, initial={}, interventions=()).table

    def schedule(self, batches_a_day: float | None, whole_people: bool) -> t.Schedule:
        system = self.system
        count = len(self)
        if system.interventions:
            shared = build_schedule(
                system.layout,
                self._phases,
                system.interventions,
                system.breaks,
                system.duration,
                batches_a_day,
                whole_people,
            )
        else:
            shared = system.schedule(batches_a_day, whole_people)
        # Every variant gets a copy of the same times, and then its own rows of the table, and its own factors at the
        # given points (knots) of each curve that scales a parameter.
        schedule = select_variants(shared, np.zeros(count, np.int64))
        schedule.phases.reshape(count, -1)[:] = shared.phases.ravel() * count + np.arange(count)[:, None]
        first_knot = 0
        for curve in self._interventions:
            if isinstance(curve, Curve):
                knot_scales = schedule.knots.reshape(count, -1, 2)[:, :, 1]
                knot_scales[:, first_knot : first_knot + len(curve.time)] = curve.scales
                first_knot += len(curve.time)
        if self._phases.triggered:
            count_from_first_cases(schedule, self._phases, self.initial_counts.cases)
        return schedule


def _value_in(variant: int, value: Value) -> Value:
    """Take one variant's value from [variant, 1] or [variant, group]. A value with fewer axes is shared by all."""
    if getattr(value, "ndim", 0) < 2:
        return value
    return value[variant] if value.shape[1] > 1 else value.item(variant)


def _intervention_in(variant: int, intervention: Intervention) -> Intervention:
    """Give an intervention with one variant's amounts."""
    if isinstance(intervention, Change):
        scale = _value_in(variant, intervention.scale)
        return replace(intervention, scale=scale, value=_value_in(variant, intervention.value))
    if isinstance(intervention, Curve):
        return replace(intervention, scales=np.atleast_1d(_value_in(variant, intervention.scales)))
    return intervention


def select_variants(schedule: t.Schedule, variants: Ints) -> t.Schedule:
    """Make a schedule whose variant i is a copy of the given schedule's variant `variants[i]`."""
    old_starts = schedule.variants[variants]
    lengths = np.diff(schedule.variants, axis=0)[variants]
    new_starts = np.zeros((len(variants) + 1, lengths.shape[1]), np.int64)
    lengths.cumsum(axis=0, out=new_starts[1:])
    arrays = {}
    for name, column in _START_COLUMNS.items():
        total_rows = new_starts[-1, column]
        if total_rows:
            shifts = old_starts[:, column] - new_starts[:-1, column]
            old_rows = np.arange(total_rows) + shifts.repeat(lengths[:, column])
            arrays[name] = getattr(schedule, name).take(old_rows, axis=0)
    return schedule._replace(variants=new_starts, **arrays)


def with_working_rows(table: t.ReactionTable) -> t.ReactionTable:
    """Copy a table with extra rows, into which kernels write the coefficients that vary. Most tables need none."""
    if not len(table.stores):  # No coefficient varies with time or state.
        return table

    def extended(array: Any) -> Any:
        return np.concatenate([array, np.zeros((_WORKING_ROWS, *array.shape[1:]), array.dtype)])

    patterns = extended(table.contact_indices)
    contacts = table.contacts
    if patterns.shape[1] > FIRST_PART:  # The contacts vary too, so each working row needs a matrix of its own.
        patterns[-_WORKING_ROWS:, CURRENT_MATRIX] = len(contacts) + np.arange(_WORKING_ROWS)
        contacts = extended(contacts)
    return table._replace(
        contact_indices=patterns,
        contacts=contacts,
        registers=np.zeros((_WORKING_ROWS, len(table.program), table.groups)),
        rates=extended(table.rates),
        weights=extended(table.weights),
        reach=extended(table.reach),
    )


def _stack_tables(tables: Sequence[t.ReactionTable]) -> t.ReactionTable:
    """Join tables of the same layout, row after row. A contact matrix that several of them have is kept once."""
    first = tables[0]
    matrix_indices: dict[bytes, int] = {}
    patterns = []
    for table in tables:
        for old_index in table.contact_indices.flat:
            patterns.append(matrix_indices.setdefault(table.contacts[old_index].tobytes(), len(matrix_indices)))
    distinct_matrices = np.frombuffer(bytearray().join(matrix_indices))
    by_phase = {name: _concatenate_field(tables, name) for name in ("rates", "weights", "reach", "fading", "constants")}
    return first._replace(
        contacts=distinct_matrices.reshape(len(matrix_indices), *first.contacts.shape[1:]),
        contact_indices=np.reshape(patterns, (-1, first.contact_indices.shape[1])),
        **by_phase,
    )


def _concatenate_field(records: Sequence[t.ReactionTable] | Sequence[t.Schedule], name: str) -> Any:
    arrays = [getattr(record, name) for record in records]
    return np.concatenate(arrays, dtype=arrays[0].dtype)
