"""The routes that say what the service offers (its models and warnings), and whether it is well.

/healthz, /readyz and /metrics are for orchestrators and monitors. The *engine version* that they report identifies the
code that decides results. Jobs run only on workers that have the same one as this API.
"""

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

# Monitors may add query parameters of their own, so these routes are not strict.
router = APIRouter(tags=["service"])
catalogue_router = APIRouter(tags=["scenarios"], route_class=StrictRoute, responses=documented(422))


@catalogue_router.get("/v1/models", summary="List the models")
async def list_models() -> Catalogue:
    """Each model's parameters, units, methods and source, with a working example."""
    return catalogue()


@catalogue_router.get("/v1/warnings", summary="List the warnings")
async def list_warnings() -> WarningCatalogue:
    """Each code that a warning may have, with its meaning, its remedy and the keys of its `details`."""
    return WARNING_CATALOGUE


@router.get(
    "/metrics", summary="Read metrics for Prometheus", response_class=PlainTextResponse, responses=documented(401, 429)
)
async def metrics(request: Request) -> Response:
    """Metrics for Prometheus. It needs a key if the service has keys."""
    service = service_of(request)
    census = None
    with suppress(StoreError):  # Without Redis, this process's own metrics are still given.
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
    workers, unserved_queues = await service.store(service.jobs.check)
    if unserved_queues:
        unmet_need = f"serves the queue {unserved_queues[0]}" if workers else "is alive"
        detail = f"No worker of engine version {engine()} {unmet_need}. Start one with `epigas worker`."
        raise ProblemError(503, "no-workers", detail, {"Retry-After": "2"})
    return Readiness(status="ok", version=VERSION, engine=engine(), workers=workers)
