"""An agent's rules, from its first hello to its goodbye, without sockets, files or a solver.

Invariants: an answer is in the checkpoint before it is sent, so a repeated request gets the same bytes, also
after a restart. Requests for earlier rounds, and any that do not fit the operator's ties, never reach the
solver. A schedule is forced to disk before the agent says that it holds it. Then only the coordinator makes
it final or void: the agent neither islands itself nor follows a coordinator that does not know that run.
"""

import logging
from dataclasses import dataclass, replace

from agents.process.checkpoint import Checkpoint
from agents.process.connection import Connection, Sender, Silence
from agents.process.duties import Answer, Draft, Ending, Receipt, Store, Worker
from agents.process.soundness import is_sound
from protocol.errors import PartyError
from protocol.party_folder import RESUMABLE
from protocol.terms import ISO, Terms
from protocol.wire.codec import encode, type_name
from protocol.wire.identity import fingerprint, same_lineage
from protocol.wire.messages import (
    Code,
    Decision,
    Declarations,
    Finish,
    Goodbye,
    Heartbeat,
    Held,
    Hello,
    Message,
    Refusal,
    Request,
    Response,
    Stage,
    Status,
    Task,
    TieError,
    Welcome,
)
from protocol.wire.trace import Direction, Rejection
from protocol.wire.transport import DEFAULT_DEADLINE, Break

log = logging.getLogger("agents")

_PATIENCE_AFTER_FAILURE = 2.0  # seconds to wait for the echo of a Goodbye that confirms no schedule
_ENDINGS = {
    Status.INFEASIBLE: "Another operator has no feasible schedule.",
    Status.NO_AGREEMENT: "The operators found no tie flows that suit both sides.",
    Status.ROUND_LIMIT: "The round limit was reached without an agreement.",
    Status.TIME_LIMIT: "The time limit was reached without an agreement; start all parties again to resume.",
    Status.SOLVER_FAILED: "An operator's solver failed.",
    Status.PARTY_LOST: "The coordinator has lost a party; start all parties again to resume.",
    Status.INTERRUPTED: "The run was interrupted; start all parties again to resume.",
}
_STRANGER = (
    "The coordinator does not know this schedule's run, so others may hold theirs as final. "
    "Start the coordinator on its earlier folder, or else let every party start anew with --force."
)
_ELSEWHERE = (
    "The run is decided, but this folder lacks the schedule that {name} confirmed. Start the agent with the "
    "--out that it had then. If that folder is lost, every party must start anew with --force."
)


@dataclass(frozen=True)
class Role:
    name: str
    terms: Terms
    deadline: float = DEFAULT_DEADLINE
    island_at: int | None = None  # refuse the multipliers from this round on
    force: bool = False  # give up a provisional schedule whose fate nobody knows
    errors: tuple[TieError, ...] = ()  # what a DISCO declares


class AgentSession:
    """Times are seconds since it began. It is over once there is a `result`."""

    def __init__(self, role: Role, line: Sender, store: Store, worker: Worker) -> None:
        self.result: Ending | None = None
        self._role, self._store, self._worker = role, store, worker
        self.connection = Connection(line, store, self._hello, role.deadline)
        checkpoint, receipt = store.checkpoint, store.receipt
        self._run = receipt.run if receipt else checkpoint.run
        self._round = checkpoint.round  # of the latest request taken up
        self._asked = receipt.finish if receipt and receipt.finish else checkpoint.asked
        self._stage: Stage | None = None
        self._errors: tuple[TieError, ...] | None = None  # those that the solver allows for
        if role.name != ISO or not role.terms.undeclared(ISO):
            self._allow_for(role.errors)
        self._closing = bool(receipt)  # no more requests are solved
        self._ending: Ending | None = None  # only the Goodbye is left
        if receipt and (receipt.final or not receipt.finish):
            self._make_final()
        elif checkpoint.ending:
            status, code, message = checkpoint.ending
            self._end(Ending(Status(status), Code(code), message))
        elif receipt and role.island_at is not None:
            log.warning("others may count on the schedule that is held here, so the decision comes first")
        elif checkpoint.islanded or role.island_at == 0:
            self._island()

    def tick(self, now: float) -> float:
        """Does what is due, and returns the seconds until something is again."""
        try:
            return self.connection.keep_up(now, self._worker.busy)
        except Silence as silence:
            if self._closing and self._worker.busy:  # a schedule that is being made needs no coordinator
                return 1.0
            self.leave(Status.PARTY_LOST, str(silence))
            return 0.0

    def receive(self, wire: bytes, now: float) -> None:
        try:
            message = None if self.result else self.connection.read(wire, now)
        except PartyError as refusal:
            return self.leave(Status.PARTY_LOST, str(refusal))
        if message is None:
            return None
        if isinstance(message, Welcome) and not self._join(message.run):
            return None
        rejected = self._judge(message, wire)
        self.connection.record(wire, rejected)
        if not rejected:
            self._act(message, wire)
        elif rejected is not Rejection.STALE:
            log.warning("ignored an %s %s", rejected, type_name(message))
        return None

    def broken(self, how: Break, now: float) -> None:
        try:
            self.connection.broken(how, now)
        except PartyError as refusal:
            self.leave(Status.PARTY_LOST, str(refusal))
        if self._ending and self._ending.status in RESUMABLE:
            self.leave(self._ending.status, self._ending.message)

    def solved(self, result: Answer | Draft | Ending) -> None:
        checkpoint = self._store.checkpoint
        if isinstance(result, Answer):
            for wire in result.clear:
                self._store.trace.passage(self._role.name, Direction.KEPT, wire)
            checkpoint = replace(checkpoint, round=result.round, asked=self._asked, response=result.wire)
            checkpoint = replace(checkpoint, snapshot=result.snapshot, problem=result.problem)
            self._store.save(checkpoint, forced=checkpoint.masked)
            self.connection.send(result.wire)
        elif isinstance(result, Ending):
            self._end(result)
        else:
            finish = b"" if checkpoint.islanded else self._asked
            self._store.hold(result, Receipt(self._run, finish, result.description))
            self._report()

    def leave(self, status: Status, message: str) -> None:
        """Without waiting for anything more."""
        if self.result:
            return
        if self._ending and self._ending.status not in RESUMABLE:
            is_news = self._ending.status is Status.AGREED or self._ending.code is not Code.OK
            self.result = replace(self._ending, heard=not is_news)
        elif self._store.receipt:
            what = "The schedule here is provisional, and must not be dispatched"
            how = "" if message is _STRANGER else " The same command learns the coordinator's decision."
            self.result = Ending(Status.PROVISIONAL, Code.OK, f"{what}. {message}{how}")
        else:
            self.result = self._ending or Ending(status, Code.OK, message)

    def _hello(self) -> Hello:
        role, checkpoint = self._role, self._store.checkpoint
        remembered = self._run, self._asked, fingerprint(checkpoint.response)
        return Hello(role.name, role.terms.digest, *remembered, role.errors)

    def _allow_for(self, errors: tuple[TieError, ...]) -> None:
        if errors != self._errors:
            self._errors = errors
            self._worker.begin({error.tie: error.mw for error in errors}, self._store.checkpoint.snapshot)

    def _join(self, run: bytes) -> bool:
        checkpoint, receipt = self._store.checkpoint, self._store.receipt
        if self._run not in (b"", run):
            if receipt and receipt.finish and not self._may_give_up(receipt, run):
                self.leave(Status.PARTY_LOST, _STRANGER)
                return False
            log.warning("the coordinator has begun another run; the unfinished one here is dropped")
            self._store.begin_trace()
            self._round, self._asked = 0, b""
            if checkpoint.islanded:  # whatever the others do
                checkpoint = replace(checkpoint, round=0, asked=b"", response=b"")
            else:
                self._store.discard()
                checkpoint = Checkpoint(
                    checkpoint.inputs, snapshot=self._worker.begin_anew(checkpoint.snapshot)
                )
                if self._role.name == ISO and self._role.terms.undeclared(ISO):
                    self._errors = None
                self._closing, self._ending = False, None
                self.connection.limit_patience(None)
        self._run = run
        if checkpoint.run != run:
            self._store.save(replace(checkpoint, run=run))
        if self._role.island_at == 0:
            self._island()
        return True

    def _may_give_up(self, receipt: Receipt, run: bytes) -> bool:
        return not receipt.final and (self._role.force or same_lineage(receipt.run, run))

    def _judge(self, message: Message, wire: bytes) -> Rejection | None:
        checkpoint = self._store.checkpoint
        if isinstance(message, Welcome):
            return None
        if not self.connection.welcomed or isinstance(message, Hello | Response | Held):
            return Rejection.UNEXPECTED
        if isinstance(message, Request | Finish | Declarations):
            if not is_sound(message, self._role.name, self._role.terms):
                return Rejection.INVALID
            if not isinstance(message, Declarations) and not self._is_ready_for(message):
                return Rejection.UNEXPECTED
        if isinstance(message, Request):
            repeated = message.round == checkpoint.round == self._round
            fresh = message.round > self._round and not self._closing
            return None if repeated or fresh or checkpoint.islanded else Rejection.STALE
        if isinstance(message, Finish):
            if checkpoint.islanded:
                return None if message.status is Status.AGREED else Rejection.STALE
            repeated = message.status is Status.AGREED and self._closing
            return Rejection.STALE if repeated or self._ending else None
        if isinstance(message, Decision) and self._ending and self._ending.status is Status.AGREED:
            return Rejection.STALE
        if isinstance(message, Goodbye) and not self._ending:
            return Rejection.UNEXPECTED
        return Rejection.UNEXPECTED if isinstance(message, Refusal) and self._role.name == ISO else None

    def _is_ready_for(self, message: Request | Finish) -> bool:
        """The ISO schedules no tie whose error it does not know."""
        if self._errors is None:
            return isinstance(message, Finish) and message.status is not Status.AGREED
        unknown = set(self._role.terms.undeclared(self._role.name)) - {error.tie for error in self._errors}
        return unknown.isdisjoint(message.ties)

    def _act(self, message: Message, wire: bytes) -> None:
        match message:
            case Welcome() if self._worker.busy:
                self.connection.send(Heartbeat(busy=True))
            case Welcome() if self._store.checkpoint.islanded and not self._store.checkpoint.round:
                pass  # the coordinator learns that from the answer to its first request
            case Welcome() | Heartbeat():
                self._report()
            case Declarations():
                self._allow_for(message.errors)
            case Request():
                self._answer(message, fingerprint(wire))
            case Finish(status=Status.AGREED) if self._store.checkpoint.islanded:
                self.connection.send(Goodbye(Code.ISLANDED))  # too late to be asked, so the others begin anew
            case Finish(status=Status.AGREED):
                self._closing, self._asked = True, fingerprint(wire)
                self._worker.conclude(message)
            case Finish():
                blaming = message.status in (Status.INFEASIBLE, Status.SOLVER_FAILED)
                own = self._store.checkpoint.problem if blaming else None
                self._worker.abandon()
                code = Code(message.status) if own else Code.OK
                self._end(Ending(message.status, code, own or _ENDINGS[message.status]))
            case Decision() if self._store.receipt and self._store.receipt.finish == message.finish:
                self._make_final(message.converged)
            case Decision():
                self._store.discard()
                self.leave(Status.PARTY_LOST, _ELSEWHERE.format(name=self._role.name))
            case Refusal() if not self._store.checkpoint.islanded:
                log.warning("the others went on without this DISCO, so it schedules itself")
                self._store.discard()
                self._closing, self._ending = False, None
                self._island()
            case Goodbye() if self._ending and self._ending.status in RESUMABLE:
                self.leave(self._ending.status, self._ending.message)
            case Goodbye():
                self.result = self._ending

    def _answer(self, request: Request, asked: bytes) -> None:
        island_at, checkpoint = self._role.island_at, self._store.checkpoint
        if island_at is not None and request.round >= max(island_at, checkpoint.round + 1):
            self._island()
        if self._store.checkpoint.islanded:
            wire, self._asked = encode(Response(request.round, Code.ISLANDED)), asked
            self._store.save(replace(self._store.checkpoint, round=request.round, asked=asked, response=wire))
            self.connection.send(wire)
            self._report()
        elif request.round == checkpoint.round:
            self.connection.send(checkpoint.response)
        else:
            if request.stage is not self._stage:
                log.info("%s stage from round %d", request.stage, request.round)
            if not checkpoint.masked and (self._role.terms.sealed or request.task is Task.KEY):
                self._store.save(replace(checkpoint, masked=True))
            self._round, self._asked, self._stage = request.round, asked, request.stage
            self._worker.answer(request)

    def _island(self) -> None:
        if not self._closing:
            self._closing = True
            self._store.save(replace(self._store.checkpoint, islanded=True))
            self._worker.go_alone()

    def _make_final(self, converged: bool = True) -> None:
        self._store.make_final()
        receipt = self._store.receipt
        assert receipt
        if not receipt.finish and not self._store.checkpoint.islanded:
            self._store.save(replace(self._store.checkpoint, islanded=True))
        how = "Agreed" if receipt.finish else "Islanded"
        more = "" if converged else " It is the best so far: the search for a cheaper one was cut short."
        self._end(Ending(Status.AGREED, Code.OK, f"{how}: {receipt.description}.{more}"))

    def _end(self, ending: Ending) -> None:
        self._closing, self._ending = True, ending
        if ending.status not in (Status.AGREED, *RESUMABLE):
            self._store.save(
                replace(self._store.checkpoint, ending=(ending.status, ending.code, ending.message))
            )
            self._store.discard()
        self._report()

    def _report(self) -> None:
        """Says where it stands, again and again until the coordinator has heard."""
        receipt, connection, checkpoint = self._store.receipt, self.connection, self._store.checkpoint
        if self._ending:
            if connection.welcomed:
                # If only the echo is lost, the coordinator may be gone for good.
                confirms = self._ending.status is Status.AGREED or checkpoint.islanded
                connection.limit_patience(DEFAULT_DEADLINE if confirms else _PATIENCE_AFTER_FAILURE)
                connection.send(Goodbye(self._ending.code))
        elif receipt and not receipt.finish:
            self._make_final()
        elif receipt:
            connection.send(Held(receipt.finish))
