"""`epigas serve`: the whole stack as supervised processes."""

import signal
import subprocess
import sys
import threading

from epigas.cli.embedded import embedded_redis
from epigas.cli.health import answers
from epigas.cli.listener import address_of, listen
from epigas.cli.supervisor import Child, Supervisor
from epigas.errors import EpigasError
from epigas.kernels.cache import FOR_SOLVES, uncompiled_families
from epigas.logs import start_logging
from epigas.settings import Settings
from epigas.store.connection import StoreError, connect

_EPIGAS = [sys.executable, "-P", "-m", "epigas"]
_READY = """
epigas is ready at {address} (the API's reference is at {address}/docs). Try:

  curl {address}/v1/solve{key} -H 'Content-Type: application/json' \\
    -d '{{"model": {{"kind": "sir", "r0": 2.5, "infectious_period": 7}}, "population": 100000}}'

Ctrl-C stops it.
"""


def run_stack(settings: Settings) -> None:
    start_logging(settings.log_level)
    listener = listen(settings)
    address = address_of(*listener.getsockname()[:2])
    if settings.redis_url:
        server, url = None, settings.redis_address
        _check_reachable(url)
    else:
        server, url = embedded_redis(settings.data_dir)

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    supervisor = Supervisor()
    try:
        if server:
            supervisor.keep(server)
        compiler, descriptor = _start_compiler(supervisor), listener.fileno()
        environment = {"EPIGAS_REDIS_URL": url, "EPIGAS_HOST": settings.host}
        api = Child("API", [*_EPIGAS, "api", f"--fd={descriptor}"], environment, (descriptor,))
        worker = Child("worker", [*_EPIGAS, "worker", f"--workers={settings.workers}"], environment)
        ready = False
        while not stop.wait(0.1 if api.process or compiler else 0):
            lacking = _lacking(compiler)
            if not worker.process and not lacking:
                supervisor.keep(worker)
            if not api.process and set(FOR_SOLVES).isdisjoint(lacking):
                supervisor.keep(api)
                if lacking:
                    print(f"Starting to answer solves at {address}. Jobs wait for the other kernels.", flush=True)
            supervisor.revive()
            if worker.process and not ready and (ready := answers(address, "/readyz", 0.5)):
                print(
                    _READY.format(address=address, key=" -H 'Authorization: Bearer KEY'" * settings.has_keys),
                    flush=True,
                )
    finally:
        supervisor.stop()


def _check_reachable(url: str) -> None:
    try:
        connect(url).ping()
    except StoreError as error:
        raise EpigasError(f"Cannot use the Redis server at EPIGAS_REDIS_URL: {error}") from None


def _start_compiler(supervisor: Supervisor) -> subprocess.Popen[bytes] | None:
    """Compile any missing kernels in one child, so that the API and the worker do not both compile them."""
    if not uncompiled_families():
        return None
    print("Compiling the kernels. This takes about a minute, and happens only once.", flush=True)
    return supervisor.spawn(Child("compiler", [*_EPIGAS, "compile"]))


def _lacking(compiler: subprocess.Popen[bytes] | None) -> list[str]:
    """The families of kernels that are still being compiled."""
    if compiler and compiler.poll():
        raise EpigasError("The kernels could not be compiled. The messages are above.")
    return uncompiled_families() if compiler and compiler.returncode is None else []
