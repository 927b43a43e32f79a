"""The OpenAPI document, adapted so that client generators make good clients from it.

app.py serves it in place of FastAPI's own. A copy is committed in openapi/, and the tests compare the two.
"""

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


def openapi_document(app: FastAPI) -> dict[str, Any]:
    """Return the application's document, which is made on the first call."""
    if app.openapi_schema is None:
        document = get_openapi(
            title=app.title,
            version=app.version,
            description=DESCRIPTION,
            routes=app.routes,
            tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
            separate_input_output_schemas=False,  # A class keeps one name, whether it is sent or received.
        )
        for schema in document["components"]["schemas"].values():
            for name, field in schema.get("properties", {}).items():
                _adapt_field(name, field)
        bearer = {"type": "http", "scheme": "bearer", "description": "Needed only if the service has keys."}
        document["components"]["securitySchemes"] = {"key": bearer}
        document["security"] = [{}, {"key": []}]  # The empty entry makes the key optional.
        app.openapi_schema = document
    return app.openapi_schema


def _adapt_field(name: str, field: dict[str, Any]) -> None:
    """Change one field's JSON schema in place, so that it has a description and generators accept it."""
    if name == "kind":
        field.setdefault("description", "Says which kind of object this is.")
    if isinstance(field.get("default"), dict):
        # Generators refuse an object as a default, so it moves into the description.
        default = field.pop("default")
        field["description"] += f" By default, `{json.dumps(default)}`."
