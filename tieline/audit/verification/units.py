"""The rules of generating units, stated on the schedule itself rather than as a model's inequalities."""

from collections.abc import Sequence
from itertools import groupby
from math import inf, nan

import numpy as np

from grid.data.operator import Operator, Unit
from grid.data.schedule import Schedule
from protocol.terms import Array
from tieline.audit.verification.verdict import Checker, Family, column, scaled

_SAME_TIME_H = 0.001  # times in a file are rounded


def check_units(tally: Checker, operator: Operator, schedule: Schedule, seams: Sequence[int] = ()) -> None:
    """At a revision's seam, a unit whose profile falls loses output at once, or trips."""
    names = [f"unit {unit.name}" for unit in operator.units]
    units = operator.units
    least = scaled(operator, [unit.p_min_mw for unit in units], [unit.p_min_profile for unit in units])
    most = scaled(operator, [unit.p_max_mw for unit in units], [unit.p_max_profile for unit in units])
    steps, follows_profile = np.arange(operator.steps), column([bool(x.p_max_profile) for x in units]) > 0
    at_seam = follows_profile & np.isin(steps, seams) & (steps > 0)
    is_out = follows_profile & ((most < least) | (most == 0)) & (steps >= min(seams, default=inf))
    _output_limits(tally, names, units, schedule, least, most)
    must_run = (column([unit.must_run for unit in units]) > 0) & ~is_out
    tally.equal(Family.MUST_RUN, names, "must run, but is off", schedule.on.astype(float), 1, must_run)
    _reserve_limits(tally, names, units, schedule, most)
    _ramps(tally, names, operator, schedule, least, np.where(at_seam, np.where(is_out, nan, most), inf))
    for unit, on, trips in zip(
        operator.units, schedule.on.tolist(), (at_seam & is_out).tolist(), strict=True
    ):
        _minimum_times(tally, unit, on, trips, operator.step_minutes)


def _output_limits(
    tally: Checker, names: list[str], units: tuple[Unit, ...], schedule: Schedule, least: Array, most: Array
) -> None:
    on, output, family = schedule.on, schedule.output_mw, Family.UNIT_LIMITS
    tally.equal(family, names, "is off, but produces {value} MW", output, 0, ~on)
    tally.at_most(family, names, "produces {value} MW, above its maximum of {bound}", output, most, on)
    tally.at_most(family, names, "produces {bound} MW, below its minimum of {value}", least, output, on)


def _reserve_limits(
    tally: Checker, names: list[str], units: tuple[Unit, ...], schedule: Schedule, most: Array
) -> None:
    on, reserve, family = schedule.on, schedule.reserve_mw, Family.RESERVE
    headroom = np.maximum(most - schedule.output_mw, 0)
    cap = column([unit.reserve_max_mw for unit in units])
    tally.at_least(family, names, "holds a negative reserve of {value} MW", reserve, 0)
    tally.at_most(family, names, "is off, but holds {value} MW of reserve", reserve, 0, ~on)
    tally.at_most(
        family, names, "holds {value} MW of reserve with {bound} of headroom", reserve, headroom, on
    )
    tally.at_most(family, names, "holds {value} MW of reserve, above its cap of {bound}", reserve, cap, on)


def _ramps(
    tally: Checker, names: list[str], operator: Operator, schedule: Schedule, least: Array, left: Array
) -> None:
    """`left` is the most that a unit keeps of its last output on entering a step; NaN if it trips."""
    units, on, output = operator.units, schedule.on, schedule.output_mw
    was_on = _step_before(on.astype(float), [unit.initial_h > 0 for unit in units]) > 0
    before = _step_before(output, [nan if unit.initial_mw is None else unit.initial_mw for unit in units])
    before = np.minimum(before, left)
    known = ~np.isnan(before)
    stays, starts, stops = on & was_on & known, on & ~was_on, ~on & was_on & known
    up = column([unit.ramp_up_mw * operator.step_minutes / 60 for unit in units])
    down = column([unit.ramp_down_mw * operator.step_minutes / 60 for unit in units])
    first = _edge_limits([unit.startup_ramp_mw for unit in units], least, up)
    last = _edge_limits([unit.shutdown_ramp_mw for unit in units], least, down)
    last_before = np.hstack([last[:, :1], last[:, :-1]])

    family = Family.RAMPS
    tally.at_most(family, names, "rises by {value} MW, above its ramp of {bound}", output - before, up, stays)
    tally.at_most(
        family, names, "falls by {value} MW, above its ramp of {bound}", before - output, down, stays
    )
    tally.at_most(
        family, names, "starts at {value} MW, above its start-up ramp of {bound}", output, first, starts
    )
    tally.at_most(
        family,
        names,
        "stops from {value} MW, above its shut-down ramp of {bound}",
        before,
        last_before,
        stops,
    )
    if operator.reserve_within_ramp:
        stops_next = np.hstack([stops[:, 1:], np.zeros((len(units), 1), dtype=bool)])
        reach = np.select([stays, starts], [before + up, first], inf)
        reach = np.where(stops_next, np.minimum(reach, last), reach)
        complaint = "holds {value} MW of reserve, but its ramp limits leave room for {bound}"
        tally.at_most(Family.RESERVE, names, complaint, schedule.reserve_mw, np.maximum(reach - output, 0))


def _step_before(values: Array, initial: list[float]) -> Array:
    return np.hstack([column(initial), values[:, :-1]])


def _edge_limits(given: list[float | None], least: Array, ramp: Array) -> Array:
    """The most output in a first or last step on."""
    limits: Array = np.maximum(least, ramp)
    for row, mw in zip(limits, given, strict=True):
        if mw is not None:
            row[:] = mw
    return limits


def spells(unit: Unit, on: list[bool], step_minutes: int) -> list[tuple[bool, float, int]]:
    """(on, hours, the step from 0 of the switch that ends it), counting the hours before the first step.

    The last spell is left out: the horizon ends it, not a switch.
    """
    found = []
    step, earlier_h = -1, abs(unit.initial_h) - step_minutes / 60
    for state, group in groupby([unit.initial_h > 0, *on]):
        length = len(list(group))
        step += length
        found.append((state, round(length * step_minutes / 60 + earlier_h, 9), step))
        earlier_h = 0
    return found[:-1]


def lasted(hours: float, least_h: float) -> bool:
    return hours >= least_h - _SAME_TIME_H


def _minimum_times(tally: Checker, unit: Unit, on: list[bool], trips: list[bool], step_minutes: int) -> None:
    for was_on, hours, step in spells(unit, on, step_minutes):
        least = unit.min_up_h if was_on else unit.min_down_h
        if lasted(hours, least) or (was_on and trips[step]):
            tally.verdict.checked[Family.MINIMUM_TIMES] += 1
            continue
        switch, state, rule = ("stops", "on", "up") if was_on else ("starts", "off", "down")
        message = f"{switch} after {hours:g} h {state}; its minimum {rule} time is {least:g} h"
        tally.verdict.fail(
            tally.violation(Family.MINIMUM_TIMES, f"unit {unit.name} {message}", step, least - hours)
        )
