"""The unit commitment constraints, which the paper names under (1) but does not print.

The ramps are those of Damci-Kurt and others, and the minimum times those of Rajan and Takriti.
"""

import cvxpy as cp
import numpy as np

from agents.model import tightening
from agents.model.fleet import Fleet
from agents.model.indexing import add, after, before, cells, only, over_last, times
from agents.model.piece import Piece
from agents.model.unit_costs import cold_start_cost, unit_costs
from protocol.terms import Array

Rows = list[cp.Constraint]


def write_rules(fleet: Fleet) -> None:
    rules = fleet.rules
    if fleet.capped and not fleet.within_ramp:  # or else `output_limits` says so
        rules.constraints.append(fleet.reserve <= fleet.headroom())
    rules.constraints += [*output_limits(fleet), fleet.stops >= 0]
    rules.seldom_binding += [*minimum_times(fleet), *ramps(fleet)]
    rules.costs += unit_costs(fleet, rules)


def write_beginning(fleet: Fleet, piece: Piece) -> None:
    """What follows from the state before the first step."""
    limits = fleet.limits
    piece.bounds += [(fleet.was_on, limits.was_on, limits.was_on), (fleet.is_on, limits.must, limits.may)]
    piece.seldom_binding += first_ramps(fleet)
    piece.costs += cold_start_cost(fleet, piece)


def output_limits(fleet: Fleet) -> Rows:
    """p_min * I <= P <= p_max * I, and lower by a cut in the first and in the last step on."""
    rows = [times(fleet.p_min, fleet.is_on) <= fleet.output]
    for where, start_cut, stop_cut in tightening.merged_cuts(fleet.limits):
        cuts = times(start_cut, fleet.starts), times(stop_cut, after(fleet.stops))
        rows += only(where, add(fleet.reach, *cuts) <= times(fleet.p_max, fleet.is_on))
    return rows


def reserve_limits(fleet: Fleet, cap: Array) -> Rows:
    """R <= cap * I."""
    return only(cap < fleet.p_max - fleet.p_min, fleet.reserve <= times(cap, fleet.is_on))


def minimum_times(fleet: Fleet) -> Rows:
    """A unit that has started lately is on, and one that has stopped lately is off."""
    return [
        over_last(fleet.limits.up_steps, fleet.starts) <= fleet.is_on,
        over_last(fleet.limits.down_steps, fleet.stops) + fleet.is_on <= 1,
    ]


def ramps(fleet: Fleet) -> Rows:
    """Output moves by a ramp while a unit stays on, and from or to zero as it starts or stops."""
    limits, ramp = fleet.limits, tightening.RampBounds(fleet.limits)
    if not (ramp.may_bind_up.any() or ramp.may_bind_down.any()):
        return []
    earlier, stays_on = before(fleet.output), fleet.is_on - fleet.starts
    rise = times(ramp.up, stays_on), times(limits.startup_mw, fleet.starts), times(-ramp.lowest, fleet.stops)
    fall = times(ramp.down, stays_on), times(-fleet.p_min, fleet.starts), times(ramp.last, fleet.stops)
    return [
        *only(ramp.may_bind_up, fleet.reach <= add(earlier, *rise)),
        *only(ramp.may_bind_down, earlier <= add(fleet.output, *fall)),
    ]


def first_ramps(fleet: Fleet) -> Rows:
    """A unit whose last output is known, and which stays on, is within a ramp of that in the first step."""
    limits, rows = fleet.limits, []
    initial = np.where(limits.was_on, limits.initial_mw, np.nan)
    for sign, mw, ramp, end in (
        (1, fleet.reach, limits.ramp_up, fleet.p_max),
        (-1, fleet.output, limits.ramp_down, fleet.p_min),
    ):
        most = (sign * initial + ramp)[:, 0]
        if len(units := np.flatnonzero(most < sign * end[:, 0])):
            rows.append(cells(mw, units, 0, sign) <= cells(fleet.is_on, units, 0, most[units]))
    return rows
