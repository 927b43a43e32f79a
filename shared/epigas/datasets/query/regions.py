"""Which of a table's units a region's name stands for."""

from collections import defaultdict

import polars as pl

from epigas.datasets.parsing import roles as r
from epigas.datasets.parsing import words as w
from epigas.datasets.table import Table
from epigas.errors import InputError, unknown_name
from epigas.schema.base import Notice
from epigas.schema.notices import warning


def _rank(header: str) -> int | None:
    return next((rank for rank, each in enumerate(w.PLACES[:4]) if each.within(header)), None)


def parents(table: Table, column: str) -> list[str]:
    """The columns of the larger places that this column's places lie in, smallest first."""
    units, found = table.units, []
    for other in units.columns:
        if other == column or table.roles[other] != r.PLACE or w.CODE.within(other):
            continue
        own, theirs = _rank(column), _rank(other)
        if own is not None and theirs is not None and own != theirs:
            # A "region" may also be a group of countries.
            grouping = 1 < units[column].n_unique() < units[other].n_unique() == units.select(column, other).n_unique()
            nested = theirs < own and not grouping
        else:
            single = units.group_by(column).agg(pl.col(other).n_unique())[other] == 1
            nested = units[other].n_unique() < units[column].n_unique() and single.sum() > len(single) / 2
        if nested:
            found.append(other)
    return sorted(found, key=lambda other: -units[other].n_unique())


def region_units(table: Table) -> dict[str, list[int]]:
    """By the names in the region column, each with its parent if the name alone is not enough."""
    column = table.layout.region_column
    if column is None:
        return {}
    labels = [column, *parents(table, column)[:1]]
    groups = table.units.select(pl.col(each).alias(str(k)) for k, each in enumerate(labels)).with_row_index("units")
    groups = groups.filter(pl.col("0") != "").group_by(pl.exclude("units"), maintain_order=True).agg("units")
    return {
        ", ".join(filter(None, names)) if again else names[0]: units
        for (*names, units), again in zip(groups.rows(), groups["0"].is_duplicated(), strict=True)
    }


def region_names(table: Table) -> list[str]:
    return list(region_units(table))


def index_of(table: Table, column: str) -> dict[str, list[int]]:
    """The units that bear each label, with labels in the form in which they are compared."""
    index = defaultdict(list)
    for unit, label in enumerate(table.units[column]):
        if label:
            index[w.code_or_name(label)].append(unit)
    return index


def find_region(table: Table, region: str) -> tuple[str, list[int], list[Notice]]:
    """The column that has the name, and its units.

    A name may be followed by others that narrow it ("Washington, OR"), and each may be "COLUMN=name".
    """
    indexes = {column: index_of(table, column) for column in table.units.columns}

    def matches(text: str) -> dict[str, list[int]]:
        header, _, label = text.partition("=")
        named = [column for column in indexes if label and w.words(column) == w.words(header)]
        key = w.code_or_name((label if named else text).strip())
        found = {column: indexes[column][key] for column in named or indexes if key in indexes[column]}
        # Accents are overlooked only where they do not tell two places apart.
        exact = {column: (table.units[column] == text.strip()).arg_true().to_list() for column in found}
        return {column: exact[column] or units for column, units in found.items()}

    parts = region.split(",")
    for cut in range(len(parts), 0, -1):
        found, narrowing = matches(",".join(parts[:cut])), [matches(part) for part in parts[cut:]]
        for others in narrowing:
            allowed = {unit for units in others.values() for unit in units}
            found = {column: kept for column, units in found.items() if (kept := [u for u in units if u in allowed])}
        if found:
            return _choose(table, region, found)
    fault = unknown_name("region", region, region_names(table)[:5000], "/region")
    raise InputError.of(fault.amended(f"{table.layout.file}: ", file=table.layout.file))


def _choose(table: Table, region: str, found: dict[str, list[int]]) -> tuple[str, list[int], list[Notice]]:
    """Choose among the columns that all have a region's name.

    A larger place that contains its namesake wins, as New York State does over the city; otherwise the region column.
    """
    found = {each: units for each, units in found.items() if table.roles[each] == r.PLACE} or found
    everything = {unit for units in found.values() for unit in units}
    own = table.layout.region_column
    outer = [
        each
        for each in found
        if own in found and each in parents(table, str(own)) and set(found[str(own)]) & set(found[each])
    ]
    widest = max(found, key=lambda each: len(found[each]))
    column = outer[0] if outer else own if own in found else widest
    assert column is not None
    units, warnings = found[column], []
    if len(units) < len(everything) or outer:
        other_columns = [each for each in found if each != column]
        others = " or ".join(f"{each}={region}" for each in other_columns)
        message = f"{region!r} was taken from the column {column!r}. It is in others too; to use one, ask for {others}."
        warnings.append(
            warning(
                "region_in_several_columns", message, "/region", region=region, column=column, columns=other_columns
            )
        )
    for parent in parents(table, column) if len(units) > 1 and table.roles[column] == r.PLACE else []:
        places = [each for each in table.units[parent].gather(units).unique(maintain_order=True) if each]
        if len(places := [each for each in places if not w.TOTAL.names(each)]) > 1:
            choices = "; ".join(f"{region}, {each}" for each in places[:5])
            raise InputError("/region", f"{len(places)} places are called {region!r}. Say which, as in: {choices}.")
    return column, units, warnings
