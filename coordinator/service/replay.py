"""The negotiation is deterministic, so the coordinator's trace is also its checkpoint."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from coordinator.service.negotiation import Negotiation
from coordinator.table.interface import OwnMethod
from coordinator.table.rounds import REVISION
from coordinator.table.settings import Settings
from protocol.errors import InputError
from protocol.party_folder import RESUMABLE
from protocol.terms import COORDINATOR
from protocol.wire.codec import BadMessage, encode
from protocol.wire.identity import fingerprint
from protocol.wire.messages import (
    VERSION,
    Code,
    Declarations,
    Finish,
    Goodbye,
    Held,
    Hello,
    Request,
    Response,
    Status,
    TieError,
)
from protocol.wire.trace import OTHER_RELEASE, Direction, Event, EventKind, Header, Passage, Record


def follows_todays_rules(header: Header) -> bool:
    return (header.version, header.revision) == (VERSION, REVISION)


def settings_of(header: Header, method: OwnMethod | None = None) -> Settings:
    if header.owner != COORDINATOR:
        raise InputError(f"this is the trace of {header.owner}; only the coordinator's can be replayed")
    if not follows_todays_rules(header):
        raise InputError(OTHER_RELEASE)
    try:
        return Settings.from_json(header.settings, method)
    except (TypeError, ValueError, KeyError):
        raise InputError("the trace's header holds settings that this tieline does not know") from None


@dataclass
class Exchange:
    """What an agent must remember if neither end has lost anything. Messages are known by fingerprint."""

    request: bytes = b""  # the last one whose answer was accepted
    answer: bytes = b""
    since: dict[bytes, int] = field(
        default_factory=dict
    )  # sent after that, with their rounds; 0 for a finish

    def answered(self, response: Response, wire: bytes) -> None:
        self.request = next((sent for sent, number in self.since.items() if number == response.round), b"")
        self.answer, self.since = fingerprint(wire), {}

    def matches(self, asked: bytes, answer: bytes) -> bool:
        return asked in self.since or (answer == self.answer and asked in (b"", self.request))


class Replay:
    """What the coordinator knew after the records applied so far."""

    def __init__(self, header: Header, method: OwnMethod | None = None) -> None:
        self.header = header
        self.negotiation = Negotiation(header.terms, settings_of(header, method))
        self.lost: list[str] = []  # islanded in their absence
        self.goodbyes: dict[str, Code] = {}
        self.errors: dict[str, float] = {}  # by tie, as declared in hellos
        self._undeclared = {tie.owner for tie in header.terms.ties if not tie.error_mw}  # yet to declare
        self.declarations = None if self._undeclared else Declarations(())
        self.exchanges: dict[str, Exchange] = defaultdict(Exchange)
        # Not kept over a restart: an agent may have been told since to drop its schedule.
        self.held: dict[str, bytes] = {}
        self.decided = False  # all schedules are final
        self.is_void = False  # the ledger says that none will be
        self.cut_short: Status | None = None  # why the best agreement so far was taken
        self.wire_bytes = 0
        self.seconds = 0.0  # spent running, without the pauses before restarts
        # An interruption is kept out of the negotiation, since a restart lifts it.
        self.interruption: Event | None = None
        self._time = header.started
        self._finishes: dict[str, bytes] = {}

    @property
    def is_agreed(self) -> bool:
        """In the negotiation; the schedules may yet fail."""
        outcome = self.negotiation.outcome
        return outcome is not None and outcome.status is Status.AGREED

    @property
    def connected(self) -> list[str]:
        return [name for name in self.header.terms.operators if name not in self.negotiation.islanded]

    @property
    def failed(self) -> str | None:
        """An operator that could not make a schedule for the agreed flows."""
        islanded = self.negotiation.islanded
        return next(
            (n for n, code in self.goodbyes.items() if code is not Code.OK and n not in islanded), None
        )

    @property
    def all_hold(self) -> bool:
        return self.is_agreed and not self.interruption and self.held.keys() >= set(self.connected)

    def finish_of(self, name: str) -> bytes:
        """The fingerprint of the party's finish."""
        if name not in self._finishes:
            self._finishes[name] = fingerprint(encode(self.negotiation.finish(name)))
        return self._finishes[name]

    def apply(self, record: Record) -> bool:
        """False if something that the coordinator accepted or did would not be so now."""
        if not (isinstance(record, Event) and record.kind in (EventKind.RESTART, EventKind.REPAIR)):
            self.seconds += max(record.time - self._time, 0.0)
        self._time = record.time
        return self.happen(record) if isinstance(record, Event) else self._passage(record)

    def happen(self, event: Event) -> bool:
        match event.kind:
            case EventKind.RESTART:
                self.interruption, self.held = None, {}
                self.negotiation.hurry(False)  # there may be more time now
            case EventKind.ISLAND | EventKind.LEFT:
                if event.party is None or event.party not in self.header.terms.discos:
                    return False
                self.negotiation.island(event.party)
                self.declare(event.party)
                if event.kind is EventKind.ISLAND:
                    self.lost.append(event.party)
                else:
                    self.goodbyes[event.party] = _CODES.get(event.status, Code.SOLVER_FAILED)
                return event.party in self.negotiation.islanded
            case EventKind.ACCEPT | EventKind.STOP if self._takes_best_so_far(event):
                self.negotiation.stop(Status.TIME_LIMIT)
                self.cut_short = event.status
            case EventKind.ACCEPT:
                return False
            case EventKind.STOP if event.status in RESUMABLE:
                self.interruption = event
            case EventKind.STOP if event.status:
                self.negotiation.stop(event.status, event.party)
            case EventKind.HURRY:
                self.negotiation.hurry()
            case EventKind.DECIDE:
                self.decided = self.decided or self.all_hold
                return self.decided
        return True

    def declare(self, party: str, hello: Hello | None = None) -> None:
        """A DISCO's first figures stand. The ISO is told all at once, since its model rests on them."""
        if self.declarations:
            return
        if hello and party not in self.negotiation.islanded:
            self.errors = {error.tie: error.mw for error in hello.errors} | self.errors
        self._undeclared -= {party}
        if not self._undeclared:
            self.declarations = Declarations(tuple(TieError(*error) for error in sorted(self.errors.items())))

    def take(self, party: str, message: Response | Held | Goodbye, wire: bytes) -> bool:
        """Whether the message counts."""
        if isinstance(message, Response):
            if not self.negotiation.receive(party, message):
                return False
            self.exchanges[party].answered(message, wire)
        elif isinstance(message, Held):
            if not self.is_agreed or party not in self.connected or message.finish != self.finish_of(party):
                return False
            self.held[party] = message.finish
        elif self._is_last_word(party, message):
            self.goodbyes[party] = message.code
        return True

    def note_sent(self, party: str, message: object, wire: bytes) -> None:
        if isinstance(message, Request) or (isinstance(message, Finish) and message.status is Status.AGREED):
            self.exchanges[party].since[fingerprint(wire)] = getattr(message, "round", 0)

    def follows_its_record(self) -> bool:
        """Whether the open requests are those that were sent. They are, unless a record is spoilt."""
        for party, request in self.negotiation.pending.items():
            sent = self.exchanges[party].since
            if request.round in sent.values() and fingerprint(encode(request)) not in sent:
                return False
        return True

    def asks_the_same(self, record: Record) -> bool:
        """Before it is applied: False for a request that was sent, and would not be now."""
        if isinstance(record, Event) or record.direction is not Direction.SENT:
            return True
        if not isinstance(sent := record.message(), Request):
            return True
        due = self.negotiation.pending.get(record.party)
        return due is not None and encode(sent) == encode(due)

    def _takes_best_so_far(self, event: Event) -> bool:
        wanted = event.kind is EventKind.ACCEPT or event.status is Status.TIME_LIMIT
        return wanted and self.negotiation.outcome is None and self.negotiation.in_hand

    def _is_last_word(self, party: str, goodbye: Goodbye) -> bool:
        """A Goodbye that only answers an interruption must not outlast it, nor pass for a held schedule."""
        if party in self.negotiation.islanded or self.decided or self.is_void:
            return True
        if not self.is_agreed:
            return self.negotiation.outcome is not None
        return goodbye.code is not Code.OK or self.failed is not None

    def _passage(self, passage: Passage) -> bool:
        self.wire_bytes += passage.size
        if passage.rejected:
            return True
        with suppress(BadMessage):
            message = passage.message()
            if passage.direction is Direction.SENT:
                self.note_sent(passage.party, message, passage.wire)
            elif isinstance(message, Hello):
                self.declare(passage.party, message)
            elif isinstance(message, Response | Held | Goodbye):
                return self.take(passage.party, message, passage.wire)
            return True
        return False


_CODES: dict[Status | None, Code] = {Status.AGREED: Code.OK, Status.INFEASIBLE: Code.INFEASIBLE}


def status_of(code: Code) -> Status:
    """An islanded DISCO's own ending, from its Goodbye."""
    return next(
        (status for status, known in _CODES.items() if status and known is code), Status.SOLVER_FAILED
    )


def replay(header: Header, records: Iterable[Record], method: OwnMethod | None = None) -> Replay:
    state = Replay(header, method)
    for number, record in enumerate(records, start=1):
        if not state.apply(record):
            raise InputError(
                f"record {number} of the coordinator's trace does not follow from those before it"
            )
    return state
