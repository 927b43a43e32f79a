"""For each route that can answer in CSV, a twin at the same path plus `.csv`, which answers only in CSV.

Client generators allow an operation only one type of response, and spreadsheets import from a URL that ends in .csv.
A twin has its route's parameters, with `wide` in place of `format`, and calls that route's own function.
"""

import inspect
from collections.abc import Awaitable, Callable, Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.routing import APIRoute

from epigas_api.formats import CSV_RESPONSES
from epigas_api.intake import StrictRoute

# A route can answer in CSV if its function has a parameter of this name.
_FORMAT_PARAMETER = "output_format"

_Wide = Annotated[bool, Query(description="A row for each time and a column for each series, as a spreadsheet needs.")]


class _CsvResponse(Response):
    media_type = "text/csv"


def csv_router(routers: Iterable[APIRouter]) -> APIRouter:
    """Make a router with the twins of these routers' routes."""
    twins = APIRouter(tags=["tables"], route_class=StrictRoute)
    for router in routers:
        for route in router.routes:
            if isinstance(route, APIRoute) and _FORMAT_PARAMETER in inspect.signature(route.endpoint).parameters:
                twins.add_api_route(
                    f"{route.path}.csv",
                    _twin_endpoint(route),
                    methods=list(route.methods or ()),
                    name=f"{route.name}_csv",
                    summary=f"{route.summary}, as CSV",
                    description=f"The table of `{route.path}`.",
                    response_class=_CsvResponse,
                    responses=route.responses | CSV_RESPONSES,
                )
    return twins


def _twin_endpoint(route: APIRoute) -> Callable[..., Awaitable[Any]]:
    async def endpoint(wide: bool, **arguments: Any) -> Any:
        if arguments.get("target"):  # Only a job's result has this parameter, which asks for a forecast hub's file.
            output_format = "hub"
        elif wide:
            output_format = "wide"
        else:
            output_format = "csv"
        return await route.endpoint(**arguments, output_format=output_format)

    # FastAPI learns a route's parameters from its function's signature.
    parameters = dict(inspect.signature(route.endpoint).parameters)
    del parameters[_FORMAT_PARAMETER]
    wide_parameter = inspect.Parameter("wide", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Wide)
    endpoint.__signature__ = inspect.Signature([*parameters.values(), wide_parameter])  # type: ignore[attr-defined]
    return endpoint
