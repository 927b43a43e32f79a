"""The body of an error over HTTP, which RFC 9457 calls *problem details*.

The service makes a `Problem` of an exception, to send it or to store it with a failed job. A client turns it back into
an exception with `as_error`.

A *JSON pointer* is the path to a field of the request, such as `/model/r0`.
"""

from typing import Any

from epigas.errors import ApiError, Fault, InputError, RefusedError
from epigas.schema.base import ADDED_LATER, Result


class FieldError(Result):
    """What is wrong in one place."""

    model_config = ADDED_LATER  # the errors of older stored jobs lack `details`, so it is not required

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
    """A problem whose type and title both come from a hyphenated name, such as "invalid-request"."""
    title = name.replace("-", " ").capitalize()
    return Problem(type=f"urn:epigas:{name}", title=title, status=status, detail=detail)


def invalid_request_problem(error: InputError) -> Problem:
    """The problem for a refused request, with status 422 and an entry for each wrong field."""
    refusal = problem(422, "invalid-request", str(error))
    refusal.errors = [
        FieldError(pointer=fault.pointer, detail=fault.detail, details=fault.details) for fault in error.errors
    ]
    return refusal


def as_error(failure: Problem) -> ApiError:
    """The error that a client raises for a problem."""
    error_class = RefusedError if failure.status == 422 else ApiError
    faults = [Fault(error.pointer, error.detail, error.details) for error in failure.errors]
    return error_class(failure.status, failure.type, failure.detail, faults)
