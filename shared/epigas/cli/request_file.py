"""Reading a request from a JSON or YAML file, and telling which route it is for."""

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
from epigas.requests.compose import data_places
from epigas.requests.data import is_dataset_id
from epigas.requests.scenarios import require_alike, scenarios_in
from epigas.requests.values import plain
from epigas.schema.hints import json_fault
from epigas.schema.scenario import Scenario

_MOST_BYTES = 64 << 20
# For a request with no analysis's `own_fields`, the first of these fields that it has names its route.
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
    route: str
    request: dict[str, Any]
    title: str
    data: list[Path]  # the files that it names


def read_request(path: Path, settings: Sequence[tuple[str, str]] = ()) -> RequestFile:
    """Read a request, apply the `--set` pairs in `settings`, and find its route.

    The file may also be a worked example, which holds its `request` beside its own `route` and `title`.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise EpigasError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > _MOST_BYTES:
        raise EpigasError(f"{path} is over {_MOST_BYTES >> 20} MiB, too large to be a request.")
    try:
        given = _parse(_decode(data), path)
    except (ValueError, YAMLError, RecursionError, TypeError) as error:
        raise EpigasError(f"{path} is not valid JSON or YAML. {_reason(error)}") from None
    if not isinstance(given, dict):
        raise EpigasError(f"{path} holds no request. It should be an object, such as a scenario with its `model`.")
    example = given if isinstance(given.get("request"), dict) and "route" in given else {}
    request = example.get("request", given)
    if settings:
        request = plain(request)  # a copy, in which what YAML's anchors shared is separate
    _locate_data(request, path.parent)
    request = with_settings(request, settings)
    named = [holder[name] for _, holder, name in data_places(request)]
    files = [
        Path(each)
        for own in named
        for each in (own if isinstance(own, list) else [own])
        if isinstance(each, str | Path)
    ]
    route = example.get("route") if example and not (settings and "model" in request) else _route_of(request)
    return RequestFile(str(route), request, str(example.get("title", "")), files)


def _route_of(request: dict[str, Any]) -> str:
    if "dataset" in request and "population" in request:
        return "rates"
    for analysis in ANALYSES.values():
        if any(name in request for name in analysis.own_fields):
            return analysis.route
    return next((route for name, route in _ROUTES_BY_COMMON_FIELD.items() if name in request), "solve")


def _locate_data(request: dict[str, Any], folder: Path) -> None:
    """Resolve the request's relative paths against `folder`, which holds the request's file."""

    def located(name: Any) -> Any:
        if not isinstance(name, str) or (is_dataset_id(name) and not (folder / name).is_file()):
            return name
        return folder / Path(name).expanduser()

    for _, holder, name in data_places(request):
        given = holder[name]
        holder[name] = [located(each) for each in given] if isinstance(given, list) else located(given)


def with_settings(request: dict[str, Any], settings: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Set each dotted path of the request, in place, to its value, which is parsed as YAML."""
    for path, text in settings:
        try:
            value = YAML(typ="safe", pure=True).load(text)
        except (YAMLError, ValueError) as error:
            raise EpigasError(f"The value for {path} cannot be read. {_reason(error)}") from None
        # A path that starts with a scenario's field, such as model.r0, is set in every scenario of the request.
        inside = scenarios_in(request) if path.partition(".")[0] in Scenario.model_fields else []
        before = [_replace(holder, path, copy.deepcopy(value)) for holder in inside or [request]]
        require_alike(path, before)
    return request


def _replace(holder: Any, path: str, value: Any) -> Any:
    """Set the value at a dotted path, and return the value that was there."""
    *way, last = path.split(".")
    try:
        for name in way:
            holder = holder[int(name)] if isinstance(holder, list) else holder.setdefault(name, {})
        key: Any = int(last) if isinstance(holder, list) else last
        before = holder[key] if isinstance(holder, list) else holder.get(key)
        holder[key] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        raise EpigasError(f"The request has no place called {path}, or not in every scenario.") from None
    return before


def _decode(data: bytes) -> str:
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        print("Warning: the file is not UTF-8, so it was read as Windows-1252. Check any names.", file=sys.stderr)
        text = data.decode("cp1252", "replace")
    return text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _parse(text: str, path: Path) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        if path.suffix.lower() == ".json":
            raise
    return YAML(typ="safe", pure=True).load(text)  # version 1.2, in which 1e5 is a number and `no` a word


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"{name!r} is given twice")
        found[name] = value
    return found


def _reason(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return json_fault(error)
    if isinstance(error, MarkedYAMLError) and error.problem_mark:
        return f"The parser says: {error.problem}, at line {error.problem_mark.line + 1}."
    return "It is nested too deeply." if isinstance(error, RecursionError) else f"{error}."
