"""Where a run stands, read from its books: how it ends, and what each party is to be sent."""

from dataclasses import replace

from coordinator.service import blame
from coordinator.service.books import Books
from coordinator.table.outcome import Outcome
from protocol.wire.messages import Decision, Finish, Message, Reason, Refusal, Status


class Standing:
    def __init__(self, books: Books) -> None:
        self._books, self._state, self._negotiation = books, books.state, books.state.negotiation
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
        state, verdict = self._state, self._books.ledger.verdict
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
        verdict = self._books.ledger.verdict
        return name in (verdict.report["islanded"] if verdict else self._negotiation.islanded)

    def untold(self) -> list[str]:
        """Those that may hold a provisional schedule whose fate is sealed."""
        verdict = self._books.ledger.verdict
        return [name for name in verdict.finishes if name not in self._state.goodbyes] if verdict else []

    def due(self, name: str, unaware: bool) -> int | str | None:
        """Stands for the message that the party owes an answer to, and is cheaper to make."""
        state = self._state
        if name in state.goodbyes:
            return None
        if self.is_alone(name):
            return "alone" if unaware or name in state.lost else None
        if self.is_negotiating:
            request = self._negotiation.pending.get(name)
            return request.round if request else None
        if state.decided:
            return "decision"
        if not self.is_undecided:
            return "end"
        return None if name in state.held else "finish"

    def message(self, name: str, due: int | str) -> Message:
        verdict, negotiation = self._books.ledger.verdict, self._negotiation
        if due == "alone":
            return Refusal(Reason.ISLANDED)
        if verdict and verdict.is_agreed:
            return Decision(verdict.finishes[name], verdict.report["converged"])
        if due == "end" and (outcome := self.outcome):
            return Finish(outcome.status)
        if due == "finish":
            return negotiation.finish(name)
        return negotiation.pending[name]
