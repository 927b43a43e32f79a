"""Serving the explorer, which is a web page for trying scenarios and datasets through this same API.

It is static files, with no build step. Plotly's script comes from the installed Python package, so no CDN is needed.
"""

from importlib.resources import files
from pathlib import Path
from typing import Literal

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_FOLDER = Path(__file__).parents[1] / "explorer"
# The page may load only from this service, and no other page may frame it. Plotly needs the inline styles and images.
_CONTENT_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)


def add_explorer(app: FastAPI) -> None:
    """Serve the page at /, and its scripts, styles and sample files under /explorer."""

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_FOLDER / "index.html", headers={"Content-Security-Policy": _CONTENT_POLICY})

    @app.get("/explorer/plotly.js", include_in_schema=False)
    def plotly() -> FileResponse:
        script = files("plotly") / "package_data" / "plotly.min.js"
        return FileResponse(str(script), headers={"Cache-Control": "max-age=86400"})

    @app.get("/explorer/samples/{name}.csv", include_in_schema=False)
    def sample(name: Literal["outbreak", "two_waves"]) -> FileResponse:
        return FileResponse(str(files("epigas.examples") / f"{name}.csv"))

    # This comes last, since it takes every path under /explorer that the routes above do not.
    app.mount("/explorer", StaticFiles(directory=_FOLDER))
