"""One operator's private data. Units are MW, MWh, hours and the user's currency; `inf` is no limit."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from math import inf
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from grid.data.circuit import BusRows, Circuit
from grid.data.error_model import ErrorModel
from grid.data.profiles import Profiles, read_only
from protocol.clock import first_moment, later
from protocol.terms import ISO, Array
from protocol.through_flows import Equivalent


@dataclass(frozen=True)
class Line:
    """Flow is base_mva * (angle_from - angle_to - shift) / x_pu."""

    name: str
    from_bus: str
    to_bus: str
    x_pu: float
    limit_mw: float = inf
    tlop: float | None = None  # None: the operator's
    shift_deg: float = 0.0
    outage: bool = False  # the schedule must survive the loss of this line
    emergency_limit_mw: float | None = None  # after another line's loss; None: limit_mw
    limit_profile: str | None = None  # both limits are multiplied by this profile
    # For AC feeders, as in MATPOWER's branch model: an ideal transformer at from_bus, then a pi section.
    r_pu: float = 0.0
    b_pu: float = 0.0
    tap: float = 1.0
    limits_current: bool = False  # limit_mw is then MVA at 1 p.u., and falls with the voltage


@dataclass(frozen=True)
class DcLine:
    """A controlled flow that leaves from_bus, and reaches to_bus less loss_mw + loss_share * flow."""

    name: str
    from_bus: str
    to_bus: str
    min_mw: float
    max_mw: float
    loss_mw: float = 0.0
    loss_share: float = 0.0
    cost: float = 0.0  # per MWh that leaves from_bus
    # Profiles by which min_mw, max_mw and the cost are multiplied, step by step.
    min_profile: str | None = None
    max_profile: str | None = None
    cost_profile: str | None = None


@dataclass(frozen=True)
class Bus:
    """What more is known of a bus. Lines bring buses into being, so most need no such entry."""

    name: str
    x: float | None = None  # for pictures only
    y: float | None = None
    v_min_pu: float | None = None  # None: the operator's
    v_max_pu: float | None = None
    shunt_mw: float = 0.0  # drawn at 1 p.u., in AC feeders
    shunt_mvar: float = 0.0  # injected at 1 p.u.


@dataclass(frozen=True)
class Unit:
    """A running unit costs fixed + linear * p + quadratic * p**2 an hour, plus its `cost_curve` at p."""

    name: str
    bus: str
    p_min_mw: float
    p_max_mw: float
    cost_fixed: float = 0.0
    cost_linear: float = 0.0
    cost_quadratic: float = 0.0
    startup_cost: float = 0.0
    shutdown_cost: float = 0.0
    ramp_up_mw: float = inf
    ramp_down_mw: float = inf
    min_up_h: float = 1
    min_down_h: float = 1
    initial_h: float = -1  # hours on (positive) or off (negative) before hour 1
    initial_mw: float | None = None  # None on a running unit frees hour 1 of ramp and shut-down limits
    startup_ramp_mw: float | None = None  # None: the larger of p_min_mw and the ramp
    shutdown_ramp_mw: float | None = None
    reserve_max_mw: float = inf
    must_run: bool = False
    # Convex (mw, cost) points by rising mw, spanning p_min_mw to p_max_mw; a single one if those are equal.
    cost_curve: tuple[tuple[float, float], ...] = ()
    # (off_h, cost), both rising: a start after at least off_h hours off costs this instead of startup_cost.
    startup_steps: tuple[tuple[float, float], ...] = ()
    q_min_mvar: float = 0.0  # while it is on, in AC feeders
    q_max_mvar: float = 0.0
    # Profiles by which p_min_mw, p_max_mw and the whole running cost are multiplied, step by step.
    p_min_profile: str | None = None
    p_max_profile: str | None = None
    cost_profile: str | None = None

    @property
    def startup_limit_mw(self) -> float:
        """The most it can produce in its first hour on."""
        return max(self.p_min_mw, self.ramp_up_mw) if self.startup_ramp_mw is None else self.startup_ramp_mw

    @property
    def shutdown_limit_mw(self) -> float:
        """The most it can produce in its last hour on."""
        given = self.shutdown_ramp_mw
        return max(self.p_min_mw, self.ramp_down_mw) if given is None else given


@dataclass(frozen=True, eq=False)
class Forecast:
    """A load or a renewable plant. Its error has standard deviation sigma * |mean|, curtailed or not."""

    name: str
    kind: Literal["load", "wind", "solar"]
    bus: str
    mw: float
    profile: str
    sigma: float = 0.0
    curtailable: bool = False  # renewables may be scheduled below their mean, at no cost
    min_profile: str | None = None  # but not below mw times this profile
    mvar: float = 0.0  # follows the profile, in the direction of mw, and falls with it when shed or curtailed
    shed_cost: float | None = None  # per MWh by which a load is scheduled below its mean; None: never

    @property
    def is_reducible(self) -> bool:
        return self.curtailable or self.shed_cost is not None


@dataclass(frozen=True)
class ShiftableLoad:
    """Takes energy_mwh in all, at up to power_mw, between from_h and to_h hours after the horizon's start."""

    name: str
    bus: str
    power_mw: float
    energy_mwh: float
    from_h: float
    to_h: float


@dataclass(frozen=True)
class Storage:
    """The level moves by charge * charge_efficiency - discharge / discharge_efficiency + inflow - spill."""

    name: str
    bus: str
    power_mw: float
    energy_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_mwh: float = 0.0
    final_mwh: float = 0.0  # the least it may hold after the last hour
    discharge_cost: float = 0.0  # per MWh delivered
    charge_cost: float = 0.0  # per MWh drawn
    holding_cost: float = 0.0  # per MWh held and hour
    spill_cost: float = 0.0  # per MWh of inflow that is let go
    standing_loss: float = 0.0  # the share of its level that it loses in an hour
    inflow_mw: float = 0.0
    cyclic: bool = False  # it ends as it began, at a level that is chosen in place of initial_mwh
    final_max_mwh: float = inf
    charge_power_mw: float | None = None  # None: power_mw
    # Profiles by which the inflow, the two costs of its flows and the two powers are multiplied.
    inflow_profile: str | None = None
    cost_profile: str | None = None
    charge_profile: str | None = None
    discharge_profile: str | None = None
    # The limits of its level after each step, as shares of energy_mwh. None: empty, and full.
    min_level_profile: str | None = None
    max_level_profile: str | None = None

    @property
    def most_charge_mw(self) -> float:
        return self.power_mw if self.charge_power_mw is None else self.charge_power_mw


@dataclass(frozen=True, eq=False)
class Operator:
    name: str
    hours: float  # the length of the horizon; an int if it is whole
    lolp: Array  # by step
    tlop: Array  # by step
    reference_bus: str  # a DISCO's is the bus of its first tie
    tie_buses: dict[str, str]  # bus by tie name
    lines: tuple[Line, ...] = ()
    units: tuple[Unit, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    profiles: dict[str, Array] = field(default_factory=dict)
    storage: tuple[Storage, ...] = ()
    reserve_mw: Array | None = None  # by hour; the requirement is the larger of this and (8)
    # Output plus reserve must then fit the ramp-up, start-up and shut-down limits.
    reserve_within_ramp: bool = False
    base_mva: float = 100.0  # matters to phase shifters and AC feeders only
    errors: ErrorModel = field(default_factory=ErrorModel)
    step_minutes: int = 60
    bus_details: tuple[Bus, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()
    shiftable: tuple[ShiftableLoad, ...] = ()
    reserve_shortfall_cost: float | None = None  # per MW and hour; None: reserve never falls short
    power_flow: Literal["dc", "ac"] | None = None  # None: AC if a DISCO's lines have resistances
    tie_voltage_pu: float = 1.0
    tie_voltages_pu: dict[str, float] = field(default_factory=dict)  # of the ties that differ from that
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    circuit: Circuit | None = None  # of a feeder from OpenDSS, whose lines then only carry its limits
    start: str | None = None  # as in the terms
    timezone: str | None = None
    first_step: int = 0  # where a rolling horizon's window begins; `start` is still the horizon's
    equivalents: tuple[Equivalent, ...] = ()  # what a run has told it of the grids beyond its ties

    def __post_init__(self) -> None:
        object.__setattr__(self, "profiles", Profiles.copy_of(self.profiles))

    def __getstate__(self) -> dict[str, Any]:
        """A copy works its means out anew, so it may be edited again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def steps(self) -> int:
        return round(self.hours * 60 / self.step_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def hour_of_day(self) -> NDArray[np.int64]:
        """The hour of the local day, 1 to 24, in which each step begins. Without a start, from midnight."""
        minutes = (self.first_step + np.arange(self.steps)) * self.step_minutes
        if self.start is None:
            return minutes // 60 % 24 + 1
        first = first_moment(self.start, self.timezone)
        return np.array([later(first, minute).hour + 1 for minute in minutes.tolist()])

    @property
    def is_iso(self) -> bool:
        return self.name == ISO

    @cached_property
    def is_ac(self) -> bool:
        if self.power_flow is None:
            return not self.is_iso and (bool(self.circuit) or any(line.r_pu for line in self.lines))
        return self.power_flow == "ac"

    @cached_property
    def buses(self) -> dict[str, int]:
        """Each bus's row in arrays by bus. The reference bus comes first."""
        ends = [bus for line in self.lines for bus in (line.from_bus, line.to_bus)]
        ends += self.tie_buses.values()  # a DISCO's may have no line
        rows = {bus: row for row, bus in enumerate(dict.fromkeys((self.reference_bus, *ends)))}
        return BusRows(rows) if self.circuit else rows

    @cached_property
    def forecast_mw(self) -> Array:
        """Means, by forecast and step."""
        cast(Profiles, self.profiles).lock()
        means = [forecast.mw * self.profiles[forecast.profile] for forecast in self.forecasts]
        return read_only(np.array(means, dtype=float).reshape(-1, self.steps))

    @cached_property
    def forecast_floor_mw(self) -> Array:
        """The least that each forecast may be scheduled at: its mean, unless it is curtailable."""
        floor = self.forecast_mw.copy()
        for row, forecast in enumerate(self.forecasts):
            if forecast.curtailable:
                floor[row] = forecast.mw * self.profiles[forecast.min_profile] if forecast.min_profile else 0
        return read_only(floor)

    @cached_property
    def forecast_signs(self) -> Array:
        """+1 for a forecast that injects power, -1 for a load."""
        return np.array([-1.0 if forecast.kind == "load" else 1.0 for forecast in self.forecasts])
