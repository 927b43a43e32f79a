"""The API service: uvicorn on a socket that is already listening."""

import gc
import socket
from types import FrameType

import uvicorn

from epigas.analyses.warm import warm
from epigas.logs import start_logging
from epigas.settings import Settings
from epigas_api.app import create_app


def run(settings: Settings, listener: socket.socket) -> int:
    start_logging(settings.log_level)
    warm()
    app = create_app(settings)
    gc.freeze()  # what was loaded lives for good, and scanning it would pause requests

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.service.closing = True  # ends waits and event streams
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=3, ws="none"
    )
    Server(config).run([listener])
    return 0
