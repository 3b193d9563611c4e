"""Counts and bytes of messages."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from protocol.terms import ISO
from protocol.wire.messages import Response
from protocol.wire.trace import Event
from tieline.audit.traces.entries import Entry

SESSION = "session"  # the stage of messages that belong to no round


@dataclass
class Volume:
    """Seen from the agents: `sent` went to the coordinator."""

    sent: int = 0
    sent_bytes: int = 0
    received: int = 0
    received_bytes: int = 0

    def count(self, entry: Entry) -> None:
        if entry.from_agent:
            self.sent += 1
            self.sent_bytes += entry.size
        else:
            self.received += 1
            self.received_bytes += entry.size

    @property
    def messages(self) -> int:
        return self.sent + self.received

    @property
    def bytes(self) -> int:
        return self.sent_bytes + self.received_bytes


@dataclass
class Traffic:
    total: Volume = field(default_factory=Volume)
    by_party: dict[str, Volume] = field(default_factory=lambda: defaultdict(Volume))
    by_stage: dict[str, Volume] = field(default_factory=lambda: defaultdict(Volume))
    by_type: dict[str, Volume] = field(default_factory=lambda: defaultdict(Volume))
    rounds_by_stage: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    openings: set[int] = field(default_factory=set)  # rounds in which a DISCO showed its own flows
    rejected: Counter[str] = field(default_factory=Counter)
    events: list[Entry] = field(default_factory=list)
    seconds: float = 0.0

    def count(self, entry: Entry) -> None:
        self.seconds = entry.seconds
        if isinstance(entry.record, Event):
            self.events.append(entry)
            return
        stage = entry.stage or SESSION
        for tally in (self.total, self.by_party[entry.party], self.by_stage[stage], self.by_type[entry.type]):
            tally.count(entry)
        if entry.stage and entry.round is not None:
            self.rounds_by_stage[stage].add(entry.round)
        if entry.record.rejected:
            self.rejected[entry.record.rejected] += 1
        elif isinstance(said := entry.message, Response) and said.flows is not None and entry.party != ISO:
            self.openings.add(said.round)
