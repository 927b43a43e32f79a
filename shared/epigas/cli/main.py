"""The `epigas` command, as a Typer app. The docstring of each command is its text in --help.

Each command imports what it needs only when it runs, so that the others start quickly. The API and the worker are
packages that build on this one, so they are imported by name. `plain_errors` prints an expected error as a message,
without a traceback.
"""

import gc
import importlib
import json
import os
import socket
from pathlib import Path
from types import ModuleType
from typing import Annotated, Literal

import typer

from epigas.cli import questions
from epigas.cli.failing import plain_errors
from epigas.cli.listener import listen, local_url
from epigas.errors import EpigasError
from epigas.settings import Settings, read_settings
from epigas.version import VERSION

# This is chosen by judgement. A shorter wait could take a busy API for a dead one, and a longer one delays the alarm.
_HEALTH_TIMEOUT_SECONDS = 5

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The port to listen on; 0 picks a free one.", show_default="8000")]
Workers = Annotated[int | None, typer.Option(help="Worker processes.", show_default="one for each core")]
DataDir = Annotated[
    Path | None, typer.Option(help="Where jobs and datasets are kept.", show_default="~/.local/share/epigas")
]


def _settings(**options: object) -> Settings:
    """Read the settings, and set up the environment before NumPy is imported."""
    # Each process works on one core, and threads inside the linear algebra would only compete for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return read_settings(**options)


def _import_service(package: str) -> ModuleType:
    """Import a service with the garbage collector off, which is quicker. The service turns it on again itself."""
    gc.disable()
    return importlib.import_module(f"{package}.main")


def _show_version(flag_is_set: bool) -> None:
    if flag_is_set:
        typer.echo(VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Epidemic scenarios, Rt and forecasts: from files, or over HTTP."""


@app.command()
def serve(host: Host = None, port: Port = None, workers: Workers = None, data_dir: DataDir = None) -> None:
    """Run the API, the workers and, unless EPIGAS_REDIS_URL is set, a private Redis server."""
    from epigas.cli.serve import run_stack

    with plain_errors():
        run_stack(_settings(host=host, port=port, workers=workers, data_dir=data_dir))


# These commands answer a question from a file, and need no service.
for command in (questions.run, questions.forecast, questions.rt):
    app.command()(command)


@app.command()
def api(host: Host = None, port: Port = None, fd: Annotated[int | None, typer.Option(hidden=True)] = None) -> None:
    """Run the API alone, against the Redis server at EPIGAS_REDIS_URL."""
    with plain_errors():
        settings = _settings(host=host, port=port)
        # `epigas serve` opens the socket itself, and passes its descriptor as --fd.
        listener = listen(settings) if fd is None else socket.socket(fileno=fd)
        exit_code = _import_service("epigas_api").run(settings, listener, supervised=fd is not None)
        raise typer.Exit(exit_code)


@app.command()
def worker(workers: Workers = None) -> None:
    """Run workers alone, against the Redis server at EPIGAS_REDIS_URL."""
    with plain_errors():
        settings = _settings(workers=workers)
        exit_code = _import_service("epigas_worker").run(settings)
        raise typer.Exit(exit_code)


@app.command()
def health(service: Annotated[Literal["api", "worker"], typer.Argument(help="The service to check.")]) -> None:
    """Exit with 0 if that service is alive on this machine. For a container's health check."""
    from epigas.cli.health import api_answers, worker_is_alive

    with plain_errors():
        settings = _settings()
        if service == "api":
            is_alive = api_answers(local_url(settings.host, settings.port), "/healthz", _HEALTH_TIMEOUT_SECONDS)
        else:
            is_alive = worker_is_alive(settings)
        if not is_alive:
            raise EpigasError(f"The {service} is not answering.")


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="The file to write.")], data_dir: DataDir = None) -> None:
    """Save the jobs and datasets of a running service: those at EPIGAS_REDIS_URL, or of `epigas serve`."""
    from epigas.cli.backups import save

    with plain_errors():
        typer.echo(save(_settings(data_dir=data_dir), file))


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file from `backup`.")], data_dir: DataDir = None) -> None:
    """Add a backup's jobs and datasets to a running service. Those that it has already are left as they are."""
    from epigas.cli.backups import load

    with plain_errors():
        typer.echo(load(_settings(data_dir=data_dir), file))


# The kernels are the numba functions that do the numerical work.
@app.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that the next start is quick."""
    from epigas.cli.compiling import compile_families

    with plain_errors():
        compile_families()


@app.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    default_settings = Settings.model_construct()  # This does not read the environment.
    api_app = importlib.import_module("epigas_api.app").create_app(default_settings)
    document = api_app.openapi()
    typer.echo(json.dumps(document, indent=1, ensure_ascii=False))
