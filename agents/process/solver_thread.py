"""The thread that solves, so that the agent's loop stays free for heartbeats."""

import logging
import os
import queue
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from agents.answering.options import AgentOptions
from agents.answering.sealed.guard import Guard
from agents.answering.sealed.memory import carried_over
from agents.process.checkpoint import Snapshot
from agents.process.duties import Answer, Draft, Ending
from agents.process.heap import return_freed_memory
from agents.process.own_folder import draft_in
from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.files.schedule_files import stated_costs, write_schedule
from grid.physics.declared_errors import with_errors
from protocol.errors import OUT_OF_MEMORY, InfeasibleError, TielineError
from protocol.shortfalls import shortfalls_in, warning
from protocol.terms import Array, Terms
from protocol.wire.codec import encode
from protocol.wire.messages import Code, Finish, Request, Response, Status
from protocol.wire.pair_masks import Keyring

log = logging.getLogger("agents")

_Result = Answer | Draft | Ending
_Job = Callable[[Guard], _Result]


class _LastProblem(logging.Handler):
    text: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if threading.current_thread().name == "solver":
            self.text = record.getMessage()


class SolverThread:
    """A `Worker`. `fileno` can be read whenever `results` may have one."""

    def __init__(
        self,
        terms: Terms,
        operator: Operator,
        options: AgentOptions,
        folder: Path,
        keyring: Keyring | None = None,
    ) -> None:
        self._terms, self._operator, self._options, self._folder = terms, operator, options, folder
        self._keyring = keyring
        self._errors: Mapping[str, float] | None = None
        self._responder: Guard | None = None
        self._window = 0  # of the last request
        self._wanted: _Job | None = None  # the latest job, until its result is collected
        self._problem = _LastProblem(logging.WARNING)
        self._writing, self._is_closed = threading.Lock(), False
        self._jobs: queue.SimpleQueue[_Job | Snapshot | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[tuple[_Job, _Result] | Exception] = queue.SimpleQueue()
        self._readable, self._writable = os.pipe()
        os.set_blocking(self._readable, False)
        log.addHandler(self._problem)
        threading.Thread(target=self._work, name="solver", daemon=True).start()

    @property
    def busy(self) -> bool:
        return self._wanted is not None

    def begin(self, errors: Mapping[str, float], snapshot: Snapshot) -> None:
        self.abandon()
        self._errors = errors
        self._jobs.put(snapshot)

    def answer(self, request: Request) -> None:
        self._submit(lambda responder: self._answer(responder, request))

    def conclude(self, finish: Finish) -> None:
        prices = {} if finish.alpha is None else dict(zip(finish.ties, -finish.alpha, strict=True))
        self._submit(lambda responder: self._draft(responder, lambda: responder.conclude(finish), prices))

    def go_alone(self) -> None:
        self._submit(lambda responder: self._draft(responder, responder.alone, {}))

    def abandon(self) -> None:
        running, self._wanted = self._wanted, None
        if running and self._responder:
            self._responder.abandon()

    def begin_anew(self, snapshot: Snapshot) -> Snapshot:
        spent = carried_over(snapshot)
        if self._errors is not None:
            self.begin(self._errors, spent)
        return spent

    def fileno(self) -> int:
        return self._readable

    def results(self) -> list[_Result]:
        try:
            count = len(os.read(self._readable, 64))
        except BlockingIOError:
            return []
        done = []
        for _ in range(count):
            if isinstance(finished := self._results.get(), Exception):
                raise finished
            if finished[0] is self._wanted:
                self._wanted = None
                done.append(finished[1])
        return done

    def close(self) -> None:
        """Nothing is written after this. It waits for a draft, but not for a solve, which may never end."""
        self.abandon()
        with self._writing:
            self._is_closed = True
        log.removeHandler(self._problem)
        self._jobs.put(None)

    def _submit(self, job: _Job) -> None:
        self.abandon()
        self._wanted = job
        self._jobs.put(job)

    def _work(self) -> None:
        try:
            while (job := self._jobs.get()) is not None:
                if isinstance(job, tuple):
                    self._responder = self._responder_from(job)
                elif job is self._wanted and self._responder:
                    self._deliver((job, job(self._responder)))
        except Exception as error:
            self._deliver(error)

    def _responder_from(self, snapshot: Snapshot) -> Guard:
        responder = Guard(self._terms, self._operator, self._options, self._keyring, self._errors)
        if snapshot:
            responder.restore(snapshot)
        return responder

    def _deliver(self, finished: tuple[_Job, _Result] | Exception) -> None:
        self._results.put(finished)
        os.write(self._writable, b".")

    def _answer(self, responder: Guard, request: Request) -> Answer:
        self._problem.text = None
        try:
            response = responder.answer(request)
            wire = encode(response)
        except MemoryError:
            log.error("round %d failed: %s", request.round, OUT_OF_MEMORY)
            wire = encode(response := Response(request.round, Code.SOLVER_FAILED))
        except Exception as error:  # the others deserve a code, not a wait for the deadline
            log.error(
                "round %d failed: %s", request.round, error, exc_info=not isinstance(error, TielineError)
            )
            wire = encode(response := Response(request.round, Code.SOLVER_FAILED))
        if request.window != self._window:
            self._window = request.window
            return_freed_memory()
        problem = None if response.code is Code.OK else self._problem.text
        return Answer(request.round, wire, responder.snapshot(), problem, tuple(map(encode, responder.clear)))

    def _draft(
        self, responder: Guard, solve: Callable[[], Schedule], prices: Mapping[str, Array]
    ) -> Draft | Ending:
        try:
            schedule = solve()
        except InfeasibleError as error:
            return Ending(Status.INFEASIBLE, Code.INFEASIBLE, str(error))
        except Exception as error:
            log.error("no schedule: %s", error, exc_info=not isinstance(error, TielineError))
            return Ending(Status.SOLVER_FAILED, Code.SOLVER_FAILED, f"No schedule: {error}")
        operator, terms = responder.operator, with_errors(self._terms, self._errors or {})
        with self._writing:
            if self._is_closed:
                return Ending(Status.INTERRUPTED, Code.OK, "The run ended before the schedule was made.")
            tables = draft_in(
                self._folder,
                lambda folder: write_schedule(
                    folder, operator, schedule, terms, prices, self._options.revision
                ),
            )
        costs = stated_costs(operator, schedule)
        said = warning(shortfalls_in({operator.name: costs}))
        return Draft(
            tables, f"the schedule of {operator.name} costs {costs['total']:,.2f}.{said}".removesuffix(".")
        )
