"""A workbook's sheets as grids."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from epigas.datasets.files.grid import Line, build_grid, cell_text
from epigas.datasets.report import Report

_SMALL_AREA = 1_000_000
_ROW_GAP, _COLUMN_GAP, _MOST_STRAYS = 500, 50, 1000
_REFERENCE = re.compile(rb'\br=["\']([A-Z]{1,3})\d')
_ROW = re.compile(rb'<(?:\w+:)?row\b[^>]*?\br=["\'](\d{1,9})')
_FILLED = re.compile(
    rb'<((?:\w+:)?c)\s[^>]*?\br=["\']([A-Z]{1,3})(\d{1,9})["\'][^>]*(?<!/)>([^<]*(?:<(?!/\1>|\1\s)[^<]*)*)</\1>'
)


def open_workbook(data: bytes, report: Report) -> tuple[CalamineWorkbook, list[str]]:
    """The workbook, and the names of its sheets."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(_without_strays(data, report)))
    except CalamineError as error:
        raise report.refusal(
            "files", f"This workbook cannot be opened ({error}). Save it again as xlsx or CSV."
        ) from None
    return workbook, [each.name for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _without_strays(data: bytes, report: Report) -> bytes:
    """A sheet is loaded as one rectangle, so a few cells far from the table must go before it is."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    sheets = [name for name in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", name)]
    trimmed = {name: xml for name in sheets if (xml := _trimmed(archive.read(name), report)) is not None}
    if not trimmed:
        return data
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as rewritten:
        for name in dict.fromkeys(archive.namelist()):
            rewritten.writestr(name, trimmed.get(name) or archive.read(name))
    return buffer.getvalue()


def _trimmed(xml: bytes, report: Report) -> bytes | None:
    letters, rows = _REFERENCE.findall(xml), _ROW.findall(xml)
    area = max(map(_column_number, set(letters)), default=0) * max(map(int, rows), default=1 << 20)
    if area <= max(_SMALL_AREA, 10 * len(letters)):
        return None
    cells = [(int(match[3]), match[2]) for match in _FILLED.finditer(xml) if match[4]]
    columns = {each: _column_number(each) for each in set(letters)}
    near_rows = _largest_run(Counter(row for row, _ in cells), _ROW_GAP)
    near_columns = _largest_run(Counter(columns[each] for _, each in cells), _COLUMN_GAP)
    strays = dict.fromkeys(cell for cell in cells if cell[0] not in near_rows or columns[cell[1]] not in near_columns)
    addresses = [f"{column.decode()}{row}" for row, column in list(strays)[:5]]
    names = ", ".join(addresses)
    if len(strays) > min(_MOST_STRAYS, max(5, len(cells) / 10)):
        raise report.refusal(
            "files", f"A sheet has many cells far from its table, such as {names}. Delete or move them."
        )
    if len(near_rows) * len(near_columns) > max(20 * _SMALL_AREA, 20 * len(cells)):
        raise report.refusal("files", "A sheet's cells are scattered over too large an area. Move them together.")
    if not strays:
        return None
    message = f"{len(strays)} cells far from a sheet's table were left out: {names}."
    report.warn("stray_cells", message, count=len(strays), cells=addresses)
    return _FILLED.sub(lambda match: b"" if (int(match[3]), match[2]) in strays else match[0], xml)


def _largest_run(counts: Counter[int], gap: int) -> range:
    """Of the stretches that no gap breaks, the one with the most cells."""
    places = sorted(counts)
    edges = [0, *(k for k, (before, after) in enumerate(pairwise(places), 1) if after - before > gap), len(places)]
    run = max(
        (places[first:last] for first, last in pairwise(edges)), key=lambda run: sum(map(counts.__getitem__, run))
    )
    return range(run[0], run[-1] + 1) if run else range(0)


def sheet_grid(workbook: CalamineWorkbook, name: str, report: Report) -> pl.DataFrame:
    try:
        sheet = workbook.get_sheet_by_name(name)
    except CalamineError as error:
        raise report.refusal("files", f"Sheet {name!r} cannot be read ({error}). Save it again.") from None
    return build_grid(_sheet_lines(sheet), report)


def _sheet_lines(sheet: CalamineSheet) -> Iterator[Line]:
    """A cell that is merged down several rows stands in each of them."""
    if sheet.start is None:
        return
    merged = sorted(sheet.merged_cell_ranges or [], reverse=True)
    carried: dict[int, tuple[int, str]] = {}
    for number, row in enumerate(sheet.iter_rows()):
        cells = [cell if isinstance(cell, str) else cell_text(cell) for cell in row]
        while merged and merged[-1][0][0] <= number:
            (_, column), (last, _) = merged.pop()
            if 0 <= (column := column - sheet.start[1]) < len(cells):
                carried[column] = last, cells[column]
        if any(cells):
            for column, (last, text) in carried.items():
                cells[column] = text if number <= last else cells[column]
            yield number + 1, cells
