"""Several systems of one structure as a single table and schedule, so that each run can have its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epigas.kernels.core.formulas import CURRENT, FIRST_PART
from epigas.kernels.core.table import Schedule, Table


def stack_tables(tables: Sequence[Table]) -> Table:
    """The phases of each follow those of the one before."""
    if len(tables) == 1:
        return tables[0]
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


def with_working_rows(table: Table) -> Table:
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


def stack_schedules(schedules: Sequence[Schedule], tables: Sequence[Table]) -> Schedule:
    """Each becomes a variant, which points at its own table's phases."""
    if len(schedules) == 1:
        return schedules[0]
    first_phases = np.cumsum([0, *(len(table.rates) for table in tables[:-1])])
    rows = ("stops", "triggers", "watched_slots", "watched_flows", "moves", "routes", "knots")
    return schedules[0]._replace(
        phases=np.concatenate([each.phases + first for each, first in zip(schedules, first_phases, strict=True)]),
        variants=np.cumsum([schedules[0].variants[0], *(each.variants[1] for each in schedules)], axis=0),
        **{name: _joined(schedules, name) for name in rows},
    )


def _joined(parts: Sequence[Table] | Sequence[Schedule], name: str) -> Any:
    arrays = [getattr(each, name) for each in parts]
    return np.concatenate(arrays, dtype=arrays[0].dtype)
