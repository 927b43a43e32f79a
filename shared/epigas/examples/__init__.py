"""Worked examples: requests that run as they are, and made-up counts. The OpenAPI file and the explorer show them."""

import json
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def examples() -> dict[str, dict[str, Any]]:
    """Each has a `title`, a line of `story`, the `route` under /v1 that takes it, and its `request`."""
    found = sorted((each for each in files(__package__).iterdir() if each.name.endswith(".json")), key=str)
    return {each.name.removesuffix(".json"): json.loads(each.read_text("utf-8")) for each in found}


def openapi_examples(route: str) -> dict[str, Any]:
    chosen = {name: each for name, each in examples().items() if each["route"] == route}
    return {
        name: {"summary": each["title"], "description": each["story"], "value": each["request"]}
        for name, each in chosen.items()
    }
