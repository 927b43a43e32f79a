"""Running a program apart, for work that would hold the interpreter or its memory for too long."""

import subprocess
import time
from contextlib import suppress

from epigas.solvers.progress import progress_over_solves


def output_of(command: list[str], seconds: float) -> bytes:
    """Nothing if it fails or takes longer. In one of the API's threads, it is killed once its client has gone."""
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
