"""An operator's costs, step by step from its schedule, against what the run states."""

import json
import math
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from grid.data.operator import Operator, Unit
from grid.data.schedule import Schedule
from protocol.terms import Array
from tieline.audit.verification.devices import levels_left
from tieline.audit.verification.margins import means_of
from tieline.audit.verification.units import lasted, spells
from tieline.audit.verification.verdict import Checker, Family, Violation

_ROUNDING_MW = 1e-6  # the files keep six decimals
_LEAST_TOLERANCE = 0.001


class Cost(NamedTuple):
    amount: float
    tolerance: float = _LEAST_TOLERANCE


def recompute_costs(operator: Operator, schedule: Schedule) -> dict[str, Cost]:
    """By the keys of costs.json."""
    running, starts, stops, doubt = [], [], [], _LEAST_TOLERANCE
    hours = operator.step_minutes / 60
    for unit, on, output in zip(
        operator.units, schedule.on.tolist(), schedule.output_mw.tolist(), strict=True
    ):
        for step, mw in enumerate(output):
            if on[step]:
                weight = hours * (operator.profiles[unit.cost_profile][step] if unit.cost_profile else 1)
                running.append(weight * _hourly_cost(unit, mw))
                spread = _hourly_cost(unit, mw + _ROUNDING_MW) - _hourly_cost(unit, mw - _ROUNDING_MW)
                doubt += abs(weight * spread)
        for was_on, length, _ in spells(unit, on, operator.step_minutes):
            if was_on:
                stops.append(unit.shutdown_cost)
            else:
                starts.append(_start_cost(unit, length))
    others = _priced(list(_stores_and_links(operator, schedule)), hours)
    doubt += others.tolerance - _LEAST_TOLERANCE
    parts = {
        "running": Cost(math.fsum(running) + others.amount, doubt),
        "startup": Cost(math.fsum(starts)),
        "shutdown": Cost(math.fsum(stops)),
    }
    shed = [
        (forecast.shed_cost, mw)
        for forecast, row in zip(operator.forecasts, means_of(operator) - schedule.forecast_mw, strict=True)
        if forecast.shed_cost is not None
        for mw in row.tolist()
    ]
    quantities = {}
    if shed:
        parts["shedding"] = _priced(shed, hours)
        quantities["shed_mwh"] = _priced([(1, mw) for _, mw in shed], hours)
    if operator.reserve_shortfall_cost is not None and schedule.reserve_shortfall_mw is not None:
        short = schedule.reserve_shortfall_mw.tolist()
        parts["reserve_shortfall"] = _priced([(operator.reserve_shortfall_cost, mw) for mw in short], hours)
        quantities["reserve_shortfall_mwh"] = _priced([(1, mw) for mw in short], hours)
    doubt += sum(part.tolerance - _LEAST_TOLERANCE for name, part in parts.items() if name != "running")
    return {"total": Cost(math.fsum(part.amount for part in parts.values()), doubt), **parts, **quantities}


def _stores_and_links(operator: Operator, schedule: Schedule) -> Iterator[tuple[float, float]]:
    """The price and the amount of all that they are charged for, step by step."""
    spilled = (levels_left(operator, schedule)[1] - schedule.level_mwh) * 60 / operator.step_minutes
    charged: list[tuple[float, str | None, Array]] = []
    for row, store in enumerate(operator.storage):
        charged += [
            (store.charge_cost, store.cost_profile, schedule.charge_mw[row]),
            (store.discharge_cost, store.cost_profile, schedule.discharge_mw[row]),
            (store.holding_cost, None, schedule.level_mwh[row]),
            (store.spill_cost if store.inflow_mw else 0, None, spilled[row]),
        ]
    if schedule.dc_line_mw is not None:
        lines = zip(operator.dc_lines, schedule.dc_line_mw, strict=True)
        charged += [(line.cost, line.cost_profile, mw) for line, mw in lines]
    for price, profile, amounts in charged:
        for step, amount in enumerate(amounts.tolist() if price else ()):
            yield price * (operator.profiles[profile][step] if profile else 1), amount


def _priced(entries: list[tuple[float, float]], hours: float) -> Cost:
    """Of (price, MW) for steps of so many hours."""
    doubt = hours * _ROUNDING_MW * sum(abs(price) for price, _ in entries)
    return Cost(hours * math.fsum(price * mw for price, mw in entries), _LEAST_TOLERANCE + doubt)


def _hourly_cost(unit: Unit, mw: float) -> float:
    polynomial = unit.cost_fixed + mw * (unit.cost_linear + mw * unit.cost_quadratic)
    curve = unit.cost_curve
    if len(curve) < 2:
        return polynomial + (curve[0][1] if curve else 0)
    right = min(max(bisect_left(curve, (mw,)), 1), len(curve) - 1)
    (mw0, cost0), (mw1, cost1) = curve[right - 1], curve[right]
    return polynomial + cost0 + (cost1 - cost0) * (mw - mw0) / (mw1 - mw0)


def _start_cost(unit: Unit, hours_off: float) -> float:
    for off_h, cost in reversed(unit.startup_steps):
        if lasted(hours_off, off_h):
            return cost
    return unit.startup_cost


def check_costs_file(tally: Checker, path: Path, costs: dict[str, Cost]) -> None:
    try:
        stated = json.loads(path.read_bytes())
        amounts = {key: stated.get(key) for key in costs}
    except (ValueError, AttributeError, RecursionError):
        tally.verdict.fail(Violation(Family.FILES, tally.operator, f"{path}: not a JSON object of costs"))
        return
    for key, cost in costs.items():
        what = key if key.endswith("_mwh") else f"the {key} cost"
        check_cost(tally, f"{what} in {path.name}", amounts[key], cost)


def check_cost(tally: Checker, what: str, stated: object, cost: Cost) -> None:
    if not isinstance(stated, int | float) or not abs(stated) < 1e300:
        message = f"{what} is missing or not a number; the schedule costs {cost.amount:,.3f}"
        tally.verdict.fail(Violation(Family.COSTS, tally.operator, message))
    elif abs(stated - cost.amount) > cost.tolerance + 1e-12 * abs(cost.amount):
        message = f"{what} is {stated:,.3f}, but the schedule costs {cost.amount:,.3f}"
        tally.verdict.fail(Violation(Family.COSTS, tally.operator, message, amount=abs(stated - cost.amount)))
    else:
        tally.verdict.checked[Family.COSTS] += 1
