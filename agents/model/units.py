"""The unit commitment constraints, which the paper names under (1) but does not print.

The ramps are those of Damci-Kurt and others, and the minimum times those of Rajan and Takriti.
"""

import cvxpy as cp
import numpy as np

from agents.model import tightening
from agents.model.fleet import Fleet
from agents.model.indexing import add, after, before, only, over_last, times

Rows = list[cp.Constraint]


def output_limits(fleet: Fleet) -> Rows:
    """p_min * I <= P <= p_max * I, and lower by a cut in the first and in the last step on."""
    rows = [times(fleet.p_min, fleet.is_on) <= fleet.output]
    for where, start_cut, stop_cut in tightening.merged_cuts(fleet.limits):
        cuts = times(start_cut, fleet.starts), times(stop_cut, after(fleet.stops))
        rows += only(where, add(fleet.reach, *cuts) <= times(fleet.p_max, fleet.is_on))
    return rows


def reserve_limits(fleet: Fleet) -> Rows:
    """R <= cap * I, and P + R <= p_max * I where `output_limits` does not say so already."""
    if (cap := fleet.reserve_cap) is None:
        return []
    rows = only(cap < fleet.p_max - fleet.p_min, fleet.reserve <= times(cap, fleet.is_on))
    return rows if fleet.within_ramp else [*rows, fleet.reserve <= fleet.headroom()]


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
    earlier, stays_on = before(fleet.output, np.nan_to_num(limits.initial_mw)), fleet.is_on - fleet.starts
    rise = times(ramp.up, stays_on), times(limits.startup_mw, fleet.starts), times(-ramp.lowest, fleet.stops)
    fall = times(ramp.down, stays_on), times(-fleet.p_min, fleet.starts), times(ramp.last, fleet.stops)
    return [
        *only(ramp.may_bind_up, fleet.reach <= add(earlier, *rise)),
        *only(ramp.may_bind_down, earlier <= add(fleet.output, *fall)),
    ]
