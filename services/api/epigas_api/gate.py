"""What every request passes through: it is admitted, given an id, counted and logged."""

import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epigas.logs import log_event
from epigas_api.access import Access
from epigas_api.metrics import Metrics
from epigas_api.problems import ProblemError, problem_response

_SAFE_ID = re.compile(rb"[\w.-]{1,64}")
_ROUTINE = ("/healthz", "/readyz", "/metrics")

_log = logging.getLogger("epigas.api")


class Gate:
    def __init__(self, app: ASGIApp, access: Access, metrics: Metrics) -> None:
        self._app, self._access, self._metrics = app, access, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 500
        given = headers.get(b"x-request-id", b"")
        request_id = given if _SAFE_ID.fullmatch(given) else secrets.token_hex(8).encode()
        scope["epigas.request_id"] = request_id.decode()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            try:
                scope["epigas.owner"] = self._access.admit(scope, headers)
            except ProblemError as error:
                await problem_response(error.problem, error.headers)(scope, receive, send_with_id)
            else:
                await self._app(scope, receive, send_with_id)
        finally:
            self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """Only the route's pattern is kept, never a query or a header, so no secret can reach a log."""
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in ("GET", "POST", "DELETE") else "other"
        self._metrics.count_request(method, route, status, seconds)
        job_id = scope.get("epigas.job_id") or (scope.get("path_params", {}).get("id") if "/jobs/" in route else None)
        fields = {"request_id": scope["epigas.request_id"], "method": method, "route": route, "status": status}
        fields |= {"ms": round(seconds * 1000, 2)} | ({"job_id": job_id[:64]} if job_id else {})
        log_event(_log, "request", logging.DEBUG if route in _ROUTINE else logging.INFO, **fields)
