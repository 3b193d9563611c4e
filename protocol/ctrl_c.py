"""Ctrl-C that is never lost. Python raises it wherever the program is, and drops it in a finalizer."""

import os
import signal
import sys
import threading
from contextlib import suppress

_AFTER_THE_FINALIZER = 0.01  # seconds


class CtrlC:
    """Until it is closed, Ctrl-C raises nothing and makes `fileno` readable. For the main thread only."""

    def __init__(self) -> None:
        self._readable, self._writable = os.pipe()
        for end in (self._readable, self._writable):
            os.set_blocking(end, False)
        # Written by whichever thread takes the signal; a Python handler would wait for the main one.
        self._earlier_descriptor = signal.set_wakeup_fd(self._writable, warn_on_full_buffer=False)
        self._earlier_handler = signal.signal(signal.SIGINT, lambda *_: None)

    def fileno(self) -> int:
        return self._readable

    def was_pressed(self) -> bool:
        """Since the last call."""
        with suppress(BlockingIOError):
            return signal.SIGINT in os.read(self._readable, 64)
        return False

    def close(self) -> None:
        signal.signal(signal.SIGINT, self._earlier_handler)
        signal.set_wakeup_fd(self._earlier_descriptor)
        os.close(self._readable)
        os.close(self._writable)


def repeat_when_dropped() -> None:
    """For programs that take Ctrl-C as `KeyboardInterrupt`."""
    report = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            report(dropped)
        elif not sys.is_finalizing():
            threading.Timer(_AFTER_THE_FINALIZER, os.kill, (os.getpid(), signal.SIGINT)).start()

    sys.unraisablehook = hook
