"""The span of time that one date stands for. A day is its ordinal, as `datetime.date` counts."""

import datetime

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.float64]

MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS = {"day": 1.0, "week": 7.0, "fortnight": 14.0}
_LENGTHS = {
    "day": (1, 1),
    "week": (6, 8),
    "fortnight": (13, 16),
    "month": (28, 32),
    "quarter": (89, 93),
    "year": (364, 367),
}
_MOST_DATES = 250_000
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def days_in(period: str | None) -> float | None:
    """A period's length in days. None for months, quarters and years, whose lengths vary."""
    return None if period is None or period in MONTHS else _DAYS.get(period) or float(period.split()[0])


def period_lasting(days: float) -> str:
    return next((name for name, (low, high) in _LENGTHS.items() if low <= days <= high), f"{days:g} days")


def _months(days: Days) -> tuple[NDArray[np.int64], Days]:
    """Each day's month, counted from 1970, and the days since that began."""
    dates = (days - _EPOCH).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64), (dates - months).astype(np.float64)


def months_later(days: Days, count: int | NDArray[np.int64]) -> Days:
    """The same day of another month, or its last if it has no such day."""
    months, day = _months(days)
    first, following = (
        (months + count + k).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for k in (0, 1)
    )
    return np.asarray(np.minimum(first + day, following - 1) + _EPOCH, np.float64)


def end_months(days: Days) -> bool:
    return not _months(days + 1)[1].any()


def period_of(days: Days, calendar: bool, least: int = 3) -> str:
    """The reporting period, judged from the gaps between dates.

    It takes `least` gaps to show a period other than a week or a month.
    """
    days = np.unique(days)
    gaps = np.diff(days)
    if not len(gaps):
        return "day"
    if calendar and gaps.min() >= 28 and (gaps % 7).any():
        months, day = _months(days)
        steps = np.diff(months)
        if np.median(gaps) <= 31 or (steps.all() and (np.ptp(day) <= 3 or end_months(days))):
            return next(name for name in ("year", "quarter", "month") if not (steps % MONTHS[name]).any())
    step = float(np.median(gaps))
    if len(gaps) >= least and step != 1:
        slack = 1.01 if step > 10 else 1e-4 * step
        multiples = np.round(gaps / step).clip(1)
        even = np.abs(gaps - multiples * step) <= slack * multiples
        if even.mean() > 0.9 and (even & (multiples == 1)).mean() >= 0.75:
            mean = float(gaps[even & (multiples == 1)].mean())
            return next((name for name, own in _DAYS.items() if abs(mean - own) < 0.02 * own), f"{mean:.6g} days")
    weekly = (gaps % 7 == 0).mean() > 0.9 and (len(gaps) >= least or (len(gaps) > 1 and step == 7))
    return "week" if weekly else "day"


def every_period(days: Days, period: str | None) -> Days:
    """These days, with one for each period that lies between them."""
    length, gaps = days_in(period), np.diff(days)
    if period is None or not len(gaps):
        return days
    absent = (np.round(gaps / (length or 30.44 * MONTHS[period])) - 1).clip(0).astype(np.int64)
    if absent.sum() > _MOST_DATES:
        return days
    before, steps = (
        np.repeat(days[:-1], absent),
        np.arange(absent.sum()) - np.repeat(absent.cumsum() - absent, absent) + 1,
    )
    if length is None:
        shift = 1.0 * end_months(days)
        return np.union1d(days, months_later(before + shift, steps * MONTHS[period]) - shift)
    return np.union1d(days, before + (steps * length if (days % 1).any() else np.round(steps * length)))


def change_of_period(days: Days) -> tuple[float, str, str] | None:
    """The day from which dates are spaced in another way than before, with both periods."""
    names = [period_lasting(gap) for gap in np.diff(days[:20_000]).tolist()]
    first, run = None, 0
    for place, name in enumerate(names):
        run = run + 1 if place and name == names[place - 1] else 1
        if run >= (2 if name == "year" else 4 if name in MONTHS else 6):
            if first not in (None, name):
                return float(days[place + 1 - run]), str(first), name
            first = name
    return None
