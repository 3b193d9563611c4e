"""What only an AC power flow uses: kept by every import, and put to work by `attach`."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from grid.data.operator import Bus, Operator
from protocol.files.fields import LARGEST_NUMBER
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System

_HIGHEST_PU = 2


@dataclass(frozen=True)
class Voltages:
    """What the user says about a feeder's power flow. None leaves it to the file."""

    ac: bool | None = None
    tie_pu: float | None = None
    min_pu: float | None = None
    max_pu: float | None = None


def drop_unsound_data(system: System, notes: Notes, *, ac: bool) -> None:
    """A DC schedule does not need these values, so a flaw in them stops only an AC one."""

    def flawed(what: str, name: str) -> None:
        if ac:
            notes.unsupported("ac-data", what, "it is left out, as it is with --dc", name)
        else:
            notes.assume(f"Left out, since only an AC power flow would use it: {what}", name)

    def finite(*values: float) -> bool:
        return all(abs(value) <= LARGEST_NUMBER for value in values)

    for what, name in system.ac_lacks:
        if not (ac and name in system.slack_units):  # the tie replaces those
            flawed(what, name)
    for position, line in enumerate(system.lines):
        if not (finite(line.r_pu, line.b_pu) and line.r_pu >= 0):
            flawed("a resistance that is negative, or one or a charging that is not a number", line.name)
            system.lines[position] = replace(line, r_pu=0.0, b_pu=line.b_pu if finite(line.b_pu) else 0.0)
        if line.tap < 0:
            flawed("the sign of a negative tap ratio", line.name)
            system.lines[position] = replace(system.lines[position], x_pu=-line.x_pu, tap=-line.tap)
    for position, unit in enumerate(system.units):
        if not unit.q_min_mvar <= unit.q_max_mvar:
            flawed("a range of reactive power whose limits are crossed or missing", unit.name)
            system.units[position] = replace(unit, q_min_mvar=0.0, q_max_mvar=0.0)
    for position, forecast in enumerate(system.forecasts):
        if not finite(forecast.mvar):
            flawed("a reactive power that is not a number", forecast.name)
            system.forecasts[position] = replace(forecast, mvar=0.0)
    for name, bus in system.buses.items():
        low, high = (v if v and 0 < v < _HIGHEST_PU else None for v in (bus.v_min_pu, bus.v_max_pu))
        if low and high and low > high:
            flawed("a range of voltage whose limits are crossed", f"bus {name}")
            low = high = None
        if not finite(bus.shunt_mw, bus.shunt_mvar):
            flawed("a shunt that is not a number", f"bus {name}")
            bus = replace(bus, shunt_mw=0.0, shunt_mvar=0.0)
        if bus.x is None or bus.y is None or not finite(bus.x, bus.y):
            bus = replace(bus, x=None, y=None)
        system.buses[name] = replace(bus, v_min_pu=low, v_max_pu=high)


def make_ac(system: System, notes: Notes) -> None:
    """Shunts follow the voltage, and transformers are held to their rated current."""
    system.is_ac = True
    for load in system.forecasts:
        if load.name in system.shunts:
            system.add_shunt(load.bus, load.mw, 0)
    system.forecasts = [load for load in system.forecasts if load.name not in system.shunts]
    system.lines = [
        replace(line, limit_mw=line.limit_mw * system.ac_derating.get(line.name, 1)) for line in system.lines
    ]
    if held := [
        u.name for u in system.units if u.q_min_mvar < u.q_max_mvar and u.name not in system.slack_units
    ]:
        notes.assume("Generators hold no voltage set point: their reactive power is scheduled", *held)


def feeder_settings(
    system: System, tie_buses: dict[str, str], wishes: Voltages, notes: Notes
) -> dict[str, Any]:
    """The operator's keys. Buses keep only the limits that differ from those."""
    settings: dict[str, Any] = {"power_flow": "ac" if system.is_ac else "dc" if wishes.ac is False else None}
    say = notes.assume if system.is_ac else lambda *_: None
    given = {tie: system.slack_voltages.get(bus, math.nan) for tie, bus in tie_buses.items()}
    voltages = {tie: wishes.tie_pu or (pu if 0 < pu < _HIGHEST_PU else 1.0) for tie, pu in given.items()}
    settings["tie_voltage_pu"] = first = next(iter(voltages.values()))
    settings["tie_voltages_pu"] = {tie: pu for tie, pu in voltages.items() if pu != first}
    if wishes.tie_pu is None:
        held = ", ".join(f"{pu:g}" for pu in voltages.values())
        say(f"The voltage at the tie{'s' * (len(voltages) > 1)} is held at {held} p.u. (--tie-voltage)")
        if system.is_ac and len(set(system.slack_voltages.values())) > 1 == len(voltages):
            notes.warn("The substations have different voltages in the file, but share the first one's here")
    ends = dict.fromkeys(
        bus for line in system.lines for bus in (line.from_bus, line.to_bus) if bus not in tie_buses.values()
    )
    for key, option, wish in (("v_min_pu", "--v-min", wishes.min_pu), ("v_max_pu", "--v-max", wishes.max_pu)):
        limits = {name: wish or getattr(system.buses.get(name), key, None) for name in ends}
        default = getattr(Operator, key)
        if missing := [name for name, limit in limits.items() if limit is None]:
            say(f"Buses without {key} in the file get {default:g} ({option})", *missing)
        limits = {name: limit or default for name, limit in limits.items()}
        settings[key] = Counter(limits.values()).most_common(1)[0][0] if limits else wish or default
        for name in (*ends, *tie_buses.values()):
            own: dict[str, Any] = {key: None if limits.get(name) == settings[key] else limits.get(name)}
            system.buses[name] = replace(system.buses.get(name, Bus(name)), **own)
    return settings
