"""Answering in JSON or CSV."""

from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic_core import to_json

from epigas.schema.base import LENIENT, Tabular
from epigas.tables import to_csv
from epigas_api.service import service_of

Format = Annotated[
    Literal["json", "csv"] | None,
    Query(alias="format", description="`csv` gives a tidy table, as does the header `Accept: text/csv`."),
]
CSV_TOO: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
JSON = "application/json"


def _wants_csv(request: Request, chosen: str | None) -> bool:
    if chosen is not None:
        return chosen == "csv"
    accept = request.headers.get("accept", "").lower()
    if "text/csv" not in accept:
        return False
    weights = {}
    for entry in accept.replace(" ", "").split(","):
        weight = entry.partition(";q=")[2]
        weights[entry.partition(";")[0]] = weight.ljust(5, "0") if "." in weight else f"{weight or 1}.000"
    return weights.get("text/csv", "") > weights.get(JSON, "0.000")


async def respond(
    request: Request, chosen: str | None, kind: type[Tabular], body: bytes, headers: dict[str, str] | None = None
) -> Response:
    """Send a result, which is given as JSON, in the format that was asked for."""
    headers = {"Vary": "Accept", **(headers or {})}
    if not _wants_csv(request, chosen):
        return Response(body, headers=headers, media_type=JSON)

    def convert() -> str:
        return to_csv(kind.model_validate_json(body, context=LENIENT).rows())

    table = await service_of(request).compute(len(body) * 2e-7, convert)
    return Response(table, headers=headers, media_type="text/csv")


async def respond_with(request: Request, chosen: str | None, result: Tabular) -> Response:
    return await respond(request, chosen, type(result), to_json(result))
