"""Worked examples, which the OpenAPI file and the explorer show.

Each JSON file in this folder holds a request that runs as it is. The CSV files hold made-up counts to upload.
"""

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
    """Every worked example, by the name of its file.

    Each has a `title`, a line of `story`, the `route` under /v1 that takes it, and its `request`.
    """
    json_files = [file for file in files(__package__).iterdir() if file.name.endswith(".json")]
    json_files.sort(key=str)
    return {file.name.removesuffix(".json"): json.loads(file.read_text("utf-8")) for file in json_files}


def openapi_examples(route: str) -> dict[str, Any]:
    """A route's examples, in the form that FastAPI puts in the OpenAPI file."""
    if route in _EXAMPLES_ON_A_DATASET:
        requests = _EXAMPLES_ON_A_DATASET[route]
        return {name: {"description": _NEEDS_UPLOAD, "value": request} for name, request in requests.items()}
    return {
        name: {"summary": example["title"], "description": example["story"], "value": example["request"]}
        for name, example in examples().items()
        if example["route"] == route
    }
