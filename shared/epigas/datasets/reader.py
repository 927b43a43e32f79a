"""Reading uploaded files into a dataset."""

import datetime
import re
from collections import Counter
from contextlib import suppress
from pathlib import PurePath

import polars as pl

from epigas.datasets import words as w
from epigas.datasets.content import decode, unpack
from epigas.datasets.grid import sheet_grid, sheet_names, text_grid
from epigas.datasets.header import split_header
from epigas.datasets.regions import region_names
from epigas.datasets.report import Report
from epigas.datasets.series import DERIVED, read_series
from epigas.datasets.table import Column, Table
from epigas.datasets.tabulate import tabulate
from epigas.datasets.tidy import COUNT, DAY, Tidy, tidy_up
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
        data, is_workbook = unpack(data, report)
        most_bytes -= len(data)
        report.reading.format += "workbook" if is_workbook else "csv"
        if is_workbook:
            tidies.append(_read_workbook(data, report))
        else:
            tidies.append(tidy_up(split_header(text_grid(decode(data, report), report), report), report))
    reports = [each.report for each in tidies]
    tables = [tabulate(each) for each in _joined(tidies)]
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
        whole = read_series(tables, next(iter(tables[0].layout.measures)).name, None)
        dataset.warnings += [notice for notice in whole.warnings if notice.code == "total_found"]
    return dataset, tables


def _read_workbook(data: bytes, report: Report) -> Tidy:
    workbook, names = sheet_names(data, report)
    found: list[Tidy] = []
    errors: list[InputError] = []
    for name in names:
        own = Report(report.reading.file, report.options, report.most_bytes)
        own.reading.format, own.reading.sheet = report.reading.format, name
        try:
            found.append(tidy_up(split_header(sheet_grid(workbook, name, own), own), own))
        except InputError as error:
            errors.append(error)
    # A sheet of notes may mention a date or two; a sheet of data has a series.
    best = max((_substance(each) for each in found), default=0)
    chosen = [each for each in found if _substance(each) == best]
    unsettled = [error for error in errors if error.errors[0][0] in ("/day_first", "/week_system", "/decimal_comma")]
    if not chosen or (unsettled and best < 3):
        raise next(
            iter(unsettled + sorted(errors, key=lambda error: error.errors[0][0])),
            report.refusal("files", "There are no sheets."),
        )
    if len(chosen) + len(unsettled) > 1:
        raise report.refusal("sheet", f"Several sheets hold tables. Give one as `sheet`: {', '.join(names)}.")
    if len(names) > 1:
        sheet = chosen[0].report.reading.sheet
        chosen[0].report.warn("other_sheets", f"Only the sheet {sheet!r} was read. Give `sheet` to read another.")
    return chosen[0]


def _substance(tidy: Tidy) -> int:
    layout = tidy.report.reading.layout
    if layout == "regions":
        return 1 if len(tidy.frame) > 2 else 0
    return 0 if tidy.frame[DAY].n_unique() < 2 else 2 if layout == "line_list" else 3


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
            tidy.calendar,
            _role(reading.file),
        )
        first = groups.get(alike)
        keys = [DAY, *tidy.labels]
        if first is None or len(first.frame.join(tidy.frame, on=keys, how="semi")) > len(tidy.frame) / 2:
            groups[place if first else alike] = tidy
        else:
            first.frame = pl.concat([first.frame, tidy.frame])
            tidy.report.warn("files_joined", f"Its rows were added to those of {first.report.reading.file}.")
    return list(groups.values())


def _stem(file: str) -> str:
    return re.sub(r"(\.(csv|tsv|txt|xlsx?|ods|gz|zip))+$", "", PurePath(file).name, flags=re.IGNORECASE)


def _name_measures(tables: list[Table]) -> list[Measure]:
    columns = [(table.layout.file, column) for table in tables for column in table.layout.measures]
    counts, taken = Counter(column.name for _, column in columns), set[str]()
    claims: dict[str, list[Column]] = {role: [] for role in _ROLES}
    for (file, column), lone in zip(
        columns, (len(t.layout.measures) == 1 for t in tables for _ in t.layout.measures), strict=True
    ):
        role = _role(column.name) or (_role(_stem(file)) if lone else None)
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
    measures = [Measure(name=each.name, kind=each.kind, aliases=each.aliases, file=file) for file, each in columns]
    if len(holders) == 3 and len({each.kind for each in holders.values()}) == 1 and holders["cases"].kind != "current":
        kinds = {"removed": holders["cases"].kind, "active": "current"}
        named = {name.casefold() for name in taken}
        measures += [
            Measure(name=name, kind=kinds[name], aliases=[], file=None) for name in DERIVED if name not in named
        ]
    return measures


def _holder(role: str, claimed: list[Column]) -> Column | None:
    """A header of that very name wins; then the only claim; then the only total with no other words."""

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
