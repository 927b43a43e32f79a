"""Finding the header of a grid, among titles, comments and further header rows."""

from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, pairwise

import polars as pl

from epigas.datasets.files.grid import BEYOND, LENGTH, LINE, SAMPLE
from epigas.datasets.parsing.dates import is_date, is_serial
from epigas.datasets.parsing.numbers import MISSING, is_number
from epigas.datasets.parsing.words import words
from epigas.datasets.report import Report
from epigas.errors import unknown_name

_PROBED_COLUMNS = 40


@dataclass
class Body:
    """The rows under the header. The frame's columns are named by their place."""

    frame: pl.DataFrame
    names: dict[str, str]  # each column's header, made unique
    aliases: dict[str, list[str]]  # its cells in any other header rows
    unnamed: set[str]

    def find(self, option: str, wanted: str, report: Report) -> str:
        for fold in (str.strip, words):
            for column, name in self.names.items():
                if fold(wanted) in map(fold, (name, *self.aliases[column])):
                    return column
        fault = unknown_name("column", wanted, self.names.values())
        raise report.refusal(option, fault.detail, **fault.details)

    def drop(self, unwanted: pl.Series, reason: str, report: Report, may_be_data: bool = False) -> None:
        """Leave rows out, and report them."""
        if unwanted.any():
            if may_be_data:
                report.lost(int(unwanted.sum()), f"rows ({reason})", self.frame.filter(unwanted)[LINE][0])
            _report_rows(self.frame.filter(unwanted), list(self.names), reason, report)
            self.frame = self.frame.filter(~unwanted)


def _report_rows(rows: pl.DataFrame, columns: list[str], reason: str, report: Report) -> None:
    shown = rows.head(300).select(LINE, *columns[:8]).rows()
    places = [(line, None, " | ".join(filter(None, cells))) for line, *cells in shown if any(cells)]
    report.leave_out(reason, len(rows) - len(shown) + len(places), places)


def _kind(cell: str) -> str:
    if cell.casefold() in MISSING:
        return "blank" if not cell or not cell.isalpha() else "missing"
    return "date" if is_date(cell) else "number" if is_number(cell) else "text"


def split_header(grid: pl.DataFrame, report: Report) -> Body:
    columns = grid.columns[:-3]
    rows = [list(row) for row in grid.head(SAMPLE).select(columns).rows()]
    top, chosen, first = _stated(grid, report) or _locate(rows)
    titles = [index for index in range(first) if index != chosen]
    _report_rows(grid[titles], columns, "it is above the table", report)
    header = [""] * len(columns) if chosen is None else rows[chosen]
    frame = grid[first:]
    if chosen is None:
        width = len(columns)
        message = "There is no header, so the columns are called `column 1`, `column 2` and so on."
        report.warn("no_header", message, "header_line")
    else:
        report.reading.header_line, width = grid[LINE][chosen] or None, grid[LENGTH][chosen]
        header = _with_upper_row(header, rows[chosen - 1]) if chosen > top else header
        if chosen + 1 < len(rows) and _names_the_side(rows[chosen + 1], header):
            header = [below or above for above, below in zip(header, rows[chosen + 1], strict=True)]
            frame = grid[max(first, chosen + 2) :]
        header[0] = header[0].lstrip("#").strip() or header[0]
        usual = frame[LENGTH].head(SAMPLE)
        numbered = width < len(columns) and [row[0] for row in rows[first : first + 3]] in (["1", "2", "3"], ["1", "2"])
        if numbered and (usual == width + 1).all():  # R writes row names without a header over them
            header, width = ["", *header[:-1]], width + 1

    names: dict[str, str] = {}
    seen = Counter[str]()
    for column, cell in zip(columns[:width], header, strict=False):
        name = " ".join(cell.split())[:300] or f"column {int(column) + 1}"
        name += "_" * (name == "*" or name.startswith("^"))  # polars would take these for patterns
        seen[name] += 1
        names[column] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    aliases = {c: [rows[i][int(c)] for i in range(top, first) if i != chosen and rows[i][int(c)]] for c in names}
    body = Body(frame, names, aliases, {column for column in names if not header[int(column)]})
    _drop_misfits(body, columns[width:], report)
    return body


def _stated(grid: pl.DataFrame, report: Report) -> tuple[int, int | None, int] | None:
    line = report.options.header_line
    if report.has_header_first or line is None:
        return (0, 0, 1) if report.has_header_first else None
    if line and line not in grid[LINE].head(SAMPLE):
        raise report.refusal("header_line", f"Line {line} is empty, or beyond the file's end. Give the header's line.")
    place = grid[LINE].index_of(line) or 0
    return (place, place, place + 1) if line else (0, None, 0)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "//"))


def _names_the_side(row: list[str], header: list[str]) -> bool:
    """Whether a row under the header is a second header for the first few columns, some of which lacked a name."""
    named = [place for place, cell in enumerate(row) if cell]
    worded = all(_kind(row[place]) == "text" for place in named)
    return worded and any(not header[place] for place in named) and named[-1] < min(4, len(row) - 2) and len(named) > 1


def _last_filled(before: str, cell: str) -> str:
    return cell or before


def _with_upper_row(header: list[str], upper: list[str]) -> list[str]:
    """Names that repeat take the heading that spans them, as in North and South over Cases and Deaths."""
    spanning = list(accumulate(upper, _last_filled))
    shared = Counter(name for name, _ in set(zip(header, spanning, strict=True)))
    return [
        f"{span} {name}" if name and shared[name] > 1 else name or own
        for name, span, own in zip(header, spanning, upper, strict=True)
    ]


def _locate(rows: list[list[str]]) -> tuple[int, int | None, int]:
    """The first header row, the one that names the columns, and the first row of data."""
    kinds = [[_kind(cell) for cell in row[:_PROBED_COLUMNS]] for row in rows]
    least = min(2, max(sum(kind != "blank" for kind in row) for row in kinds))
    full = [i for i, row in enumerate(kinds) if sum(kind != "blank" for kind in row) >= least]
    typed = {}
    for column in range(len(kinds[0])):
        counts = Counter(kinds[i][column] for i in full[1:])
        kind = max(("number", "date"), key=counts.__getitem__)
        if counts[kind] and counts[kind] >= counts["text"] / 2:
            typed[column] = kind

    def heads(index: int) -> bool:
        """Whether the row has words, or dates, where the rows of data have their numbers and dates."""
        cells = [(kinds[index][column], kind) for column, kind in typed.items()]
        unlike = sum(found == "text" or (found, kind) == ("date", "number") for found, kind in cells)
        return index in full and unlike >= len(typed) / 2 and unlike > sum(found == kind for found, kind in cells)

    def holds_data(index: int) -> bool:
        alike = sum(kinds[index][column] == kind for column, kind in typed.items())
        return alike > 0 and not heads(index) and not _is_comment(rows[index])

    data = [index for index in range(len(rows)) if holds_data(index)]
    if not data:
        return 0, 0, 1
    # Titles may hold a date or a number, so the header is the first one with most of the data below it.
    headers = [i for i in range(min(data[len(data) // 2], len(rows))) if heads(i)]
    # A comment or a title may be split by its own commas. A header is no wider than its table.
    width = max(max((k for k, cell in enumerate(rows[i]) if cell), default=0) for i in data)
    fitting = [i for i in headers if sum(map(bool, rows[i][width + 1 :])) == 0]
    before = [i for i in headers if i not in fitting and (_is_comment(rows[i]) or any(j > i for j in fitting))]
    spanning = [i for i in fitting if len(list(filter(None, rows[i]))) > width / 2]
    headers = [i for i in headers if i not in before or not any(j > i for j in spanning)]
    plainly = [i for i in headers if not _is_comment(rows[i])]
    headers = [i for i in headers if i in plainly or not any(j > i and j in spanning for j in plainly)]
    if not headers:
        counted = [int(cell) for cell in rows[data[0]][1:] if cell.isdecimal() and len(cell) < 9]
        steps = {after - before for before, after in pairwise(counted)}
        across = len(counted) > 2 and steps in ({1}, {7}) and (counted[0] <= 1 or is_serial(str(counted[0])))
        across |= len(counted) > 2 and steps in ({1}, {-1}) and all(1800 <= each <= 2100 for each in counted)
        if across and kinds[data[0]][0] != "date":  # day numbers, years, or a spreadsheet's dates
            return data[0], data[0], data[0] + 1
        return data[0], None, data[0]
    filled = {i: sum(map(bool, rows[i])) for i in headers}
    like = [i for i in headers if filled[i] >= max(filled.values()) - (filled[i] > 3)]
    last = next((i for i in like if i + 1 not in like and any(j in data for j in range(i + 1, i + 4))), like[-1])
    top = end = last
    while top - 1 in headers or (
        top == last > 0
        and top - 1 not in before
        and not _is_comment(rows[top - 1])
        and sum(map(bool, rows[top - 1][1:])) > 1
    ):
        top -= 1
    while end + 1 in headers:
        end += 1
    block = [i for i in like if top <= i <= end]
    # Of several header rows the last is the most telling, unless it holds tags or units.
    plain = [i for i in block if not any(cell.startswith(("#", "(", "[")) for cell in rows[i][1:])] or block
    return top, plain[-1], end + 1


def _drop_misfits(body: Body, extra: list[str], report: Report) -> None:
    """A row with more cells than the header has a stray separator, so its cells cannot be trusted."""
    body.drop(body.frame["0"].str.contains("^(# |#$|//)"), "it is a comment", report)
    frame = body.frame
    too_long = frame.select(pl.any_horizontal(pl.col(BEYOND), *(pl.col(each) != "" for each in extra))).to_series()
    if too_long.sum() > max(2, len(frame) / 2):
        raise report.refusal(
            "files",
            f"Line {frame.filter(too_long)[LINE][0]} and most others have more cells than the header. "
            "Put quotes round cells that hold the separator, or name every column.",
        )
    body.drop(too_long, "it has more cells than the header", report, may_be_data=True)
