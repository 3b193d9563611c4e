"""Sizes cut to what the operator could ever use, so that a placeholder such as 1e9 acts as an ample limit.

A solver takes a commitment of a millionth for zero, and a millionth of 1e9 MW is a power plant. A device can
give no more than all the others can take, and take no more than they can give. Where two placeholders face
each other that says nothing, so every placeholder is first cut to a ceiling well above all real sizes.
"""

from collections.abc import Sequence

import numpy as np

from agents.model.demand import shiftable_power
from agents.model.indexing import column
from agents.model.unit_limits import UnitLimits
from grid.data.operator import Operator
from grid.data.storage import StoreLimits
from protocol.terms import Array, Tie

PLACEHOLDER_MW = 5e5
_LEAST_CEILING_MW = 5e3
_ROOM = 3  # times what can be used: a cut limit never binds, so it takes no part in prices


class Ample:
    """MW by item, in one column."""

    def __init__(self, operator: Operator, ties: Sequence[Tie], reserve: Array) -> None:
        units, stores = UnitLimits(operator), StoreLimits(operator)
        filling = stores.each("energy_mwh") / stores.into + stores.inflow_mw
        power = np.minimum(np.maximum(stores.charge_mw, stores.discharge_mw), 2 * filling).max(axis=1)
        both_ways = [*power, *(tie.limit_mw for tie in ties)]
        sizes = np.maximum(
            [[*units.p_max.max(axis=1), *both_ways], [*-units.p_min.min(axis=1), *both_ways]], 0
        )
        fixed = _fixed_mw(operator, units) + float(reserve.max())
        real = sizes < PLACEHOLDER_MW
        self.ceiling = max(_ROOM * (fixed + float((sizes * real).max(axis=0).sum())), _LEAST_CEILING_MW)
        sizes = np.minimum(sizes, self.ceiling)
        for _ in range(2):
            others = sizes.sum(axis=1, keepdims=True) - sizes
            usable = _ROOM * (fixed + others[::-1]) + 1
            sizes = np.minimum(sizes, usable)
        gives, takes = sizes[:, :, None]
        first_store, first_tie = len(operator.units), len(operator.units) + len(power)
        self.unit_range = -takes[:first_store], gives[:first_store]
        self.store_power = np.maximum(gives, takes)[first_store:first_tie]
        self.tie_flow = np.maximum(gives, takes)[first_tie:]


def _fixed_mw(operator: Operator, units: UnitLimits) -> float:
    """A bound on all other MW that a device may have to match, in either direction."""
    by_step = np.abs(operator.forecast_mw).sum(axis=0) + shiftable_power(operator).sum(axis=0)
    losses = sum(
        abs(line.loss_mw) + line.loss_share * min(max(-line.min_mw, line.max_mw), PLACEHOLDER_MW / 100)
        for line in operator.dc_lines
    )
    shunts = sum(abs(bus.shunt_mw) for bus in operator.bus_details)
    owed = [max(s.final_mwh - s.initial_mwh, 0) / s.charge_efficiency for s in operator.storage]
    ramping_down = np.nan_to_num(np.abs(units.initial_mw))
    return float(by_step.max() + losses + shunts + column(owed).sum() / operator.hours + ramping_down.sum())
