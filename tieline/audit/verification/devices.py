"""The rules of everything but units: forecasts, storage, shiftable energy and DC lines."""

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.terms import Array
from tieline.audit.verification.margins import means_of
from tieline.audit.verification.verdict import Checker, Family, column, scaled


def check_devices(tally: Checker, operator: Operator, schedule: Schedule, stated: dict[str, Array]) -> None:
    """`stated` is the run's forecasts.csv."""
    _curtailment(tally, operator, schedule, stated)
    _storage(tally, operator, schedule)
    if schedule.shiftable_mw is not None:
        _shifting(tally, operator, schedule.shiftable_mw)
    if schedule.dc_line_mw is not None:
        _dc_lines(tally, operator, schedule.dc_line_mw)


def _curtailment(tally: Checker, operator: Operator, schedule: Schedule, stated: dict[str, Array]) -> None:
    names = [f"{forecast.kind} {forecast.name}" for forecast in operator.forecasts]
    scheduled, means, family = schedule.forecast_mw, means_of(operator), Family.CURTAILMENT
    free = column([forecast.curtailable for forecast in operator.forecasts]) > 0
    may_shed = column([forecast.shed_cost is not None for forecast in operator.forecasts]) > 0
    floor = np.zeros_like(means)
    for row, forecast in zip(floor, operator.forecasts, strict=True):
        if forecast.min_profile:
            row[:] = forecast.mw * operator.profiles[forecast.min_profile]
    complaint = "is scheduled at {value} MW, but its forecast is {bound}"
    tally.equal(family, names, f"{complaint} and it is not curtailable", scheduled, means, ~free & ~may_shed)
    tally.at_most(family, names, complaint, scheduled, means, free)
    tally.at_most(
        family, names, "is curtailed to {bound} MW, below its floor of {value}", floor, scheduled, free
    )
    tally.at_most(Family.SHEDDING, names, complaint, scheduled, means, may_shed)
    complaint = "is shed to {bound} MW, which is more than all of it"
    tally.at_most(Family.SHEDDING, names, complaint, np.minimum(means, 0), scheduled, may_shed)
    complaint = "has mean_mw {value} in forecasts.csv, but the scenario gives {bound}"
    tally.equal(Family.REPORTED, names, complaint, stated["mean_mw"], means)


def _storage(tally: Checker, operator: Operator, schedule: Schedule) -> None:
    stores = operator.storage
    names, family = [f"storage {store.name}" for store in stores], Family.STORAGE
    charge, discharge, level = schedule.charge_mw, schedule.discharge_mw, schedule.level_mwh
    sizes = [store.energy_mwh for store in stores]
    intake = [s.power_mw if s.charge_power_mw is None else s.charge_power_mw for s in stores]
    for verb, amount, unit, limits, profile in (
        ("draws", charge, "MW", intake, "charge_profile"),
        ("delivers", discharge, "MW", [store.power_mw for store in stores], "discharge_profile"),
        ("holds", level, "MWh", sizes, "max_level_profile"),
    ):
        most = scaled(operator, limits, [getattr(store, profile) for store in stores])
        tally.at_least(family, names, f"{verb} a negative {{value}} {unit}", amount, 0)
        tally.at_most(family, names, f"{verb} {{value}} {unit}, above its limit of {{bound}}", amount, most)
    floors = [store.min_level_profile for store in stores]
    least, has_floor = scaled(operator, sizes, floors), column([bool(name) for name in floors]) > 0
    tally.at_most(family, names, "holds {bound} MWh, below its floor of {value}", least, level, has_floor)
    tally.at_most(family, names, "draws and delivers {value} MW at once", np.minimum(charge, discharge), 0)
    emptiest, fullest = levels_left(operator, schedule)
    complaint = "holds {value} MWh, but the step's flows leave {bound}"
    tally.equal(family, names, complaint, level, np.clip(level, emptiest, fullest))
    is_last = np.arange(operator.steps) == operator.steps - 1
    complaint = "ends with {bound} MWh, below its final_mwh of {value}"
    tally.at_most(family, names, complaint, column([store.final_mwh for store in stores]), level, is_last)
    complaint = "ends with {value} MWh, above its final_max_mwh of {bound}"
    tally.at_most(family, names, complaint, level, column([store.final_max_mwh for store in stores]), is_last)


def levels_left(operator: Operator, schedule: Schedule) -> tuple[Array, Array]:
    """What each step's flows leave in each store, with all of its inflow spilled and with none."""

    def each(name: str) -> Array:
        return column([getattr(store, name) for store in stores])

    stores, level, hours = operator.storage, schedule.level_mwh, operator.step_minutes / 60
    before = np.hstack([np.where(each("cyclic") > 0, level[:, -1:], each("initial_mwh")), level[:, :-1]])
    stored = schedule.charge_mw * each("charge_efficiency")
    stored -= schedule.discharge_mw / each("discharge_efficiency")
    emptiest = before * (1 - each("standing_loss")) ** hours + stored * hours
    inflow = scaled(operator, [s.inflow_mw for s in stores], [s.inflow_profile for s in stores])
    return emptiest, emptiest + inflow * hours


def _shifting(tally: Checker, operator: Operator, drawn: Array) -> None:
    names, family = [f"shiftable load {load.name}" for load in operator.shiftable], Family.SHIFTING
    edges = np.arange(operator.steps + 1) * operator.step_minutes / 60
    open_hours = np.array([np.diff(edges.clip(load.from_h, load.to_h)) for load in operator.shiftable])
    most = column([load.power_mw for load in operator.shiftable]) * open_hours / np.diff(edges)
    tally.at_least(family, names, "draws a negative {value} MW", drawn, 0)
    tally.at_most(family, names, "draws {value} MW, but its power and window allow {bound}", drawn, most)
    taken = np.cumsum(drawn * np.diff(edges), axis=1)
    energy, is_last = column([load.energy_mwh for load in operator.shiftable]), edges[1:] == edges[-1]
    tally.equal(family, names, "has taken {value} MWh in all, but needs {bound}", taken, energy, is_last)


def _dc_lines(tally: Checker, operator: Operator, sent: Array) -> None:
    names, family = [f"DC line {line.name}" for line in operator.dc_lines], Family.DC_LINES
    least = scaled(
        operator, [x.min_mw for x in operator.dc_lines], [x.min_profile for x in operator.dc_lines]
    )
    most = scaled(operator, [x.max_mw for x in operator.dc_lines], [x.max_profile for x in operator.dc_lines])
    tally.at_least(family, names, "carries {value} MW, below its minimum of {bound}", sent, least)
    tally.at_most(family, names, "carries {value} MW, above its maximum of {bound}", sent, most)
