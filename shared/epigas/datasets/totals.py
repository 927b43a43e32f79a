"""Adding up units without counting anyone twice.

Files mix parts with their totals, and repeat places at several levels. The units are grouped label by
label, from the coarsest; among the groups of one label, a total stands in for all the others.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epigas.datasets import words as w
from epigas.datasets.regions import is_placed
from epigas.datasets.table import UNIT, Table
from epigas.datasets.tidy import DAY
from epigas.errors import InputError
from epigas.schema.base import Notice


@dataclass
class Sum:
    values: NDArray[np.float64]  # by day; 0 where no part has a value
    present: NDArray[np.int64]  # the parts with a value on each day
    due: NDArray[np.int64]  # the parts that have started by each day
    parts: int

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(
            self.values + other.values, self.present + other.present, self.due + other.due, self.parts + other.parts
        )

    def __sub__(self, other: "Sum") -> "Sum":
        return Sum(
            self.values - other.values, self.present - other.present, self.due - other.due, self.parts - other.parts
        )

    @property
    def size(self) -> float:
        return float(np.abs(self.values).sum())

    def gap(self, other: "Sum", times: int = 1) -> float:
        """How far `other` is from `times` this, as a share, on the days that both have."""
        both = (self.present > 0) & (other.present > 0)
        scale = times * np.abs(self.values[both]).sum()
        return float(np.abs(times * self.values - other.values)[both].sum() / scale) if scale else np.inf


class Adder:
    def __init__(self, table: Table, column: str) -> None:
        self.days = table.rows[DAY].unique().sort().to_numpy()
        rows = table.rows.select(UNIT, DAY, column).drop_nulls()
        self._values, self._places = rows[column].to_numpy(), np.searchsorted(self.days, rows[DAY].to_numpy())
        self._units = rows[UNIT].to_numpy()
        self._starts = np.searchsorted(self._units, np.arange(len(table.units) + 1))
        units, region = table.units, table.layout.region_column

        def describes(column: str) -> bool:
            """Whether it only says something about each region, such as the source of its counts."""
            if region in (None, column) or is_placed(column):
                return False
            return units.select(region, column).n_unique() == units[str(region)].n_unique()

        order = sorted(
            units.columns, key=lambda each: (not w.LEVEL.within(each), describes(each), units[each].n_unique())
        )
        self._labels = {each: table.units[each].to_list() for each in order}
        self._plain = table.layout.line_list
        self.warnings: list[Notice] = []

    def add(self, units: list[int], region: str | None) -> Sum:
        if self._plain:
            chosen = np.isin(self._units, units)
            ones = np.ones(len(self.days), np.int64)
            counts = np.bincount(self._places[chosen], self._values[chosen], len(self.days))
            return Sum(counts.astype(np.float64), ones, ones, 1)
        return self._reduce(units, list(self._labels), region)

    def _unit(self, unit: int) -> Sum:
        own = slice(self._starts[unit], self._starts[unit + 1])
        values, present = np.zeros(len(self.days)), np.zeros(len(self.days), np.int64)
        values[self._places[own]], present[self._places[own]] = self._values[own], 1
        return Sum(values, present, np.maximum.accumulate(present), 1)

    def _reduce(self, units: list[int], columns: list[str], region: str | None) -> Sum:
        for place, column in enumerate(columns if len(units) > 1 else []):
            groups = defaultdict(list)
            for unit in units:
                groups[self._labels[column][unit]].append(unit)
            if len(groups) > 1:
                rest = columns[place + 1 :]
                parts = ((self._label(name, own), self._reduce(own, rest, region)) for name, own in groups.items())
                return self._combine(column, parts, units[0], region)
        return self._unit(units[0])

    def _label(self, label: str, units: list[int]) -> str:
        """A lone row that is blank here may say "Total" in another column."""
        others = (labels[units[0]] for labels in self._labels.values()) if not label and len(units) == 1 else ()
        return next((each for each in others if w.TOTAL.names(each)), label)

    def _combine(self, column: str, parts: Iterator[tuple[str, Sum]], unit: int, region: str | None) -> Sum:
        if w.LEVEL.within(column):
            return self._one_level(column, dict(parts), region)
        totals: dict[str, Sum] = {}
        subtotals: dict[str, Sum] = {}
        whole: Sum | None = None
        largest: tuple[str, Sum] | None = None
        count = 0
        inherited = {w.plain(labels[unit]) for name, labels in self._labels.items() if name != column} | {""}
        for label, part in parts:
            if w.TOTAL.names(label) or w.SUBTOTAL.within(label):
                (totals if w.TOTAL.names(label) else subtotals)[label] = part
                continue
            whole, count = part if whole is None else whole + part, count + 1
            if largest is None or (part.size, w.plain(label) in inherited) > (largest[1].size, False):
                largest = label, part
        if published := [each for each in totals.values() if each.present.any()]:
            return max(published, key=lambda each: each.size)
        if whole is None or largest is None:
            first, *others = (subtotals or totals).values()
            return sum(others, first)
        for label, part in subtotals.items():
            if part.gap(whole) < 0.15:
                return self._found(f"{label!r} was taken as the total of the others in {column!r}.", part)
            self._found(f"{label!r} in {column!r} was taken as a subtotal, and was not added.", part)
        label, part = largest
        if count > 1 and _stands_for_all(column, part, whole - part, count - 1, w.plain(label) in inherited):
            reason = f"matches the sum of the others in {column!r}, so it was taken as their total"
            return self._found(f"{repr(label) if label else 'The blank label'} {reason}.", part)
        return whole

    def _one_level(self, column: str, levels: dict[str, Sum], region: str | None) -> Sum:
        label, part = max(levels.items(), key=lambda item: (item[1].size, -item[1].parts))
        if region and any(each.size and part.gap(each) > 0.02 for each in levels.values()):
            choices = "; ".join(f"{region}, {each}" for each in levels)
            raise InputError(
                "/region", f"{region!r} is at several levels, with different values. Say which: {choices}."
            )
        return self._found(f"The levels in {column!r} repeat one another, so only {label!r} was used.", part)

    def _found(self, message: str, part: Sum) -> Sum:
        if len(self.warnings) < 3:
            self.warnings.append(Notice(code="total_found", message=message))
        return part


def _stands_for_all(column: str, largest: Sum, others: Sum, count: int, unnamed: bool) -> bool:
    """Whether the largest part is the total of the others. One with no name of its own need only be near it."""
    gap = largest.gap(others)
    if unnamed:
        return gap <= (0.15 if count > 1 else 0.001)
    if count == 1:
        return gap == 0 and w.CODE.within(column)  # one place under two codes
    if np.count_nonzero(largest.values) * count < 6:
        return False
    # A nation above both its states and their counties is half of the others' sum.
    nested = any(
        count >= 2 * times and largest.gap(others, times) < (1e-3 if count >= 4 * times else 1e-9) for times in (2, 3)
    )
    return nested or gap <= (0.02 if count > 3 and not w.TRAIT.within(column) else 1e-9)
