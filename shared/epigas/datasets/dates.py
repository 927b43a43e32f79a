"""Dates and weeks as people write them. A day is its ordinal, as `datetime.date` counts."""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

from epigas.datasets.report import Report
from epigas.datasets.words import ISO_WEEKS, MMWR_WEEKS, WEEK, ascii_digits, plain

# A time of day, with any zone. The date is taken as it is written, whatever the zone.
TIME = r"(?i)(?:T|,?\s+|_)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*"
TIME += r"(?:[ap]\.?m\.?)?\s*(?:Z|[A-Z]{3,4})?(?:[+-]\d{2}(?::?\d{2})?)?$"

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari января",
    "february februar fevrier febrero febbraio fevereiro februari февраля",
    "march marz maerz mrz mars marzo marco maart mrt марта",
    "april avril abril aprile апреля",
    "may mai mayo maggio maio mei maj мая",
    "june juni juin junio giugno junho июня",
    "july juli juillet julio luglio julho июля",
    "august aout agosto augustus августа",
    "september septembre septiembre settembre setembro сентября",
    "october oktober octobre octubre ottobre outubro октября",
    "november novembre noviembre novembro ноября",
    "december dezember decembre diciembre dicembre dezembro декабря",
)
_FILLERS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun|dien|mitt|donn|frei|sam|sonn)[a-z]*|st|nd|rd|th|er|de|of|г")
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/._ 年년]\s*(\d{1,2})\s*[-/._ 月월]\s*(\d{1,2})\s*[.日일]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})\s*([-/._ ])\s*(\d{1,2})\s*\2\s*(\d{4}|\d\d)\.?")
_WEEK_WORD = r"(?:w|wk|week|kw|s|se|semana|semaine|ew)\.?"
_WEEK = re.compile(rf"(\d{{4}})[-_/ ]*{_WEEK_WORD}[-_ ]*(\d\d?)(?:-([1-7]))?|{_WEEK_WORD} ?(\d\d?)[-_/, ]+(\d{{4}})")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/_. ]?(\d\d?)|(\d\d?)[-/. ](\d{4})")
_EXCEL_ZERO = datetime.date(1899, 12, 30).toordinal()


@dataclass(frozen=True)
class Written:
    """A date as far as its own text tells."""

    form: str  # day, month, week, or unordered when the first two numbers could be day or month
    year: int
    first: int
    second: int = 1
    mark: str = ""  # the separator of an unordered date; "W" for a week in ISO 8601's own spelling


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return datetime.date(year, month, day).toordinal() if 1600 <= year <= 2200 else None
    except ValueError:
        return None


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    found = {n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())}
    return found.pop() if len(found) == 1 and len(word) >= 3 else None


def read_date(text: str, weekly: bool = False) -> Written | None:
    """With `weekly`, a year with a bare number is a week; otherwise it is a month."""
    if not 4 < len(text) < 60:
        return None
    text = ascii_digits(plain(re.sub(TIME, "", text)))
    # R and databases put a letter before a header that starts with a digit.
    text = re.sub(r"^[x_']+(?=\d)|[*†]+$| ?\(\D*\)$", "", text)
    text = re.sub(r"(?:(?<=\d{4})|(?<=\d{4}-\d\d-\d\d)) (to|bis|-|–) \d.{7,}", "", text)  # a span's first day
    found = _read_numbers(text, weekly) or _read_words(text)
    if found is None or found.form == "week":
        return found if found and 1 <= found.first <= 53 and 1600 <= found.year <= 2200 else None
    year, first, second = _full_year(found.year), found.first, found.second
    swapped = found.form == "unordered" and (_day(year, second, first) or _day(2000 + first, second, found.year))
    return found if _day(year, first, second) or swapped else None


def _read_numbers(text: str, weekly: bool) -> Written | None:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(each) for each in match.groups() if each)
        return Written("day", year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        return Written("unordered", int(match[4]), int(match[1]), int(match[3]), match[2])
    if match := _WEEK.fullmatch(text):
        iso = re.fullmatch(r"\d{4}-?w\d\d?(-\d)?", text) or "kw" in text
        return Written(
            "week", int(match[1] or match[5]), int(match[2] or match[4]), int(match[3] or 1), "W" if iso else ""
        )
    if (match := _YEAR_AND_NUMBER.fullmatch(text)) and (weekly or re.search("[-/]", text)):
        year, number = int(match[1] or match[4]), int(match[2] or match[3])
        return Written("week" if weekly else "month", year, number)
    return None


def _read_words(text: str) -> Written | None:
    tokens = re.findall(r"\d+|[^\W\d_]+", text)
    numbers = [each for each in tokens if each.isdigit()]
    months = [month_number(each) for each in tokens if not each.isdigit() and not _FILLERS.fullmatch(each)]
    if len(months) != 1 or months[0] is None:
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return Written("month", int(numbers[0]), months[0])
    if len(numbers) != 2:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return Written("day", _full_year(int(year)), months[0], int(day)) if len(year) in (2, 4) else None


def is_date(text: str) -> bool:
    """Whether a cell is a date by its look alone. A run of digits never is."""
    return not text.isdigit() and read_date(text) is not None


def _week_start(year: int, week: int, system: str) -> int | None:
    """Week 1 is the one that holds 4 January."""

    def first_day(of: int) -> int:
        fourth = datetime.date(of, 1, 4)
        return fourth.toordinal() - (fourth.weekday() + (system == "mmwr")) % 7

    start = first_day(year) + 7 * (week - 1)
    return start if start < first_day(year + 1) else None


def resolve_dates(texts: Iterable[str], header: str, report: Report) -> tuple[dict[str, int], str | None]:
    """The day of each text that is a date, and the period if the spelling tells it."""
    texts = list(texts)
    written = {text: found for text in texts if (found := read_date(text, WEEK.within(header)))}
    by_form = {
        form: {t: w for t, w in written.items() if w.form == form} for form in ("day", "month", "week", "unordered")
    }
    days = {
        text: _day(each.year, each.first, each.second) for text, each in (by_form["day"] | by_form["month"]).items()
    }
    formats = ["unambiguous dates"] * bool(days)
    if serials := {text: _EXCEL_ZERO + int(float(text)) for text in texts if text not in written and is_serial(text)}:
        days |= serials
        formats.append("spreadsheet day counts")
        report.warn(
            "dates_guessed", f"Numbers such as {next(iter(serials))} in {header!r} were read as spreadsheet dates."
        )
    if by_form["week"]:
        system = _week_system(by_form["week"], header, report)
        starts = {text: _week_start(each.year, each.first, system) for text, each in by_form["week"].items()}
        days |= {text: start and start + written[text].second - 1 for text, start in starts.items()}
        formats.append(f"{system} weeks")
    for mark in sorted({each.mark for each in by_form["unordered"].values()}):
        group = {text: each for text, each in by_form["unordered"].items() if each.mark == mark}
        order, read = _order(group, [day for day in days.values() if day], report)
        days |= {text: read(each) for text, each in group.items()}
        formats.append(order)
    report.reading.date_format = ", ".join(dict.fromkeys(formats))
    forms = {each.form for each in written.values()}
    period = (
        forms.pop()
        if forms == {"month"} or (forms == {"week"} and all(w.second == 1 for w in written.values()))
        else None
    )
    return {text: day for text, day in days.items() if day}, period


def is_serial(text: str) -> bool:
    """Whether this could be a spreadsheet's own number for a date from 1982 to 2064."""
    return re.fullmatch(r"[345]\d{4}(\.\d+(e0)?)?", text) is not None


def _week_system(weeks: dict[str, Written], header: str, report: Report) -> str:
    possible = [s for s in ("iso", "mmwr") if all(_week_start(each.year, each.first, s) for each in weeks.values())]
    if report.options.week_system:
        return report.options.week_system
    if MMWR_WEEKS.within(header):
        return "mmwr"
    if ISO_WEEKS.within(header):
        return "iso"
    if len(possible) == 1:
        return possible[0]
    if any(each.mark == "W" for each in weeks.values()) and "epi" not in header.casefold():
        return "iso"
    raise report.refusal(
        "week_system",
        f"Weeks such as {next(iter(weeks))!r} start on Monday if they are ISO weeks, and on Sunday if they are "
        "MMWR (US CDC) weeks. Give week_system=iso or week_system=mmwr.",
    )


Reader = Callable[[Written], int | None]


def _day_first(each: Written) -> int | None:
    return _day(_full_year(each.year), each.second, each.first)


def _month_first(each: Written) -> int | None:
    return _day(_full_year(each.year), each.first, each.second)


def _year_first(each: Written) -> int | None:
    return _day(_full_year(each.first), each.second, each.year) if each.year < 100 else None


def _order(group: dict[str, Written], others: list[int], report: Report) -> tuple[str, Reader]:
    """Whether the day or the month comes first. It is never guessed from how regular the result looks."""
    readers: dict[str, Reader] = {"day first": _day_first, "month first": _month_first}
    read = {name: [reader(each) for each in group.values()] for name, reader in readers.items()}
    if report.options.day_first is not None:
        name = "day first" if report.options.day_first else "month first"
        if not all(read[name]) and all(read["month first" if report.options.day_first else "day first"]):
            wrong = list(group)[read[name].index(None)]
            raise report.refusal("day_first", f"{wrong!r} is no date with the {name}. Change or leave out day_first.")
        return name, readers[name]

    def span(days: list[int | None]) -> float:
        return max(days) - min(days) if all(days) else float("inf")  # type: ignore[type-var,operator]

    if (
        len(group) > 1
        and 20 * span([_year_first(each) for each in group.values()]) < min(map(span, read.values())) > 300
    ):
        report.warn("dates_guessed", f"Dates such as {next(iter(group))!r} were read with the year first.")
        return "year first", _year_first
    possible = [name for name, days in read.items() if all(days)]
    if len(possible) == 2 and others:
        possible = [name for name in possible if span([*read[name], *others]) <= span([*others]) + 7 * len(group)]
        tight = [name for name in possible if span([*read[name], *others]) < len(group) + len(others)]
        possible = tight or possible or list(read)
    if len(possible) == 2 and read["day first"] == read["month first"]:
        possible = ["day first"]
    elif len(possible) == 2 and next(iter(group.values())).mark == ".":
        possible = ["day first"]
        message = f"Dates such as {next(iter(group))!r} were read with the day first, as is usual between dots."
        report.warn("dates_guessed", f"{message} If the month is first, give day_first=false.")
    if len(possible) == 1:
        return possible[0], readers[possible[0]]
    either = [text for text, a, b in zip(group, *read.values(), strict=True) if a and b and a != b]
    if not either:
        return "day or month first", lambda each: _day_first(each) or _month_first(each)
    cause = "could have the day or the month first" + ", and other dates here are written both ways" * (not possible)
    raise report.refusal("day_first", f"{either[0]!r} {cause}. Give day_first=true or day_first=false.")
