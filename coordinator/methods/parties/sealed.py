"""The parties in sealed rounds: the DISCOs answer as one, and stand-in flows take their place.

A stand-in has the sums of the real flows, and is otherwise as near as can be to the anchor: the flows last
opened, or none.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.methods.parties.masked import Arrays, MaskedSums
from coordinator.methods.parties.open import DiscoAnswer, Mark, Parties
from coordinator.methods.thresholds import WORTH_A_SUM
from coordinator.table.outcome import ALL_TIES, Gap
from coordinator.table.rounds import Agreement, NegotiatingTable, Steps
from protocol.terms import ISO, Array, Terms
from protocol.wire.messages import Packed, Question, Response, Stage, Task, Tender
from protocol.wire.offers import offer_rows
from protocol.wire.pair_masks import MONEY, TERM_BYTES
from protocol.wire.sums import EXTRA_TERMS, Asked, Sums


class SealedParties(Parties):
    def __init__(self, table: NegotiatingTable, terms: Terms, asked: Asked) -> None:
        super().__init__(table)
        self.masked = MaskedSums(table, terms)
        self._sums, self._asked = Sums(terms, self.masked.absent, table.shape[1]), asked
        self._by_name = np.argsort(table.ties)  # the order of the sums' weights
        self._by_tie = np.argsort(self._by_name)
        self._sums.show_through_flows()
        self._anchor = table.full(0)
        self.openings = 0
        self._rows_sent = 0
        self._since = 0
        self._answered_in = 0

    @property
    def is_settled(self) -> bool:
        """Whether the DISCOs' last answers, which an opening shows, are those of the present settlement."""
        return self._answered_in == self.settled_in

    def start_from(self, flows: Array) -> None:
        self.flows, self._anchor = flows, flows.copy()

    def seen(self, change: Array) -> Array:
        """An ISO that could leave its stand-ins unseen would steer through flows with them.

        So it gets prices of its own for them. Only a guess that it cannot settle on gives way.
        """
        if self.table.is_through.any() and (self.openings or self.table.stage is not Stage.SETTLE):
            return change
        return self._stand_in(0 * change, self._sums.of(change[self._by_name]))

    def common(self, prices: Array) -> Array:
        return np.asarray(self._sums.spread(self._sums.fitted(prices[self._by_name]))[self._by_tie])

    def watch_lines(self, prices: Array, mismatch: Array) -> bool:
        """Where no new sum is allowed, the stand-in gives way to the ISO, or its guess would bend prices."""
        if self.only_through:
            return False
        rows, missed, unseen = self._sums.rows, prices - self.common(prices), mismatch - self.seen(mismatch)
        for step in np.flatnonzero(np.sqrt((self.shares * missed**2).sum(axis=0)) > WORTH_A_SUM).tolist():
            ties, when = self._sums.ties, self.table.window.first + step
            weights = self._asked.allowed(ties, when, missed[self._by_name, step])
            if weights is not None:
                self._asked.add(ties, [when], weights)
                self._sums.extend(self._sums.rows, weights, [step])
            elif not self.openings:
                self._anchor[:, step] += unseen[:, step]
        return self._sums.rows > rows

    def ask_discos(
        self, task: Task, target: Array, alpha: Array, stiffness: Array, **more: Any
    ) -> Steps[DiscoAnswer]:
        sums, parts = self._sums, 1 + offer_rows(more.get("ladder"))
        shift = sums.shift_for(sums.of((target - self.flows)[self._by_name]))
        arrays, question = self._question(shift, sums.fitted(alpha[self._by_name]), stiffness)
        question = replace(question, terms=parts * len(shift) + EXTRA_TERMS, since=self._since)
        asked_in = self.table.round + 1
        totals = yield from self.masked.total(task, arrays, question, only_through=self.only_through, **more)
        self._since, self._answered_in, self._rows_sent = 0, asked_in, sums.rows
        flows, (moved, changed) = np.split(totals[: len(shift) + EXTRA_TERMS], [len(shift)])
        self._take(self._stand_in(self._anchor, flows))
        return DiscoAnswer(float(np.sqrt(max(moved, 0))), round(changed))

    def ask_iso(
        self, task: Task, target: Array, alpha: Array, stiffness: Array, *, real: bool = False, **more: Any
    ) -> Steps[Response]:
        table, asking = self.table, ((target, alpha, self.beta(stiffness)), Question(opening=real))
        responses = yield from self.masked.ask(task, iso=asking, **more)
        flows = table.iso_flows(responses, target)
        if not real:
            self._note_gap(flows - target)
        return responses[ISO]

    def buy(self, tender: Tender, alpha: Array, stiffness: Array) -> Steps[Response]:
        """The sum of the offers is passed on unread."""
        table, sums, bases = self.table, self._sums, self.table.bases
        weights, steps = Packed(sums.weights.tobytes()), tuple(sums.row_steps.tolist())
        while True:
            offers = Packed(self.masked.last_sum[TERM_BYTES * (sums.steps + sums.rows + EXTRA_TERMS) :])
            question = Question(new_weights=weights, new_steps=steps, tender=tender, offers=offers)
            responses = yield from self.masked.ask(
                Task.COMMIT, iso=((self.flows, alpha, self.beta(stiffness)), question)
            )
            if (flows := responses[ISO].flows) is not None:
                self._note_gap(flows - self.flows)
                return responses[ISO]
            table.bases = bases  # it has restarted, and could not read them
            yield from self.masked.repeat(len(self.masked.last_sum) // TERM_BYTES)

    def cost(self) -> Steps[float]:
        asking = self.masked.blank(), Question(terms=1)
        (total,) = yield from self.masked.total(Task.COMPARE, *asking, asking)
        return float(total * MONEY)

    def return_to(self, mark: Mark) -> None:
        super().return_to(mark)
        self._since = 0 if mark.round == self._answered_in else mark.round

    def hold(self, flows: Array, alpha: Array) -> None:
        """Stand-ins are no agreement: only `open` can lead to one."""

    def open(self, task: Task = Task.OPEN, own: Arrays | None = None) -> Steps[Array]:
        """The DISCOs' real flows in the kept steps: their last, or answers to questions of their own."""
        responses = yield from self.masked.ask(
            task, discos=(own or self.masked.blank(), Question(opening=True))
        )
        self.masked.openings_left -= 1
        self.openings += 1
        is_kept = np.arange(self._sums.steps) < self.table.window.kept
        self.flows = np.where(is_kept, self.table.disco_flows(responses), self.flows)
        self._anchor = self.flows.copy()
        return self.flows

    def cost_terms(self, agreement: Agreement) -> Steps[Array]:
        """The total cost, and the Lagrangian bound at the table's prices for it."""
        alpha = self.table.bound_alpha
        numbers = self._sums.fitted(alpha[self._by_name])
        (_, common, zero), question = self._question(0 * numbers, numbers, np.zeros(self._sums.steps))
        for_iso = (agreement.flows, self.common(alpha), zero), Question(terms=2)
        arrays, question = (agreement.flows, common, zero), replace(question, terms=2)
        totals = yield from self.masked.total(Task.BOUND, arrays, question, for_iso, bases=agreement.bases)
        return totals * MONEY

    def _note_gap(self, mismatch: Array) -> None:
        apart = np.abs(self.seen(mismatch)).sum(axis=0)
        self.table.gap = Gap(ALL_TIES, self.table.window.first + int(apart.argmax()) + 1, float(apart.max()))

    def _stand_in(self, anchor: Array, sums: Array) -> Array:
        return np.asarray(self._sums.stand_in(anchor[self._by_name], sums)[self._by_tie])

    def _question(self, shift: Array, alpha: Array, stiffness: Array) -> tuple[Arrays, Question]:
        sums, full, new = self._sums, self.table.full, slice(self._rows_sent, None)
        steps = sums.steps
        question = Question(
            rows=sums.rows,
            new_weights=Packed(sums.weights[new].tobytes()),
            new_steps=tuple(sums.row_steps[new].tolist()),
            alpha=alpha[None, steps:] if sums.rows else None,
            shift=shift[None, steps:] if sums.rows else None,
        )
        return (full(shift[:steps]), full(alpha[:steps]), full(np.sqrt(stiffness / 2))), question
