"""`epigas run`: one request, from a file to a summary and output files."""

import importlib
from pathlib import Path

from pydantic import BaseModel
from rich.console import Console
from rich.progress import Progress

from epigas import schema, tables
from epigas.cli.request_file import read_request
from epigas.cli.summary import summarise
from epigas.client import Client
from epigas.errors import EpigasError, unknown
from epigas.schema.base import Tabular
from epigas.schema.parsing import parse

# Each route's request, the function that answers it, and whether it is a job.
_ROUTES: dict[str, tuple[type[BaseModel], str, bool]] = {
    "solve": (schema.Scenario, "solve", False),
    "outbreak-risk": (schema.RiskRequest, "outbreak_risk", False),
    "simulations": (schema.SimulationRequest, "simulate", True),
    "communities": (schema.CommunitiesRequest, "communities", True),
    "comparisons": (schema.ComparisonRequest, "compare", True),
    "sweeps": (schema.SweepRequest, "sweep", True),
    "fits": (schema.FitRequest, "fit", True),
    "sensitivities": (schema.SensitivityRequest, "sensitivity", True),
    "likelihoods": (schema.LikelihoodRequest, "likelihood", True),
    "rt": (schema.RtRequest, "rt", False),
    "forecasts": (schema.CountForecastRequest, "forecast", True),
}


def run_file(path: Path, route: str | None, url: str | None, outputs: list[Path]) -> None:
    for output in outputs:
        _check_output(output, path)
    found, given = read_request(path)
    route = route or found
    if route not in _ROUTES:
        raise EpigasError(unknown("route", route, _ROUTES))
    kind, name, is_job = _ROUTES[route]
    request, aside = parse(kind, given), Console(stderr=True, markup=False, highlight=False)
    ask = getattr(Client(url, retries=3) if url else importlib.import_module("epigas.local"), name)
    with Progress(console=aside, transient=True, disable=not aside.is_terminal) as bar:
        task = bar.add_task("Working", total=None)
        options = {"progress": lambda share: bar.update(task, total=1, completed=share)} if is_job else {}
        result = ask(request, **options)
    Console(markup=False, highlight=False).print(summarise(result))
    for warning in result.warnings:
        aside.print(f"Warning: {warning.message}")
    for output in outputs:
        try:
            output.write_text(_render(result, output.suffix.lower()), "utf-8", newline="")
        except OSError as error:
            raise EpigasError(f"Cannot write {output}: {error.strerror}.") from None


def _check_output(output: Path, request: Path) -> None:
    """Before the work, so that none is lost."""
    if output.suffix.lower() not in (".json", ".csv", ".html"):
        raise EpigasError(f"Cannot tell the format of {output}. End its name with .json, .csv or .html.")
    if output.is_dir() or not output.parent.is_dir():
        raise EpigasError(f"Cannot write {output}. Name a file in a folder that exists.")
    if output.exists() and request.exists() and output.samefile(request):
        raise EpigasError(f"{output} is the request itself. Give another name.")


def _render(result: Tabular, suffix: str) -> str:
    if suffix == ".html":
        from epigas.cli.plot import plot_page

        return plot_page(result)
    return tables.to_csv(result.rows()) if suffix == ".csv" else result.model_dump_json()
