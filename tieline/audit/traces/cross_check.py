"""Each agent's own record against the coordinator's.

A party records a message before sending it. So whatever one end has received must be in the other's record,
byte for byte, while a message that was only sent may have died with its connection.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import NamedTuple

from protocol.errors import InputError
from protocol.terms import COORDINATOR
from protocol.wire.messages import Declarations, Finish, Request, Response, Welcome
from protocol.wire.trace import Event, EventKind
from tieline.audit.traces.difference import Comparer, Difference
from tieline.audit.traces.entries import Entry, entries, open_trace


@dataclass
class CrossCheck:
    party: str
    matched: int = 0
    undelivered: int = 0  # in the sender's record only
    unchecked: int = 0  # received after the sender's record breaks off
    difference: Difference | None = None


class _Key(NamedTuple):
    round: float  # 0 for the Declarations, and infinite for the Finish
    from_agent: bool


@dataclass
class _Ledger:
    """One end's record of its exchange with the other: record numbers by place and digest."""

    path: Path
    whose: str
    messages: dict[_Key, dict[bytes, int]] = field(default_factory=dict)
    runs: set[bytes] = field(default_factory=set)
    ended: bool = False

    def add(self, entry: Entry) -> None:
        if isinstance(entry.message, Welcome):
            self.runs.add(entry.message.run)
        elif isinstance(entry.message, Declarations | Request | Response | Finish):
            key = _Key(inf if isinstance(entry.message, Finish) else entry.round or 0, entry.from_agent)
            digest = hashlib.sha256(entry.wire).digest()
            self.messages.setdefault(key, {}).setdefault(digest, entry.number)

    def breaks_off_before(self, key: _Key) -> bool:
        return not self.ended and all(known < key for known in self.messages)

    def entry(self, number: int) -> Entry:
        with open_trace(self.path) as reader:
            return next(entry for entry in entries(reader.header, reader) if entry.number == number)


def cross_check(coordinator: Path, agents: Iterable[Path]) -> list[CrossCheck]:
    ledgers: dict[str, _Ledger] = defaultdict(lambda: _Ledger(coordinator, "the coordinator's record"))
    with open_trace(coordinator) as reader:
        header, ended = reader.header, False
        if header.owner != COORDINATOR:
            raise InputError(f"{coordinator} is the trace of {header.owner}; the coordinator's is needed too")
        for entry in entries(header, reader):
            ledgers[entry.party].add(entry)
            ended = _is_end(entry)
    checks = []
    for path in agents:
        with open_trace(path) as reader:
            if (party := reader.header.owner) == COORDINATOR:
                raise InputError(f"{path} is a coordinator's trace, not an agent's; --diff compares those")
            own, same_terms = (
                _Ledger(path, f"{party}'s record"),
                reader.header.terms.digest == header.terms.digest,
            )
            for entry in entries(reader.header, reader):
                own.add(entry)
                own.ended = _is_end(entry)
        ledgers[party].ended = ended
        if same_terms and own.runs <= {header.run}:
            checks.append(_check(party, ledgers[party], own))
        else:
            run = f"run {min(own.runs - {header.run}).hex()}" if same_terms else "other public terms"
            values = {ledgers[party].whose: f"run {header.run.hex()}", own.whose: run}
            checks.append(
                CrossCheck(party, difference=Difference("records of different runs", values, party=party))
            )
    return checks


def _is_end(entry: Entry) -> bool:
    return isinstance(entry.record, Event) and entry.record.kind is EventKind.END


def _check(party: str, theirs: _Ledger, own: _Ledger) -> CrossCheck:
    check = CrossCheck(party)
    for key in sorted({*theirs.messages, *own.messages}):
        sender, receiver = (own, theirs) if key.from_agent else (theirs, own)
        sent, received = sender.messages.get(key, {}), receiver.messages.get(key, {})
        unsent = [number for digest, number in received.items() if digest not in sent]
        check.matched += len(received) - len(unsent)
        if unsent and sender.breaks_off_before(key):
            check.unchecked += len(unsent)
        elif unsent:
            check.difference = _difference(receiver, unsent[0], sender, next(iter(sent.values()), None))
        elif not received and not key.from_agent and _Key(key.round, True) in own.messages:
            check.difference = _difference(sender, next(iter(sent.values())), receiver, None)
        elif not received and receiver.breaks_off_before(key):
            check.unchecked += len(sent)
        else:
            check.undelivered += len(sent) - len(received)
        if check.difference:
            break
    return check


def _difference(first: _Ledger, number: int, second: _Ledger, other_number: int | None) -> Difference:
    entry, compare = first.entry(number), Comparer((first.whose, second.whose), tolerance=0)
    other = None if other_number is None else second.entry(other_number)
    what = f"a {entry.type} from {entry.sender} to {entry.receiver}"
    if other and entry.message and other.message and other.type == entry.type:
        place = {"what": what, "round": entry.round, "party": entry.party, "record": number}
        if found := compare.messages(entry.message, other.message, entry.ties, **place):
            return found
    values = compare.both(f"{entry.size:,} bytes", "other bytes" if other else "no such message")
    return Difference(what, values, entry.round, entry.party, record=number)
