"""Rewording errors and warnings for the `forecast` and `rt` commands, whose users give flags and write no request.

Messages are written for the HTTP API, and two parts of them need translating. A *pointer* names the request's field
that is at fault, so `/generation_time/mean` becomes `--generation-time`. A `Setting` (see `epigas/advice.py`) marks the
words of advice that name an option, so "give day_first=false" becomes "give --read day_first=false". A *read option*
is one that says how to read a file. A field that has no flag of its own is reached with `--set`.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from epigas.advice import Setting, as_in_query, respelt
from epigas.errors import Fault, InputError

# The fields whose flag has the same name.
_NAMED_ALIKE = ("region", "measure", "kind", "where", "horizon", "period", "as_of", "backtest")
# The flag for each pointer.
_FLAGS = {
    "/regions": "--region",
    "/generation_time/mean": "--generation-time",
    "/generation_time/sd": "--generation-sd",
    **{f"/{name}": f"--{name.replace('_', '-')}" for name in _NAMED_ALIKE},
}


def in_flags(message: str, details: Mapping[str, Any]) -> str:
    """A message whose advice names command-line flags, in place of the settings that its details list."""
    return respelt(message, details, _as_flag)


@contextmanager
def errors_in_flags() -> Iterator[None]:
    """Make any InputError raised inside name flags, both where it points and in its advice."""
    try:
        yield
    except InputError as error:
        error.errors = [
            Fault(_flag_at(fault.pointer), in_flags(fault.detail, fault.details), fault.details)
            for fault in error.errors
        ]
        raise


def _as_flag(setting: Setting) -> str:
    """How a user of the command line gives a setting. One that has no flag keeps its words."""
    name, value = setting.name, setting.value
    if name == "read":  # stands for the words "Upload with", but the command line has no separate upload
        return "Give" if setting.words[0].isupper() else "give"
    if name == "generation_time":  # ends the sentence "Give your disease's own …"
        return "with --generation-time"

    written = "" if value is None else as_in_query(name, value).removeprefix(f"{name}=")  # the value alone, as text
    if name in ("kind", "where"):
        flag = f"--{name} {written}".rstrip()
    elif name == "sum_over":
        flag = f"--set 'sum_over=[{written}]'"
    elif _is_read_option(name):
        flag = f"--read {name}={written}" if written else f"--read {name}"
    else:
        return setting.words
    return f"{setting.lead} {flag}" if setting.lead else flag  # `lead` is a verb, such as "give"


def _flag_at(pointer: str) -> str:
    """The flag that sets the field at a pointer. It is blank for the files themselves."""
    name = pointer.removeprefix("/read").removeprefix("/")
    # `period` is both a read option and a field with its own flag, which wins unless the pointer is under /read.
    if (_is_read_option(name) and pointer not in _FLAGS) or pointer.startswith("/read/"):
        return f"--read {name}"
    for field, flag in _FLAGS.items():
        if f"{pointer}/".startswith(f"{field}/"):
            return flag
    return "" if name in ("", "dataset", "files") else f"--set {name.replace('/', '.')}"


def _is_read_option(name: str) -> bool:
    from epigas.schema.datasets import ReadOptions  # imported on use, so that `--help` does not wait for the schema

    return name in ReadOptions.model_fields
