"""Telling a process of the pool to hand its task back, though its main thread is deep in a kernel."""

import os
import signal
import threading

_SIGNAL = signal.SIGUSR2


def ask_to_stop(pid: int) -> None:
    os.kill(pid, _SIGNAL)


def listen_for_stop() -> threading.Event:
    """A handler would wait for the kernel to return, but the signal's number reaches the pipe at once."""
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
