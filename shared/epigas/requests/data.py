"""Turning the data that a Python caller gives (paths, frames, columns or records) into the files of a dataset.

All data go through one reader, that of `datasets/`, whether in this process or as an upload to a service. So a path is
read into bytes here, and anything in memory is written as a Parquet file. Parquet keeps each column's type, so no
number or date has to be parsed from text a second time.

An error's first argument is a JSON pointer to the field at fault. It is empty where the fault is in the data as a
whole, since only the caller knows which field held them.
"""

import io
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epigas.errors import InputError
from epigas.requests.values import is_column, is_frame, library_of, to_plain, to_plain_keeping_times

File = tuple[str, bytes]  # a name, and the content
Data = Any  # a path, a Polars or pandas frame, a pandas column with dates in its index, or a list of those

_MOST_FILE_GIB = 2  # A file is read into memory whole. This is chosen by judgement, as what a laptop can spare.
_LONGEST_PATH_QUOTED = 300  # characters, in an error


def is_dataset_id(data: object) -> bool:
    """Whether it is the id of an uploaded dataset: a string that neither looks like a path nor names a file."""
    return isinstance(data, str) and not re.search(r"[./\\]", data) and not os.path.isfile(data)  # noqa: PTH113


def is_column_of_counts(data: Any) -> bool:
    """Whether it is one column or list of counts, rather than a path, a frame, or a list of those or of records."""
    if isinstance(data, list | tuple):
        return not any(
            isinstance(item, str | os.PathLike | Mapping) or is_frame(item) or is_column(item) for item in data
        )
    return is_column(data)


def has_labelled_index(column: Any) -> bool:
    """Whether it is a pandas object whose index holds labels, such as dates, and not just row numbers."""
    return library_of(column) == "pandas" and hasattr(column, "index") and _holds_labels(column.index)


def _holds_labels(index: Any) -> bool:
    """Whether a pandas index holds labels. Unnamed integers are only row numbers, even if a filter has left gaps."""
    holds_integers = index.dtype.kind in "iu"  # NumPy's codes for signed and unsigned integers
    return not holds_integers or index.name is not None


def files_of(data: Data) -> list[File]:
    """The files of one dataset. A list gives a file for each item, unless it is of records, which make one table."""
    if not isinstance(data, list | tuple) or not data:
        return [file_of(data)]
    if all(isinstance(item, Mapping) for item in data):
        return [file_of(_frame_of_records(data))]
    return [file_of(item, index) for index, item in enumerate(data)]


def file_of(data: Data, index: int = 0) -> File:
    """One path, frame or labelled column as a file. A frame is named after its `index` among the dataset's files."""
    if isinstance(data, str | os.PathLike):
        return _read_from_disk(Path(data).expanduser())
    if has_labelled_index(data) and not is_frame(data):
        data = data.to_frame("count" if data.name is None else data.name)
    if not is_frame(data):
        raise InputError("", f"Give a path or a Polars or pandas frame, not a {type(data).__name__}.")
    if library_of(data) == "pandas":
        data = _pandas_to_polars(data)
    elif hasattr(data, "collect"):  # a lazy frame of Polars
        data = data.collect()
    buffer = io.BytesIO()
    data.write_parquet(buffer)
    name = "frame" if index == 0 else f"frame {index + 1}"
    return name, buffer.getvalue()


def frame_of_counts(column: Any, time_header: str, times: Any) -> Any:
    """A Polars frame of the counts beside their dates or days, which get the header `time_header`.

    The counts keep any name that their column has, since it may say what kind of count they are.
    """
    counts = to_plain(column)
    if any(isinstance(count, list) for count in counts):
        raise InputError("", "Give one column of counts, or a frame whose columns have names.")
    times = to_plain_keeping_times(times)
    if len(times) != len(counts):
        raise InputError("/dates", f"There are {len(times):,} dates and {len(counts):,} counts. Give as many of each.")
    count_header = getattr(column, "name", None)
    if not isinstance(count_header, str) or count_header in ("", time_header):
        count_header = "count"
    return _polars_frame({time_header: times, count_header: counts})


def _read_from_disk(path: Path) -> File:
    try:
        if path.stat().st_size > _MOST_FILE_GIB * 2**30:
            raise InputError("", f"{path} is over {_MOST_FILE_GIB} GiB. Give a part of it.")
        return path.name, path.read_bytes()
    except OSError as error:
        detail = f"Cannot read {str(path)[:_LONGEST_PATH_QUOTED]}: {error.strerror}."
        if re.match("https?:", str(path)):
            detail += " Download it first."
        raise InputError("", detail) from None


def _frame_of_records(records: Sequence[Mapping[Any, Any]]) -> Any:
    """A Polars frame with a row for each record, and a column for each key that any record has."""
    keys = dict.fromkeys(key for record in records for key in record)
    columns = {}
    for key in keys:
        columns[str(key)] = to_plain_keeping_times([record.get(key) for record in records])
    return _polars_frame(columns)


def _pandas_to_polars(frame: Any) -> Any:
    """The same table in Polars, with any labels of its index as its first columns.

    It goes by way of lists, since Polars's own conversion may need pyarrow.
    """
    named_columns = _index_as_columns(frame)
    named_columns += [(name, frame.iloc[:, position]) for position, name in enumerate(frame.columns)]
    columns_by_header = {}
    for name, column in named_columns:
        header = _header_of(name)
        if header in columns_by_header:
            raise InputError("", f"The frame has two columns called {header!r}. Give each its own name.")
        columns_by_header[header] = column
    return _polars_frame({header: to_plain_keeping_times(column) for header, column in columns_by_header.items()})


def _index_as_columns(frame: Any) -> list[tuple[Any, Any]]:
    """The name and the labels of each level of a pandas frame's index, apart from any that is also a column."""
    if not _holds_labels(frame.index):
        return []
    named_columns = []
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        if not name:
            holds_dates = labels.dtype.kind == "M"  # NumPy's code for datetime64
            name = "date" if holds_dates else f"index {level + 1}"
        if name not in list(frame.columns):
            named_columns.append((name, labels))
    return named_columns


def _header_of(column_name: Any) -> str:
    """A pandas column's name as text. Under several rows of headers it is a tuple, whose parts are joined."""
    parts = column_name if isinstance(column_name, tuple) else [column_name]
    return " ".join(map(str, to_plain(parts))).strip()


def _polars_frame(columns: dict[str, list[Any]]) -> Any:
    import polars  # slow to load, and most requests have no frame

    typed_columns = {header: _of_one_type(cells) for header, cells in columns.items()}
    try:
        return polars.DataFrame(typed_columns)
    except (OverflowError, TypeError):
        raise InputError("", "A number in the data is too large to be a count.") from None


def _of_one_type(cells: list[Any]) -> list[Any]:
    """The cells in a single type, as Polars needs: mixed numbers as floats, and dates or other mixtures as text."""
    cells = [None if cell != cell else cell for cell in cells]  # only NaN differs from itself
    types = set(map(type, cells)) - {type(None)}
    if len(types) <= 1 and types <= {int, float, bool, str}:
        return cells
    convert: Any = float if types <= {int, float} else str
    return [None if cell is None else convert(cell) for cell in cells]
