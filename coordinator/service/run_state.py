"""Where a run stands, read from its journal: how it ends, and what each party is to be sent."""

from dataclasses import replace

from coordinator.service import blame
from coordinator.service.journal import Journal
from coordinator.service.states import State
from coordinator.table.outcome import Outcome
from protocol.terms import ISO
from protocol.wire.messages import Decision, Finish, Message, Reason, Refusal, Status


class RunState:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._state, self._negotiation = journal, journal.state, journal.state.negotiation
        self.stopped: Outcome | None = None  # by something that a restart lifts

    @property
    def is_negotiating(self) -> bool:
        return not (self._negotiation.outcome or self._state.decided or self._state.is_void or self.stopped)

    @property
    def is_undecided(self) -> bool:
        """There is an agreement, and it can still come into force or be given up."""
        state = self._state
        return state.is_agreed and not (state.decided or state.is_void or self.stopped or state.failed)

    @property
    def outcome(self) -> Outcome | None:
        """None until nothing can change it."""
        state, verdict = self._state, self._journal.ledger.verdict
        if state.is_agreed and (state.decided or (state.all_hold and not verdict)):
            return self._agreement()
        if verdict and (self._negotiation.outcome is None or (state.is_agreed and not state.failed)):
            return verdict.outcome(state.header.terms.steps)  # the trace has lost it
        if self.stopped or not state.is_agreed:
            return self.stopped or self._negotiation.outcome
        if name := state.failed:
            message = (
                f"{name} could not make a schedule for the agreed flows, so nobody has one; see its log."
            )
            return self.ending(Status.SOLVER_FAILED, message, name)
        return None

    def _agreement(self) -> Outcome:
        outcome, cause = self._negotiation.outcome, self._state.cut_short
        assert outcome
        return replace(outcome, message=blame.best_so_far(cause, outcome.rounds)) if cause else outcome

    def ending(self, status: Status, message: str, party: str | None) -> Outcome:
        negotiation = self._negotiation
        gap = None if negotiation.outcome else negotiation.gap
        return Outcome(
            status, negotiation.round, message, gap=gap, party=party, islanded=negotiation.islanded
        )

    def is_alone(self, name: str) -> bool:
        verdict = self._journal.ledger.verdict
        return name in (verdict.report["islanded"] if verdict else self._negotiation.islanded)

    def untold(self) -> list[str]:
        """Those that may hold a provisional schedule whose fate is sealed."""
        verdict = self._journal.ledger.verdict
        return [name for name in verdict.finishes if name not in self._state.goodbyes] if verdict else []

    def state_of(self, name: str) -> State:
        if name in self._state.goodbyes:
            return State.CLOSED
        if self.is_alone(name):
            return State.ISLANDED
        if self.is_negotiating:
            return State.NEGOTIATING
        if self.is_undecided:
            return State.PREPARED if name in self._state.held else State.PREPARING
        if self._state.decided:
            return State.COMMITTING
        return State.SUSPENDED if self.stopped else State.ABORTING

    def due(self, name: str, unaware: bool) -> int | State | None:
        """Stands for the message that the party owes an answer to, and is cheaper to make."""
        match state := self.state_of(name):
            case State.NEGOTIATING if name == ISO and not self._state.declarations:
                return None
            case State.NEGOTIATING:
                request = self._negotiation.pending.get(name)
                return request.round if request else None
            case State.ISLANDED:
                return state if unaware or name in self._state.lost else None
            case State.PREPARED | State.CLOSED:
                return None
        return state

    def message(self, name: str, due: int | State) -> Message:
        verdict, negotiation = self._journal.ledger.verdict, self._negotiation
        if due is State.ISLANDED:
            return Refusal(Reason.ISLANDED)
        if verdict and verdict.is_agreed:
            return Decision(verdict.finishes[name], verdict.report["converged"])
        if due in (State.ABORTING, State.SUSPENDED) and (outcome := self.outcome):
            return Finish(outcome.status)
        return negotiation.finish(name) if due is State.PREPARING else negotiation.pending[name]
