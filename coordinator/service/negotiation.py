"""The coordinator as a state machine without I/O.

Until there is an `outcome`, `pending` holds at least one request, and afterwards none. Only the one proper
answer to a pending request changes anything. The state depends on the terms, the settings and the calls
made, and not on the order in which the parties of one step answer, so replaying a trace restores it.
"""

from dataclasses import replace

import numpy as np

from coordinator.methods import rolling
from coordinator.methods.certify import FEWEST_OPERATORS, certify
from coordinator.methods.equivalents import declare_equivalents, declares_as_asked
from coordinator.methods.own import own_method
from coordinator.methods.paper import paper
from coordinator.methods.parties.masked import is_answer
from coordinator.methods.parties.open import Parties
from coordinator.methods.sealing import SealedMethod, check_sealable
from coordinator.methods.staged.method import staged
from coordinator.methods.uncoordinated import uncoordinated
from coordinator.table.earlier import after_past, begin_at
from coordinator.table.outcome import Certificate, Gap, Outcome
from coordinator.table.rounds import Agreement, NegotiatingTable, OutOfRoundsError, Steps
from coordinator.table.settings import Method, Settings
from protocol.errors import InputError
from protocol.phrases import counted
from protocol.terms import ISO, Array, Terms
from protocol.through_flows import by_tie, largest_flows
from protocol.tolerance import TOLERANCE_MW, amount
from protocol.windows import Windows
from protocol.wire.messages import Code, Finish, Request, Response, Stage, Status, Task
from protocol.wire.sums import FEWEST_DISCOS


class Negotiation:
    def __init__(self, terms: Terms, settings: Settings) -> None:
        if settings.certify and len(terms.operators) < FEWEST_OPERATORS:
            raise InputError(
                f"--certify needs at least {FEWEST_OPERATORS} operators, and {terms.name} has "
                f"{len(terms.operators)}: a total would give away each one's cost"
            )
        check_sealable(terms, settings)
        if settings.certify and Windows(terms, settings.window, settings.lookahead).rolls:
            raise InputError(
                "--certify bounds one window's cost, so it goes with neither --window nor --revise"
            )
        self.terms, self.settings = terms, settings
        self._sealed = SealedMethod(terms, settings) if terms.sealed else None
        self._openings: set[int] = set()
        self.pending: dict[str, Request] = {}
        self.outcome: Outcome | None = None
        self.islanded: tuple[str, ...] = ()
        self._limits = largest_flows(terms.ties)
        self._start(rounds_done=0)

    @property
    def round(self) -> int:
        return self._table.round

    @property
    def stage(self) -> Stage:
        return self._table.stage

    @property
    def gap(self) -> Gap | None:
        return self._table.gap

    @property
    def in_hand(self) -> bool:
        """Whether a limit would now end the run with an agreement."""
        return self._table.agreement is not None and self.windows.is_last

    @property
    def hurried(self) -> bool:
        return self._table.hurried

    def hurry(self, hurried: bool = True) -> None:
        """For the rest of this window, no cheaper schedule is sought."""
        self._table.hurried = hurried
        if (
            hurried
            and self.settings.method == Method.STAGED
            and self.stage not in (Stage.OPEN, Stage.CERTIFY)
        ):
            self._table.converged = False

    def receive(self, party: str, response: Response) -> bool:
        """Whether the response was the awaited one."""
        request = self.pending.get(party)
        if request is None or not self._answers(party, request, response):
            return False
        if response.code is Code.ISLANDED:
            self.island(party)
        elif response.code is Code.INFEASIBLE:
            self._stuck(Status.INFEASIBLE, party)
        elif response.code is Code.SOLVER_FAILED:
            self.stop(Status.SOLVER_FAILED, party)
        else:
            del self.pending[party]
            self._table.converged &= not response.cut_short
            self._was_refused |= response.code is Code.REFUSED
            self._responses[party] = response
            if party != ISO and response.flows is not None:
                self._openings.add(response.round)
            if not self.pending:
                self._advance(self._responses)
        return True

    def island(self, disco: str) -> None:
        """Starts afresh with that tie at zero, since prices and commitments all leaned on it."""
        if self.outcome is None and disco in self._table.discos:
            self.islanded = (*self.islanded, disco)
            self._start(self.round)

    def stop(self, status: Status, party: str | None = None) -> None:
        """Ends the run. An agreement in hand is not given up for a failed attempt to improve it."""
        if self.outcome is not None:
            return
        harmless = (Status.TIME_LIMIT, Status.ROUND_LIMIT, Status.SOLVER_FAILED, Status.INFEASIBLE)
        if self.in_hand and status in harmless:
            self._table.converged = False
            self._end_in_agreement(None)
        else:
            self._end(Outcome(status, self.round, self._failure(status, party), gap=self.gap, party=party))

    def finish(self, party: str) -> Finish:
        assert self.outcome is not None
        agreement = self._agreement
        if self.outcome.status is not Status.AGREED or agreement is None or party in self.islanded:
            return Finish(self.outcome.status)
        ties, (flows, alpha) = self._table.part_of(party, agreement.flows, agreement.alpha)
        return Finish(Status.AGREED, ties, flows, alpha, agreement.bases[party])

    def _start(self, rounds_done: int) -> None:
        self.windows = Windows(self.terms, self.settings.window, self.settings.lookahead)
        self._kept: dict[int, tuple[Array, Array]] = {}  # flows and α of the finished windows, by first step
        self._agreement: Agreement | None = None  # over the whole horizon
        self._converged = True  # in the finished windows
        # What is asked, or sealed rounds among so few. No other window would fare better.
        self._was_refused = self.terms.sealed and len(self.terms.discos) - len(self.islanded) < FEWEST_DISCOS
        self._must_declare = len(self.terms.ties) > len(self.terms.discos)
        self._go_on(rounds_done)

    def _go_on(self, rounds_done: int) -> None:
        first = self.windows.current.first
        self._kept = {step: kept for step, kept in self._kept.items() if step < first}
        self._steps = self._procedure(rounds_done)
        self._advance(None)

    def _stuck(self, status: Status, party: str | None = None) -> None:
        """What earlier windows have left may be the cause, so they are taken back first."""
        if not (self.in_hand or self._was_refused) and self.windows.widen():
            self._go_on(self.round)
        else:
            self.stop(status, party)

    def _procedure(self, rounds_done: int) -> Steps[Certificate | None]:
        ties = [tie for tie in self.terms.ties if tie.owner not in self.islanded]
        windows, start, limit = self.windows, None, self.settings.max_rounds
        while True:
            window, rolls = windows.current, windows.rolls
            self._table = table = NegotiatingTable(
                ties, window, rounds_done, rolls * rounds_done + limit, rolls=rolls
            )
            table.start = start
            if self.settings.earlier is not None:  # the past comes before every window
                self._kept = {-1: begin_at(self.settings.earlier, self.terms, table)} | self._kept
            try:
                if self._must_declare:
                    yield from declare_equivalents(table)
                    self._must_declare = False
                yield from self._method(table)
            except OutOfRoundsError:
                if not table.agreement:
                    raise
                table.converged = False
            if windows.is_last or not (agreement := table.agreement):
                break
            yield from rolling.advance(table, agreement)
            self._kept[window.first] = agreement.flows[:, : window.kept], agreement.alpha[:, : window.kept]
            self._converged &= table.converged
            windows.advance()
            start, rounds_done = (
                rolling.start_after(table, agreement, windows.current, self.terms),
                table.round,
            )
        if table.agreement and self.settings.certify:
            return (yield from certify(table, table.agreement, self.terms, self._sealed))
        return None

    def _method(self, table: NegotiatingTable) -> Steps[None]:
        if self._sealed:
            yield from self._sealed(table)
        elif not table.discos:
            table.stage, nothing = Stage.COMMIT, table.full(0)
            yield from table.ask_iso(Task.COMMIT, nothing, nothing, nothing)
            table.agreement = Agreement(nothing, nothing, table.bases)
        elif self.settings.method == Method.UNCOORDINATED:
            yield from uncoordinated(Parties(table), self.terms, self.settings)
        elif self.settings.method == Method.PAPER:
            yield from paper(table, self.settings)
        elif self.settings.method != Method.STAGED:
            yield from own_method(table, self.settings)
        else:
            yield from staged(Parties(table))

    def _advance(self, responses: dict[str, Response] | None) -> None:
        self._responses: dict[str, Response] = {}
        try:
            self.pending = dict(next(self._steps) if responses is None else self._steps.send(responses))
        except OutOfRoundsError:
            self.stop(Status.ROUND_LIMIT)
        except StopIteration as end:
            if self.in_hand:
                self._end_in_agreement(end.value)
            else:
                self._stuck(Status.NO_AGREEMENT)

    def _answers(self, party: str, request: Request, response: Response) -> bool:
        if response.round != request.round or not 0 <= response.same_as < request.round:
            return False
        if response.code is Code.REFUSED or (response.code is Code.OK and request.sealed):
            return is_answer(self.terms, party, request, response)
        if response.code is not Code.OK:
            return response.code is not Code.ISLANDED or party != ISO
        if request.task is Task.ADVANCE:
            return True
        if not (request.is_answered_by(response) and declares_as_asked(self.terms, party, request, response)):
            return False
        if response.flows is None:
            return True
        limits = np.array([self._limits[tie] for tie in request.ties]).reshape(-1, 1)
        return bool(np.all(np.abs(response.flows) <= limits + TOLERANCE_MW))

    def _end_in_agreement(self, certificate: Certificate | None) -> None:
        assert self._table.agreement
        self._agreement = agreement = rolling.joined([*self._kept.values()], self._table.agreement)
        by_row = by_tie(self.terms, self._table.ties, agreement.flows, agreement.alpha)
        flows, prices = after_past(self.settings.earlier, self.terms, *by_row)
        converged = self._converged and self._table.converged
        message = f"Agreed after {counted(self.round, 'round')}"
        message += (
            "." if converged else ", but a limit or a failure cut the search for a cheaper schedule short."
        )
        message = f"{message} {self._table.remark}".rstrip()
        self._end(
            Outcome(
                Status.AGREED,
                self.round,
                message,
                flows,
                prices,
                converged=converged,
                certificate=certificate,
            )
        )

    def _end(self, outcome: Outcome) -> None:
        self.outcome = replace(outcome, islanded=self.islanded, openings=len(self._openings))
        self.pending = {}

    def _failure(self, status: Status, party: str | None) -> str:
        gap, rounds = self.gap, counted(self.round, "round")
        when = gap and self.terms.step_name(gap.hour - 1)
        apart = f": the two sides of tie {gap.tie} are {amount(gap.mw)} MW apart in {when}" if gap else ""
        why = (
            "Not even partly committed units can close that gap."
            if self.stage is Stage.PRICE
            else "No commitments were found that close that gap."
        )
        message = {
            Status.INFEASIBLE: f"{party} cannot meet its own constraints at any tie flow; its log says why.",
            Status.NO_AGREEMENT: self._table.remark or f"No agreement{apart}. {why}",
            Status.ROUND_LIMIT: f"No agreement within the limit of {rounds}{apart}.",
            Status.TIME_LIMIT: f"No agreement within the time limit, after {rounds}{apart}.",
            Status.SOLVER_FAILED: f"The solver of {party} failed; its log says why.",
            Status.PARTY_LOST: f"{party} was lost: it stayed away past the deadline.",
            Status.INTERRUPTED: f"Interrupted in round {self.round}.",
        }[status]
        is_stuck = status in (Status.INFEASIBLE, Status.NO_AGREEMENT) and not self._was_refused
        return f"{self.windows.blame * is_stuck} {message}".lstrip()
