"""The parties in open rounds, in which the sums that the coordinator sees are the flows themselves.

Arrays are by tie and step. A stiffness is by step: how far the price moves when the total misses by a MW.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.table.rounds import Agreement, NegotiatingTable, Steps
from protocol.terms import ISO, Array
from protocol.wire.joint_offer import joint_offer
from protocol.wire.messages import Response, Task, Tender
from protocol.wire.sums import shares_of


@dataclass(frozen=True, eq=False)
class DiscoAnswer:
    """The DISCOs' answer, beside their flows."""

    moved: float  # MW, as if all had moved the same way: a root mean square over steps
    changed: int  # how many chose another commitment


@dataclass(frozen=True, eq=False)
class Mark:
    """A settlement to come back to."""

    round: int
    flows: Array
    bases: dict[str, int]


class Parties:
    def __init__(self, table: NegotiatingTable) -> None:
        self.table = table
        self.shares = shares_of(table.limits[:, 0])[:, None]
        self.flows = table.full(0)  # of the DISCOs' last answer
        self._offers = np.zeros((0, *table.shape))  # by part, tie and step
        self.settled_in = 0  # the round of their last settlement
        self.only_through = False  # the DISCOs hold their flows, which are known, but for those through them

    def start_from(self, flows: Array) -> None:
        """Flows that are known already, from the run that is revised."""
        self.flows = flows

    def seen(self, change: Array) -> Array:
        """The part of a change of flows that the sums show."""
        return change

    def common(self, prices: Array) -> Array:
        """The part of prices that the DISCOs can be asked."""
        return prices

    def watch_lines(self, prices: Array, mismatch: Array) -> bool:
        """Whether new sums follow the ISO's prices, which are given as shares of the usual one."""
        return False

    def ask_discos(
        self, task: Task, target: Array, alpha: Array, stiffness: Array, **more: Any
    ) -> Steps[DiscoAnswer]:
        table, start, bases = self.table, self.flows, self.table.bases
        if self.only_through:
            target, more = np.where(table.is_through, target, start), more | {"only_through": True}
        responses = yield from table.ask(table.discos, task, target, alpha, self.beta(stiffness), **more)
        self._take(table.disco_flows(responses))
        if task is Task.OFFER:
            self._offers = table.gathered([responses[disco].amounts for disco in table.discos])
        return DiscoAnswer(
            float(np.sqrt(np.mean(np.sum((self.flows - start) ** 2 / self.shares, axis=0)))),
            sum(table.bases[disco] != bases[disco] for disco in table.discos),
        )

    def ask_iso(
        self, task: Task, target: Array, alpha: Array, stiffness: Array, **more: Any
    ) -> Steps[Response]:
        responses = yield from self.table.ask((ISO,), task, target, alpha, self.beta(stiffness), **more)
        self.table.iso_flows(responses, target)
        return responses[ISO]

    def buy(self, tender: Tender, alpha: Array, stiffness: Array) -> Steps[Response]:
        """The ISO commits against the offers that the DISCOs have just made."""
        offer = joint_offer(
            tender, self._offers, alpha, self.shares, np.ones(self.table.shape[1], dtype=bool)
        )
        return (yield from self.ask_iso(Task.COMMIT, self.flows, alpha, stiffness, offer=offer))

    def cost(self) -> Steps[float]:
        """Of everyone's last answers together, per hour of a step, less a constant that stays unknown."""
        zero = self.table.full(0)
        responses = yield from self.table.ask((ISO, *self.table.discos), Task.COMPARE, zero, zero, zero)
        return float(np.sum(np.array([response.amounts for response in responses.values()])))

    def mark(self) -> Mark:
        """Call it when both sides have just settled."""
        return Mark(self.settled_in, self.flows, self.table.bases)

    def return_to(self, mark: Mark) -> None:
        self.settled_in, self.flows, self.table.bases = mark.round, mark.flows, mark.bases

    def hold(self, flows: Array, alpha: Array) -> None:
        """These flows, on which both sides have just settled, are the best so far."""
        self.table.agreement = Agreement(flows, alpha, self.table.bases)

    def _take(self, flows: Array) -> None:
        self.flows = np.where(self.table.is_through, flows, self.flows) if self.only_through else flows

    def beta(self, stiffness: Array) -> Array:
        return np.asarray(np.sqrt(stiffness / 2 / self.shares))
