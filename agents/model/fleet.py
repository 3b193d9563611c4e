"""The variables of an operator's units, by unit and step."""

from copy import copy
from dataclasses import replace

import cvxpy as cp
import numpy as np

from agents.model import tightening
from agents.model.indexing import add, before, times
from agents.model.piece import Piece
from agents.model.unit_limits import UnitLimits


class Fleet:
    """The paper's I is `is_on`, its P is `output` and its R is `reserve`.

    Reserve is plain headroom, and needs no variable, unless it is `capped`.

    `rules` holds what depends neither on the forecasts nor on the state before the first step. The windows of
    a rolling horizon share it, and so it is compiled once.
    """

    def __init__(self, limits: UnitLimits, *, capped: bool, within_ramp: bool) -> None:
        self.limits, self.p_min, self.p_max = limits, limits.p_min, limits.p_max
        self.curvature = limits.cost_scale * limits.each(lambda unit: unit.cost_quadratic)
        self.pivot = tightening.pivot(limits)
        self.rules = rules = Piece()
        shape = self.p_max.shape

        self.is_on = rules.variable(shape, 0, 1, integer=True)
        self.was_on = rules.variable((shape[0], 1), 0, 1)
        self.starts = rules.variable(shape, 0, np.inf)
        self.stops = add(before(self.is_on, self.was_on), self.starts, -self.is_on)
        self.excess = rules.variable(shape, self.p_min - self.pivot, self.p_max - self.pivot)
        self.output = add(self.excess, times(self.pivot, self.is_on))

        self.capped = capped
        self.reserve: cp.Expression = rules.variable(shape, 0, np.inf) if capped else self.headroom()
        self.within_ramp = within_ramp and capped
        self.reach = self.output + self.reserve if self.within_ramp else self.output  # must fit the ramps

    def headroom(self) -> cp.Expression:
        """p_max * is_on - output."""
        return add(times(self.p_max - self.pivot, self.is_on), -self.excess)

    def for_window(self, limits: UnitLimits, *, capped: bool) -> "Fleet | None":
        """The same variables and rules, if they hold for the operator's units in another window."""
        old = self.limits
        same = capped == self.capped and all(
            np.array_equal(getattr(old, name), getattr(limits, name))
            for name in ("p_min", "p_max", "cost_scale", "up_steps")
        )
        if not (same and _stateless(old) == _stateless(limits)):
            return None
        fleet = copy(self)
        fleet.limits = limits
        return fleet


def _stateless(limits: UnitLimits) -> list[object]:
    return [replace(unit, initial_h=1, initial_mw=None, min_up_h=1) for unit in limits.units]
