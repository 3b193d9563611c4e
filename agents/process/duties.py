"""What an agent's rules need from the world: a solver and a disk. The simulation stands in for both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from agents.process.checkpoint import Checkpoint, Snapshot
from protocol.wire.messages import Code, Finish, Request, Status
from protocol.wire.trace import TraceWriter


@dataclass(frozen=True)
class Answer:
    round: int
    wire: bytes
    snapshot: Snapshot
    problem: str | None  # for the operator's eyes only
    clear: tuple[bytes, ...] = ()  # likewise: the request and the response that were masked


@dataclass(frozen=True)
class Draft:
    """A schedule that is written, where nobody looks for one."""

    tables: Any  # where; only the store reads this
    description: str


@dataclass(frozen=True)
class Ending:
    status: Status
    code: Code
    message: str
    heard: bool = True  # False: the coordinator may still be waiting to learn of it


@dataclass(frozen=True)
class Receipt:
    """Kept with a schedule: what it is for."""

    run: bytes
    finish: bytes  # the fingerprint of the Finish; empty for a DISCO on its own
    description: str
    final: bool = False


class Worker(Protocol):
    """Solves in the background. A job overtakes those before it, whose results are never reported."""

    @property
    def busy(self) -> bool: ...

    def begin(self, errors: Mapping[str, float], snapshot: Snapshot) -> None:
        """Before any job. `errors` are the declared ones, by tie, where the terms have none."""

    def answer(self, request: Request) -> None:
        """Results in an `Answer`."""

    def conclude(self, finish: Finish) -> None:
        """Results in a `Draft`, or else an `Ending`."""

    def go_alone(self) -> None:
        """Likewise."""

    def abandon(self) -> None: ...

    def begin_anew(self, snapshot: Snapshot) -> Snapshot:
        """Forgets the run of that snapshot, and returns the snapshot that the next one starts from."""


class Store(Protocol):
    """An agent's folder."""

    trace: TraceWriter
    checkpoint: Checkpoint
    receipt: Receipt | None

    def save(self, checkpoint: Checkpoint, forced: bool = False) -> None: ...

    def hold(self, draft: Draft, receipt: Receipt) -> None:
        """As the provisional schedule, forced to disk."""

    def make_final(self) -> None:
        """Forced to disk."""

    def discard(self) -> None:
        """The provisional schedule, if there is one."""

    def begin_trace(self) -> None:
        """For another run."""
