"""The FastAPI application: its routes, its middleware and its background tasks.

main.py serves it, and `epigas openapi` makes one only to print its OpenAPI document.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware
from fastapi_offline import FastAPIOffline

from epigas.settings import Settings
from epigas.version import VERSION
from epigas_api.gate import Gate
from epigas_api.openapi import openapi_document
from epigas_api.problems import documented, handle_errors
from epigas_api.routes import about, countries, datasets, immediate, jobs, solve, submit
from epigas_api.routes.csv_twins import csv_router
from epigas_api.routes.explorer import add_explorer
from epigas_api.service import Service

# These are chosen by judgement. A smaller answer is not worth compressing, and a higher level gains little on numbers.
_MIN_GZIP_BYTES = 2000
_GZIP_LEVEL = 1


def create_app(settings: Settings) -> FastAPI:
    """Make the application. It does not connect to Redis until it is served."""
    app = FastAPIOffline(  # This is FastAPI with the scripts of /docs served locally, and not from a CDN.
        title="epigas",
        version=VERSION,
        lifespan=_lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,  # Generated clients name their methods after these.
    )
    service = Service(settings)
    app.state.service = service
    _add_routes(app)
    _add_middleware(app, service)
    handle_errors(app)
    app.openapi = lambda: openapi_document(app)  # type: ignore[method-assign]
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service = app.state.service
    background_tasks = [asyncio.create_task(service.changes.listen()), asyncio.create_task(service.watch_store())]
    yield
    for task in background_tasks:
        task.cancel()
    await service.close()


def _add_routes(app: FastAPI) -> None:
    """Add every route, in the order in which the OpenAPI document lists them."""
    routers = [
        solve.router,
        immediate.scenario_router,
        submit.router,
        jobs.router,
        datasets.router,
        immediate.dataset_router,
        countries.router,
    ]
    for router in [*routers, csv_router(routers)]:
        app.include_router(router, responses=documented(400, 401, 403, 429))
    app.include_router(about.catalogue_router, responses=documented(401, 403, 429))
    app.include_router(about.router, responses=documented(403))
    add_explorer(app)


def _add_middleware(app: FastAPI, service: Service) -> None:
    """Add the middleware from the innermost outwards: a request meets CORS, then the gate, and then gzip.

    The *gate* (gate.py) checks each request's key and rate, and logs it.
    """
    settings = service.settings
    app.add_middleware(GZipMiddleware, minimum_size=_MIN_GZIP_BYTES, compresslevel=_GZIP_LEVEL)
    app.add_middleware(Gate, access=service.access, metrics=service.metrics, root_path=settings.root_path)
    if settings.cors_origins:
        # This is outside the gate, since a preflight carries no key, and a page must be able to read a refusal too.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "Last-Event-ID", "X-Request-Id"],
            expose_headers=["Location", "Retry-After", "X-Cache", "X-Request-Id", "X-Warnings"],
        )
