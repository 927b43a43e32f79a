"""The explorer page and its files. Plotly's script comes from the installed package, so no CDN is needed."""

from importlib.resources import files
from pathlib import Path
from typing import Literal

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_FOLDER = Path(__file__).parents[1] / "explorer"
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"


def add_explorer(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_FOLDER / "index.html", headers={"Content-Security-Policy": _POLICY})

    @app.get("/explorer/plotly.js", include_in_schema=False)
    def plotly() -> FileResponse:
        script = files("plotly") / "package_data" / "plotly.min.js"
        return FileResponse(str(script), headers={"Cache-Control": "max-age=86400"})

    @app.get("/explorer/samples/{name}.csv", include_in_schema=False)
    def sample(name: Literal["outbreak", "two_waves"]) -> FileResponse:
        return FileResponse(str(files("epigas.examples") / f"{name}.csv"))

    app.mount("/explorer", StaticFiles(directory=_FOLDER))
