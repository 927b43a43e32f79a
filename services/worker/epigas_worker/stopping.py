"""Telling a process of the pool to hand its task back, though its main thread is deep in compiled code.

When a worker shuts down, Celery waits for its running tasks, and one of those may take many minutes. So the worker's
main process calls `ask_to_stop` for each process of the pool, which has called `listen_for_stop` at its start.
"""

import os
import signal
import threading

_STOP_SIGNAL = signal.SIGUSR2


def ask_to_stop(pid: int) -> None:
    os.kill(pid, _STOP_SIGNAL)


def listen_for_stop() -> threading.Event:
    """Return an event that is set when the stop signal arrives.

    A Python signal handler would not run until the compiled code returned. But the interpreter writes each signal's
    number to its wakeup pipe at once, so a thread reads that instead.
    """
    stop_requested = threading.Event()
    read_end, write_end = os.pipe()

    def wait_for_signal() -> None:
        while not stop_requested.is_set():
            signal_number = os.read(read_end, 1)[0]
            if signal_number == _STOP_SIGNAL:
                stop_requested.set()

    # Only the main thread may set up signals. Called from another, this gives an event that no signal sets.
    if threading.current_thread() is threading.main_thread():
        os.set_blocking(write_end, False)
        signal.signal(_STOP_SIGNAL, lambda *_: None)  # Only a signal that has a handler reaches the pipe.
        signal.set_wakeup_fd(write_end)
        threading.Thread(target=wait_for_signal, daemon=True).start()
    return stop_requested
