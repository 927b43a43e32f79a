"""Errors, as RFC 9457 describes them."""

from epigas.errors import InputError
from epigas.schema.base import Result


class FieldError(Result):
    """What is wrong in one place."""

    pointer: str
    """A JSON pointer into the request's body; for a query or header, a slash and its name."""
    detail: str
    """What to change there."""


class Problem(Result):
    """Why a request or a job failed."""

    type: str
    """A stable name for the kind of error, such as `urn:epigas:invalid-request`."""
    title: str
    """The kind of error, in words."""
    status: int
    """The HTTP status."""
    detail: str
    """What happened, and what to change."""
    errors: list[FieldError] = []
    """For a 422, each place that is wrong."""


def problem(status: int, name: str, detail: str) -> Problem:
    title = name.replace("-", " ").capitalize()
    return Problem(type=f"urn:epigas:{name}", title=title, status=status, detail=detail)


def invalid(error: InputError) -> Problem:
    found = problem(422, "invalid-request", str(error))
    found.errors = [FieldError(pointer=pointer, detail=detail) for pointer, detail in error.errors]
    return found
