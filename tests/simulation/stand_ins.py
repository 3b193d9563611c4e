"""Disks and a solver in memory, for the real rules of the agents and the coordinator to run on."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import msgpack
import numpy as np
import zmq
from zmq.utils import z85

from agents.answering.options import AgentOptions
from agents.answering.sealed import guard
from agents.process.checkpoint import Checkpoint
from agents.process.duties import Answer, Draft, Ending
from coordinator.service.replay import replay
from protocol.terms import ISO
from protocol.wire.codec import encode
from protocol.wire.identity import fingerprint
from protocol.wire.messages import Code, Finish, Response, Status, Task
from protocol.wire.offers import offer_rows
from protocol.wire.pair_masks import Keyring
from protocol.wire.trace import EventKind, TraceWriter


def nothing(*_):
    pass


class MemoryTrace(TraceWriter):
    """`effect` is called before each change, and may raise to kill the process there."""

    def __init__(self, header=None, effect=nothing):
        self.header, self.effect, self.records, self.forced = header, effect, [], 0

    def _append(self, record):
        self.effect()
        self.records.append(record)

    def force(self):
        self.effect()
        self.forced = len(self.records)

    def close(self):
        pass


class CoordinatorDisk:
    def __init__(self, effect=nothing, on_ledger=nothing):
        self.effect, self._on_ledger = effect, on_ledger
        self.ledger = self.trace = self.result = None
        self.is_finished = False

    def read_ledger(self):
        return self.ledger

    def write_ledger(self, ledger):
        self.effect()
        self.ledger = ledger
        self._on_ledger(ledger)

    def resume_trace(self, method):
        if self.trace is None:
            return None
        self.trace.event(EventKind.RESTART)
        return replay(self.trace.header, self.trace.records), self.trace

    def begin_trace(self, header):
        self.effect()
        self.trace = MemoryTrace(header, self.effect)
        return self.trace

    def cut_trace(self, dice, damaged):
        """A power cut takes some of what was not forced. Damage takes anything, and is noticed."""
        if trace := self.trace:
            del trace.records[dice.randint(0 if damaged else trace.forced, len(trace.records)) :]
            trace.forced = min(trace.forced, len(trace.records))
            if damaged:
                trace.event(EventKind.REPAIR)


class AgentDisk:
    def __init__(self, name, judge):
        self.name, self.effect, self._judge = name, nothing, judge
        self.trace = MemoryTrace(effect=lambda: self.effect())
        self.checkpoint, self.receipt, self.schedule, self.result = Checkpoint("inputs"), None, None, None
        self.is_finished = False
        self._since_forced = [self.checkpoint]

    def save(self, checkpoint, forced=False):
        self.effect()
        self.checkpoint = checkpoint
        self._since_forced = [checkpoint] if forced else [*self._since_forced, checkpoint]

    def hold(self, draft, receipt):
        self.effect()
        self.receipt, self.schedule = receipt, draft.tables
        self._judge.held(self)

    def make_final(self):
        self.effect()
        self.receipt = replace(self.receipt, final=True)
        self._judge.made_final(self)

    def discard(self):
        self.effect()
        if self.receipt and not self.receipt.final:
            self._judge.discarded(self)
            self.receipt = self.schedule = None

    def begin_trace(self):
        self.effect()

    def cut_checkpoint(self, dice, damaged):
        self.checkpoint = Checkpoint("inputs") if damaged else dice.choice(self._since_forced)
        self._since_forced = [self.checkpoint]


class Operator:
    """A DISCO wants a flow of its own choosing, and the ISO grants it. No answer comes out the same twice."""

    kept, restore_kept = (), nothing

    def __init__(self, name, dice):
        self.name, self._dice = name, dice
        self._wish = dice.uniform(1, 9)

    def snapshot(self):
        return msgpack.packb([self._wish])

    def restore(self, snapshot):
        (self._wish,) = msgpack.unpackb(snapshot)

    def cost_terms(self, request):
        return 2.0, self._dice.uniform(0, 1)

    def answer(self, request):
        response, noise = Response(request.round, Code.OK), self._dice.uniform(0, 1e-9)
        if request.task is Task.ADVANCE:
            return response
        if request.task is Task.COMPARE:
            return replace(response, amounts=np.full((1, 1), noise))
        if request.task is Task.SWITCH:
            response = replace(response, same_as=request.basis)
        if request.offer or request.task is Task.OFFER:
            offered = np.zeros((offer_rows(request.ladder), request.target.shape[1]))
            response = replace(response, amounts=-request.alpha if request.offer else offered)
        wanted = request.target if self.name == ISO else np.full_like(request.target, self._wish)
        return replace(response, flows=wanted + noise, steady=request.eps2 is not None)


class Solver:
    """Remembers every answer that it has given, so that the judge can tell if any was lost or mixed up.

    Where anything is masked, the product's own guard stands before the operator, with real keys and masks.
    """

    def __init__(self, disk, plan, dice, judge):
        self._disk, self._plan, self._dice, self._judge = disk, plan, dice, judge
        self._job = None

    @property
    def busy(self):
        return self._job is not None

    def begin(self, errors, snapshot):
        self.abandon()
        self._errors = errors
        self._restore(snapshot)

    def answer(self, request):
        self._job = lambda: self._answer(request)

    def conclude(self, finish):
        self._job = lambda: self._conclude(finish)

    def go_alone(self):
        self._job = lambda: Draft(Finish(Status.AGREED), "alone")

    def abandon(self):
        self._job = None

    def begin_anew(self, snapshot):
        self.abandon()
        self._restore(())
        return ()

    def finish_job(self):
        job, self._job = self._job, None
        return job()

    def _restore(self, snapshot):
        name, self._answers = self._disk.name, snapshot[1:]
        self._operator, self._guard = Operator(name, self._dice), None
        if self._plan.terms.sealed or self._plan.header.settings["certify"]:
            keyring = Keyring(_key_pair(name)[1], lambda other: _key_pair(other)[0])
            with patch.object(guard, "Horizon", lambda *_: self._operator):
                self._guard = guard.Guard(
                    self._plan.terms, self._operator, AgentOptions(on_lost="island", cover=0), keyring
                )
        if snapshot and self._guard:
            self._guard.restore(snapshot[:1])
        elif snapshot:
            self._operator.restore(snapshot[0])

    def _answer(self, request):
        wire = encode(response := (self._guard or self._operator).answer(request))
        if response.terms:
            self._judge.masked(wire, (self._disk.checkpoint.run, self._guard._masks.key, request.round))
        self._answers = (*self._answers, fingerprint(wire))
        state = self._guard.snapshot()[0] if self._guard else self._operator.snapshot()
        return Answer(request.round, wire, (state, *self._answers), None)

    def _conclude(self, finish):
        self._judge.concluding(self._disk, self._answers)
        self._judge.allowing_for(self._errors, finish)
        if self._disk.name == self._plan.fails:
            return Ending(Status.SOLVER_FAILED, Code.SOLVER_FAILED, "No schedule.")
        return Draft(finish, "connected")


@cache
def _key_pair(name):
    return tuple(map(z85.decode, zmq.curve_keypair()))
