"""The coordinator's end of all connections: it judges and records what comes in, and sends what is due."""

import logging
from collections.abc import Callable, Iterable

from coordinator.service.blame import REFUSED_FOR
from coordinator.service.journal import Journal
from coordinator.service.roster import Roster
from coordinator.service.run_state import RunState
from coordinator.service.states import Signal, State, transition
from protocol.terms import ISO
from protocol.wire.codec import BadMessage, OtherVersion, decode, encode, type_name
from protocol.wire.messages import (
    Code,
    Goodbye,
    Heartbeat,
    Held,
    Hello,
    Message,
    Reason,
    Refusal,
    Response,
    Welcome,
)
from protocol.wire.trace import Direction, Rejection
from protocol.wire.transport import Delivery, process_of

log = logging.getLogger("coordinator")


class Endpoint:
    def __init__(
        self,
        journal: Journal,
        run: RunState,
        roster: Roster,
        deadline: float,
        send: Callable[[bytes, bytes], None],
    ) -> None:
        self.farewells = dict(journal.state.goodbyes)  # also those that only answer an interruption
        self._journal, self._state, self._run, self._roster = journal, journal.state, run, roster
        self._send = send
        self._heartbeat = min(deadline / 6, max(2.0, len(roster) / 25))
        self._now = 0.0
        self._replies: list[Message] = []
        self._obstacle: str | None = None

    def receive(self, delivery: Delivery, now: float) -> str | None:
        """Why the negotiation cannot go on with this party, if the message shows that."""
        name, route, wire = delivery
        self._now, self._replies, self._obstacle = now, [], None
        self._record(name, Direction.RECEIVED, wire, self._judge(name, route, wire))
        return self._obstacle

    def reply(self, delivery: Delivery) -> None:
        """To the one just received."""
        for reply in self._replies:
            self._post(delivery.party, delivery.route, reply)

    def ask(self, names: Iterable[str], now: float) -> None:
        for name in names:
            seat = self._roster[name]
            due = self._run.due(name, seat.unaware)
            if isinstance(due, int) and seat.asked_at is None:
                seat.asked_at = now
            if seat.route and due is not None and due != seat.sent:
                if name == ISO and seat.sent is None and (declarations := self._state.declarations):
                    self._post(name, seat.route, declarations)  # it may be a new process
                seat.sent, seat.sent_at = due, now
                self._post(name, seat.route, self._run.message(name, due))

    def _judge(self, name: str, route: bytes, wire: bytes) -> Rejection | None:
        seat = self._roster[name]
        try:
            message = decode(wire)
        except OtherVersion:
            return self._refuse(name, Reason.VERSION)
        except BadMessage as error:
            return self._turn_down(name, Rejection.MALFORMED, f"a malformed message: {error}")
        # After the decision there is nothing left to spoil, and the schedule may be with either process.
        if process_of(route) in self._roster.replaced and not self._state.decided:
            return self._refuse(name, Reason.REPLACED)
        if isinstance(message, Hello):
            return self._admit(name, route, message)
        if not (self._roster.is_seated(name, route) or process_of(route) in self._roster.replaced):
            return self._turn_down(name, Rejection.UNEXPECTED, f"a {type_name(message)} before its hello")
        seat.route = route
        if isinstance(message, Heartbeat):
            self._take_heartbeat(name, message)
            return None
        if isinstance(message, Response | Held | Goodbye):
            return self._take(name, message, wire)
        return self._turn_down(name, Rejection.UNEXPECTED, f"an unexpected {type_name(message)}")

    def _take(self, name: str, message: Response | Held | Goodbye, wire: bytes) -> Rejection | None:
        signal = Signal.of(message)
        following = transition(self._run.state_of(name), signal)
        if isinstance(following, Rejection):
            if signal is Signal.LEFT and self._run.is_undecided:
                self._obstacle = "has left to schedule itself"
            elif signal is not Signal.LEFT and following is Rejection.UNEXPECTED:
                self._roster.note_trouble(name, "it sent an unexpected goodbye")
            return following
        if isinstance(message, Response):
            return self._take_answer(name, message, wire)
        if isinstance(message, Goodbye):
            return self._take_goodbye(name, message, wire)
        if not self._state.take(name, message, wire):
            return self._turn_down(name, Rejection.INVALID, "word of a schedule for other flows")
        self._roster[name].answered(self._now)
        return None

    def _admit(self, name: str, route: bytes, hello: Hello) -> Rejection | None:
        state, roster, run = self._state, self._roster, self._run
        if hello.name != name:
            return self._refuse(name, Reason.NAME)
        if hello.digest != (terms := state.header.terms).digest:
            is_sealing = hello.digest == terms.with_sealing(not terms.sealed).digest
            return self._refuse(name, Reason.SEALING if is_sealing else Reason.TERMS)
        due = () if name == ISO else terms.undeclared(name)
        if sorted(e.tie for e in hello.errors) != sorted(due) or any(e.mw < 0 for e in hello.errors):
            return self._turn_down(name, Rejection.INVALID, "a hello without one error for each of its ties")
        is_new = not roster.is_seated(name, route)  # a process that lives on forgets nothing
        if is_new and (earlier := roster[name].route) and not state.decided:
            self._post(name, earlier, Refusal(Reason.REPLACED))
        roster.seat(name, route, self._now)
        if run.is_alone(name):
            roster[name].absent, roster[name].unaware = False, True
        elif is_new and (run.is_negotiating or run.is_undecided):
            state.held.pop(name, None)
            if obstacle := self._out_of_step(name, hello):
                self._obstacle = obstacle
                return Rejection.INVALID
        elif self._journal.ledger.verdict:
            roster[name].absent = False
        state.declare(name, hello)
        self._replies.append(Welcome(state.header.run, max(round(self._heartbeat * 1000), 1)))
        return None

    def _out_of_step(self, name: str, hello: Hello) -> str | None:
        state, exchange = self._state, self._state.exchanges[name]
        if any(state.errors.get(error.tie, error.mw) != error.mw for error in hello.errors):
            return "now declares another error than before"
        if hello.run != state.header.run or not (hello.asked or hello.answer):
            return "has lost its state" if exchange.answer else None
        if exchange.matches(hello.asked, hello.answer):
            return None
        return "remembers more or less of the run than the coordinator's trace does"

    def _take_answer(self, name: str, response: Response, wire: bytes) -> Rejection | None:
        request = self._state.negotiation.pending.get(name)
        if request is None or request.round != response.round:
            return Rejection.STALE
        if not self._state.take(name, response, wire):
            return self._turn_down(name, Rejection.INVALID, "an answer of the wrong shape or out of range")
        self._roster[name].answered(self._now)
        if response.code is Code.ISLANDED:
            log.warning("%s refuses the multipliers and schedules itself", name)
        return None

    def _take_heartbeat(self, name: str, heartbeat: Heartbeat) -> None:
        seat = self._roster[name]
        if heartbeat.disk_full:
            self._roster.note_trouble(name, "its disk is full")
            return
        if heartbeat.busy or self._run.due(name, seat.unaware) is None:
            seat.alive_at = self._now
        elif self._now - seat.sent_at > self._heartbeat / 2:
            seat.sent = None
        self._replies.append(Heartbeat())

    def _take_goodbye(self, name: str, goodbye: Goodbye, wire: bytes) -> Rejection | None:
        self._replies.append(Goodbye(Code.OK))
        if name in self.farewells:
            return Rejection.STALE
        if (
            self._run.state_of(name) is State.ISLANDED
        ):  # it leaves for good, so no later attempt may wait for it
            self._journal.write(left={**self._journal.ledger.left, name: goodbye.code})
        self._state.take(name, goodbye, wire)
        self.farewells[name] = goodbye.code
        return None

    def _refuse(self, name: str, reason: Reason) -> Rejection:
        self._replies.append(Refusal(reason))
        self._roster.note_trouble(name, f"refused: {REFUSED_FOR[reason]}")
        return Rejection.REFUSED

    def _turn_down(self, name: str, rejection: Rejection, what: str) -> Rejection:
        self._roster.note_trouble(name, f"it sent {what}")
        return rejection

    def _post(self, name: str, route: bytes, message: Message) -> None:
        wire = encode(message)
        self._record(name, Direction.SENT, wire)
        self._state.note_sent(name, message, wire)
        self._send(route, wire)

    def _record(self, name: str, way: Direction, wire: bytes, rejected: Rejection | None = None) -> None:
        self._state.wire_bytes += len(wire)
        self._journal.trace.passage(name, way, wire, rejected)
