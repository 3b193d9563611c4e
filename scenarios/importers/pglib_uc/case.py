"""Cases of pglib-uc, the IEEE PES unit commitment benchmark, read as its reference model reads them."""

from dataclasses import replace
from pathlib import Path

from grid.data.operator import Forecast, Unit
from scenarios.importers.common import costs
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.source import JsonObject, read_json
from scenarios.importers.common.system import System, renewable_kind
from scenarios.importers.common.timeline import Timeline

BUS = "1"


def read_pglib_uc(path: Path, notes: Notes) -> System:
    case = JsonObject("", read_json(path, notes, "pglib-uc"), notes)
    case.get("thermal_generators")
    if (hours := case.whole("time_periods")) < 1:
        raise case.error("time_periods", "must be at least 1")
    system = System([BUS], timeline=Timeline(hours), has_commitment_data=True, reserve_within_ramp=True)
    notes.assume("The format has no network and no clock: there is one bus, and a period is an hour")
    system.forecasts.append(
        Forecast("load", "load", BUS, *system.add_series("load", case.hourly("demand", hours)))
    )
    if "reserves" in case:
        system.reserve_mw = case.hourly("reserves", hours)
    else:
        notes.assume("The file has no reserves, so none is required")
    thermal = case.children("thermal_generators", "thermal generator")
    system.units = [_unit(name, entry, notes) for name, entry in thermal.items()]
    renewable = case.children("renewable_generators", "renewable generator")
    for name, entry in renewable.items():
        _add_renewable(system, name, entry, hours, notes)
    for entry in (case, *thermal.values(), *renewable.values()):
        for key in entry.unread():
            if key != "name":
                places = [entry.place] if entry.place else []
                notes.unsupported(key, f"the key {key}, which is not pglib-uc's", "it is left out", *places)
    return system


def _add_renewable(system: System, name: str, entry: JsonObject, hours: int, notes: Notes) -> None:
    least, most = (entry.hourly(f"power_output_{bound}", hours) for bound in ("minimum", "maximum"))
    if (least > most).any() or (least < 0).any():
        notes.refuse("power_output_minimum must lie between 0 and power_output_maximum", entry.place)
    if (kind := renewable_kind(name)) is None:
        notes.assume("Renewables whose names say neither wind nor solar are listed as wind", name)
    system.add_renewable(name, kind or "wind", BUS, least, most)


def _unit(name: str, entry: JsonObject, notes: Notes) -> Unit:
    least, most = entry.number("power_output_minimum"), entry.number("power_output_maximum")
    up, down = entry.number("ramp_up_limit"), entry.number("ramp_down_limit")
    first, last = entry.number("ramp_startup_limit"), entry.number("ramp_shutdown_limit")
    if least + down < min(last, most) - 1e-9:
        notes.assume("Reserve in the last hour on must also fit ramp_down_limit, as output must", name)
    unit = Unit(
        name,
        BUS,
        least,
        most,
        ramp_up_mw=up,
        ramp_down_mw=down,
        # The ramps bound output above the minimum, which is 0 while off, so they bound these hours too.
        startup_ramp_mw=min(first, least + up),
        shutdown_ramp_mw=min(last, least + down),
        min_up_h=entry.whole("time_up_minimum"),
        min_down_h=entry.whole("time_down_minimum"),
        must_run=entry.flag("must_run"),
    )
    points = [(point.number("mw"), point.number("cost")) for point in entry.items("piecewise_production")]
    steps = [(step.whole("lag"), step.number("cost")) for step in entry.items("startup")]
    unit = costs.with_startup_costs(costs.with_curve(unit, points, notes), steps, notes)
    on_h, off_h, output = (
        entry.whole("time_up_t0"),
        entry.whole("time_down_t0"),
        entry.number("power_output_t0"),
    )
    running = entry.flag("unit_on_t0")
    if (on_h if running else off_h) < 1:
        raise entry.error("time_up_t0" if running else "time_down_t0", "must be at least 1, given unit_on_t0")
    return replace(unit, initial_h=on_h, initial_mw=output) if running else replace(unit, initial_h=-off_h)
