"""The FastAPI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from epigas.settings import Settings
from epigas.version import VERSION
from epigas_api.openapi import describe
from epigas_api.problems import handle_errors
from epigas_api.routes import about, datasets, estimates, jobs, solve, submit
from epigas_api.service import Service


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    listener = asyncio.create_task(app.state.service.changes.listen())
    yield
    listener.cancel()
    await app.state.service.close()


def create_app(settings: Settings) -> FastAPI:
    app = FastAPIOffline(
        title="epigas",
        version=VERSION,
        lifespan=_lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = Service(settings)
    for router in (
        solve.router,
        submit.router,
        jobs.router,
        datasets.router,
        estimates.router,
        about.models_router,
        about.router,
    ):
        app.include_router(router)
    handle_errors(app)
    app.openapi = lambda: describe(app)  # type: ignore[method-assign]
    return app
