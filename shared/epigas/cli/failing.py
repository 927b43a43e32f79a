"""How a command ends on an error that the user can mend: with a plain message, and no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from epigas.errors import EpigasError


@contextmanager
def plain_errors() -> Iterator[None]:
    """Print any EpigasError raised inside to standard error, and exit with status 1.

    An error about a request may list several faults. Each gets its own line, after the JSON pointer to its field,
    such as `/model/r0`.
    """
    try:
        yield
    except EpigasError as error:
        faults = getattr(error, "errors", None) or [("", str(error))]
        for pointer, detail in faults:
            line = f"{pointer}: {detail}" if pointer else detail
            typer.echo(f"epigas: {line}", err=True)
        raise typer.Exit(1) from None
