"""Reading the request of `epigas run` from a JSON or YAML file.

A file does not have to say which route it is for, so that is told from its fields. It may name files of data by paths
that are relative to itself, and the command's `--set PATH=VALUE` flags may change any of its fields.

A *route* is the analysis to run, such as `simulations`. A *scenario* is a model with its population and interventions.
It is *bare* if it is the whole file, and is not wrapped in a request.
"""

import copy
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from epigas.analyses.registry import ANALYSES
from epigas.errors import EpigasError
from epigas.requests.compose import data_fields
from epigas.requests.data import is_dataset_id
from epigas.requests.scenarios import require_alike, scenarios_in
from epigas.requests.values import to_plain
from epigas.schema.hints import describe_json_error
from epigas.schema.scenario import Scenario

# This is chosen by judgement: above any real request, yet low enough that a large data file is not parsed by mistake.
_MOST_FILE_MIB = 64

# Most analyses have a field that no other has, such as a sweep's `vary`. For a request with none of those, the first of
# these fields that it has names its route.
_ROUTES_BY_COMMON_FIELD = {
    "scenario": "simulations",
    "runs": "simulations",
    "uncertain": "simulations",
    "method": "simulations",
    "seed": "simulations",
    "model": "solve",
    "population": "solve",
    "values": "forecasts",
    "dataset": "forecasts",
}


class RequestFile(NamedTuple):
    """What a file asks for."""

    route: str
    request: dict[str, Any]
    title: str  # empty, unless the file is a worked example
    data_files: list[Path]  # those that the request names


def read_request(path: Path, settings: Sequence[tuple[str, str]] = ()) -> RequestFile:
    """Read a request, apply the `--set` pairs in `settings`, and find its route.

    The file may also be a worked example, which holds its `request` beside its own `route` and `title`.
    """
    document = _read_document(path)
    is_example = isinstance(document.get("request"), dict) and "route" in document
    request = document["request"] if is_example else document
    if settings:
        request = to_plain(request)  # a copy, so that a setting cannot reach other parts through YAML's anchors
    _resolve_data_paths(request, path.parent)
    apply_settings(request, settings)

    # A setting such as runs=100 can turn an example's bare scenario into a request for another route.
    route_may_have_changed = bool(settings) and "model" in request
    route = document["route"] if is_example and not route_may_have_changed else _route_of(request)
    title = document.get("title", "") if is_example else ""
    return RequestFile(str(route), request, str(title), _data_files_of(request))


def _route_of(request: dict[str, Any]) -> str:
    """Tell a request's route from its fields. One that matches none is left for `solve` to refuse."""
    if "dataset" in request and "population" in request:
        return "rates"  # No one field is unique to this route, but no other route has both of these.
    for analysis in ANALYSES.values():
        if any(name in request for name in analysis.distinguishing_fields):
            return analysis.route
    for name, route in _ROUTES_BY_COMMON_FIELD.items():
        if name in request:
            return route
    return "solve"


def _resolve_data_paths(request: dict[str, Any], folder: Path) -> None:
    """Resolve the request's relative paths against `folder`, which holds the request's file."""

    def resolved(data: Any) -> Any:
        if not isinstance(data, str):
            return data
        if is_dataset_id(data) and not (folder / data).is_file():
            return data
        return folder / Path(data).expanduser()

    for field in data_fields(request):
        if isinstance(field.data, list):
            field.replace([resolved(item) for item in field.data])
        else:
            field.replace(resolved(field.data))


def _data_files_of(request: dict[str, Any]) -> list[Path]:
    """Every file of data that the request may name, so that no output is written over one."""
    paths = []
    for field in data_fields(request):
        items = field.data if isinstance(field.data, list) else [field.data]
        paths += [Path(item) for item in items if isinstance(item, str | Path)]
    return paths


def apply_settings(request: dict[str, Any], settings: Sequence[tuple[str, str]]) -> None:
    """Change the request by each pair of a dotted path, such as `model.r0`, and a value, which is parsed as YAML.

    A path that starts with a field of a scenario is set in every scenario of the request.
    """
    for path, text in settings:
        try:
            value = _parse_yaml(text)
        except (YAMLError, ValueError) as error:
            raise EpigasError(f"The value for {path} cannot be read. {_describe(error)}") from None
        first_name, _, _ = path.partition(".")
        scenarios = scenarios_in(request) if first_name in Scenario.model_fields else []
        old_values = [_replace_at(target, path, copy.deepcopy(value)) for target in scenarios or [request]]
        require_alike(path, old_values)  # If the scenarios differed here, the setting would erase the comparison.


def _replace_at(target: Any, path: str, value: Any) -> Any:
    """Set the value at a dotted path, adding any objects that are missing on the way. Returns the value it replaces."""
    *parent_names, last_name = path.split(".")
    try:
        for name in parent_names:
            target = target[int(name)] if isinstance(target, list) else target.setdefault(name, {})
        if isinstance(target, list):
            old_value = target[int(last_name)]
            target[int(last_name)] = value
        else:
            old_value = target.get(last_name)
            target[last_name] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        raise EpigasError(f"The request has no place called {path}, or not in every scenario.") from None
    return old_value


def _read_document(path: Path) -> dict[str, Any]:
    """The object that a JSON or YAML file holds."""
    most_bytes = _MOST_FILE_MIB * 2**20
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise EpigasError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > most_bytes:
        raise EpigasError(f"{path} is over {_MOST_FILE_MIB} MiB, too large to be a request.")
    try:
        document = _parse_json_or_yaml(_decode(content), path)
    except (ValueError, YAMLError, RecursionError, TypeError) as error:
        raise EpigasError(f"{path} is not valid JSON or YAML. {_describe(error)}") from None
    if not isinstance(document, dict):
        raise EpigasError(f"{path} holds no request. It should be an object, such as a scenario with its `model`.")
    return document


def _decode(content: bytes) -> str:
    """The file's text, whichever editor saved it: in UTF-8, UTF-16 or UTF-32, or failing those in Windows-1252."""
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        print("Warning: the file is not UTF-8, so it was read as Windows-1252. Check any names.", file=sys.stderr)
        text = content.decode("cp1252", "replace")
    text = text.lstrip("\ufeff")  # a byte order mark
    text = text.rstrip("\x00\x1a")  # padding, and DOS's mark for the end of a file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parse_json_or_yaml(text: str, path: Path) -> Any:
    """Parse the text as JSON, and failing that as YAML, unless the file's name says that it is JSON."""
    try:
        return json.loads(text, object_pairs_hook=_object_with_unique_keys)
    except json.JSONDecodeError:
        if path.suffix.lower() == ".json":
            raise
    return _parse_yaml(text)


def _parse_yaml(text: str) -> Any:
    return YAML(typ="safe", pure=True).load(text)  # version 1.2, in which 1e5 is a number and `no` a word


def _object_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a key that is given twice, where Python's JSON parser would silently keep the last."""
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"{name!r} is given twice")
        fields[name] = value
    return fields


def _describe(error: Exception) -> str:
    """A parser's error as a sentence for the file's writer."""
    if isinstance(error, json.JSONDecodeError):
        return describe_json_error(error)
    if isinstance(error, MarkedYAMLError) and error.problem_mark:
        return f"The parser says: {error.problem}, at line {error.problem_mark.line + 1}."
    if isinstance(error, RecursionError):
        return "It is nested too deeply."
    return f"{error}."
