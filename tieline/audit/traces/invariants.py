"""What holds of a coordinator's trace whichever rules made it: the order, the update (20) and the result."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from coordinator.table.settings import Method
from protocol.terms import ISO, Array
from protocol.through_flows import is_through, with_through_rows
from protocol.tolerance import TOLERANCE_MW
from protocol.wire.identity import fingerprint
from protocol.wire.messages import Code, Decision, Finish, Held, Request, Response, Stage, Status, Task
from protocol.wire.trace import Event, EventKind
from tieline.audit.traces.difference import Comparer, Difference
from tieline.audit.traces.entries import Entry, entries, open_trace
from tieline.audit.traces.rounds import Round, RoundReader, Side
from tieline.audit.traces.sums import Disclosures

_ROUNDING = 1e-6  # of masked terms, and of sums taken in another order


@dataclass
class Order:
    """Every answer is to an open request, and nothing moves on while one is open."""

    compare: Comparer
    requests: int = 0
    responses: int = 0
    round: int = 0
    complete: bool = False
    finishes: dict[str, Entry] = field(default_factory=dict)  # of an agreement
    _open: dict[str, Entry] = field(default_factory=dict)
    _answered: dict[str, int] = field(default_factory=dict)
    _held: set[str] = field(default_factory=set)

    def check_trace(self, path: Path) -> Difference | None:
        with open_trace(path) as reader:
            for entry in entries(reader.header, reader):
                if not entry.rejected and (fault := self._fault(entry)):
                    values = self.compare.both(*fault)
                    return Difference("the order", values, entry.round, entry.party, record=entry.number)
        return None

    def _fault(self, entry: Entry) -> tuple[str, str] | None:
        """What is recorded, and what should be."""
        party, message, record = entry.party, entry.message, entry.record
        self.complete = isinstance(record, Event) and record.kind is EventKind.END
        if isinstance(record, Event):
            if record.kind in (EventKind.ISLAND, EventKind.LEFT, EventKind.STOP, EventKind.ACCEPT):
                self._open.clear()
        elif message is None:
            return f"a message outside the schema: {entry.fault}", "none such"
        elif isinstance(message, Request):
            return self._asked(entry, message)
        elif isinstance(message, Response):
            return self._answer(party, message)
        elif isinstance(message, Finish) and message.status is Status.AGREED:
            if self._open:
                return "the finish", f"the answer of {next(iter(self._open))} first"
            if self.finishes.setdefault(party, entry).wire != entry.wire:
                return "a second, different finish", "the same again"
        elif isinstance(message, Held | Decision) and party in self.finishes:
            if message.finish != fingerprint(self.finishes[party].wire):
                return f"a {entry.type} for another finish", "the one that was sent"
            if isinstance(message, Held):
                self._held.add(party)
            elif party not in self._held:
                return "the decision", "word that the schedule is held first"
        return None

    def _asked(self, entry: Entry, request: Request) -> tuple[str, str] | None:
        party, earlier = entry.party, self._open.get(entry.party)
        if earlier and earlier.round == request.round:
            return None if earlier.wire == entry.wire else ("a second, different request", "the same again")
        if request.round > self.round and self._open:
            return f"round {request.round}", f"the answer of {next(iter(self._open))} first"
        if request.round < max(self.round, self._answered.get(party, 0) + 1) or self.finishes:
            return f"a request of round {request.round}", "none for a round that is over"
        self._open[party], self.round = entry, request.round
        self.requests += 1
        return None

    def _answer(self, party: str, response: Response) -> tuple[str, str] | None:
        asked = self._open.pop(party, None)
        if asked is None or asked.round != response.round:
            return "an accepted response", "no request for it is open"
        self._answered[party] = response.round
        self.responses += 1
        if response.code not in (Code.OK, Code.REFUSED):  # the others' answers are then not waited for
            self._open.clear()
        return None


def check_updates(path: Path, compare: Comparer) -> tuple[int, Difference | None]:
    """How many updates were checked. Where a stage or a commitment changes, the rules choose α."""
    count = 0
    with RoundReader(path) as reader:
        if reader.header.settings.get("method") not in tuple(Method):
            return 0, None  # a user's own need not follow (20)
        seen = Disclosures(reader.header.terms, reader.ties, reader.owner)
        for before, after in pairwise(reader):
            seen.add(before)
            if not (before.disco and before.iso and _goes_on(before, after)):
                continue
            count += 1
            for what, number, recorded, due in _update(before.disco, before.iso, before, after, seen):
                ties = () if before.disco.is_masked else reader.ties
                arrays = np.nan_to_num(recorded), np.nan_to_num(due)
                if difference := compare.arrays(*arrays, ties, _ROUNDING, what=what, round=number):
                    return count, difference
    return count, None


def _goes_on(before: Round, after: Round) -> bool:
    """Whether `after` continues the exchange of `before`."""
    disco, iso, following = before.disco, before.iso, after.disco
    if not (disco and iso and following and iso.answers and before.window == after.window):
        return False
    if (disco.stage, disco.task, disco.bases.keys()) != (
        following.stage,
        following.task,
        following.bases.keys(),
    ):
        return False
    if disco.stage is Stage.ITERATE and disco.judged:
        return True
    convex = {disco.task, iso.task} <= {Task.RELAX, Task.DISPATCH} and disco.bases == following.bases
    if not (convex and np.nan_to_num(iso.alpha).any()):  # the first prices are a guess
        return False
    if after.iso:
        return (after.iso.task, after.iso.bases) == (iso.task, iso.bases)
    return np.array_equal(following.target, iso.flows, equal_nan=True)


def _update(
    disco: Side, iso: Side, before: Round, after: Round, seen: Disclosures
) -> list[tuple[str, int, Array, Array]]:
    """What, in which round, as recorded and as it follows."""
    stiffness = 2 * iso.beta**2
    alpha = iso.alpha + stiffness * (iso.flows - iso.target)
    if not disco.is_masked:
        return [
            ("the flows passed on to the ISO", before.number, iso.target, disco.flows),
            ("the DISCOs' α, which is the ISO's", before.number, disco.alpha, iso.alpha),
            ("the DISCOs' β, which is the ISO's", before.number, disco.beta, iso.beta),
            *(("α by (20)", after.number, side.alpha, alpha) for side in (after.disco, after.iso) if side),
        ]

    def total(values: Array) -> Array:
        return np.asarray(np.nansum(values[:, before.steps], axis=0, keepdims=True))

    checks = []
    if seen.summed and (summed := seen.summed[-1]).round == before.number and not summed.request.only_through:
        unmasked = summed.values[None, : summed.sums.steps]
        checks.append(("the total passed on to the ISO", before.number, total(iso.target), unmasked))
    if after.iso:
        checks.append(
            ("α by (20)", after.number, total(after.iso.alpha / stiffness), total(alpha / stiffness))
        )
    return checks


def check_agreement(path: Path, finishes: dict[str, Entry], compare: Comparer) -> Difference | None:
    """Both ends of a tie were told the same, and each had answered with those flows."""
    told = {party: entry.message for party, entry in finishes.items() if isinstance(entry.message, Finish)}
    iso = told.get(ISO)
    if iso is None or iso.flows is None or iso.alpha is None:
        return None
    with RoundReader(path) as reader:
        owners = {row.name: row.owner for row in with_through_rows(reader.header.terms.ties)}
        for party in (party for party in told if party != ISO):
            if ties := tuple(sorted(tie for tie in iso.ties if owners.get(tie) == party)):
                rows = [*map(iso.ties.index, ties)]
                due = Finish(Status.AGREED, ties, iso.flows[rows], iso.alpha[rows], told[party].basis)
                if difference := compare.messages(told[party], due, ties, what="the agreement", party=party):
                    return difference
        agreed = np.full((len(reader.ties), reader.header.terms.steps), np.nan)
        if not set(iso.ties) <= set(reader.ties) or iso.flows.shape != (len(iso.ties), agreed.shape[1]):
            return Difference("the agreement", compare.both("other ties or steps", "those of the terms"))
        agreed[[reader.ties.index(tie) for tie in iso.ties]] = iso.flows
        unanswered = np.stack([np.isfinite(agreed)] * 2)
        if reader.header.terms.sealed:  # the last answers on through flows were masked
            unanswered[0, [*map(is_through, reader.ties)]] = False
        for current in reader:
            for open_, side in zip(unanswered, (current.disco, current.iso), strict=True):
                if side:
                    near = np.abs(side.flows - agreed)[:, current.kept] <= 2 * TOLERANCE_MW
                    open_[near.all(axis=1), current.kept] = False
    for end, row, step in np.argwhere(unanswered).tolist():
        party = (owners[reader.ties[row]], ISO)[end]
        values = compare.both(agreed[row, step], "never answered with")
        return Difference("the agreement", values, party=party, field="flows", tie=reader.ties[row])
    return None
