"""An operator's answers over the whole horizon: one responder, or one for each window if the run rolls."""

import logging
from dataclasses import fields, replace
from itertools import accumulate
from typing import Any

import msgpack
import numpy as np

from agents.answering.options import AgentOptions
from agents.answering.responder import Responder
from agents.solving.adapters.interface import SolverError
from agents.solving.own_totals import refuse_totals
from grid.data.operator import Operator
from grid.data.rolling import Rolling, kept_part
from grid.data.schedule import AcState, Schedule
from grid.physics.equivalents import completed
from grid.physics.mesh import own_equivalents
from protocol.errors import InfeasibleError
from protocol.terms import Terms
from protocol.through_flows import Equivalent, whole_flows
from protocol.windows import Window, Windows
from protocol.wire.messages import Code, Finish, Request, Response, Status, Task

log = logging.getLogger("agents")


class Horizon:
    def __init__(self, terms: Terms, operator: Operator, options: AgentOptions) -> None:
        self._terms, self._options = terms, options
        self._rolling = Rolling(operator, options.revision)
        self.kept: tuple[bytes, ...] = ()  # the finished windows, as a checkpoint holds them
        self._totals_refused = False
        # Built now, while the parties are still joining.
        self._open(Windows(terms, options.window, options.lookahead).current)

    @property
    def operator(self) -> Operator:
        """With what it has been told of the grids beyond its ties."""
        return self._rolling.operator

    def abandon(self) -> None:
        self._responder.abandon()

    def answer(self, request: Request) -> Response:
        steps = request.target.shape[1]
        self._turn_to(Window(request.window, request.first_step, request.keep_steps or steps, steps))
        if request.task is Task.DECLARE:
            return Response(request.round, Code.OK, equivalents=self._declare(request.equivalents))
        if request.task is not Task.ADVANCE:
            return self._responder.answer(request)
        agreed = Finish(Status.AGREED, request.ties, request.target, request.alpha, request.basis)
        self._keep(self._responder.conclude(agreed))
        return Response(request.round, Code.OK)

    def cost_terms(self, request: Request) -> tuple[float, float]:
        return self._responder.cost_terms(request)

    def conclude(self, finish: Finish) -> Schedule:
        """The finish has the whole horizon's flows, and those of earlier windows must be the ones kept."""
        window = self._window
        if window.first + window.kept != self._terms.steps:
            raise SolverError("the coordinator finished before the last window")
        if not window.first:
            return self._responder.conclude(finish)
        assert finish.flows is not None
        assert finish.alpha is not None
        last = replace(finish, flows=finish.flows[:, window.span], alpha=finish.alpha[:, window.span])
        self._keep(self._responder.conclude(last))
        schedule = self._rolling.joined()
        for tie, flows in whole_flows(finish.ties, finish.flows).items():
            if not np.array_equal(schedule.tie_mw[tie], flows):
                raise SolverError(f"the finish has other flows on tie {tie} than its windows agreed")
        return schedule

    def alone(self) -> Schedule:
        windows = Windows(self._terms, self._options.window, self._options.lookahead)
        self._turn_to(windows.current)
        self._take(())
        while True:
            self._turn_to(windows.current)
            try:
                schedule = self._responder.alone()
            except InfeasibleError as error:
                windows.widen_or_raise(error)
                continue
            if windows.current.kept == self._terms.steps:
                return schedule
            self._keep(schedule)
            if windows.is_last:
                return self._rolling.joined()
            windows.advance()

    def snapshot(self) -> bytes:
        """Without `kept`. A run that neither rolls nor has joined ties has the responder's alone."""
        state = self._responder.snapshot()
        if self._window.kept == self._terms.steps and not self.operator.equivalents:
            return state
        whole = {"window": vars(self._window), "state": state, "equivalents": self.operator.equivalents}
        return bytes(msgpack.packb(whole, default=_plain))

    def restore_kept(self, kept: tuple[bytes, ...]) -> None:
        """Before `restore`."""
        self.kept = kept
        self._forget_from(len(kept))

    def restore(self, snapshot: bytes) -> None:
        window, kept = Window(0, 0, self._terms.steps, self._terms.steps), self.kept
        match msgpack.unpackb(snapshot, strict_map_key=False, ext_hook=_restored):
            case {"window": placed, "state": snapshot, "equivalents": told}:
                window = Window(**placed)
                self._take(tuple(replace(each, ties=tuple(each.ties)) for each in told))
                self.restore_kept(kept)
        self._turn_to(window)
        self.restore_kept(kept)
        self._responder.restore(snapshot)

    def _declare(self, told: tuple[Equivalent, ...]) -> tuple[Equivalent, ...]:
        """A DISCO declares its own lines, the ISO adds how its grid answers, and the DISCO takes that."""
        if self._window.first != self._terms.first_step:
            raise SolverError("equivalents were declared after the first window")
        if self.operator.is_iso:
            self._take(told)
            return completed(self.operator, self._terms.ties)
        own = own_equivalents(self.operator)
        if told and [each.ties for each in told] != [each.ties for each in own]:
            raise SolverError("the equivalent is for other ties than its lines join")
        self._take(told)
        return () if told else own

    def _take(self, equivalents: tuple[Equivalent, ...]) -> None:
        """In the first window."""
        if equivalents or self.operator.equivalents:
            told = replace(self.operator, equivalents=equivalents)
            self._rolling, self.kept = Rolling(told, self._options.revision), ()
            self._open(self._window, self._responder)

    def _turn_to(self, window: Window) -> None:
        """The coordinator goes back when a window is stuck, and to the first one when a DISCO leaves."""
        if window != self._window:
            self._forget_from(self._count_before(window))
            self._open(window, self._responder)

    def _open(self, window: Window, earlier: Responder | None = None) -> None:
        terms, operator = self._terms, self._rolling.operator
        if window.kept < terms.steps:
            if not self._totals_refused:
                refuse_totals(terms, operator, self._options.extend, window.steps)
                self._totals_refused = True
            log.info("window %d, from %s", window.index + 1, terms.step_name(window.first))
            terms, operator = window.of_terms(terms), self._rolling.within(window)
        self._responder: Responder = Responder(terms, operator, self._options, self._terms.steps, earlier)
        self._window = window

    def _keep(self, schedule: Schedule) -> None:
        self._forget_from(self._count_before(self._window))
        self._rolling.keep(part := kept_part(schedule, self._window))
        self.kept = (*self.kept, msgpack.packb(part, default=_plain))

    def _count_before(self, window: Window) -> int:
        lengths = (schedule.prices.shape[1] for schedule in self._rolling.kept)
        seams = list(accumulate(lengths, initial=self._terms.first_step))
        if window.first not in seams:
            raise SolverError(f"window {window.index + 1} does not follow those that were agreed")
        return seams.index(window.first)

    def _forget_from(self, index: int) -> None:
        self.kept = self.kept[:index]
        if len(self._rolling.kept) != len(self.kept):
            self._rolling = self._rolling.back_to(0)
            for packed in self.kept:
                self._rolling.keep(msgpack.unpackb(packed, ext_hook=_restored))


_KINDS = (np.ndarray, Schedule, AcState, Equivalent)


def _plain(value: Any) -> msgpack.ExtType:
    if isinstance(value, np.ndarray):
        parts = [value.dtype.str, value.shape, value.tobytes()]
    else:
        parts = [getattr(value, each.name) for each in fields(value)]
    return msgpack.ExtType(_KINDS.index(type(value)), msgpack.packb(parts, default=_plain))


def _restored(code: int, data: bytes) -> Any:
    parts = msgpack.unpackb(data, ext_hook=_restored)
    return _KINDS[code](*parts) if code else np.frombuffer(parts[2], parts[0]).reshape(parts[1])
