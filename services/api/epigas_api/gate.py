"""The ASGI middleware that every request passes through: it is given an id, admitted or refused, counted and logged.

It also answers HEAD as GET without the body, and allows for a proxy's path prefix. It leaves `epigas.request_id` and
`epigas.owner` in the scope for the routes. A route that starts a job leaves `epigas.job_id` there for the log. The
*scope* is ASGI's dict of facts about a request, and the *owner* is the holder of its API key (access.py).
"""

import logging
import re
import secrets
import time
from collections.abc import Iterable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epigas.logs import log_event
from epigas_api.access import Access
from epigas_api.metrics import Metrics
from epigas_api.problems import ProblemError, problem_response
from epigas_api.proxies import public_location, split_prefix

# An id that a client chose is written to the log, so its length is bounded.
_MAX_ID_LENGTH = 64
_SAFE_REQUEST_ID = re.compile(rb"[\w.-]{1,%d}" % _MAX_ID_LENGTH)
# Monitors call these all day, so they are logged only at the debug level.
_MONITORING_ROUTES = ("/healthz", "/readyz", "/metrics")
# Any other method is counted as "other", so that clients cannot multiply the metrics' labels.
_KNOWN_METHODS = ("GET", "HEAD", "POST", "DELETE")

_log = logging.getLogger("epigas.api")


class Gate:
    """The middleware. `root_path` is the setting EPIGAS_ROOT_PATH, which may be empty."""

    def __init__(self, app: ASGIApp, access: Access, metrics: Metrics, root_path: str) -> None:
        self._app = app
        self._access = access
        self._metrics = metrics
        self._root_path = root_path

    async def __call__(self, outer_scope: Scope, receive: Receive, send: Send) -> None:
        if outer_scope["type"] != "http":
            await self._app(outer_scope, receive, send)
            return
        started = time.perf_counter()
        headers = dict(outer_scope["headers"])
        request_id = _request_id(headers)
        # The handler of uncaught errors lies outside this middleware, and sees only the outer scope.
        outer_scope["epigas.request_id"] = request_id.decode()

        prefix, path = split_prefix(outer_scope["path"], self._root_path, headers)
        # The application gets a copy, since the server must still see a HEAD as a HEAD.
        scope = {**outer_scope, "path": prefix + path, "root_path": prefix}
        is_head = outer_scope["method"] == "HEAD"
        if is_head:
            scope["method"] = "GET"

        status = 500  # This stands if the application raises an error before it answers.

        async def send_amended(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = _response_headers(message["headers"], prefix, request_id)
                await send(message)
                if is_head:  # Ending the answer here also ends a stream of events.
                    await send({"type": "http.response.body"})
            elif not is_head:
                await send(message)

        try:
            scope["epigas.owner"] = self._access.admit(scope, path, headers)
        except ProblemError as error:
            refusal = problem_response(error.problem, error.headers)
            await refusal(scope, receive, send_amended)
        else:
            await self._app(scope, receive, send_amended)
        finally:
            self._count_and_log(scope, outer_scope["method"], status, time.perf_counter() - started)

    def _count_and_log(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        """Record a request by its route's pattern, and never a query or a header, so no secret can reach a log."""
        route = getattr(scope.get("route"), "path", "other")
        if method not in _KNOWN_METHODS:
            method = "other"
        self._metrics.count_request(method, route, status, seconds)

        fields = {
            "request_id": scope["epigas.request_id"],
            "method": method,
            "route": route,
            "status": status,
            "ms": round(seconds * 1000, 2),
        }
        job_id = scope.get("epigas.job_id")
        if not job_id and "/jobs/" in route:
            job_id = scope.get("path_params", {}).get("id")
        if job_id:
            fields["job_id"] = job_id[:_MAX_ID_LENGTH]
        level = logging.DEBUG if route in _MONITORING_ROUTES else logging.INFO
        log_event(_log, "request", level, **fields)


def _request_id(headers: dict[bytes, bytes]) -> bytes:
    """Return the client's own X-Request-Id if it is safe to log, and otherwise a new one."""
    offered = headers.get(b"x-request-id", b"")
    if _SAFE_REQUEST_ID.fullmatch(offered):
        return offered
    return secrets.token_hex(8).encode()


def _response_headers(
    headers: Iterable[tuple[bytes, bytes]], prefix: str, request_id: bytes
) -> list[tuple[bytes, bytes]]:
    """Make any Location one that the client can follow, and add the headers that every answer has."""
    amended = []
    for name, value in headers:
        if name == b"location":
            value = public_location(value, prefix)
        amended.append((name, value))
    amended.append((b"x-request-id", request_id))
    amended.append((b"x-content-type-options", b"nosniff"))
    return amended
