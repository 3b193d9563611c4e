"""The table as a sealed method sees it: the DISCOs answer as one, and stand-in flows take their place.

Arrays here are by DISCO, in the order of their names, and step. A stand-in has the sums of the real flows and
is otherwise as near as can be to the anchor: the flows last opened, or none.
"""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.methods.sealed.masked import Arrays, MaskedSums
from coordinator.table.outcome import Gap
from coordinator.table.rounds import Agreement, Steps, Table
from protocol.terms import ISO, Array, Terms
from protocol.wire.messages import Packed, Question, Reach, Task
from protocol.wire.pair_masks import MONEY
from protocol.wire.sums import EXTRA_TERMS, LARGEST_WEIGHT, MOST_LEVERAGE, Asked, Sums

ALL_TIES = "(all)"


@dataclass(frozen=True, eq=False)
class Joint:
    """The DISCOs' answer."""

    flows: Array  # a stand-in
    moved: float  # MW, as if all had moved the same way: a root mean square over steps
    changed: int  # how many chose another commitment


@dataclass(frozen=True, eq=False)
class Mark:
    """A settlement to come back to."""

    disco_round: int
    iso_round: int
    flows: Array
    bases: dict[str, int]


class SealedTable:
    def __init__(self, table: Table, terms: Terms, asked: Asked) -> None:
        self.table, self.masked = table, MaskedSums(table, terms)
        self.sums = Sums(terms, self.masked.absent, table.shape[1])
        self.shares = self.sums.shares[:, None]
        self.anchor = self.flows = table.full(0)
        self._asked = asked
        row_of = {disco: row for row, disco in enumerate(table.discos)}
        self._order = np.array([row_of[disco] for disco in self.sums.discos])
        self.openings = 0
        self.totals: list[Array] = []  # of every answer
        self._rows_sent = 0
        self._since = 0
        self._settled = {"discos": 0, ISO: 0}

    def within_sums(self, flows: Array) -> Array:
        """The part of a change of flows that the sums show."""
        return self.sums.stand_in(np.zeros_like(flows), self.sums.of(flows))

    def common(self, prices: Array) -> Array:
        """The part of prices that can be put to all DISCOs in one question."""
        return self.sums.spread_all(self.sums.fitted(prices))

    def add_row(self, step: int, direction: Array) -> bool:
        """Asks for this weighted sum from now on, unless a DISCO would have to refuse it."""
        for limit in np.quantile(np.abs(direction), (1, 0.95, 0.85), method="lower"):
            # Clipped, the sum leans less on the few DISCOs next to a line.
            if limit > 0.05 * np.abs(direction).max():
                weights = np.rint(LARGEST_WEIGHT * np.clip(direction / limit, -1, 1)).astype(np.int8)[None, :]
                if self._asked.leverage_with(self.sums.discos, step, weights).max() <= MOST_LEVERAGE:
                    self._asked.add(self.sums.discos, [step], weights)
                    self.sums.extend(self.sums.rows, weights, [step])
                    return True
        return False

    def ask_discos(self, task: Task, target: Array, alpha: Array, stiffness: Array) -> Steps[Joint]:
        """`stiffness` is how far the price moves, by step, when the total misses its target by one MW."""
        sums, steps = self.sums, self.sums.steps
        shift = sums.shift_for(sums.of(target - self.flows))
        arrays, question = self._question(shift, sums.fitted(alpha), stiffness)
        question = replace(question, terms=steps + sums.rows + EXTRA_TERMS, since=self._since)
        asked_in, self._since = self.table.round + 1, 0
        totals = yield from self.masked.total(task, arrays, question)
        if task is Task.SETTLE:
            self._settled["discos"] = asked_in
        self.flows = sums.stand_in(self.anchor, totals[:-EXTRA_TERMS])
        self.totals.append(totals[:steps])
        return Joint(self.flows, float(np.sqrt(max(totals[-2], 0))), round(totals[-1]))

    def ask_iso(
        self,
        task: Task,
        target: Array,
        alpha: Array,
        stiffness: Array,
        *,
        real: bool = False,
        reach: Reach | None = None,
    ) -> Steps[Array]:
        arrays = self._by_tie(target, alpha, stiffness)
        responses = yield from self.masked.ask(task, iso=(arrays, Question(opening=real)), reach=reach)
        flows = self.by_name(self.table.iso_flows(responses, arrays[0]))
        if task is Task.SETTLE:
            self._settled[ISO] = self.table.round
        if not real:
            apart = np.abs(self.within_sums(flows - target)).sum(axis=0)
            self.table.gap = Gap(
                ALL_TIES, self.table.window.first + int(apart.argmax()) + 1, float(apart.max())
            )
        return flows

    def open(self, task: Task = Task.OPEN, *own: Array) -> Steps[Array]:
        """The DISCOs' real flows: their last, or their answers to a target, α and stiffness of their own."""
        self.masked.openings_left -= 1
        question, self._since = Question(opening=True, since=self._since), 0
        arrays = self._by_tie(*own) if own else self.masked.blank()
        responses = yield from self.masked.ask(task, discos=(arrays, question))
        self.openings += 1
        self.anchor = self.flows = self.by_name(self.table.disco_flows(responses, arrays[0]))
        return self.flows

    def mark(self) -> Mark:
        """Call it when both sides have just settled."""
        return Mark(self._settled["discos"], self._settled[ISO], self.flows, self.table.bases)

    def return_to(self, mark: Mark) -> None:
        self._since, self.flows, self.table.bases = mark.disco_round, mark.flows, mark.bases
        self._settled = {"discos": mark.disco_round, ISO: mark.iso_round}

    def saving(self, mark: Mark) -> Steps[float]:
        """How much cheaper in total the last settlement is than the marked one."""
        question, blank = Question(terms=1, since=mark.disco_round), self.masked.blank()
        for_iso = blank, replace(question, since=mark.iso_round)
        (dearer,) = yield from self.masked.total(Task.COMPARE, blank, question, for_iso)
        return float(-dearer * MONEY)

    def cost_terms(self, agreement: Agreement) -> Steps[Array]:
        """The total cost, and the Lagrangian bound at the table's prices for it."""
        numbers = self.sums.fitted(self.by_name(self.table.bound_alpha))
        (_, common, zero), question = self._question(0 * numbers, numbers, np.zeros(self.sums.steps))
        for_iso = (agreement.flows, self.by_tie(self.sums.spread_all(numbers)), zero), Question(terms=2)
        arrays, question = (agreement.flows, common, zero), replace(question, terms=2)
        totals = yield from self.masked.total(Task.BOUND, arrays, question, for_iso, bases=agreement.bases)
        return totals * MONEY

    def by_tie(self, values: Array) -> Array:
        """In the table's order."""
        return values[np.argsort(self._order)]

    def by_name(self, values: Array) -> Array:
        """From the table's order."""
        return np.asarray(values[self._order])

    def _by_tie(self, target: Array, alpha: Array, stiffness: Array) -> Arrays:
        return self.by_tie(target), self.by_tie(alpha), self.by_tie(np.sqrt(stiffness / 2 / self.shares))

    def _question(self, shift: Array, alpha: Array, stiffness: Array) -> tuple[Arrays, Question]:
        sums, full, new = self.sums, self.table.full, slice(self._rows_sent, None)
        steps, self._rows_sent = sums.steps, sums.rows
        question = Question(
            rows=sums.rows,
            new_weights=Packed(sums.weights[new].tobytes()),
            new_steps=tuple(sums.row_steps[new].tolist()),
            alpha=alpha[None, steps:] if sums.rows else None,
            shift=shift[None, steps:] if sums.rows else None,
        )
        return (full(shift[:steps]), full(alpha[:steps]), full(np.sqrt(stiffness / 2))), question
