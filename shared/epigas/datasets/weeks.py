"""Numbered weeks as days."""

import datetime
import re
from dataclasses import replace
from itertools import pairwise

from epigas.datasets.dates import Written
from epigas.datasets.report import Report
from epigas.datasets.words import ISO_WEEKS, MMWR_WEEKS, words


def week_days(weeks: dict[str, Written], header: str, report: Report) -> tuple[dict[str, int | None], str]:
    """Each week's first day, and the system. The weeks are in the order in which the file first has them."""
    weeks = _refiled(weeks)
    system = _week_system(weeks, header, report)
    days = {}
    for text, each in weeks.items():
        start = _week_start(each.year, each.first, system)
        if start is None and (start := _week_start(each.year - 1, each.first, system)):
            report.warn(
                "dates_guessed", f"{each.year} has no week 53, so {text!r} was read as that of the year before."
            )
        days[text] = start and start + each.second - 1
    return days, system


def _refiled(weeks: dict[str, Written]) -> dict[str, Written]:
    """A week 53 that follows the last year's week 52 is that year's, though it is filed under its own last days'."""
    found, refiled = list(weeks.items()), dict(weeks)
    for order in (found, found[::-1]):
        for (_, before), (text, each) in pairwise(order):
            if (each.first, before.first, before.year) == (53, 52, each.year - 1):
                refiled[text] = replace(each, year=each.year - 1)
    return refiled


def _week_start(year: int, week: int, system: str) -> int | None:
    """Week 1 is the one that holds 4 January."""

    def first_day(of: int) -> int:
        fourth = datetime.date(of, 1, 4)
        return fourth.toordinal() - (fourth.weekday() + (system == "mmwr")) % 7

    start = first_day(year) + 7 * (week - 1)
    return start if start < first_day(year + 1) else None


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
    if len(said := set(re.findall(r"\b(iso|mmwr) ?(?:year ?)?week", words(report.week_hint)))) == 1:
        return str(said.pop())
    if any(each.mark == "W" for each in weeks.values()) and "epi" not in header.casefold():
        return "iso"
    raise report.refusal(
        "week_system",
        f"Weeks such as {next(iter(weeks))!r} start on Monday if they are ISO weeks, and on Sunday if they are "
        "MMWR (US CDC) weeks. Give week_system=iso or week_system=mmwr.",
    )
