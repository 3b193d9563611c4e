"""Storage, by store and step."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from agents.model.indexing import NOTHING, add, before, times, total
from agents.model.piece import Piece
from grid.data.operator import Operator
from grid.data.storage import StoreLimits
from protocol.terms import Array
from protocol.tolerance import FORGIVEN_MW


class Stores:
    """The level is counted from `initial`, so a reservoir may be of any size."""

    def __init__(self, operator: Operator, piece: Piece, ample: Array) -> None:
        self._limits = limits = StoreLimits(operator)
        shape, cyclic = limits.inflow_mw.shape, limits.cyclic
        self.initial = np.where(cyclic, limits.lowest_mwh.max(axis=1)[:, None], limits.each("initial_mwh"))
        most_in, most_out = np.minimum(limits.charge_mw, ample), np.minimum(limits.discharge_mw, ample)
        prices = [limits.scaled(name, "cost_profile") for name in ("charge_cost", "discharge_cost")]
        # Where charging while discharging would change the level or earn money; store by store.
        self.lossy = ((limits.into < limits.out_of) | (prices[0] + prices[1] < 0)).ravel()

        self.charge, self.discharge = (piece.variable(shape, 0, np.inf) for _ in range(2))
        self.is_charging = piece.variable(shape, 0, 1, integer=True)
        self.gained = piece.variable(shape, *self._room(most_in, most_out))
        spill = piece.variable(shape, 0, limits.inflow_mw) if limits.inflow_mw.any() else None
        first = times(cyclic, self.gained[:, -1:]) if cyclic.any() else None
        entering = add(
            times(limits.kept, before(self.gained, first)),
            times(limits.into, self.charge),
            limits.step_hours * limits.inflow_mw - (1 - limits.kept) * self.initial,
            NOTHING if spill is None else -limits.step_hours * spill,
        )
        piece.constraints += [
            self.gained + times(limits.out_of, self.discharge) == entering,
            self.charge <= times(most_in, self.is_charging),
            self.discharge <= times(most_out, 1 - self.is_charging),
        ]
        piece.costs += [total(prices[0], self.charge), total(prices[1], self.discharge)]
        if limits.each("holding_cost").any():
            piece.costs.append(total(limits.each("holding_cost"), self.level))
        if spill is not None:
            piece.costs.append(total(limits.each("spill_cost"), spill))

    @cached_property
    def level(self) -> cp.Expression:
        """MWh at the end of each step."""
        return self.gained + np.broadcast_to(self.initial, self.gained.shape)

    def _room(self, most_in: Array, most_out: Array) -> tuple[Array, Array]:
        """The level's limits, cut to twice what the horizon can reach where its height does not matter."""
        limits = self._limits
        lowest, highest = limits.lowest_mwh - self.initial, limits.highest_mwh - self.initial
        rise = (limits.into * most_in + limits.step_hours * limits.inflow_mw).sum(axis=1, keepdims=True)
        fall = (limits.out_of * most_out).sum(axis=1, keepdims=True)
        lowest = np.where(lowest <= rise + FORGIVEN_MW, np.minimum(lowest, rise), lowest)
        height_matters = (limits.kept < 1) | (limits.each("holding_cost") < 0)
        reach = np.where(height_matters, np.inf, 2 * np.array([fall, rise]))
        return np.maximum(lowest, -reach[0]), np.minimum(highest, reach[1])
