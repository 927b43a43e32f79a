"""Dates and weeks as people write them. A day is its ordinal, as `datetime.date` counts."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache

from epigas.datasets.parsing.words import ascii_digits, plain

# A time of day, with any zone. The date is taken as it is written, whatever the zone.
TIME = r"(?i)(?:T|,?\s+|_)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*"
TIME += r"(?:[ap]\.?m\.?)?\s*(?:Z|[A-Z]{3,4})?(?:[+-]\d{2}(?::?\d{2})?)?$"

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari января stycznia ledna ocak",
    "february februar fevrier febrero febbraio fevereiro februari февраля lutego unora subat",
    "march marz maerz mrz mars marzo marco maart mrt марта marca brezna mart",
    "april avril abril aprile апреля kwietnia dubna nisan",
    "may mai mayo maggio maio mei maj мая maja kvetna",
    "june juni juin junio giugno junho июня czerwca haziran",
    "july juli juillet julio luglio julho июля lipca temmuz",
    "august aout agosto augustus augusti августа sierpnia srpna agustos",
    "september septembre septiembre settembre setembro сентября wrzesnia zari eylul",
    "october oktober octobre octubre ottobre outubro октября pazdziernika rijna ekim",
    "november novembre noviembre novembro ноября listopada listopadu kasim",
    "december dezember decembre diciembre dicembre dezembro desember декабря grudnia prosince aralik",
)
_FILLERS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun|dien|mitt|donn|frei|sam|sonn)[a-z]*|st|nd|rd|th|er|de|of|г")
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/._ 年년]\s*(\d{1,2})\s*[-/._ 月월]\s*(\d{1,2})\s*[.日일]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})\s*([-/._ ])\s*(\d{1,2})\s*\2\s*(\d{4}|\d\d)\.?")
WEEK_WORD = r"(?:w|wk|week|kw|woche|s|se|sem|semana|semaine|settimana|ew|epi ?week|v|vecka|u|uge|uke|vko|viikko)\.?"
_WEEK = re.compile(rf"(\d{{4}})[-_/ ]*{WEEK_WORD}[-_ ]*(\d\d?)(?:-([1-7]))?|{WEEK_WORD} ?(\d\d?)[-_/, ]+(\d{{4}})")
_EASTERN = re.compile(r"(\d{4}) ?[年년] ?第? ?(\d\d?) ?([週周주月월])")
_QUARTER = re.compile(r"(\d{4})[-_/ ]*q([1-4])|q([1-4])[-_/ ]*(\d{4})")
WEEK_ENDING = re.compile(r"(?i)^(?:week[ _]end(?:ing|ed)|w/e)[ _:]*(?:on )?")
YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/_. ]?(\d\d?)|(\d\d?)[-/. ](\d{4})")
EXCEL_ZERO = datetime.date(1899, 12, 30).toordinal()


@dataclass(frozen=True)
class Written:
    """A date as far as its own text tells."""

    form: str  # day, week, month, quarter, or unordered when the first two numbers could be day or month
    year: int
    first: int
    second: int = 1
    mark: str = ""  # the separator of an unordered date; "W" for a week in ISO 8601's own spelling


def ordinal(year: int, month: int, day: int) -> int | None:
    try:
        return datetime.date(year, month, day).toordinal() if 1600 <= year <= 2200 else None
    except ValueError:
        return None


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    found = {n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())}
    return found.pop() if len(found) == 1 and len(word) >= 3 else None


def read_date(text: str, unit: str | None = None) -> Written | None:
    """`unit` says what a bare number beside a year is: a week or a month."""
    if not 4 < len(text) < 60:
        return None
    text = ascii_digits(plain(re.sub(TIME, "", WEEK_ENDING.sub("", text))))
    # R and databases put a letter before a header that starts with a digit.
    text = re.sub(r"^[x_']+(?=\d)|[*†]+$| ?\(\D*\)$", "", text)
    text = re.sub(r"(?:(?<=\d{4})|(?<=\d{4}-\d\d-\d\d)) (to|bis|-|–) \d.{7,}", "", text)  # a span's first day
    found = _read_numbers(text, unit) or _read_words(text)
    if found is None or found.form == "week":
        return found if found and 1 <= found.first <= 53 and 1600 <= found.year <= 2200 else None
    year, first, second = full_year(found.year), found.first, found.second
    swapped = found.form == "unordered" and (ordinal(year, second, first) or ordinal(2000 + first, second, found.year))
    return found if ordinal(year, first, second) or swapped else None


def _read_numbers(text: str, unit: str | None) -> Written | None:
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
    if match := _EASTERN.fullmatch(text):
        return Written("month" if match[3] in "月월" else "week", int(match[1]), int(match[2]))
    if match := _QUARTER.fullmatch(text):
        return Written("quarter", int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2)
    if (match := YEAR_AND_NUMBER.fullmatch(text)) and (unit or re.search("[-/]", text)):
        year, number = int(match[1] or match[4]), int(match[2] or match[3])
        return Written(unit or "month", year, number)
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
    return Written("day", full_year(int(year)), months[0], int(day)) if len(year) in (2, 4) else None


def is_date(text: str) -> bool:
    """Whether a cell is a date by its look alone. A run of digits never is."""
    return not text.isdigit() and read_date(text) is not None


def is_serial(text: str) -> bool:
    """Whether this could be a spreadsheet's own number for a date from 1982 to 2064."""
    return re.fullmatch(r"[345]\d{4}(\.\d+(e0)?)?", text) is not None
