"""Finds the population density of each region in a dataset of cases, for `critical_density.py`.

The densities come with the request, or in a second dataset. Either source may label its regions by name or by code, in
any of several columns, and nothing says which. So every pair of columns is tried, and the one with most matches wins.

A *label* is a name or a code, in the normal form in which they are compared. A *unit* is one combination of a data
table's labels, such as a county and an age group, so a region may have several.
"""

from itertools import pairwise
from typing import NamedTuple

from epigas.datasets.parsing import words
from epigas.datasets.query.regions import index_of, parents
from epigas.datasets.query.series import find_measure, no_such_measure
from epigas.datasets.table import Column, Table
from epigas.errors import InputError, within
from epigas.schema.estimates import CriticalDensityRequest, DensityTable

# Short codes are taken as chance matches if they are fewer than one match in so many. Chosen by judgement: a smaller
# number would discard real regions, and a larger one would keep false matches.
_MATCHES_PER_STRAY = 20


class Density(NamedTuple):
    """One region's entry among the densities."""

    name: str  # the region's name, by which the answer lists a density that matches no region of the cases
    value: float  # people per unit of area


Densities = dict[str, Density]  # by label


class RegionMatch(NamedTuple):
    """The regions of one column of the cases' data table, and the densities for them."""

    column: str
    units_by_label: dict[str, list[int]]
    densities: Densities


def match_densities(request: CriticalDensityRequest, cases: Table, density_tables: list[Table]) -> RegionMatch:
    """Join the densities to the cases, by the pair of columns whose labels match best."""
    candidates = _density_candidates(request, density_tables)
    options = []
    for column in cases.units.columns:
        units_by_label = index_of(cases, column)
        unambiguous = _unambiguous_labels(cases, column, units_by_label)
        for densities in candidates:
            options.append((unambiguous & densities.keys(), RegionMatch(column, units_by_label, densities)))

    def merit(option: tuple[set[str], RegionMatch]) -> tuple[int, bool]:
        """The most matches win, and a tie goes to the column that the dataset takes its regions from."""
        labels, match = option
        return len(labels), match.column == cases.layout.region_column

    matched_labels, best = max(options, key=merit)
    if not matched_labels:
        raise InputError("/densities", "None of these names or codes is a region of the dataset. Key them as it does.")
    doubtful = (best.units_by_label.keys() - matched_labels) | _stray_codes(matched_labels)
    trusted = {label: density for label, density in best.densities.items() if label not in doubtful}
    return best._replace(densities=trusted)


def _unambiguous_labels(table: Table, column: str, units_by_label: dict[str, list[int]]) -> set[str]:
    """The labels that name just one region. A name that counties in several states share cannot have one density."""
    labels = set(units_by_label)
    for parent_column in parents(table, column):
        parent_of_unit = table.units[parent_column].to_list()
        for label, units in units_by_label.items():
            if len({parent_of_unit[unit] for unit in units}) > 1:
                labels.discard(label)
    return labels


def _stray_codes(matched_labels: set[str]) -> set[str]:
    """Any few numeric codes that are much shorter than the rest, and so probably matched by chance.

    Where a table mixes levels, a state's short code may equal some placeholder among the counties. Codes of one level
    may differ in length by a digit, for a lost leading zero, so only a wider gap in the lengths counts.
    """
    codes = {label for label in matched_labels if label.isdigit()}
    for shorter, longer in pairwise(sorted({len(code) for code in codes})):
        if longer - shorter > 1:
            strays = {code for code in codes if len(code) < longer}
            return strays if len(strays) < len(matched_labels) / _MATCHES_PER_STRAY else set()
    return set()


def _density_candidates(request: CriticalDensityRequest, tables: list[Table]) -> list[Densities]:
    """The densities, keyed in each way that they could be: as the request lists them, or by each column of labels."""
    source = request.densities
    if isinstance(source, dict):
        return [_listed_densities(source)]
    measure_name = source.measure if isinstance(source, DensityTable) else None
    with within("densities"):
        table, measure = _density_column(tables, measure_name)
    density_of_unit = dict(table.rows.select("unit", measure.column).fill_nan(None).drop_nulls().rows())
    return [_densities_by_column(table, column, density_of_unit) for column in table.units.columns]


def _listed_densities(density_by_name: dict[str, float]) -> Densities:
    densities: Densities = {}
    for name, value in density_by_name.items():
        first_entry = densities.setdefault(words.code_or_name(name.strip()), Density(name, value))
        if first_entry.value != value:
            raise InputError("/densities", f"{name!r} is given twice, with different densities. Give it once.")
    return densities


def _densities_by_column(table: Table, column: str, density_of_unit: dict[int, float]) -> Densities:
    """The density for each label of a column, where its units agree on one that is not negative."""
    densities = {}
    for label, units in index_of(table, column).items():
        values = {density_of_unit[unit] for unit in units if unit in density_of_unit and density_of_unit[unit] >= 0}
        if len(values) == 1:
            densities[label] = Density(label, values.pop())
    return densities


def _density_column(tables: list[Table], name: str | None) -> tuple[Table, Column]:
    """The column of densities: the one that is named, or else the only one that could be meant."""
    if name:
        named_column = find_measure(tables, name)
        if named_column is None:
            raise no_such_measure(tables, name)
        return named_column
    numeric = [(table, column) for table in tables for column in table.layout.measures]
    of_density = [(table, column) for table, column in numeric if words.DENSITY.within(column.name)]
    of_population_density = [(table, column) for table, column in of_density if "pop" in words.words(column.name)]
    for columns in (numeric, of_density, of_population_density):
        if len(columns) == 1:
            return columns[0]
    raise no_such_measure(tables, name)
