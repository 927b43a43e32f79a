"""Reading a request from a JSON or YAML file, and telling which route it is for."""

import json
import sys
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from epigas.errors import EpigasError

_MOST_BYTES = 64 << 20
# The first of these fields that a request has names its route.
_TELLTALES = {
    "communities": "communities",
    "baseline": "comparisons",
    "vary": "sweeps",
    "free": "fits",
    "observations": "likelihoods",
    "dispersion": "outbreak-risk",
    "scenario": "simulations",
    "generation_time": "rt",
    "values": "forecasts",
    "dataset": "forecasts",
}


def read_request(path: Path) -> tuple[str, dict[str, Any]]:
    """The route and the request. A worked example, which names its own route, is read as it is."""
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
        raise EpigasError(f"{path} is not valid JSON or YAML: {_reason(error)}") from None
    if not isinstance(given, dict):
        raise EpigasError(f"{path} holds no request. It should be an object, such as a scenario with its `model`.")
    if isinstance(given.get("request"), dict) and "route" in given:
        return str(given["route"]), given["request"]
    return next((route for name, route in _TELLTALES.items() if name in given), "solve"), given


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
    if isinstance(error, MarkedYAMLError) and error.problem_mark:
        return f"{error.problem}, at line {error.problem_mark.line + 1}."
    return "it is nested too deeply." if isinstance(error, RecursionError) else f"{error}."
