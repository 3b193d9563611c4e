"""A party's record of a run: a msgpack header, then one msgpack map per message or event.

Each record is handed to the operating system whole before the party acts on it, so a killed process
leaves at most an unfinished last record, which readers ignore. A power cut may take more.
"""

import logging
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, Self, TypeVar

import msgpack

from protocol import durability
from protocol.errors import InputError
from protocol.terms import Terms
from protocol.wire.codec import MAX_MESSAGE_BYTES
from protocol.wire.messages import VERSION, Message, Status
from protocol.wire.stored import decode_stored

TRACE_FILE = "trace.msgpack"
FORMAT = 1
OTHER_RELEASE = "another release of tieline began it, and only that one can finish it"
KEPT_OF_MALFORMED = 4096  # bytes; garbage must not fill the disk


class Direction(StrEnum):
    """As the trace's owner saw it."""

    SENT = "sent"
    RECEIVED = "received"
    KEPT = "kept"  # never sent: a DISCO's question and answer in the clear, where the real ones were masked


class Rejection(StrEnum):
    """Why a received message changed nothing."""

    MALFORMED = "malformed"  # `decode` refuses it
    REFUSED = "refused"  # answered with a Refusal
    UNEXPECTED = "unexpected"  # not for this side, or not now
    STALE = "stale"  # a duplicate, or of another round
    INVALID = "invalid"  # wrong ties or shape, or out of range


class EventKind(StrEnum):
    RESTART = "restart"  # the owner went on from its checkpoint; this lifts an earlier resumable STOP
    ISLAND = "island"  # `party` was lost, and the run went on without it
    STOP = "stop"  # ended from outside the negotiation with `status`, for want of `party` if given
    ACCEPT = "accept"  # the search was cut short for `status`, and the best agreement so far was taken
    HURRY = "hurry"  # half of the window's time was gone, so no cheaper schedule was sought for it
    DECIDE = "decide"  # every operator holds its schedule, and all are final from now on
    LEFT = "left"  # `party` had gone, to schedule itself, before this record; `status` says with what success
    ANEW = "anew"  # the run was given up for a new one, on account of `party`
    REPAIR = "repair"  # the file was damaged, so records may be missing before this one
    DENIED = "denied"  # a connection with an unknown key
    END = "end"  # the owner left with `status`


@dataclass(frozen=True)
class Header:
    owner: str
    terms: Terms
    settings: dict[str, Any] = field(default_factory=dict)  # the coordinator's; empty for an agent
    run: bytes = b""  # the coordinator's; an agent learns it from the Welcome
    started: float = field(default_factory=time.time)
    version: int = VERSION
    revision: int = 0  # the coordinator's: of the rules by which it updates and stops


@dataclass(frozen=True)
class Passage:
    """One message between the owner and `party`, byte for byte."""

    time: float  # seconds since 1970
    party: str
    direction: Direction
    wire: bytes
    size: int  # more than len(wire) only where a malformed message was cut short
    rejected: Rejection | None = None

    def message(self) -> Message:
        """Raises `BadMessage` if the bytes are outside the schema."""
        return decode_stored(self.wire)


@dataclass(frozen=True)
class Event:
    time: float
    kind: EventKind
    party: str | None = None
    status: Status | None = None


Record = Passage | Event


class TraceWriter:
    def __init__(self, path: Path) -> None:
        self._file = path.open("ab", buffering=0)

    @classmethod
    def create(cls, path: Path, header: Header) -> Self:
        entry = {"tieline_trace": FORMAT, **vars(header), "terms": header.terms.as_dict()}
        durability.replace_file(path, msgpack.packb(entry))
        return cls(path)

    @classmethod
    def resume(cls, path: Path, log: logging.Logger) -> Self | None:
        """Goes on after the last sound record, keeping a damaged file aside. None if nothing is left."""
        try:
            with TraceReader(path) as reader:
                whole, end = reader.skip_to_end(), reader.offset
        except InputError:
            whole, end = not path.exists(), 0
        if not whole:
            aside = durability.keep_aside(path, copy=end > 0)
            log.warning("%s is damaged, as by a power cut; it is kept as %s", path, aside.name)
        if not end:
            return None
        os.truncate(path, end)
        writer = cls(path)
        if not whole:
            writer.event(EventKind.REPAIR)
        writer.event(EventKind.RESTART)
        return writer

    def passage(
        self, party: str, direction: Direction, wire: bytes, rejected: Rejection | None = None
    ) -> None:
        kept = wire[:KEPT_OF_MALFORMED] if rejected is Rejection.MALFORMED else wire
        self._append(Passage(time.time(), party, direction, kept, len(wire), rejected))

    def event(self, kind: EventKind, party: str | None = None, status: Status | None = None) -> None:
        self._append(Event(time.time(), kind, party, status))

    def force(self) -> None:
        durability.force(Path(self._file.name))

    def close(self) -> None:
        self._file.close()

    def _append(self, record: Record) -> None:
        entry = {key: value for key, value in vars(record).items() if value is not None}
        durability.append(self._file, msgpack.packb(entry))


class TraceReader:
    """Iterating yields the whole records not yet read, in bounded memory. Damage raises `InputError`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.offset = 0  # where the last whole record ends
        self.count = 0
        try:
            self._file = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        try:
            self.header = self._read_header()
        except InputError:
            self.close()
            raise

    def __iter__(self) -> Iterator[Record]:
        try:
            for entry, end in self._entries():
                record, self.offset = _record(entry), end
                self.count += 1
                yield record
        except _DAMAGE:
            place = f"after record {self.count} (byte {self.offset})"
            raise InputError(f"{self.path}: the trace is damaged {place}") from None

    def skip_to_end(self) -> bool:
        """To the end of the last sound record. True if the file ends there."""
        try:
            for _ in self:
                pass
        except InputError:
            return False
        return not self.cut_short

    def follow(self, alive: Callable[[], bool] = lambda: True, pause: float = 0.1) -> Iterator[Record]:
        """Records as they are written, until the trace ends with an END event or `alive` says no."""
        last = None
        while True:
            was_alive = alive()
            for last in self:
                yield last
            if not was_alive or (isinstance(last, Event) and last.kind is EventKind.END):
                return
            time.sleep(pause)

    @property
    def cut_short(self) -> bool:
        """After iterating: whether an unfinished record follows the last whole one."""
        return self._file.tell() > self.offset

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _entries(self) -> Iterator[tuple[Any, int]]:
        """Each with where it ends. An unfinished tail is read anew, since a restart writes over it."""
        start = self._file.seek(self.offset)
        unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_MESSAGE_BYTES, max_array_len=2**20)
        while chunk := self._file.read(2**18):
            unpacker.feed(chunk)
            for entry in unpacker:
                yield entry, start + unpacker.tell()

    def _read_header(self) -> Header:
        try:
            entry, self.offset = next(self._entries())
            if (found := entry.pop("tieline_trace")) != FORMAT:
                raise InputError(f"{self.path}: trace format {found!r}; this tieline reads format {FORMAT}")
            terms = Terms.from_dict(entry.pop("terms"))
            header = _typed(Header(terms=terms, **entry), owner=str, settings=dict, run=bytes, started=float)
        except (StopIteration, *_DAMAGE):
            raise InputError(f"{self.path}: not a tieline trace") from None
        return header


def check_release(path: Path) -> None:
    """Raises `InputError` if a party of another release began this trace. Damage is no objection."""
    try:
        with TraceReader(path) as reader:
            version = reader.header.version
    except InputError:
        return
    if version != VERSION:
        raise InputError(OTHER_RELEASE)


_Value = TypeVar("_Value")
_DAMAGE = (ValueError, TypeError, KeyError, AttributeError, msgpack.UnpackException)


def _typed(value: _Value, **types: Any) -> _Value:
    for name, kind in types.items():
        if not isinstance(getattr(value, name), int | float if kind is float else kind):
            raise TypeError(name)
    return value


def _record(entry: dict[str, Any]) -> Record:
    enums = {"direction": Direction, "rejected": Rejection, "kind": EventKind, "status": Status}
    values: dict[str, Any] = {key: enums[key](v) if key in enums else v for key, v in entry.items()}
    if "kind" in values:
        return _typed(Event(**values), time=float, party=str | None)
    return _typed(Passage(**values), time=float, party=str, wire=bytes, size=int)
