"""A solver's blocking call in a new thread, so that it can be broken off and shares nothing with others."""

import atexit
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from agents.solving.adapters.interface import Effort

_T = TypeVar("_T")
_POLL_SECONDS = 0.05
_PATIENCE = 0.5  # seconds
_stoppable: dict[threading.Thread, Callable[[], None]] = {}  # those that are running


def in_own_thread(
    call: Callable[[], _T],
    effort: Effort,
    stop: Callable[[], None] | None = None,
    so_far: Callable[[], _T] | None = None,
) -> _T:
    """`stop` is called, again and again, once the effort is interrupted, and once on Ctrl-C.

    A call that overstays its deadline is left to end by itself, and `so_far` answers in its place.
    """
    outcome: Future[_T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            _stoppable.pop(thread, None)

    thread = threading.Thread(target=work, name="search", daemon=True)
    if stop:
        _stoppable[thread] = stop
    thread.start()
    try:
        while not wait([outcome], _POLL_SECONDS).done:
            if stop and effort.interrupted:
                stop()
            if so_far and effort.deadline is not None and time.monotonic() > effort.deadline + _PATIENCE:
                return so_far()
    except BaseException:
        if stop:
            stop()
        raise
    thread.join()
    return outcome.result()


@atexit.register
def _stop_all() -> None:
    """A solver that calls back into an interpreter that is shutting down aborts the process."""
    for thread, stop in list(_stoppable.items()):
        while thread.is_alive():
            stop()
            thread.join(_POLL_SECONDS)
