"""What an operator pays for its tie flows. Both ends work it out from the same figures, so it cancels."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan

import numpy as np

from protocol.terms import ISO, Array

_DECIMALS = 6  # as in the files, so that anyone can recompute a payment from them


@dataclass(frozen=True, eq=False)
class Payments:
    """Arrays are by tie and step. An amount is positive for one who pays."""

    ties: tuple[str, ...]
    flow_mw: Array  # positive towards the DISCO
    price: Array  # NaN on an islanded tie
    amount: Array
    earlier: "Payments | None" = None  # what was settled already, with the ties in the same order

    @property
    def total(self) -> float:
        return float(self.amount.sum())

    def of_ties(self, ties: tuple[str, ...]) -> "Payments":
        rows = [self.ties.index(tie) for tie in ties]
        return Payments(ties, self.flow_mw[rows], self.price[rows], self.amount[rows])


def settle(
    operator: str,
    step_hours: float,
    flows: Mapping[str, Array],
    prices: Mapping[str, Array],
    earlier: Payments | None = None,
) -> Payments:
    """An `earlier` settlement stands, and only the change from its flows is paid at these prices.

    A tie without a price is islanded, and gives its earlier flow back at the earlier price.
    """
    ties = tuple(flows)
    if not ties:
        nothing = np.zeros((0, 0))
        return Payments((), nothing, nothing, nothing, earlier)
    flow = np.round([flows[tie] for tie in ties], _DECIMALS)
    price = np.round([prices.get(tie, nan * flows[tie]) for tie in ties], _DECIMALS)
    earlier = earlier and earlier.of_ties(ties)
    before = earlier or Payments(ties, 0 * flow, price, 0 * flow)
    price = np.where(np.isnan(price), before.price, price)
    bought = step_hours * (flow - before.flow_mw) * (-1 if operator == ISO else 1)
    amount = before.amount + np.round(np.nan_to_num(price) * bought, _DECIMALS)
    return Payments(ties, flow, price, amount, earlier)
