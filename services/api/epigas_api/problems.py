"""Every error as application/problem+json."""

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
from epigas.schema.problem import Problem, invalid, problem
from epigas.store.connection import StoreError, StoreFullError

PROBLEM_JSON = "application/problem+json"

_log = logging.getLogger("epigas.api")


class ProblemError(HTTPException):
    def __init__(self, status: int, name: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.problem = problem(status, name, detail)


def not_found(what: str) -> ProblemError:
    return ProblemError(404, "not-found", f"There is no such {what}. Check the id; it may also have expired.")


def storage_exceeded(most: int) -> ProblemError:
    detail = (
        f"Your jobs and datasets would take more than {most:,} bytes (EPIGAS_MAX_STORED_BYTES). "
        "Delete some datasets, or some jobs with ?purge=true."
    )
    return ProblemError(413, "storage-exceeded", detail)


def problem_response(found: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(found.model_dump_json(), found.status, headers, PROBLEM_JSON)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries for some errors."""
    meanings = {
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
    schema = {"$ref": "#/components/schemas/Problem"}
    return {
        status: {"description": meanings[status], "content": {PROBLEM_JSON: {"schema": schema}}} for status in statuses
    }


def _validation(error: RequestValidationError) -> InputError:
    in_body = [{**each, "loc": each["loc"][1:]} for each in error.errors() if each["loc"][0] == "body"]
    if in_body:
        return (
            explain(in_body, error.body)
            if error.body is not None
            else InputError("", "Send a JSON object as the body.")
        )
    others = [{**each, "loc": each["loc"][1:2]} for each in error.errors()]
    return explain(others, {each["loc"][0]: None for each in others})


def _why_away(message: str) -> str:
    if "MISCONF" in message:
        cause = re.search(r"AOF file: ([\w ]+?)(?: script|[^\w ]|$)", message)
        return f"Redis cannot write to its disk{f' ({cause[1]})' if cause else ''}, which may be full. Free some space."
    if "read only replica" in message:
        return "The Redis server is a read-only replica. Point EPIGAS_REDIS_URL at the primary."
    return "Redis is away or cannot write."


async def _handle(request: Request, error: Exception) -> Response:
    match error:
        case RequestValidationError():
            return problem_response(invalid(_validation(error)))
        case TooLargeError():
            return problem_response(problem(413, "too-large", error.errors[0][1]))
        case InputError() | HTTPException(__cause__=InputError()):
            cause = error if isinstance(error, InputError) else error.__cause__
            assert isinstance(cause, InputError)
            return problem_response(invalid(cause))
        case ProblemError():
            return problem_response(error.problem, error.headers)
        case HTTPException(status_code=204):
            return Response(status_code=204)
        case HTTPException():
            name = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
            detail = f"{error.detail}: {request.method} {request.url.path[:200]}. /docs lists the routes."
            headers = {key: value.replace("GET", "GET, HEAD") for key, value in (error.headers or {}).items()}  # Allow
            return problem_response(problem(error.status_code, name, detail), headers)
        case ClientDisconnect():
            return problem_response(problem(400, "bad-request", "The connection closed before the answer."))
        case StoreFullError():
            detail = "Redis is out of memory. Delete jobs or datasets, or raise its maxmemory."
            return problem_response(problem(503, "storage-full", detail), {"Retry-After": "10"})
        case StoreError():
            log_event(_log, "storage is away", logging.WARNING, error=str(error))
            detail = f"{_why_away(str(error))} Try again shortly; /v1/solve works without it."
            return problem_response(problem(503, "storage-away", detail), {"Retry-After": "2"})
    log_event(_log, "request crashed", logging.ERROR, request_id=request.scope.get("epigas.request_id"))
    return problem_response(problem(500, "internal-error", "epigas failed. The service's log has the details."))


def handle_errors(app: FastAPI) -> None:
    for kind in (RequestValidationError, InputError, HTTPException, ClientDisconnect, StoreError, Exception):
        app.add_exception_handler(kind, _handle)
