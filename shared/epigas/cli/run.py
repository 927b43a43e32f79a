"""Answering one request on the command line: its summary, its warnings and its output files."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import Progress

from epigas import tables
from epigas.analyses.analysis import Analysis, JobAnalysis
from epigas.analyses.registry import ANALYSES
from epigas.client import Client
from epigas.details import Details
from epigas.display.overview import overview_of
from epigas.errors import EpigasError, unknown
from epigas.schema.base import Tabular

_MOST_ROWS = 30


@dataclass(frozen=True)
class Outputs:
    files: Sequence[Path]
    wide: bool = False
    title: str = ""

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse unusable output paths. Call it before the work starts, so that no result is lost."""
        for output in self.files:
            if output.suffix.lower() not in (".json", ".csv", ".html"):
                raise EpigasError(f"Cannot tell the format of {output}. End its name with .json, .csv or .html.")
            if output.is_dir() or not output.parent.is_dir():
                raise EpigasError(f"Cannot write {output}. Name a file in a folder that exists.")
            if output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
                raise EpigasError(f"{output} is the input itself. Give another name.")

    def write(self, result: Tabular) -> None:
        for output in self.files:
            try:
                output.write_text(self._render(result, output.suffix.lower()), "utf-8", newline="")
            except OSError as error:
                raise EpigasError(f"Cannot write {output}: {error.strerror}.") from None

    def _render(self, result: Tabular, suffix: str) -> str:
        if suffix == ".html":
            from epigas.display.figures import page_of

            return page_of(result, self.title)
        return tables.to_csv(result.rows(), self.wide) if suffix == ".csv" else result.model_dump_json()


def answer(
    route: str,
    given: Any,
    fields: dict[str, Any],
    url: str | None,
    outputs: Outputs,
    reword: Callable[[str, Details], str] | None = None,
) -> None:
    """Answer a request, print its summary and write its files. `reword` takes a warning's message and details."""
    if route not in ANALYSES:
        raise EpigasError(unknown("route", route, ANALYSES).detail)
    analysis = ANALYSES[route]
    if taken := sorted(fields.keys() & {"request", "progress"}):  # the function's own arguments
        raise EpigasError(unknown("field", taken[0], analysis.request.model_fields).detail)
    aside = Console(stderr=True)
    bar = Progress(console=aside, transient=True)
    with bar if aside.is_terminal else nullcontext():
        task = bar.add_task(_first_words(analysis) if aside.is_terminal and not url else "Working", total=None)
        functions = Client(url, retries=3) if url else importlib.import_module("epigas.local")
        if isinstance(analysis, JobAnalysis):
            fields = fields | {"progress": lambda share: bar.update(task, total=1, completed=share)}
        result = getattr(functions, analysis.function)(given, **fields)
    overview = overview_of(result)
    typer.echo(overview.as_text(_MOST_ROWS, warnings=False))
    details_by_message = {notice.message: notice.details for notice in getattr(result, "warnings", ())}
    for message, details in details_by_message.items():
        typer.echo(f"Warning: {reword(message, details) if reword else message}", err=True)
    outputs.write(result)


def _first_words(analysis: Analysis) -> str:
    from epigas.kernels.cache import uncompiled_families

    compiles = not analysis.takes_counts_alone and uncompiled_families()
    return "Working (the first time, this compiles for a minute)" if compiles else "Working"
