"""The states of a party's connection, as the coordinator sees it, and every message that may change one.

The end is a two-phase commit. The run moves parties on too: from NEGOTIATING to PREPARING at an agreement,
from PREPARED to COMMITTING at the decision, and from any of those three to ABORTING or SUSPENDED if it fails
or is stopped. A state is read from the journal and never stored, so a restart finds every party where it was.
"""

from enum import Enum, auto

from protocol.wire.messages import Code, Goodbye, Held, Response
from protocol.wire.trace import Rejection


class State(Enum):
    NEGOTIATING = auto()  # is sent its open request
    PREPARING = auto()  # is sent the agreed flows
    PREPARED = auto()  # holds its schedule
    COMMITTING = auto()  # is sent the decision
    ABORTING = auto()  # is told that the run has failed
    SUSPENDED = auto()  # is told that the run has stopped until a restart
    ISLANDED = auto()  # schedules itself, and is told so if it may not know
    CLOSED = auto()


class Signal(Enum):
    """What a party that has been welcomed can say, heartbeats aside."""

    RESPONSE = auto()
    HELD = auto()
    DONE = auto()  # a goodbye
    FAILED = auto()  # a goodbye for want of a schedule
    LEFT = auto()  # a goodbye to schedule itself

    @classmethod
    def of(cls, message: Response | Held | Goodbye) -> "Signal":
        if isinstance(message, Goodbye):
            return {Code.OK: cls.DONE, Code.ISLANDED: cls.LEFT}.get(message.code, cls.FAILED)
        return cls.HELD if isinstance(message, Held) else cls.RESPONSE


TRANSITIONS: dict[tuple[State, Signal], State | Rejection] = {
    (State.NEGOTIATING, Signal.RESPONSE): State.NEGOTIATING,
    (State.PREPARING, Signal.HELD): State.PREPARED,
    (State.PREPARING, Signal.FAILED): State.CLOSED,
    (State.PREPARED, Signal.FAILED): State.CLOSED,
    (State.COMMITTING, Signal.DONE): State.CLOSED,
    (State.COMMITTING, Signal.FAILED): State.CLOSED,
    (State.ABORTING, Signal.DONE): State.CLOSED,
    (State.ABORTING, Signal.FAILED): State.CLOSED,
    (State.SUSPENDED, Signal.DONE): State.SUSPENDED,  # a restart needs it back
    (State.SUSPENDED, Signal.FAILED): Rejection.STALE,  # no verdict can be passed now, so it must come again
    (State.ISLANDED, Signal.DONE): State.CLOSED,
    (State.ISLANDED, Signal.FAILED): State.CLOSED,
    (State.ISLANDED, Signal.LEFT): State.CLOSED,
    (State.CLOSED, Signal.DONE): State.CLOSED,  # the echo was lost
    (State.CLOSED, Signal.FAILED): State.CLOSED,
    (State.CLOSED, Signal.LEFT): State.CLOSED,
}


def transition(state: State, signal: Signal) -> State | Rejection:
    """Outside the table, an answer is taken to be late, and a goodbye to be early."""
    is_answer = signal in (Signal.RESPONSE, Signal.HELD)
    return TRANSITIONS.get((state, signal), Rejection.STALE if is_answer else Rejection.UNEXPECTED)
