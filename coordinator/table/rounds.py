"""The negotiating table: who is asked what in which round, and the best agreement so far.

A method is a generator that yields requests and is sent the responses, so that it reads as a straight
procedure and still does no I/O.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from coordinator.table.outcome import Gap
from protocol.terms import ISO, Array, Tie
from protocol.windows import Window
from protocol.wire.codec import MAX_MESSAGE_BYTES
from protocol.wire.messages import Request, Response, Stage, Task

# Traces name the rules that made them. Raise this when the same responses would lead to other requests.
REVISION = 7

_BYTES_PER_TIE_STEP = 80  # of a request with a `Reach`, and some to spare

_Result = TypeVar("_Result")
Steps = Generator[dict[str, Request], dict[str, Response], _Result]


class OutOfRoundsError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Position:
    """Both sides' flows and the multipliers, by tie and hour."""

    iso: Array
    disco: Array
    alpha: Array
    beta: Array

    @property
    def mismatch(self) -> Array:
        return self.iso - self.disco

    @property
    def distance(self) -> float:
        """The MW by which the sides are apart, summed over ties and steps."""
        return float(np.abs(self.mismatch).sum())

    @property
    def stiffness(self) -> Array:
        """How far the penalty moves the price per MW of mismatch."""
        return 2 * self.beta**2


@dataclass(frozen=True, eq=False)
class Agreement:
    flows: Array
    alpha: Array
    bases: dict[str, int]


@dataclass(frozen=True, eq=False)
class Start:
    """A guess at a window's flows and multipliers, and at how far the DISCOs can move."""

    flows: Array
    alpha: Array
    swing: Array
    stores: tuple[str, ...]  # the DISCOs that move energy between steps


class Table:
    def __init__(
        self, ties: Sequence[Tie], window: Window, rounds_done: int, max_rounds: int, *, rolls: bool = False
    ) -> None:
        self.window = window
        self.start: Start | None = None  # from the window before
        self.revision = REVISION  # an earlier one while its trace is replayed or its run resumed
        self._placed = (
            {"window": window.index, "first_step": window.first, "keep_steps": window.kept} if rolls else {}
        )
        self.discos = tuple(tie.name for tie in ties)
        self.limits = np.array([tie.limit_mw for tie in ties], dtype=float).reshape(-1, 1)
        self.shape = (len(ties), window.steps)
        self.round, self.max_rounds = rounds_done, max_rounds
        self.stage = Stage.PRICE
        self.bases = dict.fromkeys((ISO, *self.discos), 0)  # the round of each party's commitment
        self.gap: Gap | None = None
        self.agreement: Agreement | None = None
        self.converged = True
        self.remark = ""  # a sentence for people: why there is no agreement, or what one lacks
        self.bound_alpha = self.full(0)  # the multipliers at which to ask for the Lagrangian bound
        self.stores: tuple[str, ...] = ()
        self.kinked = np.zeros(window.steps, dtype=bool)  # steps in which both sides are at their limits
        self.tried: set[tuple[int, ...]] = set()  # combinations of the parties' commitments
        self.reached: dict[tuple[int, ...], Position] = {}  # how near the sides last came with each
        self._answered: tuple[Array, ...] = ()  # the DISCOs' first, least and most flows
        self._iso_may_join = False

    def full(self, value: float | Array) -> Array:
        return np.full(self.shape, value, dtype=float)

    @property
    def swing(self) -> Array:
        """The range of flows that each DISCO has answered with so far."""
        seen = self._answered[2] - self._answered[1] if self._answered else self.full(0)
        return np.maximum(seen, self.start.swing) if self.start else seen

    @property
    def has_room_for_reach(self) -> bool:
        """Whether a request to the ISO still fits in one message with it."""
        return self.shape[0] * self.shape[1] * _BYTES_PER_TIE_STEP < MAX_MESSAGE_BYTES

    @property
    def first_flows(self) -> Array:
        return self._answered[0]

    def first_try(self) -> bool:
        """Whether the parties' present commitments are seen together for the first time."""
        known = len(self.tried)
        self.tried.add(tuple(self.bases.values()))
        return len(self.tried) > known

    def ask(
        self, parties: Iterable[str], task: Task, target: Array, alpha: Array, beta: Array, **more: Any
    ) -> Steps[dict[str, Response]]:
        """Asks the parties side by side. The ISO alone joins the round of the DISCOs before it."""
        parties = tuple(parties)
        if not parties:
            return {}
        if parties != (ISO,) or not self._iso_may_join:
            if self.round >= self.max_rounds and self.stage is not Stage.CERTIFY and task is not Task.ADVANCE:
                raise OutOfRoundsError
            self.round += 1
        self._iso_may_join = ISO not in parties
        more |= self._placed
        row_of = {disco: row for row, disco in enumerate(self.discos)}
        bases, requests = more.pop("bases", self.bases), {}
        for party in parties:
            rows = slice(None) if party == ISO else slice(row_of[party], row_of[party] + 1)
            arrays = target[rows], alpha[rows], beta[rows]
            requests[party] = Request(
                self.round, self.stage, task, self.discos[rows], *arrays, basis=bases[party], **more
            )
        responses = yield requests
        if task is Task.COMMIT:
            self.bases = self.bases | {party: responses[party].same_as or self.round for party in parties}
        return responses

    def disco_flows(self, responses: dict[str, Response], otherwise: Array) -> Array:
        flows = otherwise.copy()
        for row, disco in enumerate(self.discos):
            if disco in responses:
                flows[row : row + 1] = responses[disco].flows
        if not self._answered:
            self._answered = flows, flows, flows
        first, least, most = self._answered
        self._answered = first, np.minimum(least, flows), np.maximum(most, flows)
        return flows

    def ask_discos(self, task: Task, target: Array, alpha: Array, beta: Array) -> Steps[Array]:
        responses = yield from self.ask(self.discos, task, target, alpha, beta)
        return self.disco_flows(responses, target)

    def ask_iso(self, task: Task, target: Array, alpha: Array, beta: Array) -> Steps[Array]:
        responses = yield from self.ask((ISO,), task, target, alpha, beta)
        return self.iso_flows(responses, target)

    def iso_flows(self, responses: dict[str, Response], target: Array) -> Array:
        flows = responses[ISO].flows
        assert flows is not None
        if flows.size:
            apart = np.abs(flows - target)
            row, hour = np.unravel_index(apart.argmax(), self.shape)
            self.gap = Gap(self.discos[row], self.window.first + int(hour) + 1, float(apart.max()))
        return flows

    def convex_task(self, *parties: str) -> Task:
        """Among parties that have committed, one that has not is dispatched as relaxed."""
        return Task.DISPATCH if any(self.bases[party] for party in parties) else Task.RELAX

    def exchange(self, position: Position) -> Steps[Position]:
        """One round as in the paper: Steps 2 and 3, then (20). Whoever has committed keeps to that."""
        alpha, beta = position.alpha, position.beta
        disco = yield from self.ask_discos(self.convex_task(*self.discos), position.iso, alpha, beta)
        iso = yield from self.ask_iso(self.convex_task(ISO), disco, alpha, beta)
        return Position(iso, disco, alpha + position.stiffness * (iso - disco), beta)
