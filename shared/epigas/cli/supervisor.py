"""Child processes that are restarted when they die, and that never outlive their parent.

`epigas serve` runs Redis, the API and the worker this way.
"""

import logging
import os
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass, field

from epigas.errors import EpigasError
from epigas.logs import log_event

# These four are chosen by judgement.
# A child gets this long to stop cleanly, and is killed if it has not. A longer time would make Ctrl-C slower.
_STOP_SECONDS = 8
# A child is not restarted sooner than this after its last start, so that a failing one does not spin.
_MIN_RESTART_SECONDS = 1
# A child that exits with an error within this time has failed to start. After so many such failures in a row, a further
# try is unlikely to help.
_START_SECONDS = 15
_MAX_FAILED_STARTS = 5

# The guard is a shell that leads the children's process group, and waits on a pipe from the parent. That pipe closes
# when the parent ends in any way at all, even by SIGKILL. The guard then wakes any stopped process of its group, asks
# them all to end, and kills those that are left after 2 s. It ignores its own TERM, and `kill … 0` signals the group.
_GUARD_SCRIPT = "trap '' TERM; read _; kill -s CONT 0; kill -s TERM 0; sleep 2; kill -s KILL 0"

_log = logging.getLogger("epigas.serve")


@dataclass
class Child:
    """How to start a child process, and the state of its latest start."""

    name: str  # for messages
    command: list[str]
    environment: dict[str, str] = field(default_factory=dict)  # added to the parent's
    descriptors: tuple[int, ...] = ()  # open files and sockets that it inherits
    process: subprocess.Popen[bytes] | None = None  # None until it is started
    started_at: float = 0.0
    failed_starts: int = 0  # in a row


class Supervisor:
    """Starts and stops children. It has no thread, so its user calls `restart_dead_children` regularly."""

    def __init__(self) -> None:
        self._children: list[Child] = []
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD_SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def spawn(self, child: Child) -> subprocess.Popen[bytes]:
        """Start a child once, without restarting it."""
        child.started_at = time.monotonic()
        child.process = subprocess.Popen(
            child.command,
            env=os.environ | child.environment,
            stdin=subprocess.DEVNULL,
            pass_fds=child.descriptors,
            process_group=self._guard.pid,
        )
        return child.process

    def keep_running(self, child: Child) -> None:
        """Start a child, and have it restarted whenever it dies."""
        self._children.append(child)
        self.spawn(child)

    def restart_dead_children(self) -> None:
        """Restart each child that has died. Raises EpigasError if one keeps failing as it starts."""
        for child in self._children:
            assert child.process is not None
            exit_code = child.process.poll()
            seconds_since_start = time.monotonic() - child.started_at
            if exit_code is None or seconds_since_start < _MIN_RESTART_SECONDS:
                continue
            # A negative code means a signal, and being killed from outside is no sign that a child cannot start.
            if exit_code > 0 and seconds_since_start < _START_SECONDS:
                child.failed_starts += 1
            else:
                child.failed_starts = 0
            if child.failed_starts >= _MAX_FAILED_STARTS:
                raise EpigasError(f"The {child.name} keeps failing as it starts. Its messages are above.")
            log_event(_log, f"restarting the {child.name}", logging.WARNING, exit_code=exit_code)
            self.spawn(child)

    def stop(self) -> None:
        """Stop the children in the reverse of the order in which they started, so that Redis outlasts its users."""
        for child in reversed(self._children):
            assert child.process is not None
            child.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(_STOP_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        self._guard.communicate()
