"""Telling a process of the pool to hand its task back, though its main thread is deep in a kernel."""

import os
import signal
import threading

_SIGNAL = signal.SIGUSR2


def ask_to_stop(pid: int) -> None:
    os.kill(pid, _SIGNAL)


def listen_for_stop() -> threading.Event:
    """An event that is set when the stop signal arrives.

    A Python signal handler would not run until the kernel returned. The wakeup pipe gets the signal's number at once,
    so a thread reads that instead.
    """
    asked, (reader, writer) = threading.Event(), os.pipe()

    def listen() -> None:
        while os.read(reader, 1)[0] != _SIGNAL:
            pass
        asked.set()

    if threading.current_thread() is threading.main_thread():
        os.set_blocking(writer, False)
        signal.signal(_SIGNAL, lambda *_: None)
        signal.set_wakeup_fd(writer)
        threading.Thread(target=listen, daemon=True).start()
    return asked
