"""What the service offers, and whether it is well."""

from contextlib import suppress

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from epigas.analyses.catalogue import catalogue
from epigas.schema.catalogue import Catalogue, Health, Readiness, WarningCatalogue
from epigas.store.connection import StoreError
from epigas.version import VERSION, engine
from epigas.warning_catalogue import WARNING_CATALOGUE
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented
from epigas_api.service import service_of

router = APIRouter(tags=["service"])
models_router = APIRouter(tags=["scenarios"], route_class=StrictRoute, responses=documented(422))


@models_router.get("/v1/models", summary="List the models")
async def list_models() -> Catalogue:
    """Each model's parameters, units, methods and source, with a working example."""
    return catalogue()


@models_router.get("/v1/warnings", summary="List the warnings")
async def list_warnings() -> WarningCatalogue:
    """Each code that a warning may have, with its meaning, its remedy and the keys of its `details`."""
    return WARNING_CATALOGUE


@router.get(
    "/metrics", summary="Read metrics for Prometheus", response_class=PlainTextResponse, responses=documented(401, 429)
)
async def metrics(request: Request) -> Response:
    """Metrics for Prometheus. It needs a key if the service has keys."""
    service, census = service_of(request), None
    with suppress(StoreError):
        census = await service.store(service.jobs.census)
    return PlainTextResponse(service.metrics.render(census), media_type="text/plain; version=0.0.4")


@router.get("/healthz", summary="Check that the API is alive")
async def health() -> Health:
    """Liveness: the API is answering."""
    return Health(status="ok", version=VERSION, engine=engine())


@router.get("/readyz", summary="Check that jobs can run", responses=documented(503))
async def readiness(request: Request) -> Readiness:
    """Readiness: Redis can write, and each queue has a worker of this engine version."""
    service = service_of(request)
    workers, unserved = await service.store(service.jobs.check)
    if unserved:
        state = f"serves the queue {unserved[0]}" if workers else "is alive"
        detail = f"No worker of engine version {engine()} {state}. Start one with `epigas worker`."
        raise ProblemError(503, "no-workers", detail, {"Retry-After": "2"})
    return Readiness(status="ok", version=VERSION, engine=engine(), workers=workers)
