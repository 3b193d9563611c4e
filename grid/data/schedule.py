"""What one operator will do, step by step, and what that costs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from grid.data.operator import Operator, Unit
from grid.data.storage import StoreLimits
from protocol.terms import Array, Terms

SAME_TIME_H = 1e-3  # so that 0.333 or 0.3334 hours are 20 minutes


@dataclass(frozen=True, eq=False)
class AcState:
    """The power flow of an AC feeder. Columns are steps."""

    output_mvar: Array  # by unit
    voltage_pu: Array  # by bus; of an unbalanced feeder, by bus and phase
    line_mw: Array  # by line, as it leaves from_bus
    line_mvar: Array
    loss_mw: Array  # by line
    tie_mvar: Array  # by tie, positive towards the DISCO
    tie_mva: Array  # NaN in a run of a release that limited the tie's MW alone
    through_mw: Array | None = None  # by tie, as in `protocol.through_flows`
    # Of an unbalanced feeder.
    current_a: Array | None = None  # by line and phase
    positions: Array | None = None  # by regulator and capacitor


@dataclass(frozen=True, eq=False)
class Schedule:
    """Columns are steps. Rows follow the operator's units, forecasts, storage and buses."""

    on: NDArray[np.bool_]
    output_mw: Array
    reserve_mw: Array
    forecast_mw: Array  # as scheduled: below the mean where curtailed or shed
    charge_mw: Array
    discharge_mw: Array
    level_mwh: Array  # at the end of the step
    tie_mw: dict[str, Array]  # every tie of the operator, positive towards the DISCO
    prices: Array  # nodal, with commitments fixed
    # None where the operator has no such thing.
    shiftable_mw: Array | None = None
    dc_line_mw: Array | None = None  # as it leaves from_bus
    reserve_shortfall_mw: Array | None = None  # by step
    ac: AcState | None = None
    own_cost: Array | None = None  # by step, from the operator's own function; None unless it has one
    own_variables: dict[str, Array] = field(default_factory=dict)  # those that the function named
    gain_from_deviating: float | None = None  # at the agreed prices; only with --certify, and never sent


@dataclass(frozen=True)
class Costs:
    running: float
    startup: float
    shutdown: float
    shedding: float = 0.0
    reserve_shortfall: float = 0.0
    own: float = 0.0

    @property
    def total(self) -> float:
        return self.running + self.startup + self.shutdown + self.shedding + self.reserve_shortfall + self.own


def schedule_costs(operator: Operator, schedule: Schedule) -> Costs:
    """The devices' costs, and the stated prices of load that is shed and of reserve that falls short."""
    units = costs_of(operator, schedule.on, schedule.output_mw)
    prices = np.array([forecast.shed_cost or 0 for forecast in operator.forecasts], dtype=float)
    short_mw = 0.0 if schedule.reserve_shortfall_mw is None else float(schedule.reserve_shortfall_mw.sum())
    return replace(
        units,
        running=units.running + operator.step_hours * _stores_and_links_cost(operator, schedule),
        shedding=operator.step_hours * float(prices @ shed_mw(operator, schedule).sum(axis=1)),
        reserve_shortfall=operator.step_hours * (operator.reserve_shortfall_cost or 0) * short_mw,
        own=0.0 if schedule.own_cost is None else float(schedule.own_cost.sum()),
    )


def _stores_and_links_cost(operator: Operator, schedule: Schedule) -> float:
    """Per hour, summed over the steps."""
    stores = StoreLimits(operator)
    cost = (
        stores.scaled("charge_cost", "cost_profile") * schedule.charge_mw
        + stores.scaled("discharge_cost", "cost_profile") * schedule.discharge_mw
        + stores.each("holding_cost") * schedule.level_mwh
        + stores.each("spill_cost") * spill_mw(operator, schedule)
    ).sum()
    if schedule.dc_line_mw is not None:
        weighted = factors(operator, [line.cost_profile for line in operator.dc_lines]) * schedule.dc_line_mw
        cost += np.array([line.cost for line in operator.dc_lines]) @ weighted.sum(axis=1)
    return float(cost)


def spill_mw(operator: Operator, schedule: Schedule) -> Array:
    """By store and step: the part of the inflow that the levels do not account for."""
    stores, level = StoreLimits(operator), schedule.level_mwh
    before = np.hstack([np.where(stores.cyclic, level[:, -1:], stores.each("initial_mwh")), level[:, :-1]])
    moved = stores.into * schedule.charge_mw - stores.out_of * schedule.discharge_mw
    stored = (level - stores.kept * before - moved) / operator.step_hours
    return np.asarray(np.clip(stores.inflow_mw - stored, 0, stores.inflow_mw))


def shed_mw(operator: Operator, schedule: Schedule) -> Array:
    """By forecast and step."""
    may_shed = np.array([forecast.shed_cost is not None for forecast in operator.forecasts], dtype=bool)
    return np.where(may_shed[:, None], operator.forecast_mw - schedule.forecast_mw, 0)


def costs_of(operator: Operator, on: NDArray[np.bool_], output_mw: Array) -> Costs:
    """(1), exactly: the units alone. `schedule_costs` has all that a schedule costs."""
    running = startup = shutdown = 0.0
    scales = factors(operator, [unit.cost_profile for unit in operator.units])
    for unit, is_on, output, scale in zip(operator.units, on, output_mw, scales, strict=True):
        running += operator.step_hours * float(scale[is_on] @ running_cost(unit, output[is_on]))
        hours_off = max(-unit.initial_h, 0)
        for running_now, spell in groupby(is_on.tolist()):
            if running_now and hours_off:
                steps = (cost for off_h, cost in unit.startup_steps if hours_off >= off_h - SAME_TIME_H)
                startup += max(steps, default=unit.startup_cost)
            elif not running_now and not hours_off:
                shutdown += unit.shutdown_cost
            hours_off = 0 if running_now else hours_off + len(list(spell)) * operator.step_hours
    return Costs(running, startup, shutdown)


def running_cost(unit: Unit, output_mw: Array) -> Array:
    """For an hour, before any cost profile."""
    cost = unit.cost_fixed + unit.cost_linear * output_mw + unit.cost_quadratic * output_mw**2
    if unit.cost_curve:
        cost = cost + np.max([slope * output_mw + at_zero for slope, at_zero in curve_lines(unit)], axis=0)
    return cost


def curve_lines(unit: Unit) -> list[tuple[float, float]]:
    """(slope, intercept) of each segment. The convex cost curve is their highest, beyond its ends too."""
    mw, cost = np.array(unit.cost_curve).T
    slopes = np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
    return [(slope, y - slope * x) for slope, x, y in zip(slopes, mw, cost, strict=False)]


def factors(operator: Operator, profiles: Sequence[str | None]) -> Array:
    """The named profiles by item and step, with ones for an item that names none."""
    table = np.ones((len(profiles), operator.steps))
    for row, name in enumerate(profiles):
        if name is not None:
            table[row] = operator.profiles[name]
    return table


def step_name(operator: Operator, step: int) -> str:
    """A step, counted from 0, in a message."""
    clock = Terms(operator.name, operator.hours, (), operator.step_minutes, operator.start, operator.timezone)
    return clock.step_name(operator.first_step + step)
