"""Converting the values in a Python caller's request to *plain* data: dicts, lists, strings, numbers and dates.

A caller may put schema objects, NumPy arrays, and pandas or Polars columns anywhere in a request. `to_plain` converts
them, so that the request can be validated in this process or sent as JSON. Those libraries are recognised by name and
never imported, since they are slow to load and pandas may not be installed.
"""

import datetime
import math
import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from epigas.errors import InputError
from epigas.schema.estimates import DensityTable

Fields = dict[str, Any]  # a request, or an object inside one, by field name

_PLAIN_SCALAR_TYPES = {str, int, float, bool, type(None), datetime.date}
_MOST_LABELS_QUOTED = 9  # in an error; chosen by judgement, to show a mismatch and keep the message short


def library_of(value: object) -> str:
    """Which of pandas, polars and numpy an object comes from, or "" for none. A subclass counts as its parent does."""
    for ancestor in type(value).__mro__:
        package = ancestor.__module__.partition(".")[0]
        if package in ("pandas", "polars", "numpy"):
            return package
    return ""


def is_frame(value: object) -> bool:
    """Whether it is a pandas or Polars data frame."""
    return library_of(value) in ("pandas", "polars") and hasattr(type(value), "columns")


def is_column(value: object) -> bool:
    """Whether it is an array, series or index of one of the three libraries, rather than a frame or a scalar."""
    if not library_of(value) or is_frame(value):
        return False
    return len(getattr(value, "shape", ())) > 0


def fields_of(request: BaseModel) -> Fields:
    """The fields of a schema object that were set explicitly, or have since been changed in place."""
    declared = type(request).model_fields
    return {
        name: value for name, value in request if name in request.model_fields_set or value != declared[name].default
    }


def to_plain(value: Any) -> Any:
    """Convert a value, and all within it, to dicts, lists, scalars and dates.

    Paths and frames are kept as they are. Where a request takes data they are read later, and elsewhere refused.
    """
    if type(value) in _PLAIN_SCALAR_TYPES:
        return value
    if isinstance(value, BaseModel):
        value = fields_of(value)
    if isinstance(value, Mapping):
        return {name: _field_to_plain(name, field) for name, field in _with_contact_matrices(value).items()}
    if isinstance(value, list | tuple | range):
        # Checking the type here saves a function call for each number of a long list.
        return [item if type(item) in _PLAIN_SCALAR_TYPES else to_plain(item) for item in value]
    if isinstance(value, os.PathLike) or is_frame(value):
        return value
    if library_of(value) == "numpy" or is_column(value):
        return to_plain(_to_builtin(value))
    return _scalar_to_plain(value)


def to_plain_keeping_times(column: Any) -> Any:
    """Convert a column as `to_plain` does, but keep timestamps whole, as text, unless all of them are at midnight."""
    cells = [cell.start_time if type(cell).__name__ == "Period" else cell for cell in _to_builtin(column)]
    if not any(_is_timestamp(cell) and cell.time() != datetime.time() for cell in cells):
        return to_plain(cells)
    return [f"{cell:%Y-%m-%d %H:%M:%S}" if _is_timestamp(cell) else to_plain(cell) for cell in cells]


def _is_timestamp(cell: object) -> bool:
    # pandas's missing time, NaT, is a datetime that is not equal to itself.
    return isinstance(cell, datetime.datetime) and cell == cell


def _to_builtin(value: Any) -> Any:
    """A column as a list, or one of NumPy's scalars as Python's."""
    if library_of(value) != "numpy":
        return list(value)
    if value.dtype.kind == "M":  # NumPy's dates and times, which `tolist` would turn into integers if in nanoseconds
        value = value.astype("datetime64[s]")
    return value.tolist()


def _scalar_to_plain(value: Any) -> Any:
    """Convert pandas's missing values to None, its periods and any timestamp to dates, and decimals to floats."""
    type_name = type(value).__name__
    if type_name in ("NAType", "NaTType"):
        return None
    if type_name == "Period":
        value = value.start_time
    if isinstance(value, datetime.datetime):
        return datetime.date(value.year, value.month, value.day)  # in its own time zone
    return float(value) if type_name == "Decimal" else value


def _field_to_plain(name: object, value: Any) -> Any:
    """Convert one field of a request. The fields that hold data, dates or counts have rules of their own."""
    holds_data = name == "dataset" or (name == "densities" and not isinstance(value, Mapping | DensityTable))
    if holds_data:  # `compose` reads these later, and needs a column's index and a frame's types intact
        return value
    converted = to_plain(value)
    if name == "dates" and isinstance(converted, list):
        distinct_days = set(map(str, converted))
        distinct_times = set(map(str, to_plain_keeping_times(value)))
        if len(distinct_days) < len(distinct_times):
            detail = "Several times fall on one day. Add up each day's counts, or give `time` in days."
            raise InputError("/dates", detail)
    if name == "values" and isinstance(converted, list):  # a missing count is NaN in an array, and null in JSON
        return [None if isinstance(count, float) and math.isnan(count) else count for count in converted]
    return converted


def _with_contact_matrices(scenario: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The scenario with any frames of contacts as matrices. A mapping that is not a scenario comes back unchanged.

    Its `contacts` are one matrix between its groups, and its `layers` have one for each setting, such as school.
    """
    layers: Any = scenario.get("layers")
    if not isinstance(layers, Mapping):
        layers = {}
    if not any(map(is_frame, [scenario.get("contacts"), *layers.values()])):
        return scenario

    groups = to_plain(scenario.get("groups"))
    group_names = [group.get("name") for group in groups if isinstance(group, dict)] if isinstance(groups, list) else []
    converted = dict(scenario)
    if layers:
        converted["layers"] = {name: _contact_matrix(layer, group_names) for name, layer in layers.items()}
    if "contacts" in scenario:
        converted["contacts"] = _contact_matrix(scenario["contacts"], group_names)
    return converted


def _contact_matrix(frame: Any, group_names: list[Any]) -> Any:
    """A frame of contacts as an array. Rows and columns that are labelled by group are put in the groups' order."""
    if not is_frame(frame) or not hasattr(frame, "to_numpy"):
        return frame
    column_order = _order_by_group(frame.columns, group_names, default=list(range(frame.shape[1])))
    # The unlabelled rows of a square frame are taken to be in the same order as its columns.
    is_square = len(column_order) == len(frame)
    unlabelled_row_order = column_order if is_square else list(range(len(frame)))
    row_order = _order_by_group(getattr(frame, "index", ()), group_names, default=unlabelled_row_order)
    return frame.to_numpy()[row_order][:, column_order]


def _order_by_group(frame_labels: Any, group_names: list[Any], default: list[int]) -> list[int]:
    """The index of each group among the labels, or `default` if they name no group. A partial match is refused."""
    labels = [str(label) for label in frame_labels]
    if sorted(labels) == sorted(map(str, group_names)):
        return [labels.index(str(name)) for name in group_names]
    if set(labels) & set(group_names):
        raise InputError(
            "",
            f"The contacts are labelled {labels[:_MOST_LABELS_QUOTED]}, "
            f"but the groups are {group_names[:_MOST_LABELS_QUOTED]}. Match them.",
        )
    return default
