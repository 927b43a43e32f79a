"""Running a subprocess, for work that would otherwise hold the API's GIL or memory for too long.

uploads.py reads large files this way, and conversion.py turns large results into CSV.
"""

import subprocess
import time
from contextlib import suppress

from epigas.solvers.progress import progress_watching_solves

# How long a subprocess may run on after its client has gone. Chosen by judgement: less would mean more idle checks.
_POLL_SECONDS = 0.1


def output_of(command: list[str], timeout_seconds: float) -> bytes:
    """Run a command and return its standard output, or no bytes if it fails or runs out of time.

    When this runs in one of the API's thread pools, the subprocess is killed once the client disconnects.
    """
    deadline = time.monotonic() + timeout_seconds
    # This is the stop flag that threads.py gives all work in its pools, and not only ODE solves. It is None elsewhere.
    progress = progress_watching_solves()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        try:
            while time.monotonic() < deadline:
                if progress:
                    progress.check()  # This raises Interrupted once it has been stopped.
                with suppress(subprocess.TimeoutExpired):
                    output, _ = process.communicate(timeout=_POLL_SECONDS)
                    return output if process.returncode == 0 else b""
            return b""
        finally:
            process.kill()
