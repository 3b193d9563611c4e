"""The rules around the negotiation, without sockets or files: who owes what, who is lost, and the decision.

Invariants: a message is in the trace before anything that it causes is sent. Only the latest process to
say Hello with a party's key is listened to, and only if it remembers what the trace does; otherwise the run
starts anew. Whatever a party owes an answer to is sent again after each Hello and each idle heartbeat, and
counts once. Only signs of progress put off a party's deadline. The decision is made only when every
connected operator holds its schedule, is on disk before anyone hears of it, and is never taken back.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

from coordinator.service import blame
from coordinator.service.endpoint import Endpoint
from coordinator.service.journal import Journal
from coordinator.service.pace import Pace
from coordinator.service.progress import Progress
from coordinator.service.roster import Roster
from coordinator.service.run_state import RunState
from coordinator.table.outcome import Outcome
from protocol.phrases import some
from protocol.terms import ISO
from protocol.wire.messages import Status
from protocol.wire.trace import EventKind
from protocol.wire.transport import DEFAULT_DEADLINE, Delivery, check_seconds

log = logging.getLogger("coordinator")

GRACE = 2.0  # seconds for the agents to learn that the run was stopped
MOST_ATTEMPTS = 10  # a party that loses its state again and again must not keep the others for ever


class OnLost(StrEnum):
    FAIL = "fail"
    ISLAND = "island"


@dataclass(frozen=True)
class SessionLimits:
    deadline: float = DEFAULT_DEADLINE
    on_lost: OnLost = OnLost.FAIL
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_seconds("--deadline", self.deadline)
        check_seconds("--time-limit", self.time_limit)


class Session:
    """One attempt at a run. Times are seconds since it began.

    When it is `done` without an `outcome`, every connection is to be closed, and `next` takes over.
    """

    def __init__(
        self,
        journal: Journal,
        limits: SessionLimits,
        send: Callable[[bytes, bytes], None],
        before: "Session | None" = None,
    ) -> None:
        self.journal, self.state, self.negotiation, self.limits = (
            journal,
            journal.state,
            journal.state.negotiation,
            limits,
        )
        self._attempt: int = before._attempt + 1 if before else 1
        self.roster: Roster = Roster(
            self.state.header.terms.operators, before.roster.replaced if before else set()
        )
        for name in self.state.lost:
            self.roster[name].absent = True
        self.run = RunState(journal)
        self.endpoint = Endpoint(journal, self.run, self.roster, limits.deadline, send)
        self._now = 0.0
        self._starts_anew = self._was_interrupted = False
        self._late_at: float | None = None  # when the time limit came
        self._leave_at: float | None = None
        self._pace = Pace()
        self._missing_too: list[str] = []
        self._move_on()

    def next(self, send: Callable[[bytes, bytes], None]) -> "Session":
        self.journal.trace.close()
        self.journal.start_anew()
        return Session(self.journal, self.limits, send, self)

    @property
    def outcome(self) -> Outcome | None:
        outcome = self.run.outcome
        if outcome and self._missing_too:
            return replace(outcome, message=f"{outcome.message} Missing too: {some(self._missing_too)}.")
        return outcome

    @property
    def done(self) -> bool:
        if self._starts_anew or self.run.is_negotiating or self.run.is_undecided:
            return self._starts_anew
        if self._leave_at is None:
            return not self._awaited()
        return self._now >= self._leave_at or not any(self.roster[name].route for name in self._awaited())

    def receive(self, delivery: Delivery, now: float) -> None:
        if self._starts_anew:
            return
        self._now, phase = now, self._phase()
        obstacle = self.endpoint.receive(delivery, now)
        self._pass_verdict()
        self.endpoint.reply(delivery)
        if obstacle:
            self._start_anew(delivery.party, obstacle)
        elif self._phase() != phase:
            self._move_on()
        else:
            self.endpoint.ask([delivery.party], now)

    def tick(self, now: float, elapsed: float | None = None) -> None:
        """`elapsed` is what counts against the time limit: earlier attempts and stalls too."""
        self._now, limit, elapsed = now, self.limits.time_limit, now if elapsed is None else elapsed
        for name in self._awaited():
            if why := self.roster.overdue(name, now, self.limits.deadline) or self._too_late(name):
                self.lose(name, why)
        if limit is not None and elapsed > limit:
            self.stop(Status.TIME_LIMIT)
        elif limit is not None:
            self._hurry(limit, elapsed)
            if self.limits.on_lost is OnLost.ISLAND:
                self._island_the_slow(now + limit - elapsed)
        self._move_on()

    def lose(self, name: str, why: str) -> None:
        seat, run = self.roster[name], self.run
        if seat.absent or name in self.endpoint.farewells or self._starts_anew:
            return
        seat.absent = True
        if run.stopped:
            if run.stopped.status is Status.PARTY_LOST and seat.route is None:
                self._missing_too.append(name)
            return
        may_island = self.limits.on_lost is OnLost.ISLAND and name != ISO
        if run.outcome and not (self.state.decided and run.is_alone(name)):
            return
        why += f" ({seat.trouble})" if seat.trouble and "disk is full" not in why else ""
        log.warning("%s is lost: %s", name, why)
        if run.is_alone(name) or (may_island and run.is_negotiating):
            self._island(name)
        elif may_island:
            self.journal.write(lost=(*self.journal.ledger.lost, name))
            self._start_anew(name, "was lost before the decision, and is islanded")
        else:
            self._halt(Status.PARTY_LOST, f"{name} was lost: {why}.", name)

    def stop(self, status: Status) -> None:
        """For the time limit or an interruption. Only a second interruption gives up an agreement in hand."""
        run, insists = self.run, status is Status.INTERRUPTED and self._was_interrupted
        if status is Status.INTERRUPTED:
            self._was_interrupted = True
        elif self._late_at is None:
            self._late_at = self._now
        if self._starts_anew:
            return
        if run.is_negotiating and self.negotiation.in_hand and not insists:
            self.journal.note(EventKind.ACCEPT, status=status)
            if status is Status.INTERRUPTED:
                log.warning("ending with the best agreement so far; Ctrl-C again stops at once")
        elif run.is_negotiating and status is Status.TIME_LIMIT:
            party, why = blame.out_of_time(
                self.roster, self._now, self.negotiation.round, self.negotiation.gap
            )
            self._halt(status, why, party)
        elif run.is_negotiating:
            self._halt(status, f"Interrupted in round {self.negotiation.round}.", None)
        elif run.is_undecided and insists:
            self._halt(status, "Interrupted before every operator held its schedule, so none is final.", None)
        elif run.is_undecided and status is Status.INTERRUPTED:
            log.warning("the operators are writing their schedules; Ctrl-C again stops at once")
        elif status is Status.INTERRUPTED:
            self._leave_at = self._leave_at or self._now + GRACE
        self._move_on()

    def progress(self) -> Progress:
        negotiation, over = self.negotiation, not self.run.is_negotiating
        waiting = list(negotiation.pending)
        if over:
            waiting = [name for name in self._awaited() if self.state.decided or name not in self.state.held]
        absent = [name for name in waiting if self.roster[name].route is None]
        waiting = absent or waiting
        return Progress(
            stage="finish" if over else str(negotiation.stage),
            round=negotiation.round,
            mismatch_mw=float(gap.mw) if (gap := negotiation.gap) else None,
            waiting=tuple(waiting[:4]),
            waiting_count=len(waiting),
            joining=bool(absent),
            agreed=self.run.is_undecided or self.state.decided or (not over and negotiation.in_hand),
        )

    def _phase(self) -> tuple[object, ...]:
        """Changes whenever there are new messages to send, and spares a look at every party otherwise."""
        negotiation, verdict = self.negotiation, self.journal.ledger.verdict
        asks_iso = ISO in negotiation.pending and bool(self.state.declarations)
        return negotiation.round, asks_iso, self.run.is_undecided, bool(verdict)

    def _awaited(self) -> list[str]:
        gone = self.endpoint.farewells
        return [name for name, seat in self.roster.items() if not (seat.absent or name in gone)]

    def _pass_verdict(self) -> None:
        """Before anyone hears of an outcome that no restart lifts."""
        run = self.run
        if not (self.journal.ledger.verdict or run.stopped) and (outcome := run.outcome):
            self.journal.pass_verdict(outcome)

    def _move_on(self) -> None:
        if not self._starts_anew:
            self._pass_verdict()
            self.endpoint.ask(self.negotiation.pending if self.run.is_negotiating else self.roster, self._now)

    def _too_late(self, name: str) -> str | None:
        """After the time limit, being busy is no excuse."""
        patience = GRACE if self.run.is_alone(name) else self.limits.deadline
        if self._late_at is None or self._now - self._late_at <= patience or name in self.state.held:
            return None
        return f"it is slow, and had no schedule {patience:g} s after the time limit"

    def _hurry(self, limit: float, elapsed: float) -> None:
        negotiation = self.negotiation
        is_due = self._pace.is_short(negotiation.windows, negotiation.round, elapsed, limit)
        if is_due and self.run.is_negotiating and not (negotiation.hurried or self._starts_anew):
            self.journal.note(EventKind.HURRY)

    def _island_the_slow(self, end: float) -> None:
        """While there is time left to agree without them."""
        if not self.run.is_negotiating or self.negotiation.in_hand:
            return
        for name, wait in self.roster.slow(self._now, end).items():
            if name != ISO and not self.run.is_alone(name) and self.run.is_negotiating:
                log.warning("%s is slow: it has taken %.1f s, half of the time that it had", name, wait)
                self._island(name)

    def _island(self, name: str) -> None:
        if name not in self.state.lost:
            log.warning("going on with the tie of %s at zero", name)
            self.journal.write(lost=(*self.journal.ledger.lost, name))
            self.journal.note(EventKind.ISLAND, name)
        self.roster[name].answered(self._now)
        self.endpoint.ask([name], self._now)
        self._move_on()

    def _start_anew(self, name: str, why: str) -> None:
        if self._attempt >= MOST_ATTEMPTS:
            self.roster[name].absent = True
            self._halt(
                Status.PARTY_LOST, f"{name} {why}, and the run has started {self._attempt} times.", name
            )
        else:
            log.warning("%s %s, so the negotiation starts anew", name, why)
            self.journal.note(EventKind.ANEW, name)
            self._starts_anew = True

    def _halt(self, status: Status, message: str, party: str | None) -> None:
        self.journal.note(EventKind.STOP, party, status)
        self.run.stopped = self.run.ending(status, message, party)
        self._leave_at = self._now + GRACE
        self._move_on()
