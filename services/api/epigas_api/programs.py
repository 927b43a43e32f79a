"""Running a subprocess, for work that would otherwise hold the API's GIL or memory for too long.

uploads.py reads large files this way, and conversion.py turns large results into CSV.
"""

import subprocess
import time
from contextlib import suppress

from epigas.solvers.progress import progress_watching_solves

_POLL_SECONDS = 0.1  # Judged: how long a subprocess may run on after its client has gone.


def output_of(command: list[str], timeout_seconds: float) -> bytes:
    """Run a command and return its standard output, or no bytes if it fails or runs out of time.

    When this runs in one of the API's thread pools, the subprocess is killed once the client disconnects.
    """
    deadline = time.monotonic() + timeout_seconds
    progress = progress_watching_solves()  # threads.py sets this, and stops it when the client disconnects.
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
