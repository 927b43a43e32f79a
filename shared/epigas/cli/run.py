"""Answering one request on the command line, for the commands in `cli/questions.py`.

The work is done in this process, or by a service if there is a URL. A summary goes to standard output, the progress bar
and the warnings to standard error, and the whole result to any output files.
"""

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
from epigas.errors import EpigasError, unknown_name
from epigas.schema.base import Tabular

# Both are chosen by judgement.
_MOST_SUMMARY_ROWS = 30  # of a table in the printed summary; more would not fit on one screen
_RETRIES = 3  # fewer than a Client's default, since someone is waiting to hear that the service is down


@dataclass(frozen=True)
class Outputs:
    """The files to write a result to. Each one's suffix chooses its format."""

    files: Sequence[Path]
    wide: bool = False  # whether a CSV file has a column for each series, rather than a row for each value
    title: str = ""  # of an HTML page

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse unusable output paths. Call it before the work starts, so that no result is lost."""
        for output in self.files:
            if output.suffix.lower() not in (".json", ".csv", ".html"):
                raise EpigasError(f"Cannot tell the format of {output}. End its name with .json, .csv or .html.")
            if output.is_dir() or not output.parent.is_dir():
                raise EpigasError(f"Cannot write {output}. Name a file in a folder that exists.")
            if output.exists() and any(source.exists() and output.samefile(source) for source in inputs):
                raise EpigasError(f"{output} is the input itself. Give another name.")

    def write(self, result: Tabular) -> None:
        for output in self.files:
            try:
                output.write_text(self._render(result, output.suffix.lower()), "utf-8", newline="")
            except OSError as error:
                raise EpigasError(f"Cannot write {output}: {error.strerror}.") from None

    def _render(self, result: Tabular, suffix: str) -> str:
        if suffix == ".html":
            from epigas.display.figures import page_of  # imported on use, since only a page needs it

            return page_of(result, self.title)
        if suffix == ".csv":
            return tables.to_csv(result.rows(), self.wide)
        return result.model_dump_json()


def answer(
    route: str,
    argument: Any,
    keywords: dict[str, Any],
    url: str | None,
    outputs: Outputs,
    reword: Callable[[str, Details], str] | None = None,
) -> None:
    """Answer a request, print its summary and warnings, and write its files.

    `argument` and `keywords` are passed to the route's Python function, such as `epigas.rt`. `reword` takes a warning's
    message and details, and gives the text to print.
    """
    if route not in ANALYSES:
        raise EpigasError(unknown_name("route", route, ANALYSES).detail)
    analysis = ANALYSES[route]
    # No request has these fields, but the Python function has arguments of these names, which `--set` must not reach.
    reserved = sorted(keywords.keys() & {"request", "progress"})
    if reserved:
        raise EpigasError(unknown_name("field", reserved[0], analysis.request.model_fields).detail)

    result = _call_with_progress_bar(analysis, argument, keywords, url)
    typer.echo(overview_of(result).as_text(_MOST_SUMMARY_ROWS, warnings=False))
    # Two warnings may have the same words, and these are printed once.
    details_by_message = {notice.message: notice.details for notice in getattr(result, "warnings", ())}
    for message, details in details_by_message.items():
        text = reword(message, details) if reword else message
        typer.echo(f"Warning: {text}", err=True)
    outputs.write(result)


def _call_with_progress_bar(analysis: Analysis, argument: Any, keywords: dict[str, Any], url: str | None) -> Tabular:
    """Carry out the analysis. The bar is shown only on a terminal, and is erased at the end."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True)
    with bar if console.is_terminal else nullcontext():
        label = _label_for_local_work(analysis) if console.is_terminal and not url else "Working"
        task = bar.add_task(label, total=None)
        # A client has a method of the same name for each function of `epigas.local`.
        functions = Client(url, retries=_RETRIES) if url else importlib.import_module("epigas.local")
        if isinstance(analysis, JobAnalysis):
            keywords = keywords | {"progress": lambda share: bar.update(task, total=1, completed=share)}
        result: Tabular = getattr(functions, analysis.function)(argument, **keywords)
    return result


def _label_for_local_work(analysis: Analysis) -> str:
    """The progress bar's label, which explains the wait if numba has yet to compile the numerical code."""
    from epigas.kernels.cache import uncompiled_families

    if not analysis.takes_counts_alone and uncompiled_families():
        return "Working (the first time, this compiles for a minute)"
    return "Working"
