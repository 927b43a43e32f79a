"""For each route that can answer in CSV, a twin at the same path plus `.csv`, which answers only in CSV.

Client generators allow an operation only one type of response, and spreadsheets import from a URL that ends in .csv.
"""

import inspect
from collections.abc import Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.routing import APIRoute

from epigas_api.formats import CSV_TOO
from epigas_api.intake import StrictRoute

_Wide = Annotated[bool, Query(description="A row for each time and a column for each series, as a spreadsheet needs.")]


class _Csv(Response):
    media_type = "text/csv"


def csv_router(routers: Iterable[APIRouter]) -> APIRouter:
    twins = APIRouter(tags=["tables"], route_class=StrictRoute)
    for route in (each for router in routers for each in router.routes):
        if isinstance(route, APIRoute) and "chosen" in inspect.signature(route.endpoint).parameters:
            twins.add_api_route(
                f"{route.path}.csv",
                _twin(route),
                methods=list(route.methods or ()),
                name=f"{route.name}_csv",
                summary=f"{route.summary}, as CSV",
                description=f"The table of `{route.path}`.",
                response_class=_Csv,
                responses=route.responses | CSV_TOO,
            )
    return twins


def _twin(route: APIRoute) -> Any:
    async def endpoint(wide: bool, **given: Any) -> Any:
        chosen = "hub" if given.get("target") else "wide" if wide else "csv"
        return await route.endpoint(**given, chosen=chosen)

    own = [each for name, each in inspect.signature(route.endpoint).parameters.items() if name != "chosen"]
    wide = inspect.Parameter("wide", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Wide)
    endpoint.__signature__ = inspect.Signature([*own, wide])  # type: ignore[attr-defined]
    return endpoint
