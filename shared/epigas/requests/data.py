"""Paths, frames and columns as the files of a dataset."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epigas.errors import InputError
from epigas.requests.values import is_column, is_frame, library_of, plain, with_times_of_day

File = tuple[str, bytes]  # a name, and the content
Data = Any  # a path, a Polars or pandas frame, a pandas column with dates in its index, or a list of those

_MOST_BYTES = 2 << 30


def is_dataset_id(given: object) -> bool:
    return isinstance(given, str) and not re.search(r"[./\\]", given) and not os.path.isfile(given)  # noqa: PTH113


def is_numbers(given: Any) -> bool:
    """Whether it is one column of counts."""
    listed = isinstance(given, list | tuple) and not any(
        isinstance(each, str | os.PathLike | Mapping) or is_frame(each) or is_column(each) for each in given
    )
    return listed or is_column(given)


def has_dates(column: Any) -> bool:
    """Whether a column brings its own labels, as one of pandas can in its index."""
    return library_of(column) == "pandas" and hasattr(column, "index") and _is_meaningful(column.index)


def files_of(data: Data) -> list[File]:
    several = isinstance(data, list | tuple) and data
    if several and all(isinstance(each, Mapping) for each in data):  # records
        names = dict.fromkeys(name for each in data for name in each)
        return [
            file_of(_polars({str(name): with_times_of_day([each.get(name) for each in data]) for name in names}), 0)
        ]
    return [file_of(each, place) for place, each in enumerate(data)] if several else [file_of(data, 0)]


def frame_of(column: Any, **when: Any) -> Any:
    """A column of counts beside its dates or days. It keeps its name, which may say what kind of count it is."""
    name, values = getattr(column, "name", None), plain(column)
    if any(isinstance(each, list) for each in values):
        raise InputError("", "Give one column of counts, or a frame whose columns have names.")
    ((label, moments),) = when.items()
    if len(moments := with_times_of_day(moments)) != len(values):
        raise InputError(
            "/dates", f"There are {len(moments):,} dates and {len(values):,} counts. Give as many of each."
        )
    return _polars({label: moments, name if name and isinstance(name, str) and name != label else "count": values})


def file_of(given: Data, place: int) -> File:
    if isinstance(given, str | os.PathLike):
        return _from_disk(Path(given).expanduser())
    if has_dates(given) and not is_frame(given):
        given = given.to_frame("count" if given.name is None else given.name)
    if not is_frame(given):
        raise InputError("", f"Give a path or a Polars or pandas frame, not a {type(given).__name__}.")
    if library_of(given) == "pandas":
        given = _from_pandas(given)
    elif hasattr(given, "collect"):
        given = given.collect()
    buffer = io.BytesIO()
    given.write_parquet(buffer)  # which keeps the types, so that no number or date is read a second time
    return f"frame {place + 1}" if place else "frame", buffer.getvalue()


def _from_disk(path: Path) -> File:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError("", f"{path} is over {_MOST_BYTES >> 30} GiB. Give a part of it.")
        return path.name, path.read_bytes()
    except OSError as error:
        advice = " Download it first." * bool(re.match("https?:", str(path)))
        raise InputError("", f"Cannot read {str(path)[:300]}: {error.strerror}.{advice}") from None


def _is_meaningful(index: Any) -> bool:
    """Whether a pandas index holds labels. Unnamed integers are only row numbers, even if a filter has left gaps."""
    return index.dtype.kind not in "iu" or index.name is not None


def _from_pandas(frame: Any) -> Any:
    columns = [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    if _is_meaningful(index := frame.index):
        levels = [(name, index.get_level_values(level)) for level, name in enumerate(index.names)]
        named = [
            (name or ("date" if own.dtype.kind == "M" else f"index {k + 1}"), own)
            for k, (name, own) in enumerate(levels)
        ]
        columns = [each for each in named if each[0] not in list(frame.columns)] + columns
    headers = [" ".join(map(str, plain(name if isinstance(name, tuple) else [name]))).strip() for name, _ in columns]
    if repeated := [name for place, name in enumerate(headers) if name in headers[:place]]:
        raise InputError("", f"The frame has two columns called {repeated[0]!r}. Give each its own name.")
    return _polars({header: with_times_of_day(column) for header, (_, column) in zip(headers, columns, strict=True)})


def _polars(columns: dict[str, list[Any]]) -> Any:
    import polars  # slow to load, and most requests have no frame

    typed = {}
    for name, column in columns.items():
        cells = [None if each != each else each for each in column]  # NaN
        kinds = set(map(type, cells)) - {type(None)}
        if len(kinds) > 1 or kinds - {int, float, bool, str}:  # Polars needs one type for a whole column
            convert: Any = float if kinds <= {int, float} else str
            cells = [None if each is None else convert(each) for each in cells]
        typed[name] = cells
    try:
        return polars.DataFrame(typed)
    except (OverflowError, TypeError):
        raise InputError("", "A number in the data is too large to be a count.") from None
