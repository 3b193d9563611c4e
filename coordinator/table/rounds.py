"""The negotiating table: who is asked what in which round, and the best agreement so far.

A method is a generator that yields requests and is sent the responses, so that it reads as a straight
procedure and still does no I/O.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from coordinator.table.outcome import Gap
from protocol.terms import ISO, Array, Tie
from protocol.through_flows import is_through, with_through_rows
from protocol.windows import Window
from protocol.wire.messages import Request, Response, Stage, Task

# Traces name the rules that made them. Raise this when the same responses would lead to other requests.
REVISION = 9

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


class NegotiatingTable:
    def __init__(
        self, ties: Sequence[Tie], window: Window, rounds_done: int, max_rounds: int, *, rolls: bool = False
    ) -> None:
        self.window = window
        self.start: Array | None = None  # a guess at α, from the window before or the run that is revised
        self.earlier: Array | None = None  # the flows that were agreed at that α, in the run that is revised
        self.past_steps = 0  # that a revision keeps
        self._placed = (
            {"window": window.index, "first_step": window.first, "keep_steps": window.kept} if rolls else {}
        )
        rows = with_through_rows(ties)
        self.discos = tuple(dict.fromkeys(tie.owner for tie in ties))
        self.ties = tuple(row.name for row in rows)  # the rows of all arrays
        self.is_through = np.array([*map(is_through, self.ties)], dtype=bool).reshape(-1, 1)
        self._rows: dict[str, list[int]] = {ISO: [*range(len(rows))]}
        for number in sorted(self._rows[ISO], key=self.ties.__getitem__):
            self._rows.setdefault(rows[number].owner, []).append(number)
        self.limits = np.array([row.limit_mw for row in rows], dtype=float).reshape(-1, 1)
        self.shape = (len(rows), window.steps)
        self.round, self.max_rounds = rounds_done, max_rounds
        self.stage = Stage.PRICE
        self.bases = dict.fromkeys((ISO, *self.discos), 0)  # the round of each party's commitment
        self.gap: Gap | None = None
        self.agreement: Agreement | None = None
        self.converged = True
        self.remark = ""  # a sentence for people: why there is no agreement, or what one lacks
        self.bound_alpha = self.full(0)  # the multipliers at which to ask for the Lagrangian bound
        self.hurried = False  # the time limit is near, so no cheaper schedule is sought
        self._iso_may_join = False

    def full(self, value: float | Array) -> Array:
        return np.full(self.shape, value, dtype=float)

    def part_of(self, party: str, *arrays: Array) -> tuple[tuple[str, ...], list[Array]]:
        """A party's rows: their names, and those of each array. A DISCO's are sorted by name."""
        rows = self._rows[party]
        return tuple(self.ties[row] for row in rows), [array[rows] for array in arrays]

    @contextmanager
    def sparing_rounds(self, count: int) -> Iterator[None]:
        """Breaks off what is inside, if it would leave fewer rounds than this."""
        self.max_rounds -= count
        try:
            yield
        except OutOfRoundsError:
            if not count:
                raise
            self.converged = False
        finally:
            self.max_rounds += count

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
        bases, told, requests = more.pop("bases", self.bases), more.pop("equivalents", {}), {}
        for party in parties:
            ties, own = self.part_of(party, target, alpha, beta)
            more["equivalents"] = told.get(party, ())
            requests[party] = Request(
                self.round, self.stage, task, ties, own[0], own[1], own[2], bases[party], **more
            )
        responses = yield requests
        if task in (Task.COMMIT, Task.SWITCH):
            self.bases = self.bases | {party: responses[party].same_as or self.round for party in parties}
        return responses

    def disco_flows(self, responses: dict[str, Response]) -> Array:
        return self.gathered([responses[disco].flows for disco in self.discos]).reshape(self.shape)

    def gathered(self, answers: Sequence[Array | None]) -> Array:
        """By part, tie and step, from each DISCO's rows by part and tie."""
        rows = [self._rows[disco] for disco in self.discos]
        parts = [
            np.reshape(np.array(own), (-1, len(at), self.shape[1]))
            for own, at in zip(answers, rows, strict=True)
        ]
        return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(rows))]

    def ask_discos(self, task: Task, target: Array, alpha: Array, beta: Array) -> Steps[Array]:
        return self.disco_flows((yield from self.ask(self.discos, task, target, alpha, beta)))

    def ask_iso(self, task: Task, target: Array, alpha: Array, beta: Array) -> Steps[Array]:
        responses = yield from self.ask((ISO,), task, target, alpha, beta)
        return self.iso_flows(responses, target)

    def iso_flows(self, responses: dict[str, Response], target: Array) -> Array:
        flows = responses[ISO].flows
        assert flows is not None
        if flows.size:
            apart = np.abs(flows - target)
            row, hour = np.unravel_index(apart.argmax(), self.shape)
            self.gap = Gap(self.ties[row], self.window.first + int(hour) + 1, float(apart.max()))
        return flows

    def convex_task(self, *parties: str) -> Task:
        """Among parties that have committed, one that has not is dispatched as relaxed."""
        return Task.DISPATCH if any(self.bases[party] for party in parties) else Task.RELAX
