"""The OpenAPI document, shaped for client generators."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

DESCRIPTION = """\
Epidemic scenarios over HTTP. A **scenario** says what happens; a **route** asks a question of it.

Times are in days, rates are per day and counts are people. Unknown fields in a request are refused.
Later releases may add fields and enumerated values to any response. An undefined value is `null`.
Every error is `application/problem+json`.
"""
_TAGS = {
    "scenarios": "Questions about a scenario that are answered at once.",
    "jobs": "Longer work. Add `?wait=60` to get the result in the same answer.",
    "datasets": "Files of counts as they were published, and estimates from them.",
    "tables": "The same results as CSV, for spreadsheets and generated clients.",
    "service": "Health and metrics.",
}


def describe(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        document = get_openapi(
            title=app.title,
            version=app.version,
            description=DESCRIPTION,
            routes=app.routes,
            tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
            separate_input_output_schemas=False,
        )
        for schema in document["components"]["schemas"].values():
            for name, field in schema.get("properties", {}).items():
                _polish(name, field)
        bearer = {"type": "http", "scheme": "bearer", "description": "Needed only if the service has keys."}
        document["components"]["securitySchemes"] = {"key": bearer}
        document["security"] = [{}, {"key": []}]
        app.openapi_schema = document
    return app.openapi_schema


def _polish(name: str, field: dict[str, Any]) -> None:
    if name == "kind":
        field.setdefault("description", "Says which kind of object this is.")
    if isinstance(field.get("default"), dict):  # generators refuse an object as a default
        field["description"] += f" By default, `{json.dumps(field.pop('default'))}`."
