"""The C library keeps what a solver has freed, so a rolling run would grow with every window."""

import ctypes
import sys


def return_freed_memory() -> None:
    """Does nothing without glibc."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
