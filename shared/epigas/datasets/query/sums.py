"""A sum of units over the days, with an account of how it came about."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.datasets.table import DAY, UNIT, VALUE
from epigas.errors import Fault, InputError
from epigas.schema.base import Notice
from epigas.schema.notices import warning


@dataclass(frozen=True)
class Sum:
    tallies: Floats  # [5, day]: the properties below
    summed_over: frozenset[str] = frozenset()
    taken: frozenset[tuple[str, str]] = frozenset()  # the columns and labels that stood for all others
    warnings: tuple[Notice, ...] = ()
    refusal: InputError | None = None  # raised only if this sum ends up in the answer

    @property
    def values(self) -> Floats:
        """The sum on each day. It is 0 where no part has a value."""
        return np.asarray(self.tallies[0])

    @property
    def present(self) -> Floats:
        """How many parts have a value on each day."""
        return np.asarray(self.tallies[1])

    @property
    def due(self) -> Floats:
        """How many parts have had a row by each day."""
        return np.asarray(self.tallies[2])

    @property
    def carried(self) -> Floats:
        """For running totals, the sum of the last values of parts that have none on that day, but have one later."""
        return np.asarray(self.tallies[3])

    @property
    def withheld(self) -> Floats:
        """How many parts have a suppressed count, such as <5, on each day."""
        return np.asarray(self.tallies[4])

    @property
    def known(self) -> Floats:
        """The values, with NaN where there is none."""
        return np.where(self.present > 0, self.values, np.nan)

    @property
    def size(self) -> float:
        return float(np.abs(self.values).sum())

    def gap(self, other: "Sum") -> float:
        """How far `other` is from this, as a share, on the days that both have."""
        both = (self.present > 0) & (other.present > 0)
        scale = np.abs(self.values[both]).sum()
        return float(np.abs(self.values - other.values)[both].sum() / scale) if scale else np.inf

    def only_on(self, days: NDArray[np.bool_]) -> "Sum":
        return replace(self, tallies=self.tallies * days)

    def standing_for(self, column: str, label: str) -> "Sum":
        return replace(self, taken=self.taken | {(column, label)})

    def warned(self, code: str, message: str, pointer: str | None = None, **details: object) -> "Sum":
        return replace(self, warnings=(warning(code, message, pointer, **details), *self.warnings[:2]))

    def refused(self, fault: Fault) -> "Sum":
        return replace(self, refusal=InputError.of(fault))


def added(parts: Iterable[Sum], column: str | None = None) -> Sum:
    first, *others = own = list(parts)
    tallies = first.tallies.copy()
    for each in others:
        tallies += each.tallies
    warnings = {notice.message: notice for each in own for notice in each.warnings}
    return Sum(
        tallies,
        frozenset([column] if column and others else []).union(*(each.summed_over for each in own)),
        frozenset().union(*(each.taken for each in own)),
        tuple(warnings.values())[:3],
        next((each.refusal for each in own if each.refusal), None),
    )


class Units:
    """Each unit's values over the days, from rows that are sorted and have one for a unit and day."""

    def __init__(self, rows: pl.DataFrame, days: Floats, count: int, cumulative: bool) -> None:
        self.days, self._cumulative = days, cumulative
        self._units, self._places = rows[UNIT].to_numpy(), np.searchsorted(days, rows[DAY].to_numpy())
        self._known = rows[VALUE].is_finite().fill_null(False).to_numpy()
        self._withheld = rows[VALUE].is_nan().fill_null(False).to_numpy()
        self._values = np.where(self._known, rows[VALUE].to_numpy(), 0.0)
        self._starts = np.searchsorted(self._units, np.arange(count + 1))
        self.sizes = np.bincount(self._units, np.abs(self._values), count)
        self.have_values = np.bincount(self._units, self._known | self._withheld, count) > 0

    def one(self, unit: int) -> Sum:
        own, tallies = slice(self._starts[unit], self._starts[unit + 1]), np.zeros((5, len(self.days)))
        places, known = self._places[own], self._known[own]
        tallies[0, places], tallies[1, places], tallies[4, places] = self._values[own], known, self._withheld[own]
        tallies[2, places[0] if len(places) else len(self.days) :] = 1
        if self._cumulative and len(given := places[known]) and given[-1] - given[0] >= len(given):
            between = np.arange(given[0], given[-1])
            last = tallies[0, given[given.searchsorted(between, "right") - 1]]
            tallies[3, between] = last * (1 - tallies[1, between])
        return Sum(tallies)

    def plainly(self, units: list[int]) -> Sum:
        """The sum of some units, with no search for totals. As in records, a unit with no row on a day had nobody."""
        chosen, tallies = np.isin(self._units, units), np.zeros((5, len(self.days)))
        for row, weights in ((0, self._values), (1, self._known), (4, self._withheld)):
            tallies[row] = np.bincount(self._places[chosen], weights[chosen], len(self.days))
        tallies[2] = tallies[1] + tallies[4]
        return Sum(tallies)
