"""Analyses of counts that are answered at once."""

from typing import Annotated

from fastapi import APIRouter, Body, Request, Response

from epigas.analyses.counts.rt import estimate_rt
from epigas.analyses.papers.critical_density import density_dataset, estimate_critical_density
from epigas.analyses.papers.rates import estimate_rates
from epigas.examples import openapi_examples
from epigas.schema.estimates import CriticalDensity, CriticalDensityRequest, Rates, RatesRequest
from epigas.schema.rt import Rt, RtRequest
from epigas_api.formats import CSV_TOO, Format, respond_with
from epigas_api.intake import StrictRoute
from epigas_api.problems import documented
from epigas_api.routes.datasets import load_tables
from epigas_api.service import compute

router = APIRouter(prefix="/v1", tags=["datasets"], route_class=StrictRoute, responses=documented(404, 413, 422, 503))

_ID = "ID"
_ABOUT = "Upload the example of POST /v1/datasets, and put its id in place of ID."
_RATES = {"dataset": _ID, "region": "North", "population": 100_000, "window": 3}
_DENSITY = {"dataset": _ID, "densities": {"North": 2.5, "South": 1.2}, "plateau": 3, "horizons": [6], "max_density": 4}


@router.post("/rt", summary="Estimate Rt from counts", response_model=Rt, responses=CSV_TOO)
async def rt(
    request: Request, body: Annotated[RtRequest, Body(openapi_examples=openapi_examples("rt"))], chosen: Format = None
) -> Response:
    """The reproduction number over time, and whether cases are growing, from counts alone."""
    datasets = {body.dataset: await load_tables(request, body.dataset)} if body.dataset else {}
    return await respond_with(request, chosen, await compute(request, 0.3, estimate_rt, body, datasets))


@router.post("/rates", summary="Estimate SIR's rates over time", response_model=Rates, responses=CSV_TOO)
async def rates(
    request: Request,
    body: Annotated[RatesRequest, Body(openapi_examples={"north": {"description": _ABOUT, "value": _RATES}})],
    chosen: Format = None,
) -> Response:
    """The transmission rate, the recovery rate and Rt over time, straight from observations."""
    tables = await load_tables(request, body.dataset)
    return await respond_with(request, chosen, await compute(request, 1, estimate_rates, body, tables))


@router.post(
    "/critical-density", summary="Estimate the critical density", response_model=CriticalDensity, responses=CSV_TOO
)
async def critical_density(
    request: Request,
    body: Annotated[CriticalDensityRequest, Body(openapi_examples={"two": {"description": _ABOUT, "value": _DENSITY}})],
    chosen: Format = None,
) -> Response:
    """The critical density, from the share of regional outbreaks that ended early."""
    tables, other = await load_tables(request, body.dataset), density_dataset(body)
    densities = [] if other is None else await load_tables(request, other)
    result = await compute(request, 1, estimate_critical_density, body, tables, densities)
    return await respond_with(request, chosen, result)
