"""What every request passes through: it is admitted, given an id, counted and logged. HEAD is answered as GET."""

import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epigas.logs import log_event
from epigas_api.access import Access
from epigas_api.metrics import Metrics
from epigas_api.problems import ProblemError, problem_response
from epigas_api.proxies import public_location, split_prefix

_SAFE_ID = re.compile(rb"[\w.-]{1,64}")
_ROUTINE = ("/healthz", "/readyz", "/metrics")

_log = logging.getLogger("epigas.api")


class Gate:
    def __init__(self, app: ASGIApp, access: Access, metrics: Metrics, root_path: str) -> None:
        self._app, self._access, self._metrics, self._root_path = app, access, metrics, root_path

    async def __call__(self, given: Scope, receive: Receive, send: Send) -> None:
        if given["type"] != "http":
            await self._app(given, receive, send)
            return
        began, headers, status = time.perf_counter(), dict(given["headers"]), 500
        offered = headers.get(b"x-request-id", b"")
        request_id = offered if _SAFE_ID.fullmatch(offered) else secrets.token_hex(8).encode()
        given["epigas.request_id"] = request_id.decode()
        prefix, path = split_prefix(given["path"], self._root_path, headers)
        scope, is_head = {**given, "path": prefix + path, "root_path": prefix}, given["method"] == "HEAD"
        if is_head:
            scope["method"] = "GET"

        async def send_on(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *(
                        (name, public_location(v, prefix) if name == b"location" else v)
                        for name, v in message["headers"]
                    ),
                    (b"x-request-id", request_id),
                    (b"x-content-type-options", b"nosniff"),
                ]
                await send(message)
                if is_head:  # which also ends a stream of events
                    await send({"type": "http.response.body"})
            elif not is_head:
                await send(message)

        try:
            try:
                scope["epigas.owner"] = self._access.admit(scope, path, headers)
            except ProblemError as error:
                await problem_response(error.problem, error.headers)(scope, receive, send_on)
            else:
                await self._app(scope, receive, send_on)
        finally:
            self._record(scope, given["method"], status, time.perf_counter() - began)

    def _record(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        """Only the route's pattern is kept, never a query or a header, so no secret can reach a log."""
        route = getattr(scope.get("route"), "path", "other")
        method = method if method in ("GET", "HEAD", "POST", "DELETE") else "other"
        self._metrics.count_request(method, route, status, seconds)
        job_id = scope.get("epigas.job_id") or (scope.get("path_params", {}).get("id") if "/jobs/" in route else None)
        fields = {"request_id": scope["epigas.request_id"], "method": method, "route": route, "status": status}
        fields |= {"ms": round(seconds * 1000, 2)} | ({"job_id": job_id[:64]} if job_id else {})
        log_event(_log, "request", logging.DEBUG if route in _ROUTINE else logging.INFO, **fields)
