"""Running a subprocess, for work that would otherwise hold the API's GIL or memory for too long."""

import subprocess
import time
from contextlib import suppress

from epigas.solvers.progress import progress_over_solves


def output_of(command: list[str], seconds: float) -> bytes:
    """The command's standard output, or no bytes if it fails or takes longer than `seconds`.

    When this runs in one of the API's threads, the process is killed once the client disconnects.
    """
    deadline, progress = time.monotonic() + seconds, progress_over_solves()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        try:
            while time.monotonic() < deadline:
                if progress:
                    progress.check()
                with suppress(subprocess.TimeoutExpired):
                    output = process.communicate(timeout=0.1)[0]
                    return b"" if process.returncode else output
            return b""
        finally:
            process.kill()
