"""Schema objects, arrays and columns as the dicts, lists and numbers of JSON."""

import datetime
import math
import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from epigas.schema.estimates import DensityTable

_ALREADY = {str, int, float, bool, type(None), datetime.date}


def library_of(given: object) -> str:
    """Such as `pandas`, told without importing it."""
    packages = [each.__module__.partition(".")[0] for each in type(given).__mro__]
    return next((each for each in packages if each in ("pandas", "polars", "numpy")), "")


def is_frame(given: object) -> bool:
    return library_of(given) in ("pandas", "polars") and hasattr(type(given), "columns")


def is_column(given: object) -> bool:
    return bool(library_of(given)) and not is_frame(given) and getattr(given, "shape", ())[:1] != ()


def fields_of(request: BaseModel) -> dict[str, Any]:
    """Those that were given, or have been changed in place since."""
    declared = type(request).model_fields
    return {
        name: value for name, value in request if name in request.model_fields_set or value != declared[name].default
    }


def plain(given: Any) -> Any:
    """Files and frames under `dataset` are left as they are."""
    if type(given) in _ALREADY:
        return given
    if isinstance(given, BaseModel):
        given = fields_of(given)
    if isinstance(given, Mapping):
        return {name: _field(name, value) for name, value in given.items()}
    if isinstance(given, list | tuple | range):
        return [each if type(each) in _ALREADY else plain(each) for each in given]
    if isinstance(given, os.PathLike):
        return given
    if is_frame(given):  # a matrix of contacts
        return plain(given.to_numpy()) if hasattr(given, "to_numpy") else given
    if library_of(given) == "numpy":
        dated = given.dtype.kind == "M"
        return plain(given.astype("datetime64[s]").tolist() if dated else given.tolist())
    if is_column(given):
        return plain(list(given))
    return _cell(given)


def _field(name: object, value: Any) -> Any:
    if name == "dataset" or (name == "densities" and not isinstance(value, Mapping | DensityTable)):
        return value
    value = plain(value)
    if name == "values" and isinstance(value, list):
        return [None if isinstance(each, float) and math.isnan(each) else each for each in value]
    return value


def _cell(given: Any) -> Any:
    name = type(given).__name__
    if name in ("NAType", "NaTType"):
        return None
    if name == "Period":
        given = given.start_time
    if isinstance(given, datetime.datetime):
        return datetime.date(given.year, given.month, given.day)  # in its own time zone
    return float(given) if name == "Decimal" else given
