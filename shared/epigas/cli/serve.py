"""`epigas serve`: the API, a worker and, unless EPIGAS_REDIS_URL is set, a Redis server, as supervised processes.

On a first start, the *kernels*, which are the numba functions that do the numerical work, have to be compiled. A
*family* is one folder of kernels. The API starts once the families for /v1/solve are ready, and the worker once all
are.
"""

import signal
import subprocess
import sys
import threading

from epigas.cli.embedded import embedded_redis
from epigas.cli.health import api_answers
from epigas.cli.listener import listen, local_url
from epigas.cli.supervisor import Child, Supervisor
from epigas.errors import EpigasError
from epigas.kernels.cache import FOR_SOLVES, uncompiled_families
from epigas.logs import start_logging
from epigas.settings import Settings
from epigas.store.connection import StoreError, connect

# These are chosen by judgement. Shorter times would notice a dead child sooner, but wake the supervisor more often.
_POLL_SECONDS = 0.1
_READINESS_TIMEOUT_SECONDS = 0.5

# -P keeps the working folder off the import path, where a user's file could shadow a module.
_EPIGAS = [sys.executable, "-P", "-m", "epigas"]
_READY_MESSAGE = """
epigas is ready at {address} (the API's reference is at {address}/docs). Try:

  curl {address}/v1/solve{key} -H 'Content-Type: application/json' \\
    -d '{{"model": {{"kind": "sir", "r0": 2.5, "infectious_period": 7}}, "population": 100000}}'

Ctrl-C stops it.
"""


def run_stack(settings: Settings) -> None:
    """Run the API, the worker and any private Redis server until a signal stops them."""
    start_logging(settings.log_level)
    listener = listen(settings)
    host, port = listener.getsockname()[:2]  # A port of 0 has been replaced by a free one.
    if settings.redis_url:
        redis_server = None
        redis_url = settings.redis_address
        _check_reachable(redis_url)
    else:
        redis_server, redis_url = embedded_redis(settings.data_dir)

    environment = {"EPIGAS_REDIS_URL": redis_url, "EPIGAS_HOST": settings.host}
    descriptor = listener.fileno()
    api = Child("API", [*_EPIGAS, "api", f"--fd={descriptor}"], environment, descriptors=(descriptor,))
    worker = Child("worker", [*_EPIGAS, "worker", f"--workers={settings.workers}"], environment)

    stop = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(signal_number, lambda *_: stop.set())
    supervisor = Supervisor()
    try:
        if redis_server:
            supervisor.keep_running(redis_server)
        _supervise(supervisor, api, worker, stop, local_url(host, port), settings.has_keys)
    finally:
        supervisor.stop()


def _supervise(
    supervisor: Supervisor, api: Child, worker: Child, stop: threading.Event, url: str, needs_key: bool
) -> None:
    """Start the API and the worker as soon as their kernels are compiled, and keep them running until `stop` is set."""
    compiler = _start_compiler(supervisor)
    is_ready = False
    pause_seconds = _POLL_SECONDS if compiler else 0  # With nothing to compile, the first pass need not wait.
    while not stop.wait(pause_seconds):
        pause_seconds = _POLL_SECONDS
        pending_families = _families_being_compiled(compiler)
        if worker.process is None and not pending_families:
            supervisor.keep_running(worker)
        if api.process is None and set(FOR_SOLVES).isdisjoint(pending_families):
            supervisor.keep_running(api)
            if pending_families:
                print(f"Starting to answer solves at {url}. Jobs wait for the other kernels.", flush=True)

        supervisor.restart_dead_children()

        if worker.process is not None and not is_ready:
            is_ready = api_answers(url, "/readyz", _READINESS_TIMEOUT_SECONDS)
            if is_ready:
                key_option = " -H 'Authorization: Bearer KEY'" if needs_key else ""
                print(_READY_MESSAGE.format(address=url, key=key_option), flush=True)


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


def _families_being_compiled(compiler: subprocess.Popen[bytes] | None) -> list[str]:
    """List the families of kernels that the compiler has yet to finish. Raises EpigasError if it has failed."""
    if compiler is None:
        return []
    exit_code = compiler.poll()
    if exit_code is None:
        return uncompiled_families()
    if exit_code != 0:
        raise EpigasError("The kernels could not be compiled. The messages are above.")
    return []
