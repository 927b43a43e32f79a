"""Resolving a column of dates to days. What one cell leaves open, such as day or month first, the whole settles."""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise
from typing import NamedTuple

from epigas.advice import mention, suggest
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.dates import EXCEL_ZERO, YEAR_AND_NUMBER, Written, full_year, is_serial, ordinal, read_date
from epigas.datasets.parsing.weeks import week_days
from epigas.datasets.report import Report

_UNIX_ZERO = datetime.date(1970, 1, 1).toordinal()


class Resolved(NamedTuple):
    days: dict[str, int]
    periods: dict[str, str]  # of those whose spelling tells it, which are dated by their first day


def is_timestamp(text: str) -> bool:
    """Whether this could be seconds or milliseconds since 1970, for a date from 1995 to 2065."""
    return re.fullmatch(r"([89]|[12]\d)\d{8}(\d{3})?", text) is not None


def unit_of(texts: Collection[str], header: str, report: Report) -> str | None:
    """Whether the number beside a year, as in 202011 or 2020-11, is a week or a month; None if there are none such."""
    stated = report.options.time_unit
    if stated in ("week", "month") or w.WEEK.within(header):
        return stated if stated in ("week", "month") else "week"
    matches = {text: match for text in texts if len(text) > 5 and (match := YEAR_AND_NUMBER.fullmatch(text))}
    pairs = {text: (int(match[1] or match[4]), int(match[2] or match[3])) for text, match in matches.items()}
    pairs = {text: each for text, each in pairs.items() if 1800 <= each[0] <= 2100 and 1 <= each[1] <= 53}
    seasons = all(number == (year + 1) % 100 for year, number in pairs.values()) and len(pairs) > 1
    if stated or seasons or 2 * len(pairs) <= len(texts):
        return None
    if w.MONTH.within(header):
        return "month"
    if any("." in text for text in pairs):
        return None  # it may be a year with a fraction, which numbered.py reads
    if sum(number > 12 for _, number in pairs.values()) > 0.1 * len(pairs):
        return "week"
    if any(text.isdigit() for text in pairs) and len({year for year, _ in pairs.values()}) == 1:
        week, month = suggest("time_unit", "week", lead="Give"), suggest("time_unit", "month")
        example = next(iter(pairs))
        detail = f"{example!r} could be a week or a month. {week} or {month}."
        raise report.refusal("time_unit", detail, example=example, settings=[week, month])
    return "month"


def resolve_dates(texts: Iterable[str], header: str, report: Report) -> Resolved:
    texts = list(texts)
    unit = unit_of(texts, header, report)
    written = {text: found for text in texts if (found := read_date(text, unit))}
    if unit is None and sum(
        bool(re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text)) and int(text[2:4]) + 1 == int(text[5:]) for text in texts
    ) > max(1, len(texts) / 2):
        raise report.refusal("date_column", f"{header!r} holds seasons, such as {texts[0]!r}. Give a column of dates.")
    by_form: dict[str, dict[str, Written]] = defaultdict(dict)
    for text, each in written.items():
        by_form[each.form][text] = each
    plain = by_form["day"] | by_form["month"] | by_form["quarter"]
    days = {text: ordinal(each.year, each.first, each.second) for text, each in plain.items()}
    formats = ["unambiguous dates"] * bool(days)
    if serials := {text: EXCEL_ZERO + int(float(text)) for text in texts if text not in written and is_serial(text)}:
        days |= serials
        formats.append("spreadsheet day counts")
        example = next(iter(serials))
        message = f"Numbers such as {example} in {header!r} were read as spreadsheet dates."
        report.warn("dates_guessed", message, example=example, column=header, read_as="spreadsheet dates")
    if stamps := {text: int(text) // (1000 if len(text) > 10 else 1) for text in texts if is_timestamp(text)}:
        days |= _stamped(stamps, header, report)
        formats.append("time since 1970")
    if by_form["week"]:
        starts, system = week_days(by_form["week"], header, report)
        days |= starts
        formats.append(f"{system} weeks")
    if by_form["unordered"]:
        formats += _settle_order(by_form["unordered"], days, texts, report)
    report.reading.date_format = ", ".join(dict.fromkeys(formats))
    periods = {text: each.form for text, each in written.items() if each.form in ("week", "month", "quarter")}
    periods = {} if any(each.second != 1 for each in by_form["week"].values()) else periods
    return Resolved({text: day for text, day in days.items() if day}, periods)


def _stamped(seconds: dict[str, int], header: str, report: Report) -> dict[str, int]:
    """Unix times as days, in UTC. If all fall within an hour, after noon, they are read as midnights further east."""
    hours = {each % 86_400 / 3600 for each in seconds.values()}
    eastern = min(hours) > 12 and max(hours) - min(hours) <= 1 and all(each % 0.25 == 0 for each in hours)
    if hours != {0}:
        how = "midnights east of Greenwich" if eastern else "times in UTC"
        example = next(iter(seconds))
        message = f"Numbers such as {example} in {header!r} were read as {how}."
        report.warn("dates_guessed", message, example=example, column=header, read_as=how)
    return {text: _UNIX_ZERO + each // 86_400 + eastern for text, each in seconds.items()}


def _settle_order(
    unordered: dict[str, Written], days: dict[str, int | None], texts: list[str], report: Report
) -> list[str]:
    """Add the dates that end with their year. Each spelling has its own order, and those that prove it go first."""
    spellings: dict[object, dict[str, Written]] = defaultdict(dict)
    for text, each in unordered.items():
        spellings[each.mark, each.year < 100][text] = each
    groups = sorted(
        spellings.values(), key=lambda group: all(max(each.first, each.second) <= 12 for each in group.values())
    )
    settled: dict[str, tuple[str, Reader]] = {}
    spelt_out = [text for text, day in days.items() if day]
    for group in groups:
        mark = next(iter(group.values())).mark
        order, read = _order(group, [day for day in days.values() if day], settled.get(mark), report)
        days |= {text: read(each) for text, each in group.items()}
        settled[mark] = order, read
    if spelt_out and all(max(each.first, each.second) > 12 for each in unordered.values()):
        _swap_back(spelt_out, days, texts, report)
    return [order for order, _ in settled.values()]


def _swap_back(spelt_out: list[str], days: dict[str, int | None], texts: list[str], report: Report) -> None:
    """Swap the day and month of the dates in `spelt_out`, if they then fit among the others.

    A spreadsheet that expects the other order turns the first twelve days of each month into wrong dates, and leaves
    the rest as text.
    """
    dates = {text: datetime.date.fromordinal(days[text] or 1) for text in spelt_out}
    if any(each.day > 12 for each in dates.values()):
        return
    swapped = days | {text: ordinal(each.year, each.day, each.month) for text, each in dates.items()}
    before, after = ([day for text in texts if (day := each.get(text))] for each in (days, swapped))
    if in_order := [each for each in (before, after) if sorted(each) in (each, each[::-1])]:
        fits = before not in in_order
    else:
        fits = _wandering(after) < _wandering(before) / 2 or max(after) - min(after) < 0.9 * (max(before) - min(before))
    if fits:
        wrong = next(text for text in spelt_out if swapped[text] != days[text])
        days |= swapped
        report.warn(
            "dates_guessed",
            f"Dates such as {wrong!r} fit among the others only with the day and the month swapped, as a spreadsheet "
            "leaves them, and were read so.",
            example=wrong,
            read_as="day and month swapped",
        )


def _wandering(days: list[int]) -> int:
    """The squares of the gaps between dates, which are least when none lies far from the rest."""
    ordered = sorted(days)
    return sum((b - a) ** 2 for a, b in pairwise(ordered))


Reader = Callable[[Written], int | None]


def _day_first(each: Written) -> int | None:
    return ordinal(full_year(each.year), each.second, each.first)


def _month_first(each: Written) -> int | None:
    return ordinal(full_year(each.year), each.first, each.second)


def _year_first(each: Written) -> int | None:
    return ordinal(full_year(each.first), each.second, each.year) if each.year < 100 else None


def _order(
    group: dict[str, Written], others: list[int], alike: tuple[str, Reader] | None, report: Report
) -> tuple[str, Reader]:
    """Whether the day or the month comes first. It is never guessed from how regular the result looks.

    `others` are the days that are settled, and `alike` is the order of dates with the same separator, if any.
    """
    readers: dict[str, Reader] = {"day first": _day_first, "month first": _month_first}
    read = {name: [reader(each) for each in group.values()] for name, reader in readers.items()}
    if report.options.day_first is not None:
        name = "day first" if report.options.day_first else "month first"
        if not all(read[name]) and all(read["month first" if report.options.day_first else "day first"]):
            wrong = list(group)[read[name].index(None)]
            option = mention("day_first")
            detail = f"{wrong!r} is no date with the {name}. Change or leave out {option}."
            raise report.refusal("day_first", detail, example=wrong, settings=[option])
        return name, readers[name]

    def span(days: list[int | None]) -> float:
        return max(days) - min(days) if all(days) else float("inf")  # type: ignore[type-var,operator]

    if (
        len(group) > 1
        and 20 * span([_year_first(each) for each in group.values()]) < min(map(span, read.values())) > 300
    ):
        example = next(iter(group))
        message = f"Dates such as {example!r} were read with the year first."
        report.warn("dates_guessed", message, example=example, read_as="year first")
        return "year first", _year_first
    possible = [name for name, days in read.items() if all(days)]
    if len(possible) == 2 and others:
        possible = [name for name in possible if span([*read[name], *others]) <= span([*others]) + 7 * len(group)]
        tight = [name for name in possible if span([*read[name], *others]) < len(group) + len(others)]
        gaps = {name: _wandering([*filter(None, read[name]), *others]) for name in read}
        filling = [name for name in read if 2 * gaps[name] < max(gaps.values()) and gaps[name] < _wandering(others)]
        possible = tight or filling or possible or list(read)
    if len(possible) == 2 and alike:
        return alike
    if len(possible) == 2 and read["day first"] == read["month first"]:
        possible = ["day first"]
    elif len(possible) == 2 and next(iter(group.values())).mark == ".":
        possible = ["day first"]
        example, advice = next(iter(group)), suggest("day_first", False, lead="give")
        message = f"Dates such as {example!r} were read with the day first, as is usual between dots."
        message += f" If the month is first, {advice}."
        report.warn("dates_guessed", message, "day_first", example=example, read_as="day first", settings=[advice])
    if len(possible) == 1:
        return possible[0], readers[possible[0]]
    either = [text for text, a, b in zip(group, *read.values(), strict=True) if a and b and a != b]
    if not either:
        return "day or month first", lambda each: _day_first(each) or _month_first(each)
    cause = "could have the day or the month first" + ", and other dates here are written both ways" * (not possible)
    day_first, month_first = suggest("day_first", True, lead="Give"), suggest("day_first", False)
    detail = f"{either[0]!r} {cause}. {day_first} or {month_first}."
    raise report.refusal("day_first", detail, example=either[0], settings=[day_first, month_first])
