"""The coordinator's memory, and the rules by which a run is resumed from it or begun anew. No I/O."""

import logging
import time
from dataclasses import replace
from typing import Protocol

from coordinator.service.ledger import Ledger, Ruling
from coordinator.service.replay import Replay, status_of
from coordinator.table.interface import OwnMethod
from coordinator.table.outcome import Outcome
from protocol.wire.identity import new_run
from protocol.wire.messages import Code, Status
from protocol.wire.trace import Event, EventKind, Header, TraceWriter

log = logging.getLogger("coordinator")


class Disk(Protocol):
    """The coordinator's folder."""

    def read_ledger(self) -> Ledger | None:
        """None if it is missing or damaged."""

    def write_ledger(self, ledger: Ledger) -> None:
        """Forced to disk."""

    def resume_trace(self, method: OwnMethod | None) -> tuple[Replay, TraceWriter] | None:
        """After a restart has been noted in it. None if it is missing, or too damaged to go on from."""

    def begin_trace(self, header: Header) -> TraceWriter:
        """An earlier one is kept aside."""


class Journal:
    """`wanted` is the header for a new run, but for the run's id."""

    def __init__(self, disk: Disk, wanted: Header, method: OwnMethod | None = None) -> None:
        self._disk, self._wanted, self._method = disk, wanted, method
        ledger, resumed = disk.read_ledger(), disk.resume_trace(method)
        if resumed and (ledger is None or ledger.run == resumed[0].header.run):
            self.state, self.trace = resumed
            self.ledger = ledger or Ledger(self.state.header.run, whole=False)
            log.info("resuming in round %d", self.state.negotiation.round)
            self._catch_up()
            return
        if resumed:
            resumed[1].close()
        if ledger and ledger.verdict:
            self._begin(ledger)
        else:
            if ledger:
                log.warning("the coordinator has lost its state, so the negotiation starts anew")
            self.ledger = ledger or Ledger(b"")
            self.start_anew()

    def start_anew(self) -> None:
        """Under a new id, so that every agent forgets the run. Islanded DISCOs stay so."""
        assert not self.ledger.verdict
        self.write(run=new_run(self.ledger.run if self.ledger.whole else b""), whole=True)
        self._begin(self.ledger)

    def write(self, **changes: object) -> None:
        ledger = replace(self.ledger, **changes)  # type: ignore[arg-type]
        self._disk.write_ledger(ledger)
        self.ledger = ledger

    def pass_verdict(self, outcome: Outcome) -> None:
        state = self.state
        if outcome.status is Status.AGREED and not state.decided:
            self.note(EventKind.DECIDE)
        finishes = {name: state.finish_of(name) for name in state.connected} if state.is_agreed else {}
        self.trace.force()
        self.write(verdict=Ruling.on(outcome, finishes))
        state.is_void = not state.decided

    def note(self, kind: EventKind, party: str | None = None, status: Status | None = None) -> None:
        self.trace.event(kind, party, status)
        self.state.happen(Event(0.0, kind, party, status))

    def _begin(self, ledger: Ledger) -> None:
        header = replace(self._wanted, run=ledger.run, started=time.time())
        self.ledger, self.state = ledger, Replay(header, self._method)
        self.trace = self._disk.begin_trace(header)
        self._catch_up()

    def _catch_up(self) -> None:
        """With what the ledger knows and the trace does not."""
        state, verdict = self.state, self.ledger.verdict
        for name in self.ledger.lost:
            if name not in state.lost and (
                name in state.negotiation.islanded or not state.negotiation.outcome
            ):
                self.note(EventKind.ISLAND, name)
        for name, code in self.ledger.left.items():
            if name not in state.goodbyes:
                self.note(EventKind.LEFT, name, status_of(Code(code)))
        if verdict:
            state.decided, state.is_void = verdict.is_agreed, not verdict.is_agreed
            state.goodbyes |= {name: Code(code) for name, code in self.ledger.told.items()}
