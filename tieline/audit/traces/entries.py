"""A trace's records, decoded and placed: who sent what to whom, in which round and stage."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from protocol.errors import InputError
from protocol.phrases import some
from protocol.terms import COORDINATOR, Array
from protocol.wire.codec import MAX_MESSAGE_BYTES, BadMessage, type_name
from protocol.wire.messages import Finish, Message, Request, Response, Stage, Task
from protocol.wire.trace import TRACE_FILE, Direction, Event, Header, Passage, Record, TraceReader

EVENT = "event"
MALFORMED = "malformed"


@dataclass(slots=True)
class Entry:
    """A response takes its stage, task and ties from the request that it answers."""

    number: int  # of the record, from 1
    seconds: float  # since the trace began
    record: Record
    type: str  # a message type, EVENT or MALFORMED
    party: str = ""  # the agent at one end
    from_agent: bool = False
    message: Message | None = None
    fault: str = ""  # why the bytes are outside the schema
    round: int | None = None
    stage: Stage | None = None
    task: Task | None = None
    ties: tuple[str, ...] = ()
    request: Request | None = None  # itself, or the one that it answers
    first_step: int = 0  # where its arrays begin in the horizon
    unmasked: bool = False  # its numbers are from a DISCO's own record, and did not pass so
    total: Array | None = None  # of all DISCOs' flows by step, which is what a masked response showed

    @property
    def sender(self) -> str:
        return "" if self.type == EVENT else self.party if self.from_agent else COORDINATOR

    @property
    def receiver(self) -> str:
        return "" if self.type == EVENT else COORDINATOR if self.from_agent else self.party

    @property
    def wire(self) -> bytes:
        return self.record.wire if isinstance(self.record, Passage) else b""

    @property
    def size(self) -> int:
        return self.record.size if isinstance(self.record, Passage) else 0

    @property
    def rejected(self) -> str | None:
        return self.record.rejected if isinstance(self.record, Passage) else None


def entries(header: Header, records: Iterable[Record]) -> Iterator[Entry]:
    is_agent = header.owner != COORDINATOR
    asked: dict[str, Request] = {}
    asked_before: dict[str, Request] = {}  # an answer may cross the next request
    for number, record in enumerate(records, start=1):
        seconds = record.time - header.started
        if isinstance(record, Event):
            yield Entry(number, seconds, record, EVENT, record.party or "")
            continue
        if record.direction is Direction.KEPT and is_agent:
            continue
        party = header.owner if is_agent else record.party
        from_agent = (record.direction is Direction.SENT) == is_agent
        try:
            message = record.message()
        except BadMessage as error:
            yield Entry(number, seconds, record, MALFORMED, party, from_agent, fault=str(error))
            continue
        entry = Entry(number, seconds, record, type_name(message), party, from_agent, message)
        if isinstance(message, Request):
            if not from_agent and not record.rejected:
                asked_before[party], asked[party] = asked.get(party, message), message
            _place(entry, message)
        elif isinstance(message, Response):
            entry.round = message.round
            for request in (asked_before.get(party), asked.get(party)):
                if request and request.round == message.round:
                    _place(entry, request)
        elif isinstance(message, Finish):
            entry.ties = message.ties
            if message.flows is not None:  # those of a rolling run's last window
                entry.first_step = max(header.terms.steps - message.flows.shape[1], 0)
        yield entry


def _place(entry: Entry, request: Request) -> None:
    entry.round, entry.stage, entry.task = request.round, request.stage, request.task
    entry.ties, entry.request, entry.first_step = request.ties, request, request.first_step


def find_trace(run: Path, owner: str | None = None) -> Path:
    """`run` is a run folder, a party's subfolder or a trace file. The coordinator's trace is the default."""
    for path in (run, run / TRACE_FILE):
        if path.is_file():
            with open_trace(path) as reader:
                if owner not in (None, reader.header.owner):
                    raise InputError(f"{path} is the trace of {reader.header.owner}, not of {owner}")
            return path
    if not run.is_dir():
        raise InputError(f"{run}: no such run folder or trace file")
    found = traces_in(run)
    if (owner or COORDINATOR) in found:
        return found[owner or COORDINATOR]
    if not found:
        raise InputError(f"{run} holds no {TRACE_FILE}; `tieline run` writes one, a central solve does not")
    if owner is None and len(found) == 1:
        return next(iter(found.values()))
    raise InputError(f"{run} holds no trace of {owner or 'the coordinator'}; --as takes {some(found)}")


def traces_in(run: Path) -> dict[str, Path]:
    """By party; none if `run` is a single trace."""
    return {path.parent.name: path for path in sorted(run.glob(f"*/{TRACE_FILE}"))}


def open_trace(path: Path) -> TraceReader:
    """A trace may come from anyone, and its header decides how large the arrays are."""
    reader = TraceReader(path)
    terms, owner = reader.header.terms, reader.header.owner
    fits = 0 < 8 * terms.steps * max(len(terms.ties), 1) <= MAX_MESSAGE_BYTES
    if not fits or owner not in (COORDINATOR, *terms.operators):
        reader.close()
        raise InputError(f"{path}: the trace's header is damaged")
    return reader
