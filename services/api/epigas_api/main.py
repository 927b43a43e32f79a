"""The API service: uvicorn on a socket that is already listening."""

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


class _Protocol(HttpToolsProtocol):
    def send_400_response(self, msg: str) -> None:
        """Answer malformed HTTP with problem+json. uvicorn's own answer is plain text, and names no cause."""
        detail = "This is not valid HTTP, or its address is longer than 65,535 bytes. Send a shorter query."
        body = problem(400, "bad-request", detail).model_dump_json()
        headers = (f"content-type: {PROBLEM_JSON}", f"content-length: {len(body)}", "connection: close")
        self.transport.write("\r\n".join(["HTTP/1.1 400 Bad Request", *headers, "", body]).encode())
        self.transport.close()


def run(settings: Settings, listener: socket.socket, supervised: bool = False) -> int:
    """If `supervised`, another process compiles the kernels, and solves are answered before the rest are loaded."""
    start_logging(settings.log_level)
    (warm_for_solves if supervised else warm)()
    load_plans()
    app = create_app(settings)
    gc.freeze()  # what was loaded lives for good, and scanning it would pause requests
    gc.enable()
    sys.setswitchinterval(0.001)  # the event loop waits this long for each busy thread

    def load_the_rest() -> None:
        while not app.state.service.closing and threading.main_thread().is_alive():
            time.sleep(0.5)
            if not uncompiled_families():
                return warm()
        return None

    if supervised:
        threading.Thread(target=load_the_rest).start()

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.service.closing = True  # ends waits and event streams
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app,
        http=_Protocol,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=3,
        ws="none",
    )
    Server(config).run([listener])
    return 0
