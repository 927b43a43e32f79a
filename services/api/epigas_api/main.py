"""`epigas api`: loading the numerical code, and running uvicorn on a socket that is already listening.

The *kernels* are the numba-compiled functions that do the numerical work. They are loaded before the first request, so
that no request waits for them.
"""

import gc
import socket
import sys
import threading
import time
from types import FrameType

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from epigas.analyses.registry import load_plans
from epigas.kernels.cache import uncompiled_families
from epigas.logs import start_logging
from epigas.schema.problem import problem
from epigas.settings import Settings
from epigas.warmup import warm, warm_for_solves
from epigas_api.app import create_app
from epigas_api.problems import PROBLEM_JSON
from epigas_api.service import Service

# These are chosen by judgement.
# The event loop waits this long for the GIL behind each busy thread. Python's usual interval is five times as long, and
# a shorter one would lose more time to switching.
_GIL_SWITCH_SECONDS = 0.001
# Requests get this long to finish at a shutdown. It is well within the time that `epigas serve` allows a child.
_SHUTDOWN_SECONDS = 3
# How often to look whether another process has finished compiling. A longer wait would only load the kernels later.
_COMPILER_POLL_SECONDS = 0.5


class _ProblemJsonProtocol(HttpToolsProtocol):
    def send_400_response(self, msg: str) -> None:
        """Answer malformed HTTP with problem+json. uvicorn's own answer is plain text, and names no cause."""
        detail = "This is not valid HTTP, or its address is longer than 65,535 bytes. Send a shorter query."
        body = problem(400, "bad-request", detail).model_dump_json()
        headers = (f"content-type: {PROBLEM_JSON}", f"content-length: {len(body)}", "connection: close")
        self.transport.write("\r\n".join(["HTTP/1.1 400 Bad Request", *headers, "", body]).encode())
        self.transport.close()


class _Server(uvicorn.Server):
    """A server that ends long waits and event streams when it is told to stop, so that they do not hold it up."""

    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._service.closing = True
        super().handle_exit(sig, frame)


def run(settings: Settings, listener: socket.socket, supervised: bool = False) -> int:
    """Serve the API until it is told to stop, and return its exit code.

    `supervised` is for `epigas serve`, where another process may still be compiling kernels. The API then starts with
    only those that /v1/solve needs, and loads the rest in the background.
    """
    start_logging(settings.log_level)
    # To *warm* kernels is to load them, or to compile them if numba's cache does not have them.
    if supervised:
        warm_for_solves()
    else:
        warm()
    load_plans()
    app = create_app(settings)
    service: Service = app.state.service
    gc.freeze()  # What was loaded lives for good, and scanning it would pause requests.
    gc.enable()  # The command line turns the collector off, for a quicker start.
    sys.setswitchinterval(_GIL_SWITCH_SECONDS)
    if supervised:
        threading.Thread(target=_load_kernels_once_compiled, args=(service,)).start()

    config = uvicorn.Config(
        app,
        http=_ProblemJsonProtocol,
        log_config=None,
        access_log=False,  # gate.py logs each request.
        server_header=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        ws="none",
    )
    _Server(config, service).run([listener])
    return 0


def _load_kernels_once_compiled(service: Service) -> None:
    while not service.closing and threading.main_thread().is_alive():
        time.sleep(_COMPILER_POLL_SECONDS)
        if not uncompiled_families():
            warm()
            return
