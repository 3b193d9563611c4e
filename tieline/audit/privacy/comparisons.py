"""What open comparisons give away: the difference between two of a party's costs, or bounds on it."""

from collections import defaultdict
from math import inf
from typing import NamedTuple

import numpy as np

from protocol.terms import ISO, Array
from protocol.wire import stored
from protocol.wire.messages import Code, Task
from tieline.audit.traces.rounds import Side


class CostDifference(NamedTuple):
    """The cost of the schedule settled in `round` less that of the one it was compared with."""

    round: int
    at_least: float  # -inf if no answer bounds it
    at_most: float

    @property
    def is_bracketed(self) -> bool:
        return -inf < self.at_least and self.at_most < inf


class Comparisons:
    def __init__(self, ties: tuple[str, ...], step_hours: float = 1) -> None:
        self._step_hours = step_hours
        self._rows = {tie: slice(row, row + 1) for row, tie in enumerate(ties)} | {ISO: slice(None)}
        self._settled: dict[str, tuple[int, Array]] = {}
        self._bounds: dict[str, dict[tuple[int, int], CostDifference]] = defaultdict(dict)

    def add(self, number: int, side: Side) -> None:
        if side.task not in (Task.SETTLE, Task.COMPARE):
            return
        for party, answer in side.answers.items():
            if answer.amounts is not None and answer.amounts.size == 1 and side.task is Task.COMPARE:
                if change := answer.amounts.item() * self._step_hours:
                    self._bounds[party][number, 0] = CostDifference(number, change, change)
            elif party not in self._rows or answer.code is not Code.OK:
                continue
            elif side.task is Task.SETTLE:
                self._settled[party] = number, side.flows[self._rows[party]]
            elif party in self._settled and isinstance(
                answer, stored.EarlierResponse
            ):  # which said only yes or no
                self._narrow(party, side, answer.cheaper)

    def of(self, party: str) -> list[CostDifference]:
        return list(self._bounds[party].values())

    def _narrow(self, party: str, side: Side, cheaper: bool) -> None:
        """Cheaper means that the cost rises by less than the change of flows is worth at the prices -α."""
        (number, flows), rows = self._settled[party], self._rows[party]
        worth = float(np.nansum(side.alpha[rows] * (flows - side.target[rows]))) * (-1 if side.is_iso else 1)
        key = number, side.bases[party]
        known = self._bounds[party].get(key, CostDifference(number, -inf, inf))
        self._bounds[party][key] = (
            known._replace(at_most=min(known.at_most, worth))
            if cheaper
            else known._replace(at_least=max(known.at_least, worth))
        )
