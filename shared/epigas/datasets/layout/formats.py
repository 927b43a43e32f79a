"""From a file in any format to its one table: among an archive's files, a workbook's sheets or a document's lists."""

from collections.abc import Callable
from functools import partial

import polars as pl

from epigas.advice import suggest
from epigas.datasets.files.content import PARQUET, decode, is_json, is_workbook
from epigas.datasets.files.grid import text_grid
from epigas.datasets.files.sheets import open_workbook, sheet_grid
from epigas.datasets.files.structured import json_grid, json_tables, parquet_grid
from epigas.datasets.layout.header import split_header
from epigas.datasets.layout.tidy import Tidy, tidy_up
from epigas.datasets.report import Report
from epigas.datasets.table import DAY
from epigas.errors import InputError, TooLargeError, choices_among, unknown_name

Reader = Callable[[Report], Tidy]

# An error at one of these means that there is a table, which could be read if that option were given.
_UNSETTLED = ("/day_first", "/week_system", "/decimal_comma", "/time_unit")


def read_table(members: dict[str, bytes], report: Report) -> Tidy:
    if len(members) == 1:
        return _read(
            next(iter(members.values())), report.options.sheet if "" in members else _sheet_in(members, report), report
        )
    return _the_table(
        "file", {name: partial(_read, data, None) for name, data in members.items()}, report.options.sheet, report
    )


def _sheet_in(members: dict[str, bytes], report: Report) -> str | None:
    return None if report.options.sheet in members else report.options.sheet


def _read(data: bytes, wanted: str | None, report: Report) -> Tidy:
    def tidied(grid: Callable[[Report], pl.DataFrame], own: Report) -> Tidy:
        return tidy_up(split_header(grid(own), own), own)

    if is_workbook(data):
        report.reading.format += "workbook"
        workbook, names = open_workbook(data, report)
        return _the_table(
            "sheet", {name: partial(tidied, partial(sheet_grid, workbook, name)) for name in names}, wanted, report
        )
    if data.startswith(PARQUET):
        report.reading.format += "parquet"
        return tidied(partial(parquet_grid, data), report)
    text = decode(data, report)
    report.reading.format += "json" if is_json(text) else "csv"
    if not is_json(text):
        return tidied(partial(text_grid, text), report)
    readers = {path: partial(tidied, partial(json_grid, node)) for path, node in json_tables(text, report).items()}
    return _the_table("list", dict(readers), wanted, report)


def _the_table(what: str, readers: dict[str, Reader], wanted: str | None, report: Report) -> Tidy:
    names = list(readers)
    if wanted is not None and names:
        numbered = {str(place): name for place, name in enumerate(names, 1)}
        name = (numbered | {name.strip().casefold(): name for name in names}).get(wanted.strip().casefold())
        if name is None:
            fault = unknown_name(what, wanted, names)
            raise report.refusal("sheet", fault.detail, **fault.details)
        return readers[name](report.for_part(name))
    found: list[Tidy] = []
    errors: list[InputError] = []
    for name in names:
        try:
            found.append(readers[name](report.for_part(name)))
        except TooLargeError:
            raise
        except InputError as error:
            errors.append(error)
    # A sheet of notes may mention a date or two; a sheet of data has a series.
    best = max((_substance(each) for each in found), default=0)
    chosen = [each for each in found if _substance(each) == best]
    unsettled = [error for error in errors if error.errors[0][0] in _UNSETTLED or "Several columns" in str(error)]
    if not chosen or (unsettled and best < 3):
        raise next(
            iter(unsettled + sorted(errors, key=lambda error: error.errors[0][0])),
            report.refusal("files", f"There is no {what} that holds a table. Send a table of counts."),
        )
    if len(chosen) + len(unsettled) > 1:
        option = suggest("sheet")
        detail = f"Several {what}s hold tables. Give one as {option}: {', '.join(names)}."
        raise report.refusal("sheet", detail, **choices_among(names), settings=[option])
    if len(names) > 1:
        part = chosen[0].report.reading.sheet
        advice = suggest("sheet", lead="Give")
        message = f"Only the {what} {part!r} was read. {advice} to read another."
        chosen[0].report.warn("other_sheets", message, "sheet", sheet=part, settings=[advice])
    return chosen[0]


def _substance(tidy: Tidy) -> int:
    layout = tidy.report.reading.layout
    if layout == "regions":
        return 1 if len(tidy.frame) > 2 else 0
    return 0 if tidy.frame[DAY].n_unique() < 2 else 2 if layout == "line_list" else 3
