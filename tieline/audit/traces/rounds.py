"""A trace as rounds of arrays, one round in memory at a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from protocol.terms import COORDINATOR, ISO, Array
from protocol.through_flows import with_through_rows
from protocol.wire.messages import Code, Finish, Request, Response, Stage, Status, Task
from tieline.audit.traces.entries import Entry, entries, open_trace
from tieline.audit.traces.traffic import Traffic, Volume

PRICED = (Task.RELAX, Task.COMMIT, Task.DISPATCH, Task.SWITCH)
WITHOUT_FLOWS = (Task.COMPARE, Task.KEY, Task.BOUND, Task.REPEAT, Task.ADVANCE, Task.DECLARE)


@dataclass(eq=False)
class Side:
    """What the DISCOs, or the ISO, were asked in a round and what they answered.

    Arrays have a row per tie of the reader and a column per step of the horizon, and are NaN where nothing
    passed: outside a rolling run's window, and in place of the targets and flows behind a masked sum.
    """

    is_iso: bool
    stage: Stage
    task: Task
    target: Array
    alpha: Array
    beta: Array
    flows: Array
    bases: dict[str, int] = field(default_factory=dict)  # of every party asked
    answers: dict[str, Response] = field(default_factory=dict)  # without the flows, which are above
    judged: bool = False  # the parties were asked to judge (19)
    request: Request | None = None  # the first, for what all have in common

    @property
    def is_masked(self) -> bool:
        return bool(self.request and self.request.sealed and self.request.sealed.terms)

    @property
    def stands_in(self) -> bool:
        """Whether the ISO's target only has the sums of the DISCOs' flows."""
        return self.is_iso and bool(self.request and self.request.stands_in)

    @property
    def prices(self) -> Array:
        """The marginal price that each answer gives away, from the optimality condition of (10) or (13)."""
        if self.task is Task.OFFER:
            return np.where(np.isfinite(self.flows), -self.alpha, np.nan)
        if self.request and self.request.buys:
            prices, told = np.full_like(self.flows, np.nan), getattr(self.answers.get(ISO), "amounts", None)
            if told is not None and told.size == np.isfinite(self.flows).sum():
                prices[np.isfinite(self.flows)] = told.ravel()
            return prices
        if self.task not in PRICED:
            return np.full_like(self.flows, np.nan)
        mismatch = self.flows - self.target if self.is_iso else self.target - self.flows
        return -(self.alpha + 2 * self.beta**2 * mismatch)


@dataclass(eq=False)
class Round:
    number: int
    stage: Stage
    began: float  # seconds since the trace began
    ended: float
    disco: Side | None = None  # None if no DISCO was asked, and in the ISO's own trace
    iso: Side | None = None
    traffic: dict[str, Volume] = field(default_factory=lambda: defaultdict(Volume))  # by agent
    window: int = 0
    steps: slice = field(default_factory=lambda: slice(None))  # the window's
    kept: slice = field(default_factory=lambda: slice(None))  # those of them that do not just look ahead


def _begun(request: Request, seconds: float) -> Round:
    first, width = request.first_step, request.target.shape[1]
    steps, kept = slice(first, first + width), slice(first, first + min(request.keep_steps or width, width))
    return Round(
        request.round, request.stage, seconds, seconds, window=request.window, steps=steps, kept=kept
    )


class RoundReader:
    """Iterate once. The attributes that sum up the trace are complete after that."""

    def __init__(self, path: Path) -> None:
        self.path, self._reader = path, open_trace(path)
        self.header = header = self._reader.header
        self.owner = header.owner
        seen_by = ISO if header.owner == COORDINATOR else header.owner
        self.ties = tuple(row.name for row in with_through_rows(header.terms.ties_of(seen_by)))
        self._rows = {tie: row for row, tie in enumerate(self.ties)}
        self.traffic = Traffic()
        self.status: Status | None = None  # as last announced
        self.flows, self.alpha = self._blank(), self._blank()  # agreed
        self.bases: dict[str, int] = {}  # the round of each party's agreed commitment

    def __iter__(self) -> Iterator[Round]:
        current: Round | None = None
        for entry in entries(self.header, self._reader):
            self._note(entry)
            message = entry.message
            if isinstance(message, Request) and self._counts(entry, from_agent=False):
                if current is None or message.round > current.number:
                    if current:
                        yield current
                    current = _begun(message, entry.seconds)
                if message.round == current.number:
                    self._asked(current, entry.party, message)
            if current and entry.round == current.number:
                current.ended = entry.seconds
                current.traffic[entry.party].count(entry)
                if isinstance(message, Response) and self._counts(entry, from_agent=True):
                    self._answered(current, entry, message)
        if current:
            yield current

    @property
    def cut_short(self) -> bool:
        return self._reader.cut_short

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()

    @staticmethod
    def _counts(entry: Entry, from_agent: bool) -> bool:
        return entry.from_agent == from_agent and not entry.rejected

    def _note(self, entry: Entry) -> None:
        self.traffic.count(entry)
        if isinstance(finish := entry.message, Finish) and self._counts(entry, from_agent=False):
            self.status, self.bases[entry.party] = finish.status, finish.basis
            self._fill(finish.ties, entry.first_step, (self.flows, finish.flows), (self.alpha, finish.alpha))

    def _asked(self, current: Round, party: str, request: Request) -> None:
        side = current.iso if party == ISO else current.disco
        if side is None:
            arrays = self._blank(), self._blank(), self._blank(), self._blank()
            side = Side(party == ISO, request.stage, request.task, *arrays, judged=request.eps2 is not None)
            side.request = request
            setattr(current, "iso" if party == ISO else "disco", side)
        side.bases[party] = request.basis
        pairs = (side.target, request.target), (side.alpha, request.alpha), (side.beta, request.beta)
        is_shift = side.is_masked or request.task is Task.OPEN
        self._fill(request.ties, request.first_step, *pairs[is_shift:])
        if request.task is Task.ADVANCE:
            agreed = (self.flows, request.target), (self.alpha, request.alpha)
            self._fill(request.ties, request.first_step, *agreed)

    def _answered(self, current: Round, entry: Entry, response: Response) -> None:
        side = current.iso if entry.party == ISO else current.disco
        if side and entry.party in side.bases:
            side.answers[entry.party] = replace(response, flows=None)
            if response.code is Code.OK:
                self._fill(entry.ties, current.steps.start, (side.flows, response.flows))

    def _fill(self, ties: tuple[str, ...], first: int, *pairs: tuple[Array, Array | None]) -> None:
        """Leaves out what does not fit the terms: a trace may come from anyone."""
        rows = [self._rows.get(tie, -1) for tie in ties]
        if -1 in rows:
            return
        where = slice(rows[0], rows[0] + 1) if len(rows) == 1 else rows
        for whole, part in pairs:
            if part is not None and len(part) == len(rows) and first + part.shape[1] <= whole.shape[1]:
                whole[where, first : first + part.shape[1]] = part

    def _blank(self) -> Array:
        return np.full((len(self.ties), self.header.terms.steps), np.nan)
