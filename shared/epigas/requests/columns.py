"""Pairing a column of counts with its dates or day numbers, for `compose`.

A Python caller may give counts as a list, an array or a pandas series. Their times come from a separate `dates` or
`time`, or else from the series' index. Two pandas series are paired by their indexes and not by position, as pandas
itself would pair them. Whatever might put a count on the wrong day is refused. Each guess is added to the
`assumptions`, a list of warnings that ends up on the result. A string such as "/dates" in an error or a warning is a
JSON pointer, which names the request's field that it concerns.
"""

from collections.abc import Mapping
from typing import Any

from epigas.advice import suggest
from epigas.errors import InputError, Location
from epigas.requests.data import frame_of_counts, has_labelled_index
from epigas.requests.values import Fields, is_column, library_of, to_plain
from epigas.schema.base import Notice
from epigas.schema.notices import is_among, warning, warnings_within

# An index of numbers is taken to count days only under one of these names. Under another it may count weeks or years.
_NAMES_OF_DAY_INDEX = ("day", "days", "time", "t")

_DAYS_ASSUMED = warning(
    "days_assumed",
    "The counts have no dates, so they were taken as one for each day, oldest first. Otherwise give dates=.",
    "/dates",
)
# This advice is kept as an object, so that the command line can show its own flag in place of these words.
_DATE_IS_END = suggest("date_is", "end", lead="give", written='"date_is": "end"')
_PERIOD_STARTS_ASSUMED = warning(
    "date_is_guessed",
    "Each date of the index was taken as the first day of its period. pandas's resample labels weeks and months by "
    f"their last day; for those, {_DATE_IS_END}.",
    "/date_is",
    settings=[_DATE_IS_END],
)


def dated_column(column: Any, fields: Fields, assumptions: list[Notice], *, may_assume_daily: bool) -> Any:
    """The column as a frame or a pandas series that carries its own dates or day numbers.

    Any `dates` are taken out of the caller's `fields`. Counts with no dates are refused, unless `may_assume_daily`.
    """
    dates = fields.pop("dates", None)
    if dates is not None:
        return frame_of_counts(column, "date", _aligned_times(column, dates, "dates"))
    if has_labelled_index(column):
        return column
    if not may_assume_daily:
        raise InputError("/dates", "A column of counts needs its dates. Give dates=, or the whole frame.")
    if _is_pandas_series(column) and (_steps_of(column.index) != 1).any():
        detail = "The column's index does not count up by one, so its rows may not be days in order."
        raise InputError("/dates", f"{detail} Give dates=, or the whole frame.")
    assumptions.append(_DAYS_ASSUMED)
    return frame_of_counts(column, "day", range(len(column)))


def with_times(fields: Any, assumptions: list[Notice], location: Location = ()) -> Any:
    """Give times to a request, or to one observation of a fit, whose `values` are a pandas series.

    Any `dates` or `time` among its `fields` are aligned with the series' index. Otherwise they are taken from that
    index. `location` says where the fields lie in the whole request, for the pointer of a warning.
    """
    if not isinstance(fields, Mapping) or not _is_pandas_series(fields.get("values")):
        return fields
    counts = fields["values"]
    for name in ("dates", "time"):
        if fields.get(name) is not None:
            return {**fields, name: _aligned_times(counts, fields[name], name)}
    if not has_labelled_index(counts):
        return fields

    index = counts.index
    if _holds_numbers(index):
        if str(index.name).lower() not in _NAMES_OF_DAY_INDEX:
            raise InputError("/time", f"The column's index, {index.name!r}, may not count days. Give time or dates.")
        return {**fields, "time": index}

    # The date of a week or a month might be its first day or its last.
    has_long_periods = _holds_timestamps(index) and len(index) > 1 and abs(_steps_of(index)).min().days > 1
    if has_long_periods and not fields.get("date_is") and not is_among(_PERIOD_STARTS_ASSUMED, assumptions):
        assumptions.extend(warnings_within(location, [_PERIOD_STARTS_ASSUMED]))
    return {**fields, "dates": index}


def _aligned_times(counts: Any, times: Any, field_name: str) -> Any:
    """The times in the order of the counts. `field_name` is the field that gave them: `dates` or `time`."""
    pointer = f"/{field_name}"
    if not (is_column(times) or isinstance(times, list | tuple | range)):
        raise InputError(pointer, "Give a list or a column here, with one item for each count.")
    if not _is_pandas_series(counts):
        return times

    if _is_pandas_series(times) and not times.index.equals(counts.index):
        has_same_rows = times.index.is_unique and len(times) == len(counts) and counts.index.isin(times.index).all()
        if not has_same_rows:
            raise InputError(pointer, "These and the counts have different indexes. Take both from the same rows.")
        times = times.loc[counts.index]

    index_is_dated = _holds_timestamps(counts.index) or _holds_periods(counts.index)
    if field_name == "dates" and index_is_dated and _as_text(counts.index) != _as_text(times):
        raise InputError(pointer, "The column has other dates in its own index. Leave these out, or drop that index.")
    return times


def _is_pandas_series(value: Any) -> bool:
    return library_of(value) == "pandas" and is_column(value) and hasattr(value, "iloc")  # an index has no `iloc`


def _holds_numbers(index: Any) -> bool:
    return index.dtype.kind in "iuf"  # NumPy's codes for integers, unsigned integers and floats


def _holds_timestamps(index: Any) -> bool:
    return bool(index.dtype.kind == "M")  # NumPy's code for datetime64


def _holds_periods(index: Any) -> bool:
    return hasattr(index, "start_time")


def _steps_of(index: Any) -> Any:
    """The difference between each label of an index and the one before it."""
    return index[1:] - index[:-1]


def _as_text(dates: Any) -> list[str]:
    """Dates as text, so that timestamps, dates and ISO strings can be compared."""
    return [str(date) for date in to_plain(dates)]
