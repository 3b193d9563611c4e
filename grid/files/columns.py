"""Every column and key of an operator's folder. The reader, the writer and the manual follow this."""

from math import inf

from grid.data.operator import Bus, DcLine, Forecast, Line, ShiftableLoad, Storage, Unit
from protocol.files.fields import (
    AMOUNT,
    LIMIT,
    NUMBER,
    RISK,
    Choice,
    Field,
    Hours,
    Kind,
    Number,
    bus,
    flag,
    label,
)
from protocol.files.toml_file import subtable

OPERATOR_FILE = "operator.toml"
PROFILES_FILE = "profiles.csv"

MONEY = Number(money=True)
PAYMENT = Number(least=0, money=True)
DURATION = Hours(least=0)
VOLTAGE = Number(above=0, most=2)
EFFICIENCY = Number(above=0, most=1, percent=True)
SHARE = Number(least=0, most=1, percent=True)
FACTOR = Number(percent=True)


def _optional(name: str, kind: Kind, unit: str, meaning: str, default: object) -> Field:
    return Field(name, kind, unit, meaning, default, optional=True)


def _profile(name: str, scaled: str) -> Field:
    return _optional(name, label, "", f"a profile by which {scaled} multiplied", None)


_NAME = Field("name", label, "", "unique in this file")
_BUS = Field("bus", bus, "", "where it is connected")
_UNIT = Field("unit", label, "", "a name from units.csv")

LINES = (
    _NAME,
    Field("from_bus", bus, "", "the bus that a positive flow leaves"),
    Field("to_bus", bus, "", "the bus that a positive flow enters"),
    Field("x_pu", NUMBER, "p.u.", "series reactance, not zero"),
    Field("limit_mw", LIMIT, "MW", "the limit in either direction; 0 is a limit of zero", inf),
    _optional("tlop", RISK, "probability", "its overload risk, if not the operator's", None),
    _optional(
        "shift_deg",
        Number(least=-360, most=360),
        "degrees",
        "the flow is base_mva × (angle difference − shift) / x_pu",
        0.0,
    ),
    _optional("outage", flag, "", "ISO: the others keep their limits without it, with no redispatch", None),
    _optional(
        "emergency_limit_mw", LIMIT, "MW", "the limit after another line's loss, if not limit_mw", None
    ),
    _profile("limit_profile", "both limits are"),
    _optional("r_pu", AMOUNT, "p.u.", "series resistance (AC)", 0.0),
    _optional("b_pu", NUMBER, "p.u.", "total charging susceptance (AC)", 0.0),
    _optional("tap", Number(above=0), "", "the turns ratio at from_bus (AC)", 1.0),
    _optional("limits_current", flag, "", "limit_mw is a current, given as MVA at 1 p.u. (AC)", False),
)
UNITS = (
    _NAME,
    _BUS,
    Field("p_min_mw", NUMBER, "MW", "the least output while on; below 0 only with must_run"),
    Field("p_max_mw", NUMBER, "MW", "the most output"),
    Field("cost_fixed", MONEY, "$/h", "the cost of an hour on, whatever the output"),
    Field("cost_linear", MONEY, "$/MWh", "the cost that grows with output"),
    Field("cost_quadratic", MONEY, "$/MW²h", "the cost that grows with the square of output"),
    Field("startup_cost", PAYMENT, "$", "the cost of a start"),
    Field("shutdown_cost", PAYMENT, "$", "the cost of a stop"),
    Field("ramp_up_mw", LIMIT, "MW/h", "the fastest rise while on", inf),
    Field("ramp_down_mw", LIMIT, "MW/h", "the fastest fall while on", inf),
    Field("min_up_h", DURATION, "h", "the shortest time on"),
    Field("min_down_h", DURATION, "h", "the shortest time off"),
    Field("initial_h", Hours(), "h", "hours on (positive) or off (negative) before the start"),
    Field("initial_mw", NUMBER, "MW", "the output before the start; if blank, no ramp binds in step 1", None),
    _optional(
        "startup_ramp_mw",
        LIMIT,
        "MW",
        "the most in its first step on; if blank, p_min_mw or a step's ramp if larger",
        None,
    ),
    _optional("shutdown_ramp_mw", LIMIT, "MW", "the same for its last step on", None),
    _optional("reserve_max_mw", LIMIT, "MW", "a cap on its reserve, which is otherwise its headroom", inf),
    _optional("must_run", flag, "", "on in every step", False),
    _optional("q_min_mvar", NUMBER, "Mvar", "the least reactive output while on (AC)", 0.0),
    _optional("q_max_mvar", NUMBER, "Mvar", "the most reactive output while on (AC)", 0.0),
    _profile("p_min_profile", "p_min_mw is"),
    _profile("p_max_profile", "p_max_mw is"),
    _profile("cost_profile", "the running cost is"),
)
FORECASTS = (
    _NAME,
    Field("kind", Choice(("load", "wind", "solar")), "", "load, wind or solar"),
    _BUS,
    Field("mw", NUMBER, "MW", "the mean where the profile is 1"),
    Field("profile", label, "", "a column of profiles.csv"),
    Field("sigma", Number(least=0, percent=True), "share", "the error's standard deviation over the mean"),
    _optional("curtailable", flag, "", "wind or solar that may be cut at no cost; its error stays", False),
    _optional("min_profile", label, "", "the profile that it may not be curtailed below", None),
    _optional(
        "mvar", NUMBER, "Mvar", "reactive power where the profile is 1, in the direction of mw (AC)", 0.0
    ),
    _optional("shed_cost", PAYMENT, "$/MWh", "the price at which this load may be shed", None),
)
# Its columns are found by grid.files.series: those that tell the time, then a FACTOR column per profile.
PROFILES = (
    Field("hour", Number(whole=True), "", "or any other way to tell the time; then a column per profile"),
)
COST_CURVES = (
    _UNIT,
    Field("mw", NUMBER, "MW", "the output at this point of the curve"),
    Field("cost", MONEY, "$/h", "the cost of an hour at that output"),
)
STARTUP_COSTS = (
    _UNIT,
    Field("off_h", Hours(above=0), "h", "the time off from which this replaces startup_cost"),
    Field("cost", PAYMENT, "$", "the cost of such a start"),
)
STORAGE = (
    _NAME,
    _BUS,
    Field("power_mw", AMOUNT, "MW", "the most that it can draw or deliver"),
    Field("energy_mwh", AMOUNT, "MWh", "the most that it can hold"),
    _optional("charge_efficiency", EFFICIENCY, "share", "energy stored over energy drawn", 1.0),
    _optional("discharge_efficiency", EFFICIENCY, "share", "energy delivered over energy taken out", 1.0),
    _optional("initial_mwh", AMOUNT, "MWh", "what it holds at the start", 0.0),
    _optional("final_mwh", AMOUNT, "MWh", "the least that it may hold at the end", 0.0),
    _optional("discharge_cost", MONEY, "$/MWh", "the cost of energy delivered", 0.0),
    _optional("charge_cost", MONEY, "$/MWh", "the cost of energy drawn", 0.0),
    _optional("holding_cost", MONEY, "$/MWh", "the cost of an hour for the energy held", 0.0),
    _optional("spill_cost", MONEY, "$/MWh", "the cost of inflow that is let go", 0.0),
    _optional("standing_loss", SHARE, "share", "of its level, lost in an hour", 0.0),
    _optional("inflow_mw", AMOUNT, "MW", "what flows in by itself, and may be spilled", 0.0),
    _optional("cyclic", flag, "", "it ends as it began, at the level that costs least", False),
    _optional("final_max_mwh", LIMIT, "MWh", "the most that it may hold at the end", inf),
    _optional("charge_power_mw", AMOUNT, "MW", "the most that it can draw, if not power_mw", None),
    _profile("inflow_profile", "inflow_mw is"),
    _profile("cost_profile", "discharge_cost and charge_cost are"),
    _profile("charge_profile", "the most that it can draw is"),
    _profile("discharge_profile", "the most that it can deliver is"),
    _optional("min_level_profile", label, "", "a profile of its least level, over energy_mwh", None),
    _optional("max_level_profile", label, "", "a profile of its highest level, over energy_mwh", None),
)
BUSES = (
    Field("name", bus, "", "a bus of lines.csv"),
    _optional("x", NUMBER, "", "its place in pictures, eastwards", None),
    _optional("y", NUMBER, "", "its place in pictures, northwards", None),
    _optional("v_min_pu", VOLTAGE, "p.u.", "its own lowest voltage (AC)", None),
    _optional("v_max_pu", VOLTAGE, "p.u.", "its own highest voltage (AC)", None),
    _optional("shunt_mw", NUMBER, "MW", "drawn at 1 p.u. (AC)", 0.0),
    _optional("shunt_mvar", NUMBER, "Mvar", "injected at 1 p.u. (AC)", 0.0),
)
DC_LINES = (
    *LINES[:3],
    Field("min_mw", NUMBER, "MW", "the least flow out of from_bus"),
    Field("max_mw", NUMBER, "MW", "the most flow out of from_bus"),
    _optional("loss_mw", NUMBER, "MW", "the loss at any flow", 0.0),
    _optional("loss_share", SHARE, "share", "the loss over the flow", 0.0),
    _optional("cost", MONEY, "$/MWh", "the cost of energy out of from_bus; a flow back earns it", 0.0),
    _profile("min_profile", "min_mw is"),
    _profile("max_profile", "max_mw is"),
    _profile("cost_profile", "the cost is"),
)
SHIFTABLE = (
    _NAME,
    _BUS,
    Field("power_mw", AMOUNT, "MW", "the most that it can draw"),
    Field("energy_mwh", AMOUNT, "MWh", "what it must draw within its window"),
    Field("from_h", DURATION, "h", "when the window opens, after the horizon's start"),
    Field("to_h", DURATION, "h", "when the window closes"),
)
TABLES = {
    "lines.csv": LINES,
    "units.csv": UNITS,
    "forecasts.csv": FORECASTS,
    "profiles.csv": PROFILES,
    "cost_curves.csv": COST_CURVES,
    "startup_costs.csv": STARTUP_COSTS,
    "storage.csv": STORAGE,
    "buses.csv": BUSES,
    "dc_lines.csv": DC_LINES,
    "shiftable.csv": SHIFTABLE,
}
# The tables whose rows are the items of one of Operator's attributes.
ITEMS: dict[str, tuple[str, type]] = {
    "lines.csv": ("lines", Line),
    "units.csv": ("units", Unit),
    "forecasts.csv": ("forecasts", Forecast),
    "storage.csv": ("storage", Storage),
    "buses.csv": ("bus_details", Bus),
    "dc_lines.csv": ("dc_lines", DcLine),
    "shiftable.csv": ("shiftable", ShiftableLoad),
}
PROFILE_COLUMNS = {
    file: columns
    for file in ITEMS
    if (columns := tuple(field.name for field in TABLES[file] if field.name.endswith("profile")))
}

_SHARED_KEYS = (
    Field("role", Choice(("iso", "disco")), "", "iso or disco"),
    Field("lolp", RISK, "probability", "the accepted risk of too little reserve in a step", hourly=True),
    Field("tlop", RISK, "probability", "the accepted risk of overloading a line in a step", hourly=True),
    Field(
        "reserve_mw",
        AMOUNT,
        "MW",
        "a fixed requirement, where it exceeds what lolp asks for",
        None,
        hourly=True,
    ),
    Field("reserve_within_ramp", flag, "", "reserve must also fit the ramp limits", False),
    Field("reserve_shortfall_cost", PAYMENT, "$/MWh", "the price at which reserve may fall short", None),
    Field("base_mva", Number(above=0), "MVA", "the base of per-unit values", 100.0),
    Field("errors", subtable, "", "the model of forecast errors", {}),
)
ISO_KEYS = (
    *_SHARED_KEYS,
    Field("reference_bus", bus, "", "the bus that takes up forecast errors"),
    Field("n_minus_1", flag, "", "lines are outages unless they say no or split the grid", False),
    Field("tie_buses", subtable, "", "the bus of each tie, by the tie's name", {}),
)
DISCO_KEYS = (
    *_SHARED_KEYS,
    Field("tie_bus", bus, "", "the bus at which the tie arrives", None),
    Field("tie_buses", subtable, "", "in place of tie_bus, the bus of each of several ties", {}),
    Field(
        "power_flow",
        Choice(("dc", "ac")),
        "",
        "ac has losses and voltages; the default if a line has r_pu",
        None,
    ),
    Field("tie_voltage_pu", VOLTAGE, "p.u.", "the voltage where a tie arrives (AC)", 1.0),
    Field("tie_voltages_pu", subtable, "p.u.", "by tie, the voltages that differ from that (AC)", {}),
    Field("v_min_pu", VOLTAGE, "p.u.", "the lowest voltage at any other bus (AC)", 0.9),
    Field("v_max_pu", VOLTAGE, "p.u.", "the highest voltage at any other bus (AC)", 1.1),
)
# The keys that are attributes of Operator just as they are read.
PLAIN_KEYS = (
    "reserve_within_ramp",
    "base_mva",
    "reserve_shortfall_cost",
    "power_flow",
    "tie_voltage_pu",
    "v_min_pu",
    "v_max_pu",
)
