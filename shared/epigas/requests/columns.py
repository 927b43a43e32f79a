"""Pairing a column of counts with its dates or days, without losing what a pandas index says about them."""

from collections.abc import Mapping
from typing import Any

from epigas.advice import suggest
from epigas.errors import InputError, Location
from epigas.requests.data import frame_of, has_dates
from epigas.requests.values import Fields, is_column, library_of, plain
from epigas.schema.base import Notice
from epigas.schema.notices import is_among, warning, warnings_within

_DAILY = warning(
    "days_assumed",
    "The counts have no dates, so they were taken as one for each day, oldest first. Otherwise give dates=.",
    "/dates",
)
_DATE_IS_END = suggest("date_is", "end", lead="give", written='"date_is": "end"')
_STARTS = warning(
    "date_is_guessed",
    "Each date of the index was taken as the first day of its period. pandas's resample labels weeks and months by "
    f"their last day; for those, {_DATE_IS_END}.",
    "/date_is",
    settings=[_DATE_IS_END],
)


def dated_column(column: Any, fields: Fields, may_count_days: bool, assumptions: list[Notice]) -> Any:
    """The column as a frame or a pandas series that carries its own dates or day numbers.

    Any `dates` are removed from `fields`. With `may_count_days`, counts that have no dates are taken as daily, and a
    notice of that is added to `assumptions`.
    """
    if (dates := fields.pop("dates", None)) is not None:
        return frame_of(column, date=_aligned(column, dates, "/dates"))
    if has_dates(column):
        return column
    if not may_count_days:
        raise InputError("/dates", "A column of counts needs its dates. Give dates=, or the whole frame.")
    if _is_series(column) and (column.index[1:] - column.index[:-1] != 1).any():
        detail = "The column's index does not count up by one, so its rows may not be days in order."
        raise InputError("/dates", f"{detail} Give dates=, or the whole frame.")
    assumptions.append(_DAILY)
    return frame_of(column, day=range(len(column)))


def with_times(holder: Any, assumptions: list[Notice], location: Location = ()) -> Any:
    """Give times to a request or an observation whose `values` are a pandas series.

    Any `dates` or `time` that it has are aligned with the series' index. Otherwise they are taken from that index.
    `location` is the holder's in the request.
    """
    if not isinstance(holder, Mapping) or not _is_series(holder.get("values")):
        return holder
    values = holder["values"]
    if given := [name for name in ("dates", "time") if holder.get(name) is not None]:
        return {**holder, given[0]: _aligned(values, holder[given[0]], f"/{given[0]}")}
    index = values.index
    if not has_dates(values):
        return holder
    if index.dtype.kind in "iuf":
        if str(index.name).lower() not in ("day", "days", "time", "t"):
            raise InputError("/time", f"The column's index, {index.name!r}, may not count days. Give time or dates.")
        return {**holder, "time": index}
    spaced = index.dtype.kind == "M" and len(index) > 1 and abs(index[1:] - index[:-1]).min().days > 1
    if spaced and not holder.get("date_is") and not is_among(_STARTS, assumptions):
        assumptions += warnings_within(location, [_STARTS])
    return {**holder, "dates": index}


def _is_series(given: Any) -> bool:
    return library_of(given) == "pandas" and is_column(given) and hasattr(given, "iloc")


def _aligned(column: Any, times: Any, pointer: str) -> Any:
    """The times in the column's order."""
    if not (is_column(times) or isinstance(times, list | tuple | range)):
        raise InputError(pointer, "Give a list or a column here, with one item for each count.")
    if not _is_series(column):
        return times
    if _is_series(times) and not times.index.equals(column.index):
        if not times.index.is_unique or len(times) != len(column) or not column.index.isin(times.index).all():
            raise InputError(pointer, "These and the counts have different indexes. Take both from the same rows.")
        times = times.loc[column.index]
    is_dated = column.index.dtype.kind == "M" or hasattr(column.index, "start_time")
    if pointer == "/dates" and is_dated and list(map(str, plain(column.index))) != list(map(str, plain(times))):
        raise InputError(pointer, "The column has other dates in its own index. Leave these out, or drop that index.")
    return times
