"""Numbered weeks as days."""

import datetime
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from epigas.advice import suggest
from epigas.datasets.parsing.dates import Written
from epigas.datasets.parsing.words import ISO_WEEKS, MMWR_WEEKS, words
from epigas.datasets.report import Report


def week_days(weeks: dict[str, Written], header: str, report: Report) -> tuple[dict[str, int | None], str]:
    """Each week's first day, and the system. The weeks are in the order in which the file first has them."""
    weeks = _refiled(weeks)
    system = _week_system(weeks, header, report)
    days = {}
    for text, each in weeks.items():
        start = _week_start(each.year, each.first, system)
        if start is None and (start := _week_start(each.year - 1, each.first, system)):
            message = f"{each.year} has no week 53, so {text!r} was read as that of the year before."
            report.warn("dates_guessed", message, example=text, read_as="week of the year before")
        days[text] = start and start + each.second - 1
    return days, system


def _refiled(weeks: dict[str, Written]) -> dict[str, Written]:
    """Move a week 53 back a year if it follows that year's week 52, and so was filed under the year it ends in."""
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
    iso, mmwr = suggest("week_system", "iso", lead="Give"), suggest("week_system", "mmwr")
    example = next(iter(weeks))
    detail = (
        f"Weeks such as {example!r} start on Monday if they are ISO weeks, and on Sunday if they are MMWR (US CDC) "
        f"weeks. {iso} or {mmwr}."
    )
    raise report.refusal("week_system", detail, example=example, settings=[iso, mmwr])


def seasons_years(seasons: pl.Series, weeks: pl.Series) -> pl.Series | None:
    """The calendar year of each row, from a season such as 2020/21 and a week number.

    None if the weeks do not show which of them are in the season's first year.
    """
    first, numbers = (
        seasons.str.extract(r"^(\d{4}) ?[-/–] ?\d\d(?:\d\d)?$").cast(pl.Int32),
        weeks.cast(pl.Int32, strict=False),
    )
    listed = numbers.filter(first == first.mode().max()).drop_nulls().unique(maintain_order=True).to_list()
    listed = listed[::-1] if sum(np.diff(listed) == -1) > len(listed) / 2 else listed
    wraps = any(before >= 52 and after == 1 for before, after in pairwise(listed))
    if not listed or (not wraps and numbers.is_between(21, 39).any()):
        return None
    start = min(listed[0], 40) if wraps else 30
    return (first + (numbers < start).cast(pl.Int32)).cast(pl.String).fill_null("")


def weeks_years(years: pl.Series, weeks: pl.Series) -> pl.Series:
    """A week that straddles the new year may be filed under either. The weeks before and after it tell its own."""
    frame = pl.DataFrame({"year": years, "week": weeks}).cast(pl.Int32, strict=False)
    if frame["year"].null_count() > len(frame) / 2:  # it is written only where it changes
        frame = frame.with_columns(pl.col("year").forward_fill())
    runs = frame.select(pl.struct("year", "week").rle()).unnest("year").unnest("value")
    year, week = pl.col("year"), pl.col("week")
    late = (week >= 52) & (week.shift() == week - 1) & (year.shift() == year - 1)
    early = (
        (week == 1)
        & (week.shift() >= 52)
        & (year.shift() == year)
        & (year.shift(-1) == year + 1)
        & (week.shift(-1) <= 2)
    )
    shifts = runs.select(early.fill_null(False).cast(pl.Int32) - late.fill_null(False).cast(pl.Int32))
    moved = pl.Series(np.repeat(shifts.to_series().to_numpy(), runs["len"].to_numpy()))
    return (frame["year"] + moved).cast(pl.String).fill_null(years)
