"""Answering in JSON or CSV."""

import json
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic_core import to_json

from epigas.schema.base import Tabular
from epigas_api.conversion import Warnings, convert, convert_apart
from epigas_api.service import compute

FORMATS = (
    "`csv` gives a tidy table, as does the header `Accept: text/csv`; `wide` gives a column for each series. "
    "Generated clients expect JSON here, so from those, use the same address with `.csv` at its end."
)
Format = Annotated[
    Literal["json", "csv", "wide"] | None,
    Query(alias="format", description=FORMATS),
]
CSV_TOO: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {"text/csv": {"schema": {"type": "string"}}},
        "headers": {"X-Warnings": {"description": "With CSV: any `warnings`, as JSON.", "schema": {"type": "string"}}},
    }
}
JSON = "application/json"
_MOST_HEADER_BYTES = 3000
_LARGE_RESULT = 3_000_000  # bytes; parsing more would hold up every other request


def _wants_csv(request: Request, chosen: str | None) -> bool:
    if chosen is not None:
        return chosen != "json"
    accept = request.headers.get("accept", "").lower()
    if "text/csv" not in accept:
        return False
    weights = {}
    for entry in accept.replace(" ", "").split(","):
        weight = entry.partition(";q=")[2]
        weights[entry.partition(";")[0]] = weight.ljust(5, "0") if "." in weight else f"{weight or 1}.000"
    return weights.get("text/csv", "") > weights.get(JSON, "0.000")


async def respond(
    request: Request,
    chosen: str | None,
    kind: type[Tabular],
    body: bytes,
    headers: dict[str, str] | None = None,
    hub_target: str = "",
) -> Response:
    """Send a result, which is given as JSON, in the format that was asked for."""
    headers = {"Vary": "Accept", **(headers or {})}
    if not _wants_csv(request, chosen):
        return Response(body, headers=headers, media_type=JSON)

    work = convert if len(body) < _LARGE_RESULT else convert_apart
    table, warnings = await compute(request, len(body) * 2e-7, work, kind, body, hub_target, chosen == "wide")
    return Response(table, headers=headers | _warnings_header(warnings), media_type="text/csv")


def _warnings_header(warnings: Warnings) -> dict[str, str]:
    """A table has no place for warnings. Proxies limit a header's size, so messages are cut until they fit."""
    for length in (1000, 300, 100, 0):
        cut = dict.fromkeys((code, message[:length] + "..." * (len(message) > length)) for code, message in warnings)
        text = json.dumps([{"code": code, "message": message} for code, message in cut], separators=(",", ":"))
        if len(text) <= _MOST_HEADER_BYTES:
            break
    return {"X-Warnings": text.replace("\x7f", " ")} if warnings else {}


async def respond_with(request: Request, chosen: str | None, result: Tabular) -> Response:
    return await respond(request, chosen, type(result), to_json(result))
