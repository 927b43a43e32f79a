"""The FastAPI application."""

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
from epigas_api.openapi import describe
from epigas_api.problems import documented, handle_errors
from epigas_api.routes import about, countries, datasets, immediate, jobs, solve, submit
from epigas_api.routes.explorer import add_explorer
from epigas_api.routes.tables import csv_router
from epigas_api.service import Service


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service = app.state.service
    background = [asyncio.create_task(each) for each in (service.changes.listen(), service.watch_store())]
    yield
    for task in background:
        task.cancel()
    await service.close()


def create_app(settings: Settings) -> FastAPI:
    app = FastAPIOffline(
        title="epigas",
        version=VERSION,
        lifespan=_lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    service = app.state.service = Service(settings)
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
    app.include_router(about.models_router, responses=documented(401, 403, 429))
    app.include_router(about.router, responses=documented(403))
    add_explorer(app)
    app.add_middleware(GZipMiddleware, minimum_size=2000, compresslevel=1)  # more gains little on numbers
    app.add_middleware(Gate, access=service.access, metrics=service.metrics, root_path=settings.root_path)
    if settings.cors_origins:
        # Outside the gate, since a preflight carries no key and a refusal must be readable too.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "Last-Event-ID", "X-Request-Id"],
            expose_headers=["Location", "Retry-After", "X-Cache", "X-Request-Id", "X-Warnings"],
        )
    handle_errors(app)
    app.openapi = lambda: describe(app)  # type: ignore[method-assign]
    return app
