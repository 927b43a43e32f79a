"""How a command ends on an error."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from epigas.errors import EpigasError


@contextmanager
def plain_errors() -> Iterator[None]:
    """Each fault gets a line of its own, and the exit status is 1."""
    try:
        yield
    except EpigasError as error:
        for place, detail in getattr(error, "errors", None) or [("", str(error))]:
            typer.echo(f"epigas: {place}: {detail}" if place else f"epigas: {detail}", err=True)
        raise typer.Exit(1) from None
