"""What the service offers, and whether it is well."""

from fastapi import APIRouter, Request

from epigas.analyses.catalogue import catalogue
from epigas.schema.catalogue import Catalogue, Health, Readiness
from epigas.version import VERSION, engine
from epigas_api.intake import StrictRoute
from epigas_api.problems import ProblemError, documented
from epigas_api.service import service_of

router = APIRouter(tags=["service"])
models_router = APIRouter(tags=["scenarios"], route_class=StrictRoute, responses=documented(422))


@models_router.get("/v1/models")
async def list_models() -> Catalogue:
    """Each model's parameters, units, methods and source, with a working example."""
    return catalogue()


@router.get("/healthz")
async def health() -> Health:
    """Liveness: the API is answering."""
    return Health(status="ok", version=VERSION, engine=engine())


@router.get("/readyz", responses=documented(503))
async def readiness(request: Request) -> Readiness:
    """Readiness: Redis and at least one worker of this engine version are answering."""
    service = service_of(request)
    workers = (await service.store(service.jobs.census)).workers
    if not workers:
        detail = f"No worker of engine version {engine()} is alive. Start one with `epigas worker`."
        raise ProblemError(503, "no-workers", detail, {"Retry-After": "2"})
    return Readiness(status="ok", version=VERSION, engine=engine(), workers=workers)
