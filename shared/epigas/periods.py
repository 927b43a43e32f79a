"""Reporting periods: the span of time that one date of a series stands for, such as a week or a month.

The reader of files and the analyses of counts use this to tell a series' period from its dates, to find the dates that
are missing from it, and to step through months. A period is a name from `MONTHS` or `_DAYS`, or text such as "10 days".
A day is a float: its ordinal, as `datetime.date` counts, or a plain number where the series has no calendar.
"""

import datetime

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Ints

Days = NDArray[np.float64]

MONTHS = {"month": 1, "quarter": 3, "year": 12}  # the periods whose lengths vary, with the months in each
_DAYS = {"day": 1.0, "week": 7.0, "fortnight": 14.0}
_MEAN_MONTH_DAYS = 30.44
SHORTEST_MONTH_DAYS = 28
_LONGEST_MONTH_DAYS = 31
_EPOCH = datetime.date(1970, 1, 1).toordinal()

# All the thresholds below were chosen by judgement. They let a publisher be a day late, or skip a report, and keep its
# period. Looser ones would find a period in irregular dates, and tighter ones would take more series for daily.

# The shortest and the longest gap between two dates that is taken for each period.
_GAP_RANGES = {
    "day": (1, 1),
    "week": (6, 8),
    "fortnight": (13, 16),
    "month": (28, 32),
    "quarter": (89, 93),
    "year": (364, 367),
}
_DAY_OF_MONTH_SPREAD = 3  # dates this close to one day of the month count as on it, as the 28th to the 31st do
_LONG_STEP_DAYS = 10  # a longer step may be off by a day, as half months are
_LONG_STEP_SLACK = 1.01  # that day, and a little for rounding
_SHORT_STEP_RELATIVE_SLACK = 1e-4  # a shorter step may be off only by the rounding of a written fraction
_REGULAR_SHARE = 0.9  # more than this share of the gaps must be whole numbers of the period
_SINGLE_STEP_SHARE = 0.75  # and at least this share must be just one period
_NAMED_PERIOD_TOLERANCE = 0.02  # a mean gap within this share of a day, a week or a fortnight takes that name

_MOST_ADDED_DATES = 250_000  # so that one stray date, centuries from the rest, cannot fill the memory
_MOST_DATES_EXAMINED = 20_000  # for a change of period, which is looked for one gap at a time


def days_in(period: str | None) -> float | None:
    """A period's length in days. None for months, quarters and years, whose lengths vary."""
    if period is None or period in MONTHS:
        return None
    if period in _DAYS:
        return _DAYS[period]
    return float(period.split()[0])


def period_lasting(days: float) -> str:
    """Name the period that a gap of this many days suggests."""
    for name, (shortest, longest) in _GAP_RANGES.items():
        if shortest <= days <= longest:
            return name
    return f"{days:g} days"


def _split_by_month(days: Days) -> tuple[Ints, Days]:
    """Each day's month, counted from January 1970, and the days since that month began."""
    dates = (days - _EPOCH).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64), (dates - months).astype(np.float64)


def _first_days(months: Ints) -> Ints:
    """The first day of each month, with both counted from the start of 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_later(days: Days, count: int | Ints) -> Days:
    """The same day of the month, `count` months later, or the last day of that month if it has no such day."""
    months, days_into_month = _split_by_month(days)
    same_day = _first_days(months + count) + days_into_month
    last_day = _first_days(months + count + 1) - 1
    return np.asarray(np.minimum(same_day, last_day) + _EPOCH, np.float64)


def are_month_ends(days: Days) -> bool:
    """Whether each of these days is the last of its month."""
    _, days_into_month = _split_by_month(days + 1)
    return not days_into_month.any()


def period_of(days: Days, calendar: bool, least: int = 3) -> str:
    """The reporting period, judged from the gaps between dates. Irregular dates are taken as daily, with days missing.

    `calendar` says that the days are real dates, which may be monthly. At least `least` gaps are needed to show a
    period, except that fewer will do for a week, a month, a quarter or a year.
    """
    days = np.unique(days)
    gaps = np.diff(days)
    if not len(gaps):
        return "day"
    if calendar and (period := _period_in_months(days, gaps)):
        return period
    typical_gap = float(np.median(gaps))
    has_enough_gaps = len(gaps) >= least
    if has_enough_gaps and typical_gap != 1 and (period := _regular_period(gaps, typical_gap)):
        return period
    in_whole_weeks = (gaps % 7 == 0).mean() > _REGULAR_SHARE
    if in_whole_weeks and (has_enough_gaps or (len(gaps) > 1 and typical_gap == 7)):
        return "week"
    return "day"


def _period_in_months(days: Days, gaps: Days) -> str | None:
    """A month, a quarter or a year, if the dates are spaced so. Gaps that are all whole weeks are not months."""
    if not (gaps.min() >= SHORTEST_MONTH_DAYS and (gaps % 7).any()):
        return None
    months, days_into_month = _split_by_month(days)
    months_apart = np.diff(months)
    on_same_day = np.ptp(days_into_month) <= _DAY_OF_MONTH_SPREAD or are_month_ends(days)
    if np.median(gaps) <= _LONGEST_MONTH_DAYS or (months_apart.all() and on_same_day):
        return next(name for name in ("year", "quarter", "month") if not (months_apart % MONTHS[name]).any())
    return None


def _regular_period(gaps: Days, step: float) -> str | None:
    """The period of about `step` days, if nearly all gaps are multiples of it, and most are just one."""
    slack = _LONG_STEP_SLACK if step > _LONG_STEP_DAYS else _SHORT_STEP_RELATIVE_SLACK * step
    multiples = np.round(gaps / step).clip(min=1)
    is_multiple = np.abs(gaps - multiples * step) <= slack * multiples
    is_single = is_multiple & (multiples == 1)
    if is_multiple.mean() <= _REGULAR_SHARE or is_single.mean() < _SINGLE_STEP_SHARE:
        return None
    mean_gap = float(gaps[is_single].mean())
    for name, length in _DAYS.items():
        if abs(mean_gap - length) < _NAMED_PERIOD_TOLERANCE * length:
            return name
    return f"{mean_gap:.6g} days"


def with_missing_periods(days: Days, period: str | None) -> Days:
    """Complete a series' sorted days with one for each period that is missing between them."""
    gaps = np.diff(days)
    if period is None or not len(gaps):
        return days
    length = days_in(period)
    mean_length = length or _MEAN_MONTH_DAYS * MONTHS[period]
    missing = (np.round(gaps / mean_length) - 1).clip(min=0).astype(np.int64)  # in each gap
    if missing.sum() > _MOST_ADDED_DATES:
        return days

    # Each missing day is 1, 2, 3 or more periods after the day that opens its gap.
    gap_starts = np.repeat(days[:-1], missing)
    missing_before_gap = np.repeat(missing.cumsum() - missing, missing)
    periods_after = np.arange(missing.sum()) - missing_before_gap + 1
    if length is None:
        months_after = periods_after * MONTHS[period]
        if are_month_ends(days):  # step from the first of the next month, so that the added days end their months too
            return np.union1d(days, months_later(gap_starts + 1, months_after) - 1)
        return np.union1d(days, months_later(gap_starts, months_after))
    days_after = periods_after * length
    has_fractions = (days % 1).any()
    return np.union1d(days, gap_starts + (days_after if has_fractions else np.round(days_after)))


def change_of_period(days: Days) -> tuple[float, str, str] | None:
    """Find where a series changes its period, as from daily to weekly. Returns that day, the old period and the new."""
    periods = [period_lasting(gap) for gap in np.diff(days[:_MOST_DATES_EXAMINED]).tolist()]
    established = None
    streak = 0
    for index, period in enumerate(periods):
        continues = index > 0 and period == periods[index - 1]
        streak = streak + 1 if continues else 1
        if streak < _streak_that_establishes(period):
            continue
        if established is not None and period != established:
            return float(days[index + 1 - streak]), established, period
        established = period
    return None


def _streak_that_establishes(period: str) -> int:
    """How many like gaps in a row show a period, and not a holiday.

    The numbers were chosen by judgement. They are smaller for long periods, of which a series has fewer to go by.
    """
    if period == "year":
        return 2
    return 4 if period in MONTHS else 6
