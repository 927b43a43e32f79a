"""Reading uploaded files into a dataset."""

import datetime
import re
from collections import Counter
from contextlib import suppress
from pathlib import PurePath

import polars as pl

from epigas.datasets.files.content import unpack
from epigas.datasets.layout.formats import read_table
from epigas.datasets.layout.places_across import with_places_down
from epigas.datasets.layout.tabulate import tabulate
from epigas.datasets.layout.tidy import COUNT, Tidy
from epigas.datasets.parsing import words as w
from epigas.datasets.query.regions import region_names
from epigas.datasets.query.series import DERIVED, read_series
from epigas.datasets.report import Report
from epigas.datasets.table import DAY, Column, Table
from epigas.errors import InputError
from epigas.schema.datasets import Dataset, Measure, ReadOptions

_ROLES = {"deaths": w.DEATHS, "recovered": w.RECOVERED, "cases": w.CASES}
_MOST_REGIONS = 50_000
_NEVER = datetime.datetime.min.replace(tzinfo=datetime.UTC)


def read_files(files: list[tuple[str, bytes]], options: ReadOptions, most_bytes: int) -> tuple[Dataset, list[Table]]:
    """The description, whose id and times are left for the store to fill in, and the tables."""
    tidies = []
    for name, data in files:
        report = Report(name, options, most_bytes)
        members = unpack(data, report)
        most_bytes -= sum(map(len, members.values()))
        tidies.append(read_table(members, report))
    reports = [each.report for each in tidies]
    joined = _joined(tidies)
    turned = [own for each in joined if (own := with_places_down(each))]
    tables = [tabulate(each) for each in joined + turned]
    measures = _name_measures(tables)
    for report in reports:
        report.close()
    days = [day for each in tables if each.layout.calendar for day in (each.rows[DAY].min(), each.rows[DAY].max())]
    dates = [datetime.date.fromordinal(int(day)) for day in days]  # type: ignore[arg-type]
    dataset = Dataset(
        id="",
        created_at=_NEVER,
        expires_at=_NEVER,
        file_names=[name for name, _ in files],
        first_date=min(dates, default=None),
        last_date=max(dates, default=None),
        measures=measures,
        regions=list(dict.fromkeys(name for each in tables for name in region_names(each)))[:_MOST_REGIONS],
        files=[report.reading for report in reports],
        warnings=[notice for report in reports for notice in report.warnings],
    )
    with suppress(InputError):
        whole = read_series(tables, next(iter(tables[0].layout.measures)).name)
        dataset.warnings += [notice for notice in whole.warnings if notice.code == "total_found"]
    return dataset, tables


def _role(text: str) -> str | None:
    """Which of cases, deaths and recovered a name stands for. "Fatal cases recovered" names none."""
    roles = [role for role, meaning in _ROLES.items() if meaning.within(text)]
    return roles[0] if len(roles) == 1 or roles[1:] == ["cases"] else None


def _joined(tidies: list[Tidy]) -> list[Tidy]:
    """Files with the same columns continue one another, as when there is one for each year or region."""
    groups: dict[object, Tidy] = {}
    for place, tidy in enumerate(tidies):
        reading = tidy.report.reading
        alike = (
            reading.layout,
            str(tidy.frame.schema),
            str(tidy.labels),
            str(tidy.measures),
            str(tidy.remarks),
            tidy.calendar,
            tidy.date_is,
            _role(reading.file),
        )
        first = groups.get(alike)
        keys = [DAY, *tidy.labels]
        if first is None or len(first.frame.join(tidy.frame, on=keys, how="semi")) > len(tidy.frame) / 2:
            groups[place if first else alike] = tidy
        else:
            first.frame = pl.concat([first.frame, tidy.frame])
            first.report.bearing += tidy.report.bearing
            joined_to = first.report.reading.file
            tidy.report.warn("files_joined", f"Its rows were added to those of {joined_to}.", joined_to=joined_to)
    return list(groups.values())


def _stem(file: str) -> str:
    return re.sub(r"(\.(csv|tsv|txt|xlsx?|ods|gz|zip|jsonl?|parquet))+$", "", PurePath(file).name, flags=re.IGNORECASE)


def _name_measures(tables: list[Table]) -> list[Measure]:
    columns = [(table.layout.file, each) for table in tables for each in table.layout.measures if each.listed]
    unlisted = [(table.layout.file, each) for table in tables for each in table.layout.measures if not each.listed]
    for (file, column), count in zip(
        unlisted, [[e.name for _, e in unlisted].count(c.name) for _, c in unlisted], strict=True
    ):
        column.name = f"{_stem(file)}: {column.name}" if count > 1 else column.name
    counts, taken = Counter(column.name for _, column in columns), set[str]()
    claims: dict[str, list[Column]] = {role: [] for role in _ROLES}
    lone = [table.layout.measures[0] for table in tables if len(table.layout.measures) == 1]
    for file, column in columns:
        role = _role(column.name) or (_role(_stem(file)) if any(column is each for each in lone) else None)
        if role and column.additive:
            claims[role].append(column)
        if counts[column.name] > 1:
            column.name = _stem(file) if column.name == COUNT else f"{_stem(file)}: {column.name}"
        while column.name in taken:
            column.name += "'"
        taken.add(column.name)

    holders = {role: holder for role, claimed in claims.items() if (holder := _holder(role, claimed))}
    for role, holder in holders.items():
        if holder.name != role:
            holder.aliases = [role, *holder.aliases]
    for _, column in unlisted:
        if (own := _role(column.name)) and own not in holders and own != column.name:
            column.aliases = [own, *column.aliases]
    measures = [
        Measure(name=each.name, kind=each.kind, aliases=each.aliases, file=file, where=each.where)
        for file, each in columns
    ]
    if len(holders) == 3 and len({each.kind for each in holders.values()}) == 1 and holders["cases"].kind != "current":
        kinds = {"removed": holders["cases"].kind, "active": "current"}
        named = {name.casefold() for name in taken}
        measures += [
            Measure(name=name, kind=kinds[name], aliases=[], file=None) for name in DERIVED if name not in named
        ]
    return measures


def _holder(role: str, claimed: list[Column]) -> Column | None:
    """Which of the columns that claim a role, such as cases, gets that role as its alias.

    The first of these to single out one column decides: a header of that very name, the only claim, a header that says
    it is a count, not being a current number, being a running total, and being one with no other words.
    """

    def bare(column: Column) -> bool:
        return not w.SO_FAR.removed_from(w.CUMULATIVE.removed_from(_ROLES[role].removed_from(column.name)))

    exact = [each for each in claimed if each.name.casefold() == role]
    counted = [each for each in claimed if each.kind != "current"]
    totals = [each for each in claimed if each.kind == "cumulative"]
    numbered = [each for each in claimed if w.COUNT.within(w.SO_FAR.removed_from(each.name))]
    return next(
        (each[0] for each in (exact, claimed, numbered, counted, totals, list(filter(bare, totals))) if len(each) == 1),
        None,
    )
