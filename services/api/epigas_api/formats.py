"""Answering in JSON or CSV, as `?format=` or the Accept header asks. Every route with a tabular result ends here.

Results are cached and stored as JSON, so that is what `respond` takes. It sends those bytes as they are, or has
conversion.py turn them into CSV.
"""

import json
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic_core import to_json

from epigas.schema.base import Tabular
from epigas_api.conversion import Warnings, convert_in_subprocess, convert_to_csv
from epigas_api.service import compute

JSON = "application/json"
FORMAT_DESCRIPTION = (
    "`csv` gives a tidy table, as does the header `Accept: text/csv`; `wide` gives a column for each series. "
    "Generated clients expect JSON here, so from those, use the same address with `.csv` at its end."
)
# A route that has this as its parameter `output_format` is also given a twin at PATH.csv, by routes/csv_twins.py.
OutputFormat = Annotated[
    Literal["json", "csv", "wide"] | None,
    Query(alias="format", description=FORMAT_DESCRIPTION),
]
# The OpenAPI entry that says that a route can answer in CSV too.
CSV_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {"text/csv": {"schema": {"type": "string"}}},
        "headers": {"X-Warnings": {"description": "With CSV: any `warnings`, as JSON.", "schema": {"type": "string"}}},
    }
}

# These are chosen by judgement.
# Proxies limit the size of an answer's headers, often to 4 KiB in all.
_MAX_WARNINGS_HEADER_BYTES = 3000
# The warnings' messages are cut to each of these lengths in turn, until the header fits.
_MESSAGE_LENGTHS = (1000, 300, 100, 0)
# Parsing a larger result would hold the GIL, and so every other request, for too long. Another process converts it.
_LARGE_RESULT_BYTES = 3_000_000
# A rough cost, which only chooses the thread pool.
_CONVERSION_SECONDS_PER_BYTE = 2e-7


async def respond(
    request: Request,
    output_format: str | None,
    result_type: type[Tabular],
    result_json: bytes,
    headers: dict[str, str] | None = None,
    hub_target: str = "",
) -> Response:
    """Send a result, which is given as JSON, in the format that was asked for.

    With a `hub_target`, which is a forecast hub's name for what is counted, such as "wk inc flu hosp", a forecast's CSV
    takes the form that hubs collect.
    """
    headers = {"Vary": "Accept", **(headers or {})}
    if not _wants_csv(request, output_format):
        return Response(result_json, headers=headers, media_type=JSON)

    converter = convert_to_csv if len(result_json) < _LARGE_RESULT_BYTES else convert_in_subprocess
    seconds = len(result_json) * _CONVERSION_SECONDS_PER_BYTE
    is_wide = output_format == "wide"
    csv, warnings = await compute(request, seconds, converter, result_type, result_json, hub_target, is_wide)
    return Response(csv, headers=headers | _warnings_header(warnings), media_type="text/csv")


async def respond_with(request: Request, output_format: str | None, result: Tabular) -> Response:
    """Do as `respond` does, for a result that is still an object."""
    return await respond(request, output_format, type(result), to_json(result))


def _wants_csv(request: Request, output_format: str | None) -> bool:
    """Say whether to answer in CSV. `?format=` decides, or else the Accept header, where a tie goes to JSON."""
    if output_format is not None:
        return output_format != "json"
    accept = request.headers.get("accept", "").lower()
    if "text/csv" not in accept:
        return False
    qualities = {}
    for entry in accept.replace(" ", "").split(","):
        media_type = entry.partition(";")[0]
        quality = entry.partition(";q=")[2] or "1"
        # A *quality* is the client's preference, as in "text/csv;q=0.5". Each is padded to the form 0.000 and compared
        # as text, so that a malformed one cannot raise an error.
        qualities[media_type] = quality.ljust(5, "0") if "." in quality else f"{quality}.000"
    return qualities.get("text/csv", "") > qualities.get(JSON, "0.000")


def _warnings_header(warnings: Warnings) -> dict[str, str]:
    """Put a result's warnings in the header X-Warnings, since CSV has no place for them."""
    if not warnings:
        return {}
    for max_length in _MESSAGE_LENGTHS:
        shortened = [(code, _shorten(message, max_length)) for code, message in warnings]
        distinct = dict.fromkeys(shortened)
        text = json.dumps([{"code": code, "message": message} for code, message in distinct], separators=(",", ":"))
        if len(text) <= _MAX_WARNINGS_HEADER_BYTES:
            break
    return {"X-Warnings": text.replace("\x7f", " ")}  # A header may not hold the control character DEL.


def _shorten(message: str, max_length: int) -> str:
    if len(message) <= max_length:
        return message
    return f"{message[:max_length]}..."
