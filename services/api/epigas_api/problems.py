"""Answering every error as application/problem+json (RFC 9457), with a detail that says what to change.

Routes raise `ProblemError`, the analyses raise `InputError` for a bad request, and the store raises Redis's errors.
app.py calls `handle_errors`, which turns all of those, and any other exception, into answers.
"""

import logging
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from epigas.errors import InputError, TooLargeError
from epigas.logs import log_event
from epigas.schema.parsing import explain
from epigas.schema.problem import Problem, invalid_request_problem, problem
from epigas.store.connection import StoreError, StoreFullError

PROBLEM_JSON = "application/problem+json"

_MEANING_OF_STATUS = {
    400: "The request is not valid HTTP, or its address is too long.",
    401: "The key is missing or wrong.",
    403: "The Host or Origin is not allowed, or the key is for metrics alone.",
    404: "There is no such thing, or it has expired.",
    409: "The job has no result.",
    413: "The request is too large, or too much is stored.",
    422: "The request is wrong; `errors` says where, and what to change.",
    429: "Too many requests or open jobs; see `Retry-After`.",
    503: "Storage is away or full; see `Retry-After`.",
}
# Redis's error for a failed write to its append-only file gives the system's reason, such as "No space left on device".
_DISK_ERROR_REASON = re.compile(r"AOF file: ([\w ]+?)(?: script|[^\w ]|$)")

_log = logging.getLogger("epigas.api")


class ProblemError(HTTPException):
    """An error for a route to raise. Its problem has the type `urn:epigas:NAME`, and `detail` says what to change."""

    def __init__(self, status: int, name: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.problem = problem(status, name, detail)


def not_found(what: str) -> ProblemError:
    return ProblemError(404, "not-found", f"There is no such {what}. Check the id; it may also have expired.")


def storage_exceeded(quota_bytes: int) -> ProblemError:
    detail = (
        f"Your jobs and datasets would take more than {quota_bytes:,} bytes (EPIGAS_MAX_STORED_BYTES). "
        "Delete some datasets, or some jobs with ?purge=true."
    )
    return ProblemError(413, "storage-exceeded", detail)


def problem_response(body: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(body.model_dump_json(), body.status, headers, PROBLEM_JSON)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Give the OpenAPI entries for the errors with these statuses, as a route's or a router's `responses`."""
    schema = {"$ref": "#/components/schemas/Problem"}
    return {
        status: {"description": _MEANING_OF_STATUS[status], "content": {PROBLEM_JSON: {"schema": schema}}}
        for status in statuses
    }


def _as_input_error(error: RequestValidationError) -> InputError:
    """Reword FastAPI's validation errors. If the body has any, those of the query and the headers are left out."""
    # Each error's `loc` is a path that starts with its source, such as "body" or "query". That is dropped.
    faults = error.errors()
    body_faults = [{**fault, "loc": fault["loc"][1:]} for fault in faults if fault["loc"][0] == "body"]
    if body_faults:
        if error.body is None:
            return InputError("", "Send a JSON object as the body.")
        return explain(body_faults, error.body)
    # The others are explained as if their parameters were the fields of a body.
    parameter_faults = [{**fault, "loc": fault["loc"][1:2]} for fault in faults]
    stand_in_body = {fault["loc"][0]: None for fault in parameter_faults}
    return explain(parameter_faults, stand_in_body)


def _explain_store_error(message: str) -> str:
    """Say why Redis cannot be used, from the message of its error."""
    if "MISCONF" in message:  # Redis's code for refusing writes because it cannot save them
        match = _DISK_ERROR_REASON.search(message)
        reason = f" ({match[1]})" if match else ""
        return f"Redis cannot write to its disk{reason}, which may be full. Free some space."
    if "read only replica" in message:
        return "The Redis server is a read-only replica. Point EPIGAS_REDIS_URL at the primary."
    return "Redis is away or cannot write."


def _framework_error_response(request: Request, error: HTTPException) -> Response:
    """Answer for an error that Starlette or FastAPI raised, such as an unknown path or a wrong method."""
    name = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
    detail = f"{error.detail}: {request.method} {request.url.path[:200]}. /docs lists the routes."
    # The header Allow of a 405 lists a route's methods, and gate.py answers HEAD wherever there is GET.
    headers = {header: value.replace("GET", "GET, HEAD") for header, value in (error.headers or {}).items()}
    return problem_response(problem(error.status_code, name, detail), headers)


async def _handle(request: Request, error: Exception) -> Response:
    """Turn any exception into its answer. The order of the cases matters, since a subclass must precede its base."""
    match error:
        case RequestValidationError():
            return problem_response(invalid_request_problem(_as_input_error(error)))
        case TooLargeError():
            return problem_response(problem(413, "too-large", error.errors[0].detail))
        case InputError():
            return problem_response(invalid_request_problem(error))
        case HTTPException(__cause__=InputError() as cause):  # FastAPI wraps what is raised while it reads a body.
            return problem_response(invalid_request_problem(cause))
        case ProblemError():
            return problem_response(error.problem, error.headers)
        case HTTPException(status_code=204):  # This is no error: it ends a stream of events that has been read.
            return Response(status_code=204)
        case HTTPException():
            return _framework_error_response(request, error)
        case ClientDisconnect():
            return problem_response(problem(400, "bad-request", "The connection closed before the answer."))
        case StoreFullError():
            detail = "Redis is out of memory. Delete jobs or datasets, or raise its maxmemory."
            return problem_response(problem(503, "storage-full", detail), {"Retry-After": "10"})
        case StoreError():
            log_event(_log, "storage is away", logging.WARNING, error=str(error))
            detail = f"{_explain_store_error(str(error))} Try again shortly; /v1/solve works without it."
            return problem_response(problem(503, "storage-away", detail), {"Retry-After": "2"})
    log_event(_log, "request crashed", logging.ERROR, request_id=request.scope.get("epigas.request_id"))
    return problem_response(problem(500, "internal-error", "epigas failed. The service's log has the details."))


def handle_errors(app: FastAPI) -> None:
    """Install the one handler for every error."""
    # Starlette raises an error again after a handler for `Exception`, so the expected kinds are named as well.
    for error_type in (RequestValidationError, InputError, HTTPException, ClientDisconnect, StoreError, Exception):
        app.add_exception_handler(error_type, _handle)
