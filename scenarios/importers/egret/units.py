"""Egret's thermal generators, and its values that may be a number or a time series."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from grid.data.operator import Unit
from protocol.files.findings import quoted
from protocol.terms import Array
from scenarios.importers.common import costs
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.source import JsonObject
from scenarios.importers.common.system import System

_UNSUPPORTED = {
    "startup_curve": "output while starting",
    "shutdown_curve": "output while stopping",
    "future_status": "a commitment beyond the horizon",
    "aux_fuel_capable": "a second fuel",
    "initial_p_min": "another minimum before hour 1",
    "initial_shutdown_capacity": "another shut-down limit before hour 1",
}


def is_series(value: Any) -> bool:
    return isinstance(value, dict) and value.get("data_type") == "time_series"


def _hourly_values(entry: JsonObject, key: str) -> list[Any]:
    if key not in entry:
        return [None]
    value = entry.get(key)
    return (entry.as_list(key, value.get("values")) or [None]) if is_series(value) else [value]


def is_set(entry: JsonObject, key: str) -> bool:
    """Whether it is other than absent, false or zero in any hour."""
    return any(_hourly_values(entry, key))


def _unchanging(entry: JsonObject, key: str) -> Any:
    first, *rest = _hourly_values(entry, key)
    if any(value != first for value in rest):
        raise entry.error(key, "not supported: this value changes from hour to hour")
    return first


def constant(entry: JsonObject, key: str, default: float | None = None) -> float:
    value = _unchanging(entry, key)
    if default is not None and value in (None, default):
        return default
    if value is None:
        return entry.number(key)  # to say that it is missing
    return entry.as_number(key, int(value) if isinstance(value, bool) else value)


def by_step(entry: JsonObject, key: str, steps: int, default: float | None = None) -> Array:
    if key in entry and is_series(entry.get(key)):
        return entry.hourly(key, steps, entry.child(key).get("values"))
    return np.full(steps, constant(entry, key, default))


def thermal_unit(name: str, bus: str, entry: JsonObject, system: System, notes: Notes) -> Unit | None:
    """None for a unit that is held off."""
    for key, what in _UNSUPPORTED.items():
        if is_set(entry, key):
            notes.unsupported(key, f"{what} ({key})", "it is left out", entry.place)
    steps, step_h = (system.timeline.steps, system.timeline.step_minutes / 60) if system.timeline else (1, 1)
    least, most = by_step(entry, "p_min", steps), by_step(entry, "p_max", steps)
    unit = system.limited(Unit(name, bus, 0, 0), least, most, notes)
    unit = _with_limits_in_time(unit, entry, step_h, notes)
    if unit.p_min_profile and min(unit.startup_limit_mw, unit.shutdown_limit_mw) < unit.p_max_mw:
        notes.assume("Start-up and shut-down limits count from the highest p_min, where it changes", name)
    price = 1.0
    if "p_fuel" in entry:
        price, profile = system.scaled(f"{name} fuel", by_step(entry, "fuel_cost", steps))
        unit = replace(unit, cost_profile=profile)
    unit = _with_switching_costs(_with_running_cost(unit, entry, price, notes), entry, step_h, notes)
    if (no_load := constant(entry, "non_fuel_no_load_cost", 0)) and unit.cost_profile:
        notes.refuse("not supported: non_fuel_no_load_cost with a fuel_cost that changes", entry.place)
    unit = replace(unit, cost_fixed=unit.cost_fixed + no_load)
    fixed = _hourly_values(entry, "fixed_commitment")
    if all(value == 0 for value in fixed) and unit.initial_h < 0:
        notes.assume("Units that fixed_commitment holds off are left out", name)
        return None
    always_on = all(value == 1 for value in fixed)
    if not always_on and any(value is not None for value in fixed):
        what = "a fixed_commitment that starts, stops or frees a unit"
        notes.unsupported("fixed_commitment", what, "the unit is free in all hours", entry.place)
    return replace(unit, must_run=always_on or bool(constant(entry, "must_run", 0)))


def _with_limits_in_time(unit: Unit, entry: JsonObject, step_h: float, notes: Notes) -> Unit:
    def given(key: str, default: float, meaning: str) -> float:
        if key not in entry:
            notes.assume(f"Without {key}, {meaning}", unit.name)
        return constant(entry, key, default)

    def in_one_step(key: str, ramp: float) -> float:
        """Egret scales the room above the minimum by the period's length."""
        limit = given(key, unit.p_min_mw + ramp / 2, "it is p_min plus half the ramp, as in Egret")
        return limit if step_h == 1 else unit.p_min_mw + (limit - unit.p_min_mw) * step_h

    up = given("ramp_up_60min", math.inf, "there is no such limit")
    down = given("ramp_down_60min", math.inf, "there is no such limit")
    entry.get("initial_p_output", 0)  # it means nothing for a unit that is off
    status = given("initial_status", 1, "the unit has been on for an hour")
    output = given("initial_p_output", math.inf, "hour 1 has no ramp limit") if status > 0 else math.inf
    min_up, min_down = (given(f"min_{way}_time", 0, "there is no such limit") for way in ("up", "down"))
    return replace(
        unit,
        ramp_up_mw=up,
        ramp_down_mw=down,
        startup_ramp_mw=in_one_step("startup_capacity", up),
        shutdown_ramp_mw=in_one_step("shutdown_capacity", down),
        min_up_h=min_up or step_h,
        min_down_h=min_down or step_h,
        # A minimum time of 0 holds nothing, though it reads as one step.
        initial_h=status
        if (min_up if status > 0 else min_down)
        else math.copysign(max(abs(status), step_h), status),
        initial_mw=None if output == math.inf else output,
    )


def _with_running_cost(unit: Unit, entry: JsonObject, price: float, notes: Notes) -> Unit:
    key = "p_fuel" if "p_fuel" in entry else "p_cost"
    if key not in entry:
        notes.assume("Units with neither p_cost nor p_fuel run for free, as in Egret", unit.name)
        return unit
    curve = JsonObject(f"{entry.place} {key}", _unchanging(entry, key), notes)
    shape = curve.get("cost_curve_type", curve.get("fuel_curve_type", "piecewise"))
    if shape == "polynomial":
        terms = curve.child("values")
        if not all(power.isascii() and power.isdigit() and len(power) < 3 for power in terms.content):
            raise curve.error("values", "the keys of a polynomial must be its powers: 0, 1 and 2")
        by_power = {int(power): price * terms.number(power) for power in terms.content}
        coefficients = [by_power.get(power, 0.0) for power in range(max(by_power, default=0) + 1)]
        unit = costs.with_polynomial(unit, coefficients, notes)
        if unit.cost_quadratic:
            notes.assume("Quadratic costs are kept exact, where Egret would replace them by segments")
    elif shape == "piecewise":
        points = [(mw, price * amount) for mw, amount in _pairs(curve, "values", curve.get("values"))]
        unit = costs.with_curve(unit, points, notes)
    else:
        raise curve.error("cost_curve_type", f"must be polynomial or piecewise, not {quoted(shape)}")
    return unit


def _pairs(entry: JsonObject, key: str, value: Any) -> list[tuple[float, float]]:
    pairs = [entry.as_list(key, pair) for pair in entry.as_list(key, value)]
    if any(len(pair) != 2 for pair in pairs):
        raise entry.error(key, "must be a list of pairs")
    return [(entry.as_number(key, first), entry.as_number(key, second)) for first, second in pairs]


def _with_switching_costs(unit: Unit, entry: JsonObject, step_h: float, notes: Notes) -> Unit:
    by_fuel = "startup_fuel" in entry and "startup_cost" not in entry
    key = "startup_fuel" if by_fuel else "startup_cost"
    price = constant(entry, "fuel_cost") if by_fuel else 1
    extra = constant(entry, "non_fuel_startup_cost", 0)
    given = entry.get(key, 0)
    pairs = _pairs(entry, key, given) if isinstance(given, list) else [(step_h, constant(entry, key, 0))]
    steps = [(max(round(lag / step_h), 1) * step_h, extra + price * amount) for lag, amount in pairs]
    if steps[1:] and unit.initial_h < 0 and not math.isclose(off := unit.initial_h / step_h, round(off)):
        notes.assume(
            "Start-up costs go by the exact time off, which Egret rounds to whole periods", unit.name
        )
    unit = replace(unit, shutdown_cost=constant(entry, "shutdown_cost", 0))
    return costs.with_startup_costs(unit, steps, notes)
