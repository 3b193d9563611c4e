"""What brings the relaxation close to the whole problem. None of it changes which schedules are allowed."""

from collections.abc import Iterator

import numpy as np

from agents.model.piece import Mask
from agents.model.unit_limits import UnitLimits
from protocol.terms import Array

_SMALL_FLEET = 20  # units


def pivot(limits: UnitLimits) -> Array:
    """The output with the lowest average cost, where a partly committed unit would run.

    Output is counted from it, as P = pivot * I + excess. For whole commitments, P**2 is then
    pivot**2 * I + 2 * pivot * excess + excess**2, which stays a tight cost where I is a fraction.
    """
    cheapest = limits.each(
        lambda u: (max(u.cost_fixed, 0) / u.cost_quadratic) ** 0.5 if u.cost_quadratic > 0 else -np.inf
    )
    return np.clip(cheapest, limits.p_min, limits.p_max)


def merged_cuts(limits: UnitLimits) -> Iterator[tuple[Mask, Array, Array]]:
    """(where, start-up cut, shut-down cut): both in one row, after Gentile, Morales-España and Ramos.

    A unit that may run for a single step takes the larger of the two cuts then, not their sum: two rows.
    """
    start_cut, stop_cut = limits.p_max - limits.startup_mw, limits.p_max - limits.shutdown_mw
    brief = (limits.up_steps == 1) & (start_cut > 0) & (stop_cut > 0) & (limits.step < limits.step[-1])
    yield np.ones_like(brief), start_cut, np.where(brief, np.maximum(stop_cut - start_cut, 0), stop_cut)
    if brief.any():
        yield brief, np.maximum(start_cut - stop_cut, 0), stop_cut


class RampBounds:
    """Ramps cut to the range that a unit has between two steps. A ramp that spans it needs no row."""

    def __init__(self, limits: UnitLimits) -> None:
        def earlier(values: Array) -> Array:
            return np.hstack([values[:, :1], values[:, :-1]])

        self.lowest = earlier(limits.p_min)  # the least output in the step before, if it was on
        self.last = earlier(limits.shutdown_mw)  # the most, if it stops now
        rise, fall = limits.p_max - self.lowest, earlier(limits.p_max) - limits.p_min
        self.up, self.down = np.minimum(limits.ramp_up, rise), np.minimum(limits.ramp_down, fall)
        later = limits.step > 0
        self.may_bind_up, self.may_bind_down = later & (self.up < rise), later & (self.down < fall)


def reserve_cap(limits: UnitLimits, requirement: Array, within_ramp: bool) -> Array | None:
    """The most reserve that each unit need hold, or None if its headroom is the only limit.

    No unit needs to hold more than the whole requirement. Saying so keeps the relaxation from meeting
    it with a sliver of a large unit, which is most of a small operator's integrality gap.
    """
    span, cap = limits.p_max - limits.p_min, limits.reserve_max
    if len(limits.units) <= _SMALL_FLEET or (cap < span).any():
        cap = np.minimum(cap, requirement)
    return np.minimum(cap, span) if requirement.any() and (within_ramp or (cap < span).any()) else None
