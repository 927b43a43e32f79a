"""What immediate.py and submit.py share, in making a route from an analysis's record in `epigas.analyses.registry`."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from pydantic import BaseModel

from epigas.analyses.analysis import Analysis, Datasets
from epigas.examples import openapi_examples
from epigas_api.routes.datasets import load_tables


def add_analysis_route(
    router: APIRouter, analysis: Analysis, endpoint: Callable[..., Awaitable[Response]], **route_options: Any
) -> None:
    """Serve an analysis at its POST route. The endpoint's argument `body` then gets a request of that analysis."""
    # FastAPI learns the body's class from the annotation.
    endpoint.__annotations__["body"] = Annotated[
        analysis.request, Body(openapi_examples=openapi_examples(analysis.route))
    ]
    router.add_api_route(
        f"/{analysis.route}",
        endpoint,
        methods=["POST"],
        name=analysis.function,
        summary=analysis.summary,
        description=analysis.description,
        **route_options,
    )


async def load_named_datasets(
    request: Request, analysis: Analysis, body: BaseModel, stop_on_disconnect: bool = True
) -> Datasets:
    """Fetch each of the caller's datasets that a request's body names, by its id."""
    datasets = {}
    for dataset_id in analysis.datasets_named_in(body):
        datasets[dataset_id] = await load_tables(request, dataset_id, stop_on_disconnect)
    return datasets
