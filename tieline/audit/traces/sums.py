"""What a sealed trace shows of the DISCOs: sums, worked out as the coordinator did, and openings."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from protocol.terms import ISO, Array, Terms
from protocol.through_flows import is_through
from protocol.wire import pair_masks
from protocol.wire.messages import Request, Task
from protocol.wire.offers import offer_rows
from protocol.wire.sums import EXTRA_TERMS, Sums, present
from tieline.audit.traces.offers import Supply
from tieline.audit.traces.reach import ends_of_reach, reach_of
from tieline.audit.traces.rounds import WITHOUT_FLOWS, Round, Side


@dataclass(frozen=True, eq=False)
class Summed:
    """The DISCOs' answers to one question. Arrays are as wide as the window."""

    round: int
    request: Request  # the question, which is the same for all; in the ISO's trace, the ISO's own
    sums: Sums
    values: Array  # the totals by step, then the weighted sums
    supply: Supply | None = None  # the total offer, which only the ISO can read


@dataclass(frozen=True, eq=False)
class Opening:
    round: int
    window: int
    flows: dict[str, Array]  # by row of the trace, as wide as the window


class Disclosures:
    """Takes the rounds of the coordinator's or the ISO's trace one at a time."""

    def __init__(self, terms: Terms, ties: tuple[str, ...], owner: str) -> None:
        self.summed: list[Summed] = []
        self.openings: list[Opening] = []
        self.told_iso: set[int] = set()  # the rounds of those sums that a stand-in passed on
        self.certificate: tuple[float, float] | None = None  # the total cost and its bound
        self.cost_changes: list[float] = []  # of the total cost, from the first schedule that was compared
        self._terms, self._ties, self._owner = terms, ties, owner
        self._sums: Sums | None = None
        self._unanswered: tuple[int, Request] | None = None  # a REPEAT may bring its sum
        self._iso_answer: Array | None = None

    @property
    def most_sums(self) -> int:
        """Of any one step and round, without the through flows."""
        steps = (s.sums.row_steps[s.sums.weights[:, ~s.sums.is_through].any(axis=1)] for s in self.summed)
        return max((1 + int(np.bincount(each, minlength=1).max()) for each in steps), default=0)

    def add(self, current: Round) -> None:
        disco, iso = current.disco, current.iso
        if disco and disco.request and (question := disco.request.sealed):
            if question.opening:
                self._open(current, disco.flows)
            elif question.terms:
                self._add_sum(current, disco, disco.request)
        if iso and iso.request and iso.request.sealed and iso.task not in WITHOUT_FLOWS:
            if self._owner == ISO:
                self._add_as_iso_sees(current, iso, iso.request)
            elif iso.request.stands_in and self.summed:
                # A reach is made of all sums since those that the ISO was last told.
                since = max(self.told_iso, default=0) if reach_of(iso.request) else self.summed[-1].round - 1
                self.told_iso.update(each.round for each in self.summed if each.round > since)

    def _open(self, current: Round, flows: Array) -> None:
        rows = zip(self._ties, flows[:, current.steps], strict=True)
        shown = {tie: row.copy() for tie, row in rows if row.size and np.isfinite(row).all()}
        if shown:
            self.openings.append(Opening(current.number, current.window, shown))

    def _add_sum(self, current: Round, disco: Side, request: Request) -> None:
        if request.task is not Task.REPEAT:
            self._unanswered = (current.number, request) if self._follow(request) else None
        sides = [disco, current.iso] if current.iso and current.iso.is_masked else [disco]
        masked = [getattr(side.answers.get(party), "terms", None) for side in sides for party in side.bases]
        if not self._unanswered or not self._sums or len(disco.bases) != len(self._sums.discos):
            return
        number, asked = self._unanswered
        sums, parts = self._sums, 1 + offer_rows(asked.ladder)
        count = {Task.BOUND: 2, Task.COMPARE: 1}.get(
            asked.task, parts * (sums.steps + sums.rows) + EXTRA_TERMS
        )
        if any(terms is None or len(terms) != pair_masks.TERM_BYTES * count for terms in masked):
            return
        totals, self._unanswered = pair_masks.totals(filter(None, masked)), None
        if asked.task is Task.BOUND:
            self.certificate = totals[0] * pair_masks.MONEY, totals[1] * pair_masks.MONEY
        elif asked.task is Task.COMPARE:
            self.cost_changes.append(totals[0] * pair_masks.MONEY * self._terms.step_hours)
        elif asked.task not in WITHOUT_FLOWS:
            self.summed.append(Summed(number, asked, copy(sums), totals[: sums.steps + sums.rows]))

    def _follow(self, request: Request) -> bool:
        """Keeps up with the rows. False for what no coordinator asks: a trace may come from anyone."""
        question, sums, steps = request.sealed, self._sums, request.target.shape[1]
        assert question
        if not (discos := present(self._terms, question.absent)) or not 0 < steps <= self._terms.steps:
            return False
        if sums is None or (sums.discos, sums.steps) != (discos, steps):
            sums = self._sums = Sums(self._terms, question.absent, steps)
        if request.task is Task.COMPARE:
            return True
        try:
            new = sums.unpacked(question.new_weights, question.new_steps)
            sums.extend(question.rows - len(new), new, question.new_steps)
        except ValueError:
            return False
        return sums.fit(request)

    def _add_as_iso_sees(self, current: Round, iso: Side, request: Request) -> None:
        """Of a stand-in only the total is taken, since the ISO is not told which other sums are real."""
        target, last = iso.target[:, current.steps], self.openings[-1] if self.openings else None
        before, self._iso_answer = self._iso_answer, iso.flows
        if not request.stands_in:
            known = dict(zip(self._ties, target, strict=True))
            shown = [tie for tie in (last.flows if last else ()) if not is_through(tie)]
            if not (last and all(np.array_equal(last.flows[tie], known[tie]) for tie in shown)):
                self._open(current, iso.target)
        elif passes_on_flows(iso, before):
            sums = Sums(
                self._terms,
                {t.owner for t in self._terms.ties if t.name not in request.ties},
                target.shape[1],
            )
            total = np.nansum(target, axis=0)
            if (reach := reach_of(request)) and reach.fits(request.ties, request.target.shape[1]):
                # How far the total can rise is never probed, only guessed.
                ends = (each.sum(axis=0) for each in ends_of_reach(request, reach, with_up=False))
                unpriced, most = replace(request, task=Task.SETTLE), sum(t.limit_mw for t in self._terms.ties)
                # An end beyond all ties together stands for no bound at all.
                self.summed += [Summed(current.number, unpriced, sums, e) for e in ends if e.min() >= -most]
            self.summed.append(Summed(current.number, request, sums, total, Supply.told(request)))
            self.told_iso.add(current.number)


def passes_on_flows(iso: Side, answer_before: Array | None) -> bool:
    """Not while the ISO is only asked for its prices: at no flow, and then at its own last answer."""
    if iso.task is not Task.RELAX or np.nan_to_num(iso.alpha).any():
        return True
    is_own = answer_before is not None and np.array_equal(iso.target, answer_before, equal_nan=True)
    return bool(np.nan_to_num(iso.target).any()) and not is_own
