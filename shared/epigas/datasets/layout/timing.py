"""Finding when each row or column is: a date, a week, a year with a month and day, or a day number."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from epigas.advice import mention
from epigas.datasets.layout.header import Body
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.calendars import is_timestamp, resolve_dates
from epigas.datasets.parsing.dates import TIME, WEEK_ENDING, WEEK_WORD, is_date, is_serial, month_number, read_date
from epigas.datasets.parsing.numbered import numbered_days
from epigas.datasets.parsing.numbers import MISSING, is_number
from epigas.datasets.parsing.weeks import seasons_years, weeks_years
from epigas.datasets.parsing.words import DATE, DAY, MONTH, NUMBERING, SEASON, WEEK, YEAR, Meaning, plain, words
from epigas.datasets.report import Report
from epigas.errors import choices_among
from epigas.periods import MONTHS, days_in, months_later, period_lasting

_PROBES = 300
_DATE_COLUMN = mention("date_column")


@dataclass(frozen=True)
class Timing:
    days: pl.Series  # null where a row has no date
    columns: list[str]
    calendar: bool  # if not, the days are plain numbers
    periods: pl.Series | None = None  # of each row, if the file tells them
    date_is: str | None = None


def _numbered(numbers: pl.Series, columns: list[str], header: str, report: Report) -> Timing:
    days, calendar, period = numbered_days(numbers, header, report)
    periods = None if period is None else pl.repeat(period, len(days), eager=True)
    timing = Timing(days, columns, calendar, periods, "start" if calendar else None)
    return _as_stated(timing, report) if calendar else timing


def _as_stated(timing: Timing, report: Report) -> Timing:
    """Periods that are named, such as 2020-W10, are dated by their first day unless the user asks for the last."""
    if report.options.date_is != "end" or timing.periods is None:
        return timing
    days = timing.days.fill_null(1).to_numpy().copy()
    for period in timing.periods.unique():
        own = (timing.periods == period).to_numpy()
        days[own] = (months_later(days[own], MONTHS[period]) if period in MONTHS else days[own] + days_in(period)) - 1
    return replace(timing, days=pl.Series(days).set(timing.days.is_null(), None), date_is="end")


def dates_across(body: Body, report: Report) -> Timing | None:
    """The dates of a wide file, which has a column for each date. None if the file is not wide."""
    options = report.options
    if options.date_column or options.layout in ("long", "line_list"):
        return None
    headers = {
        column: re.sub(r" \(\d+\)$", "", name) for column, name in body.names.items() if column not in body.unnamed
    }
    undated = options.layout == "wide" or not _date_columns(body, report)
    coded = undated and sum(bool(re.fullmatch(r"(19|20)\d\d\D?[0-5]\d", text)) for text in headers.values()) > 2
    dated = {c: text for c, text in headers.items() if read_date(text, "week" * coded or None) or is_serial(text)}
    if len(dated) >= 2 or (dated and undated):
        found = _from_texts(pl.Series(list(dated.values())), list(dated), "", report)
        columns = [column for column, day in zip(dated, found.days, strict=True) if day is not None]
        places = [int(column) for column in columns] or [0]
        among = [c for c in body.names if places[0] < int(c) < places[-1] and c not in columns]
        cells = [(report.reading.header_line or 1, body.names[column], body.names[column]) for column in among]
        report.leave_out("its column's header is not a date", len(cells), cells)
        if cells:
            report.lost(len(cells), f"columns whose header is not a date, such as {cells[0][1]!r}", cells[0][0])
        periods = None if found.periods is None else found.periods.filter(found.days.is_not_null())
        return replace(found, days=found.days.drop_nulls(), columns=columns, periods=periods) if columns else None
    weekly = sum(map(WEEK.within, headers.values())) > 2
    numbered = {c: (WEEK if weekly else DAY).removed_from(text) for c, text in headers.items()}
    years = {c: text for c, text in numbered.items() if re.fullmatch(r"(18|19|20)\d\d", text)}
    numbered = {column: text for column, text in numbered.items() if text.isdecimal() and int(text) < 1000}
    if len(numbered := max(numbered, years, key=len)) >= 3 and undated:
        if numbered is years and (_part(body, WEEK, 1, 53) or _part(body, MONTH, 1, 12)):
            raise report.refusal("files", "Years run across, and weeks or months down. Put the years in one column.")
        if numbered is not years:
            check_undated(body, report, numbered)
        header = "year" if numbered is years else "week" if weekly else "day"
        return _numbered(pl.Series(list(map(float, numbered.values()))), list(numbered), header, report)
    if options.layout == "wide":
        raise report.refusal("layout", "No headers are dates. Leave out layout, or give the header_line.")
    return None


def _probe(body: Body, column: str) -> list[str]:
    cells = body.frame[column]
    spread = cells.gather_every(max(1, len(cells) // _PROBES)) if len(cells) > _PROBES else cells
    return [cell for cell in spread if cell.casefold() not in MISSING]


def _mostly(body: Body, column: str, test: Callable[[str], bool]) -> bool:
    cells = [cell for cell in _probe(body, column) if any(map(str.isdigit, cell)) and len(cell) < 45]
    return bool(cells) and sum(bool(test(cell)) for cell in cells) > max(len(cells), len(_probe(body, column)) / 4) / 2


def _holds_dates(body: Body, column: str, report: Report, asked: bool = False) -> bool:
    """Bare digits count as dates only under a header that says so, or when they are YYYYMMDD."""
    name, unit = body.names[column], report.options.time_unit
    dated = asked or DATE.within(name)
    said = dated or WEEK.within(name) or DAY.names(name) or w.TIME.names(name) or _only(MONTH, name)
    stamped = dated or w.TIME.names(name) or w.VERSION.within(name)

    def test(cell: str) -> bool:
        fraction = "." in cell and unit not in ("week", "month") and not (WEEK.within(name) or MONTH.within(name))
        if said and read_date(cell, None if fraction or unit in ("day", "year") else "week"):
            return len(cell) > 5 or WEEK.within(name)
        if unit is None and (((dated or DAY.names(name)) and is_serial(cell)) or (stamped and is_timestamp(cell))):
            return True
        return is_date(cell) or (len(cell) == 8 and cell.startswith(("19", "20")) and read_date(cell) is not None)

    # A count such as "cases this week" may look like 202011.
    counted = not asked and WEEK.within(name) and not _only(WEEK, name) and _mostly(body, column, str.isdigit)
    return not counted and _mostly(body, column, test)


def _only(meaning: Meaning, header: str) -> bool:
    rest = NUMBERING.removed_from(meaning.removed_from(header))
    return meaning.within(header) and not (rest if meaning is YEAR else YEAR.removed_from(rest))


def _date_columns(body: Body, report: Report) -> list[str]:
    counts = {body.find("value_columns", each, report) for each in report.options.value_columns}
    return [column for column in list(body.names)[:200] if column not in counts and _holds_dates(body, column, report)]


def _as_number(cell: str) -> str:
    """A part of a date as digits: March is 3, and W10 is 10."""
    return str(
        month_number(plain(cell).rstrip("."))
        or re.sub(rf"(?i)^(?:{WEEK_WORD}|第)\s*|[週周주月월年년日일]$|\.0$", "", cell)
    )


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
            f"with one row or one column for each, or give the {_DATE_COLUMN}.",
            settings=[_DATE_COLUMN],
        )


def date_parts(body: Body) -> set[str]:
    """The columns that only spell out a date again."""
    parts = (
        _part(body, YEAR, 1600, 2200),
        _part(body, MONTH, 1, 12),
        _part(body, DAY, 0, 10**6),
        _part(body, WEEK, 0, 10**6),
    )
    return {column for column in parts if column}


def other_dates(body: Body, timing: Timing, report: Report) -> set[str]:
    return set(_date_columns(body, report)) - set(timing.columns)


def dates_down(body: Body, report: Report) -> Timing | None:
    options = report.options
    asked = body.find("date_column", options.date_column, report) if options.date_column else None
    version = body.find("version_column", options.version_column, report) if options.version_column else None
    dated = [each for each in _date_columns(body, report) if each != version]
    candidates = dated if asked is None else [asked] * _holds_dates(body, asked, report, True)
    varied = [column for column in candidates if len(set(_probe(body, column))) > 1]
    year, month, day = _part(body, YEAR, 1600, 2200), _part(body, MONTH, 1, 12), _part(body, DAY, 1, 31)
    day = day or (_part(body, DATE, 1, 31) if month else None)
    week = _part(body, WEEK, 1, 53)
    frame = body.frame
    report.week_hint = " ".join([*body.names.values(), *frame.select(list(body.names)[:200]).row(0)])
    if not asked and year and (week or month):  # beside which a date of publication is only that
        varied = [column for column in varied if not w.VERSION.within(body.names[column])]
    if varied or (candidates and (asked or not (year or day or week))):
        column = _choose(body, varied or candidates, report)
        return _with_span(_from_texts(frame[column], [column], body.names[column], report), body, dated, report)
    if year and month and day and asked in (None, year, month, day):
        spelt = _digits(frame[year]) + "-" + _digits(frame[month]) + "-" + _digits(frame[day])
        return _from_texts(spelt, [year, month, day], "", report)
    if year and week and asked in (None, year, week):
        header, weeks = f"{body.names[year]} {body.names[week]}", _digits(frame[week])
        return _from_texts(weeks_years(_digits(frame[year]), weeks) + " week " + weeks, [year, week], header, report)
    season = next((c for c, name in body.names.items() if SEASON.within(name)), None)
    if (
        season
        and week
        and asked in (None, season, week)
        and (years := seasons_years(frame[season], _digits(frame[week]))) is not None
    ):
        return _from_texts(years + " week " + _digits(frame[week]), [season, week], body.names[week], report)
    if year and month and asked in (None, year, month):
        return _from_texts(_digits(frame[year]) + "-" + _digits(frame[month]), [year, month], "month", report)

    named = [c for c, name in body.names.items() if _only(DAY, name) or _only(WEEK, name) or DATE.names(name)]
    named = named or [c for c, name in body.names.items() if _only(YEAR, name) or w.TIME.names(name)]
    for column in [asked] if asked else named:
        if _mostly(body, column, lambda cell: is_number(_as_number(cell))):
            if not asked:
                if _only(YEAR, body.names[column]) and len(set(_probe(body, column))) < 2:
                    break
                check_undated(body, report, named)
            numbers = _digits(frame[column]).str.replace(",", ".").cast(pl.Float64, strict=False)
            return _numbered(numbers, [column], body.names[column], report)
    if suspect := asked or next((c for c, name in body.names.items() if DATE.names(name) or DAY.names(name)), None):
        raise report.refusal(
            "date_column",
            f"{body.names[suspect]!r} holds {(_probe(body, suspect) or [''])[0][:40]!r}, which is not a whole date, a "
            f"week or a day number. Write dates as YYYY-MM-DD, or give another {_DATE_COLUMN}.",
            column=body.names[suspect],
            settings=[_DATE_COLUMN],
        )
    return None


def _choose(body: Body, columns: list[str], report: Report) -> str:
    """The one column of dates that the rows are about."""
    if repeated := [body.names[each] for each in columns if body.names[each].endswith(" (2)")]:
        raise report.refusal("files", f"There are two columns {repeated[0][:-4]!r}. Put one table under the other.")
    for aside in (w.VERSION, w.BIRTH):
        columns = [column for column in columns if not aside.within(body.names[column])] or columns
    exact = [column for column in columns if DATE.names(body.names[column]) and len(words(body.names[column])) < 6]
    if len(columns) == 1 or len(exact) == 1:
        return (exact or columns)[0]
    days = [column for column in columns if _mostly(body, column, _names_a_day)]
    if len(days) == 1:
        return days[0]
    starts, ends = ([each for each in days if side.within(body.names[each])] for side in (w.STARTING, w.ENDING))
    if len(starts) == len(ends) == 1 and len(days) == 2 and starts != ends:
        return (ends if report.options.date_is == "end" else starts)[0]
    # Columns that move in step, such as the start and end of a week, say the same thing.
    rows = body.frame.select(columns).head(20_000)
    if rows.n_unique() == min(rows[column].n_unique() for column in columns) and rows.n_unique() > 1:
        read = [days_of_column(rows[column], body.names[column], report) for column in days or columns]
        if all((each - read[0]).drop_nulls().n_unique() == 1 for each in read):
            return (days or columns)[int(np.argmin([(each - read[0]).drop_nulls()[0] for each in read]))]
    names = [body.names[column] for column in columns]
    detail = f"Several columns hold dates: {', '.join(map(repr, names))}. Give one of them as {_DATE_COLUMN}."
    raise report.refusal("date_column", detail, **choices_among(names), settings=[_DATE_COLUMN])


def _names_a_day(cell: str) -> bool:
    written = read_date(cell, "week")
    return is_timestamp(cell) or (written is not None and written.form in ("day", "unordered"))


def days_of_column(cells: pl.Series, header: str, report: Report) -> pl.Series:
    """For a column other than the rows' own dates, of which nothing is reported."""
    return _from_texts(cells, [], header, report.for_part("")).days


def _with_span(timing: Timing, body: Body, dated: list[str], report: Report) -> Timing:
    """A column for the other end of each period tells its length."""
    (column,) = timing.columns
    ending = timing.date_is == "end"
    partners = [
        each for each in dated if each != column and (w.STARTING if ending else w.ENDING).within(body.names[each])
    ]
    if timing.periods is not None or len(partners) != 1 or not _mostly(body, partners[0], _names_a_day):
        return timing
    gaps = (days_of_column(body.frame[partners[0]], body.names[partners[0]], report) - timing.days) * (-1) ** ending
    lengths = gaps.drop_nulls().unique()
    if not 0 < len(lengths) <= 20 or (lengths < 0).any() or not (ending or w.STARTING.within(body.names[column])):
        return timing
    inclusive = not lengths.is_in([1.0]).any() or lengths.is_in([0.0]).any()
    periods = gaps.replace_strict({each: period_lasting(each + inclusive) for each in lengths}, default=None)
    periods = periods.fill_null(periods.drop_nulls().mode().sort()[0])
    return replace(timing, columns=[column, *partners], periods=periods, date_is="end" if ending else "start")


def _from_texts(cells: pl.Series, columns: list[str], header: str, report: Report) -> Timing:
    if cells.head(1000).str.contains(":", literal=True).any():
        cells = cells.str.replace(TIME, "")
    texts = cells.unique(maintain_order=True)
    texts = texts.filter(texts.str.len_bytes() < 100)
    if len(texts) > 300_000:
        raise report.refusal("date_column", f"{header!r} holds too many different values to be dates. Give another.")
    days, periods = resolve_dates(texts, header, report)
    found = cells.replace_strict(list(days), list(days.values()), default=None, return_dtype=pl.Float64)
    if periods:
        named = cells.replace_strict(periods, default="day", return_dtype=pl.String)
        return _as_stated(Timing(found, columns, True, named, "start"), report)
    ending = w.ENDING.within(header) or any(map(WEEK_ENDING.match, texts.head(5)))
    return Timing(found, columns, True, None, "end" if ending else "start" if w.STARTING.within(header) else None)
