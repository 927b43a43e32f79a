"""Worked examples: requests that run as they are, and made-up counts. The OpenAPI file and the explorer show them."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

# These routes need an uploaded dataset, so their examples cannot run as they are.
_NEEDS_UPLOAD = "Upload the example of POST /v1/datasets, and put its id in place of ID."
_EXAMPLES_ON_A_DATASET: dict[str, dict[str, Any]] = {
    "rates": {"north": {"dataset": "ID", "region": "North", "population": 100_000, "window": 3}},
    "critical-density": {
        "two": {
            "dataset": "ID",
            "densities": {"North": 2.5, "South": 1.2},
            "plateau": 3,
            "horizons": [6],
            "max_density": 4,
        }
    },
}


@cache
def examples() -> dict[str, dict[str, Any]]:
    """Each has a `title`, a line of `story`, the `route` under /v1 that takes it, and its `request`."""
    found = sorted((each for each in files(__package__).iterdir() if each.name.endswith(".json")), key=str)
    return {each.name.removesuffix(".json"): json.loads(each.read_text("utf-8")) for each in found}


def openapi_examples(route: str) -> dict[str, Any]:
    """A route's examples, in the form that FastAPI puts in the OpenAPI file."""
    if route in _EXAMPLES_ON_A_DATASET:
        requests = _EXAMPLES_ON_A_DATASET[route]
        return {name: {"description": _NEEDS_UPLOAD, "value": request} for name, request in requests.items()}
    chosen = {name: each for name, each in examples().items() if each["route"] == route}
    return {
        name: {"summary": each["title"], "description": each["story"], "value": each["request"]}
        for name, each in chosen.items()
    }
