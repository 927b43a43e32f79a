"""Numbers in place of dates: days, weeks or months from some start, and years with or without a fraction."""

import numpy as np
import polars as pl

from epigas.advice import mention, suggest
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.dates import ordinal
from epigas.datasets.report import Report
from epigas.periods import Days, months_later

_LENGTHS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MOST_DAYS = 100_000


def numbered_days(numbers: pl.Series, header: str, report: Report) -> tuple[pl.Series, bool, str | None]:
    """The days, whether they are of the calendar, and the period if the unit tells it."""
    numbers = numbers.set(~(numbers.abs() < 1e9).fill_null(False), None)
    known = numbers.drop_nulls().unique().sort().to_numpy()
    named = next(
        (unit for unit, each in (("week", w.WEEK), ("month", w.MONTH), ("year", w.YEAR)) if each.within(header)), None
    )
    unit = report.options.time_unit or named
    years = len(known) > 0 and known[0] >= 1600 and known[-1] < 2200
    if years and (unit == "year" or (unit is None and not (w.DAY.names(header) and not w.TIME.names(header)))):
        if not report.options.time_unit:
            _check_years(known, header, named, report)
        days, period = _from_years(known)
        report.reading.date_format = "years"
        return numbers.replace_strict(known, days, default=None, return_dtype=pl.Float64), True, period
    if unit is None and len(known) and np.abs(known).max() > _MOST_DAYS:
        time_unit, date_column = mention("time_unit", lead="Give"), mention("date_column")
        detail = (
            f"{header!r} holds {known[-1]:.15g}, which is no date and too large for a day number. {time_unit} if it "
            f"is a count of days, or another {date_column}."
        )
        raise report.refusal("time_unit", detail, column=header, settings=[time_unit, date_column])
    if unit == "week" and (numbers.drop_nulls().head(1) > 2).any() and ((numbers.shift() >= 52) & (numbers == 1)).any():
        raise report.refusal("date_column", f"The weeks in {header!r} run into a new year. Add a column of years.")
    report.reading.date_format = f"{unit or 'day'} numbers"
    period = (
        None
        if unit in (None, "day") or (known % 1).any()
        else "week"
        if unit == "week"
        else f"{_LENGTHS[str(unit)]:g} days"
    )
    return numbers * _LENGTHS[unit or "day"], False, period


def _check_years(years: Days, header: str, named: str | None, report: Report) -> None:
    hundredths = years % 1 * 100
    if (
        hundredths.any()
        and np.allclose(hundredths, hundredths.round(), atol=1e-6)
        and 0.5 < hundredths.min() <= hundredths.max() < 53.5
    ):
        year = suggest("time_unit", "year", lead="Give")
        month, week = suggest("time_unit", "month"), suggest("time_unit", "week")
        detail = f"{years[0]:.2f} in {header!r} could be a year with a fraction, a month or a week."
        detail += f" {year}, {month} or {week}."
        raise report.refusal("time_unit", detail, column=header, settings=[year, month, week])
    if named is None:
        example, advice = f"{years[0]:.7g}", suggest("time_unit", lead="give")
        message = f"Numbers such as {example} in {header!r} were read as years. If not, {advice}."
        report.warn(
            "dates_guessed", message, "time_unit", example=example, column=header, read_as="years", settings=[advice]
        )


def _from_years(years: Days) -> tuple[Days, str | None]:
    """Fractions are often rounded, so those that are near an even grid are put back on it."""
    gaps, times = np.diff(years), 0
    if len(gaps) > 1:
        times = round(1 / gaps[gaps < 1.6 * np.median(gaps)].mean())
        steps = (years - years[0]) * times
        if 0 < times <= 53 and np.abs(steps - steps.round()).max() < 0.3:
            first = years[0] * times
            years = (steps.round() + (round(first) if abs(first - round(first)) < 0.3 else first)) / times
        else:
            times = 0
    whole = np.floor(years + 1e-9)
    starts, ends = (np.array([ordinal(int(year) + k, 1, 1) for year in whole], float) for k in (0, 1))
    if not (years % 1).any():
        return starts, "year"
    if times in (4, 12):
        months = np.floor((years - whole) * times + 1e-6).astype(np.int64) * (12 // times)
        return months_later(starts, months), "quarter" if times == 4 else "month"
    return starts + np.floor((years - whole) * (ends - starts) + 0.01), {52: "week", 26: "fortnight"}.get(times)
