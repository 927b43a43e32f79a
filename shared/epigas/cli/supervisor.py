"""Child processes that are restarted when they die, and that never outlive their parent."""

import logging
import os
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass, field

from epigas.errors import EpigasError
from epigas.logs import log_event

_STOP_SECONDS = 8
_MOST_QUICK_DEATHS = 5
# A shell that leads the children's process group. Its input closes when the parent ends in any way at all, even by
# SIGKILL, and it then kills that group.
_GUARD = "trap '' TERM; read _; kill -s CONT 0; kill -s TERM 0; sleep 2; kill -s KILL 0"

_log = logging.getLogger("epigas.serve")


@dataclass
class Child:
    name: str
    command: list[str]
    environment: dict[str, str] = field(default_factory=dict)
    descriptors: tuple[int, ...] = ()
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    quick_deaths: int = 0


class Supervisor:
    def __init__(self) -> None:
        self._children: list[Child] = []
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def spawn(self, child: Child) -> subprocess.Popen[bytes]:
        """Start a child once, without restarting it."""
        child.started = time.monotonic()
        child.process = subprocess.Popen(
            child.command,
            env=os.environ | child.environment,
            stdin=subprocess.DEVNULL,
            pass_fds=child.descriptors,
            process_group=self._guard.pid,
        )
        return child.process

    def keep(self, child: Child) -> None:
        self._children.append(child)
        self.spawn(child)

    def revive(self) -> None:
        for child in self._children:
            assert child.process is not None
            code, age = child.process.poll(), time.monotonic() - child.started
            if code is None or age < 1:
                continue
            # Being killed from outside is no sign that a child cannot start.
            child.quick_deaths = child.quick_deaths + 1 if age < 15 and code > 0 else 0
            if child.quick_deaths >= _MOST_QUICK_DEATHS:
                raise EpigasError(f"The {child.name} keeps failing as it starts. Its messages are above.")
            log_event(_log, f"restarting the {child.name}", logging.WARNING, exit_code=code)
            self.spawn(child)

    def stop(self) -> None:
        """Stop the children in the reverse of their order, so that Redis is there until the last."""
        for child in reversed(self._children):
            assert child.process is not None
            child.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(_STOP_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        self._guard.communicate()
