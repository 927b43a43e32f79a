"""Errors, as RFC 9457 describes them."""

from typing import Any

from epigas.errors import ApiError, Fault, InputError, RefusedError
from epigas.schema.base import ADDED_LATER, Result


class FieldError(Result):
    """What is wrong in one place."""

    model_config = ADDED_LATER

    pointer: str
    """A JSON pointer into the request's body; for a query or header, a slash and its name."""
    detail: str
    """What to change there."""
    details: dict[str, Any] = {}
    """Its facts as data, such as a bound, a limit, the valid choices, or the settings that its advice names."""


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
    found.errors = [
        FieldError(pointer=fault.pointer, detail=fault.detail, details=fault.details) for fault in error.errors
    ]
    return found


def as_error(found: Problem) -> ApiError:
    """The error that a client raises for a problem."""
    error_class = RefusedError if found.status == 422 else ApiError
    faults = [Fault(error.pointer, error.detail, error.details) for error in found.errors]
    return error_class(found.status, found.type, found.detail, faults)
