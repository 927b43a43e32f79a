"""Finding when each row or column is: a date, a week, a year with a month and day, or a day number."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from epigas.datasets.dates import TIME, is_date, is_serial, month_number, read_date, resolve_dates
from epigas.datasets.header import Body
from epigas.datasets.numbers import MISSING, is_number
from epigas.datasets.report import Report
from epigas.datasets.words import DATE, DAY, ENDING, MONTH, NUMBERING, SEASON, WEEK, YEAR, Meaning, plain, words

_PROBES = 300


@dataclass(frozen=True)
class Timing:
    days: pl.Series  # null where a row has no date
    columns: list[str]
    calendar: bool  # if not, the days are plain numbers
    period: str | None


def dates_across(body: Body, report: Report) -> tuple[dict[str, float], bool, str | None] | None:
    """For a wide file: the day of each dated column, whether those are calendar dates, and the period."""
    if report.options.date_column:
        return None
    headers = {column: re.sub(r" \(\d+\)$", "", name) for column, name in body.names.items()}
    dated = {column: text for column, text in headers.items() if read_date(text) or is_serial(text)}
    if len(dated) >= 2 or (dated and not _date_columns(body)):
        days, period = resolve_dates(dated.values(), "", report)
        places = [int(column) for column, text in dated.items() if text in days] or [0]
        among = [c for c in body.names if places[0] < int(c) < places[-1] and dated.get(c) not in days]
        cells = [(report.reading.header_line or 1, body.names[column], body.names[column]) for column in among]
        report.leave_out("its column's header is not a date", len(cells), cells)
        return {column: float(days[text]) for column, text in dated.items() if text in days}, True, period
    weekly = sum(map(WEEK.within, headers.values())) > 2
    numbered = {c: (WEEK if weekly else DAY).removed_from(text) for c, text in headers.items() if c not in body.unnamed}
    numbered = {column: text for column, text in numbered.items() if text.isdecimal() and int(text) < 1000}
    if len(numbered) >= 3 and not _date_columns(body):
        report.reading.date_format = "week numbers" if weekly else "day numbers"
        return (
            {c: float(text) * (7 if weekly else 1) for c, text in numbered.items()},
            False,
            "week" if weekly else None,
        )
    return None


def _probe(body: Body, column: str) -> list[str]:
    cells = body.frame[column]
    spread = cells.gather_every(max(1, len(cells) // _PROBES)) if len(cells) > _PROBES else cells
    return [cell for cell in spread if cell.casefold() not in MISSING]


def _mostly(body: Body, column: str, test: Callable[[str], bool]) -> bool:
    cells = [cell for cell in _probe(body, column) if any(map(str.isdigit, cell)) and len(cell) < 45]
    return bool(cells) and sum(bool(test(cell)) for cell in cells) > max(len(cells), len(_probe(body, column)) / 4) / 2


def _holds_dates(body: Body, column: str, asked: bool = False) -> bool:
    """Bare digits count as dates only under a header that says so, or when they are YYYYMMDD."""
    name = body.names[column]
    said = asked or DATE.within(name) or WEEK.within(name) or DAY.names(name)

    def test(cell: str) -> bool:
        if said and (read_date(cell, WEEK.within(name)) or (is_serial(cell) and (asked or DATE.within(name)))):
            return True
        return is_date(cell) or (len(cell) == 8 and cell.startswith(("19", "20")) and read_date(cell) is not None)

    # A count such as "cases this week" may look like 202011.
    counted = not asked and WEEK.within(name) and not _only(WEEK, name) and _mostly(body, column, str.isdigit)
    return not counted and _mostly(body, column, test)


def _only(meaning: Meaning, header: str) -> bool:
    rest = NUMBERING.removed_from(meaning.removed_from(header))
    qualifiers = r"\b(mmwr|iso|epi\w*|cdc|calendar|report\w*|onset|current|year|start\w*|end\w*)\b"
    return meaning.within(header) and not re.sub(qualifiers, "", rest).strip()


def _date_columns(body: Body) -> list[str]:
    return [column for column in list(body.names)[:200] if _holds_dates(body, column)]


def _as_number(cell: str) -> str:
    """A part of a date as digits: March is 3, and W10 is 10."""
    return str(month_number(plain(cell).rstrip(".")) or re.sub(r"(?i)^(w|wk|week|kw)\s*", "", cell))


def _part(body: Body, meaning: Meaning, low: int, high: int) -> str | None:
    """A column that holds one part of a date."""
    for column, name in body.names.items():
        if _only(meaning, name):
            cells = [_as_number(cell) for cell in _probe(body, column) if len(cell) < 12]
            if sum(cell.isdecimal() and low <= int(cell) <= high for cell in cells) > len(cells) / 2:
                return column
    return None


def _digits(cells: pl.Series) -> pl.Series:
    return cells.replace({cell: _as_number(cell) for cell in cells.unique().head(1000)})


def check_undated(body: Body, report: Report, besides: Collection[str] = ()) -> None:
    """Refuse a table whose dates could not be read, rather than take it for one without any."""
    names = {column: name for column, name in body.names.items() if column not in besides}
    timed = [
        name
        for c, name in names.items()
        if any(_only(each, name) for each in (YEAR, MONTH, WEEK)) and len(set(_probe(body, c))) > 1
    ]
    timed += filter(SEASON.names, names.values())
    across = [
        name
        for name in names.values()
        if re.fullmatch(r"\d\d?\W+\w{3,9}|\w{3,9}\W+\d\d?", name) and any(map(month_number, words(name).split()))
    ]
    across += [name for name in names.values() if is_date(name.partition(" ")[0])]
    if timed or len(across) > 2:
        raise report.refusal(
            "date_column",
            f"{(timed or across)[0]!r} seems to tell the time, but not as whole dates. Write dates as YYYY-MM-DD, "
            "with one row or one column for each, or give the date_column.",
        )


def date_parts(body: Body) -> set[str]:
    """The columns that only spell out a date again."""
    parts = (
        _part(body, YEAR, 1600, 2200),
        _part(body, MONTH, 1, 12),
        _part(body, DAY, 0, 10**6),
        _part(body, WEEK, 0, 10**6),
    )
    return {column for column in (*parts, *_date_columns(body)) if column}


def dates_down(body: Body, report: Report) -> Timing | None:
    wanted = report.options.date_column
    asked = body.find("date_column", wanted, report) if wanted else None
    candidates = _date_columns(body) if asked is None else [asked] * _holds_dates(body, asked, True)
    varied = [column for column in candidates if len(set(_probe(body, column))) > 1]
    year, month, day = _part(body, YEAR, 1600, 2200), _part(body, MONTH, 1, 12), _part(body, DAY, 1, 31)
    week = _part(body, WEEK, 1, 53)
    frame = body.frame
    if varied or (candidates and (asked or not (year or day or week))):
        column = _choose(body, varied or candidates, report)
        return _from_texts(frame[column], [column], body.names[column], report)
    if year and month and day and asked in (None, year, month, day):
        return _from_texts(frame[year] + "-" + _digits(frame[month]) + "-" + frame[day], [year, month, day], "", report)
    if year and week and asked in (None, year, week):
        header = f"{body.names[year]} {body.names[week]}"
        return _from_texts(frame[year] + " week " + _digits(frame[week]), [year, week], header, report)
    if year and month and asked in (None, year, month):
        return _from_texts(frame[year] + "-" + _digits(frame[month]), [year, month], "", report)

    named = [c for c, name in body.names.items() if _only(DAY, name) or _only(WEEK, name) or DATE.names(name)]
    for column in [asked] if asked else named:
        if _mostly(body, column, lambda cell: is_number(_as_number(cell))):
            if not asked:
                check_undated(body, report, named)
            weekly = WEEK.within(body.names[column])
            report.reading.date_format = "week numbers" if weekly else "day numbers"
            days = _digits(frame[column]).str.replace(",", ".").cast(pl.Float64, strict=False) * (7 if weekly else 1)
            return Timing(
                days.set(~(days.abs() < 1e9).fill_null(False), None), [column], False, "week" if weekly else None
            )
    if suspect := asked or next((c for c, name in body.names.items() if DATE.names(name) or DAY.names(name)), None):
        raise report.refusal(
            "date_column",
            f"{body.names[suspect]!r} holds {(_probe(body, suspect) or [''])[0][:40]!r}, which is not a whole date, a "
            "week or a day number. Write dates as YYYY-MM-DD, or give another date_column.",
        )
    return None


def _choose(body: Body, columns: list[str], report: Report) -> str:
    """The one column of dates that the rows are about."""
    if repeated := [body.names[each] for each in columns if body.names[each].endswith(" (2)")]:
        raise report.refusal("files", f"There are two columns {repeated[0][:-4]!r}. Put one table under the other.")
    exact = [column for column in columns if DATE.names(body.names[column]) and len(words(body.names[column])) < 6]
    if len(columns) == 1 or len(exact) == 1:
        return (exact or columns)[0]
    days = [column for column in columns if not WEEK.within(body.names[column]) or _mostly(body, column, _names_a_day)]
    if len(days) == 1:
        return days[0]
    # Columns that move in step, such as the start and end of a week, say the same thing.
    rows = body.frame.select(columns).head(20_000)
    if rows.n_unique() == min(rows[column].n_unique() for column in columns) and rows.n_unique() > 1:
        read = [_from_texts(rows[column], [column], body.names[column], report).days for column in days or columns]
        if all((each - read[0]).drop_nulls().n_unique() == 1 for each in read):
            return (days or columns)[int(np.argmin([(each - read[0]).drop_nulls()[0] for each in read]))]
    names = ", ".join(repr(body.names[column]) for column in columns)
    raise report.refusal("date_column", f"Several columns hold dates: {names}. Give one of them as date_column.")


def _names_a_day(cell: str) -> bool:
    written = read_date(cell, weekly=True)
    return written is not None and written.form != "week"


def _from_texts(cells: pl.Series, columns: list[str], header: str, report: Report) -> Timing:
    if cells.head(1000).str.contains(":", literal=True).any():
        cells = cells.str.replace(TIME, "")
    texts = cells.unique(maintain_order=True)
    texts = texts.filter(texts.str.len_bytes() < 100)
    if len(texts) > 300_000:
        raise report.refusal("date_column", f"{header!r} holds too many different values to be dates. Give another.")
    days, period = resolve_dates(texts, header, report)
    found = cells.replace_strict(list(days), list(days.values()), default=None, return_dtype=pl.Float64)
    if period is None and WEEK.within(header) and ENDING.within(header):
        report.reading.date_format = f"{report.reading.date_format}, moved from each week's last day to its first"
        return Timing(found - 6, columns, True, "week")
    return Timing(found, columns, True, period)


def period_of(days: pl.Series, calendar: bool) -> str:
    """What one date stands for, judged by the gaps between them."""
    gaps = np.diff(days.unique().sort().to_numpy())
    if len(gaps) and calendar and gaps.min() >= 28 and np.median(gaps) <= 31 and (gaps % 7).any():
        return "month"
    return "week" if len(gaps) > 1 and (gaps % 7 == 0).mean() > 0.9 and np.median(gaps) == 7 else "day"
