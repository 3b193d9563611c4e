"""Auditing the coordinator: its rules are run again on the recorded responses, and must say the same."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.service.replay import Replay, follows_todays_rules
from coordinator.service.ties_file import TIES_FILE
from coordinator.table.interface import OwnMethod
from grid.files.schedule_tables import AGREED_TIES, read_hourly
from protocol.errors import InputError
from protocol.files.findings import Findings
from protocol.party_folder import RESUMABLE
from protocol.terms import COORDINATOR, ISO, Array, Terms
from protocol.through_flows import by_tie
from protocol.wire.messages import Code, Decision, Declarations, Finish, Request, Response, Status
from protocol.wire.trace import Event, EventKind, Header, Rejection
from tieline.audit.traces.difference import Comparer, Difference
from tieline.audit.traces.entries import Entry, entries, open_trace
from tieline.audit.traces.fields import details
from tieline.audit.traces.invariants import Order, check_agreement, check_updates

TOLERANCE = 1e-9
_FROM_OUTSIDE = (Status.TIME_LIMIT, *RESUMABLE)  # the only stops that the responses do not decide
_STOPPING = "the decision to stop or go on"


@dataclass
class Replayed:
    rounds: int = 0
    requests: int = 0
    responses: int = 0
    numbers: int = 0  # targets, multipliers and agreed flows that were found equal
    widest_deviation: float = 0.0
    outcome: str | None = None  # recomputed; None if the trace ends before there is one
    complete: bool = False  # the trace goes on to the coordinator's end
    ties_file_checked: bool = False
    on_trust: list[str] = field(default_factory=list)  # decisions that rest on the coordinator's clock
    left_out: str | None = None  # what cannot be checked, in a trace made under other rules
    updates: int = 0  # by (20), checked in such a trace
    difference: Difference | None = None


def replay_trace(path: Path, tolerance: float = TOLERANCE, method: OwnMethod | None = None) -> Replayed:
    with open_trace(path) as reader:
        if reader.header.owner == COORDINATOR and not follows_todays_rules(reader.header):
            return _without_the_rules(path, reader.header, tolerance)
        try:
            auditor = _Auditor(reader.header, tolerance, method)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for entry in entries(reader.header, reader):
            if difference := auditor.check(entry):
                return auditor.conclude(difference)
    return auditor.conclude(auditor.check_ties_file(path.with_name(TIES_FILE)))


def _without_the_rules(path: Path, header: Header, tolerance: float) -> Replayed:
    compare = Comparer(("recorded", "due"), tolerance)
    order, result = Order(compare), Replayed()
    result.left_out = (
        f"whom to ask what, β, α at the start of a stage, and when to stop. Those follow revision "
        f"{header.revision} of the negotiation's rules, as another release of tieline had them"
    )
    difference = order.check_trace(path)
    if not difference:
        result.updates, difference = check_updates(path, compare)
    difference = difference or check_agreement(path, order.finishes, compare)
    if not difference and order.complete and (ties_file := path.with_name(TIES_FILE)).is_file():
        difference = _check_ties_file(ties_file, header.terms, *_as_told(header.terms, order), compare)
        result.ties_file_checked = not difference
    result.rounds, result.requests, result.responses = order.round, order.requests, order.responses
    result.numbers, result.widest_deviation = compare.numbers, compare.widest
    result.complete, result.difference = order.complete, difference
    return result


def _as_told(terms: Terms, order: Order) -> tuple[Array | None, Array | None]:
    """The flows and prices of the ISO's finish, for all ties of the terms."""
    finish = order.finishes[ISO].message if ISO in order.finishes else None
    if not isinstance(finish, Finish) or finish.flows is None or finish.alpha is None:
        return None, None
    return by_tie(terms, finish.ties, finish.flows, finish.alpha)


def _check_ties_file(
    path: Path, terms: Terms, flows: Array | None, prices: Array | None, compare: Comparer
) -> Difference | None:
    """What the coordinator published must be what it told the parties."""
    if flows is None or prices is None:
        return Difference(TIES_FILE, compare.both("agreed flows", "no agreement"))
    findings = Findings()
    written = read_hourly(
        path.parent, AGREED_TIES, [(tie.name,) for tie in terms.ties], terms.steps, findings
    )
    findings.conclude()
    for name, due in (("flow_mw", flows), ("price", prices)):
        same = np.isclose(written[name], due, rtol=TOLERANCE, atol=2e-6, equal_nan=True)
        for row, column in np.argwhere(~same).tolist():
            values = compare.both(f"{written[name][row, column]:.6f}", f"{due[row, column]:.6f}")
            return Difference(TIES_FILE, values, field=name, tie=terms.ties[row].name, hour=column + 1)
    return None


class _Auditor:
    def __init__(self, header: Header, tolerance: float, method: OwnMethod | None) -> None:
        self._state = Replay(header, method)
        self._negotiation = self._state.negotiation
        self._compare = Comparer(("recorded", "recomputed"), tolerance)
        self._asked: dict[str, int] = {}
        self._unconfirmed = False  # an operator had not said goodbye when the run was last stopped
        self._result = Replayed()

    def check(self, entry: Entry) -> Difference | None:
        self._result.complete = False
        if isinstance(entry.record, Event):
            return self._event(entry, entry.record)
        if entry.party not in self._state.header.terms.operators:
            return self._differs(entry, "the party", entry.party, "not in the public terms")
        if entry.from_agent:
            return self._received(entry)
        if isinstance(entry.message, Request):
            return self._request(entry, entry.message)
        if isinstance(entry.message, Finish):
            return self._finish(entry, entry.message)
        if isinstance(entry.message, Decision) and not self._state.decided:
            return self._differs(entry, "the decision", "all schedules are final", "not all are held")
        if isinstance(entry.message, Declarations) and entry.message != self._state.declarations:
            return self._differs(entry, "the errors passed on", details(entry), "those in the DISCOs' hellos")
        if entry.fault:
            return self._differs(entry, "a message sent", f"outside the schema: {entry.fault}", "none such")
        return None

    def conclude(self, difference: Difference | None) -> Replayed:
        result, outcome = self._result, self._negotiation.outcome
        result.rounds = max(self._asked.values(), default=0)
        result.numbers, result.widest_deviation = self._compare.numbers, self._compare.widest
        result.outcome, result.difference = outcome.message if outcome else None, difference
        return result

    def _request(self, entry: Entry, request: Request) -> Difference | None:
        due = None if self._state.interruption else self._negotiation.pending.get(entry.party)
        if due is None or (due.round, due.stage, due.task) != (request.round, request.stage, request.task):
            what = _STOPPING if due or self._negotiation.outcome else "whom to ask"
            return self._differs(entry, what, _going_on(entry.party, request), self._next_step(entry.party))
        self._asked[entry.party] = request.round
        self._result.requests += 1
        return self._compare.messages(request, due, request.ties, what="a request", **self._place(entry))

    def _finish(self, entry: Entry, finish: Finish) -> Difference | None:
        interruption = self._state.interruption
        if self._state.is_agreed and finish.status is not Status.AGREED and (ending := self._ending()):
            due: Finish | None = Finish(ending)  # the agreement did not come into force
        elif self._negotiation.outcome:
            due = self._negotiation.finish(entry.party)
        elif interruption and interruption.status:
            due = Finish(interruption.status)
        else:
            due = None
        if due is None or due.status is not finish.status:
            return self._differs(entry, _STOPPING, f"stop: {finish.status}", self._next_step(entry.party))
        return self._compare.messages(finish, due, finish.ties, what="the agreement", **self._place(entry))

    def _received(self, entry: Entry) -> Difference | None:
        response = entry.message
        if entry.rejected:
            # Other rejections are about the connection, of which the trace says too little.
            on_merit = entry.rejected not in (Rejection.REFUSED, Rejection.UNEXPECTED)
            heard = on_merit and not self._state.interruption
            if heard and isinstance(response, Response) and self._negotiation.receive(entry.party, response):
                return self._differs(
                    entry, "a response", f"rejected as {entry.rejected}", "valid and awaited"
                )
            return None
        if isinstance(response, Response):
            if self._asked.get(entry.party) != response.round:
                return self._differs(entry, "a response", "accepted", "no request for it is recorded")
            self._result.responses += 1
        if not self._state.apply(entry.record):
            why = entry.fault or "not awaited, of the wrong shape or out of range"
            return self._differs(entry, "a message received", "accepted", f"rejected: {why}")
        return None

    def _event(self, entry: Entry, event: Event) -> Difference | None:
        if event.kind is EventKind.END:
            self._result.complete = True
            if event.status is not self._ending():
                return self._differs(entry, _STOPPING, f"stop: {event.status}", self._next_step(None))
        elif event.kind is EventKind.STOP and event.status not in _FROM_OUTSIDE:
            return self._differs(entry, _STOPPING, f"stop: {event.status}", self._next_step(None))
        elif event.kind in (EventKind.STOP, EventKind.ACCEPT, EventKind.ISLAND, EventKind.LEFT):
            goes_on = event.kind in (EventKind.ISLAND, EventKind.LEFT)
            what = "go on without a lost DISCO" if goes_on else f"stop: {event.status}"
            who = f" ({event.party})" if event.party else ""
            self._result.on_trust.append(f"round {self._negotiation.round}, {what}{who}")
            gone = {*self._state.goodbyes, *self._state.lost}
            self._unconfirmed = bool(event.party) or not gone >= set(self._state.header.terms.operators)
        if not self._state.apply(event):
            if event.kind is EventKind.DECIDE:
                return self._differs(entry, "the decision", "all schedules are final", "not all are held")
            if event.kind is EventKind.ACCEPT:
                return self._differs(entry, _STOPPING, "take the best agreement", "there is none to take")
            return self._differs(entry, "islanding", str(event.party), "no DISCO of the public terms")
        return None

    def _ending(self) -> Status | None:
        """An agreement stands only once every operator has confirmed its schedule."""
        outcome, interruption = self._negotiation.outcome, self._state.interruption
        if outcome is None:
            return interruption.status if interruption else None
        if outcome.status is not Status.AGREED or self._state.decided:
            return outcome.status
        if interruption and self._unconfirmed:
            return interruption.status
        codes = {code for name, code in self._state.goodbyes.items() if name not in outcome.islanded}
        return Status.AGREED if codes <= {Code.OK} else Status.SOLVER_FAILED

    def _next_step(self, party: str | None) -> str:
        negotiation, interruption = self._negotiation, self._state.interruption
        if negotiation.outcome or interruption:
            return f"stop: {self._ending()}"
        asked = party if party and party in negotiation.pending else next(iter(negotiation.pending))
        return _going_on(asked, negotiation.pending[asked])

    def check_ties_file(self, path: Path) -> Difference | None:
        if not path.is_file() or not self._result.complete:
            return None
        outcome, terms = self._negotiation.outcome, self._state.header.terms
        agreed = (outcome.flows, outcome.prices) if outcome else (None, None)
        difference = _check_ties_file(path, terms, *agreed, self._compare)
        self._result.ties_file_checked = not difference
        return difference

    def _place(self, entry: Entry) -> dict[str, Any]:
        number = self._negotiation.round if entry.round is None else entry.round
        return {"round": number, "party": entry.party or None, "record": entry.number}

    def _differs(self, entry: Entry, what: str, recorded: str, recomputed: str) -> Difference:
        return Difference(what, self._compare.both(recorded, recomputed), **self._place(entry))


def _going_on(party: str, request: Request) -> str:
    return f"go on: ask {party} to {request.task} in round {request.round}, stage {request.stage}"
