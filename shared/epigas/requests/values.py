"""Schema objects, arrays and columns as the dicts, lists and numbers of JSON."""

import datetime
import math
import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from epigas.errors import InputError
from epigas.schema.estimates import DensityTable

Fields = dict[str, Any]

_ALREADY = {str, int, float, bool, type(None), datetime.date}


def library_of(given: object) -> str:
    """Which of pandas, polars and numpy an object comes from, or "" for none. It imports none of them."""
    packages = [each.__module__.partition(".")[0] for each in type(given).__mro__]
    return next((each for each in packages if each in ("pandas", "polars", "numpy")), "")


def is_frame(given: object) -> bool:
    return library_of(given) in ("pandas", "polars") and hasattr(type(given), "columns")


def is_column(given: object) -> bool:
    return bool(library_of(given)) and not is_frame(given) and getattr(given, "shape", ())[:1] != ()


def fields_of(request: BaseModel) -> dict[str, Any]:
    """The fields of a schema object that were set explicitly, or have since been changed in place."""
    declared = type(request).model_fields
    return {
        name: value for name, value in request if name in request.model_fields_set or value != declared[name].default
    }


def plain(given: Any) -> Any:
    """Convert a value, and all within it, to dicts, lists, scalars and dates. Paths and frames of data are kept."""
    if type(given) in _ALREADY:
        return given
    if isinstance(given, BaseModel):
        given = fields_of(given)
    if isinstance(given, Mapping):
        return {name: _field(name, value) for name, value in _in_order_of_groups(given).items()}
    if isinstance(given, list | tuple | range):
        return [each if type(each) in _ALREADY else plain(each) for each in given]
    if isinstance(given, os.PathLike):
        return given
    if is_frame(given):
        return given  # which the request then refuses, unless it is data
    if library_of(given) == "numpy" or is_column(given):
        return plain(_unpacked(given))
    return _cell(given)


def _unpacked(given: Any) -> Any:
    """A column as a list, or one of NumPy's scalars as Python's."""
    if library_of(given) != "numpy":
        return list(given)
    return (given.astype("datetime64[s]") if given.dtype.kind == "M" else given).tolist()


def _in_order_of_groups(given: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Turn frames of contacts into matrices. If their labels are the groups' names, put them in the groups' order."""
    layers = given.get("layers") if isinstance(given.get("layers"), Mapping) else {}
    if not any(map(is_frame, [given.get("contacts"), *(layers or {}).values()])):
        return given
    groups = plain(given.get("groups"))
    names = [each.get("name") for each in groups if isinstance(each, dict)] if isinstance(groups, list) else []

    def order(labels: Any, otherwise: list[int]) -> list[int]:
        own = [str(each) for each in labels]
        if sorted(own) == sorted(map(str, names)):
            return [own.index(str(name)) for name in names]
        if set(own) & set(names):
            raise InputError("", f"The contacts are labelled {own[:9]}, but the groups are {names[:9]}. Match them.")
        return otherwise

    def matrix(frame: Any) -> Any:
        if not is_frame(frame) or not hasattr(frame, "to_numpy"):
            return frame
        columns = order(frame.columns, list(range(frame.shape[1])))
        rows = order(getattr(frame, "index", ()), columns if len(columns) == len(frame) else list(range(len(frame))))
        return frame.to_numpy()[rows][:, columns]

    changed = {"layers": {name: matrix(each) for name, each in layers.items()}} if layers else {}
    return {**given, **changed, **({"contacts": matrix(given["contacts"])} if "contacts" in given else {})}


def _field(name: object, value: Any) -> Any:
    if name == "dataset" or (name == "densities" and not isinstance(value, Mapping | DensityTable)):
        return value
    given, value = value, plain(value)
    if (
        name == "dates"
        and isinstance(value, list)
        and len({*map(str, value)}) < len({*map(str, with_times_of_day(given))})
    ):
        raise InputError("/dates", "Several times fall on one day. Add up each day's counts, or give `time` in days.")
    if name == "values" and isinstance(value, list):
        return [None if isinstance(each, float) and math.isnan(each) else each for each in value]
    return value


def with_times_of_day(column: Any) -> Any:
    """As `plain`, but timestamps keep their times, as text, unless all are at midnight."""
    cells = [each.start_time if type(each).__name__ == "Period" else each for each in _unpacked(column)]
    stamps = [isinstance(each, datetime.datetime) and each == each for each in cells]  # NaT is not equal to itself
    if not any(stamp and each.time() != datetime.time() for stamp, each in zip(stamps, cells, strict=True)):
        return plain(cells)
    return [f"{each:%Y-%m-%d %H:%M:%S}" if stamp else plain(each) for stamp, each in zip(stamps, cells, strict=True)]


def _cell(given: Any) -> Any:
    name = type(given).__name__
    if name in ("NAType", "NaTType"):
        return None
    if name == "Period":
        given = given.start_time
    if isinstance(given, datetime.datetime):
        return datetime.date(given.year, given.month, given.day)  # in its own time zone
    return float(given) if name == "Decimal" else given
