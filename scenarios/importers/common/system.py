"""A power system as a file gives it, before it is made into an operator."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from grid.data.operator import Bus, DcLine, Forecast, Line, ShiftableLoad, Storage, Unit
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.timeline import Timeline

# Profiles that are filled in later: the shape for the forecast's kind, and ones.
BY_KIND = ""
FLAT = "flat"

_AT_A_BUS = ("units", "forecasts", "storage", "shiftable")
_BETWEEN_BUSES = ("lines", "dc_lines")
_TIME_COLUMNS = ("hour", "step", "time", FLAT)


class Labels(NamedTuple):
    """What else a column of --profile may call an element."""

    own: str = ""  # the name that the file's author gave it
    type: str = ""  # its type or fuel
    table: str = ""


class Library(NamedTuple):
    """Profiles that come with a snapshot, of which the user picks some dates."""

    timeline: Timeline
    columns: dict[str, Array]
    active: dict[str, str]  # column by element
    reactive: dict[str, str]


@dataclass
class System:
    """Lines hold their series reactance here; `network.py` works their taps in."""

    slack_buses: list[str] = field(default_factory=list)
    slack_units: list[str] = field(default_factory=list)  # in a feeder, these stand for the grid above it
    slack_voltages: dict[str, float] = field(default_factory=dict)
    buses: dict[str, Bus] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)
    storage: list[Storage] = field(default_factory=list)
    shiftable: list[ShiftableLoad] = field(default_factory=list)
    timeline: Timeline | None = None  # None for a snapshot
    library: Library | None = None
    has_commitment_data: bool = False  # minimum times, and the state before hour 1
    profiles: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    fuels: dict[str, str] = field(default_factory=dict)  # "wind" or "solar", by unit
    costless: set[str] = field(default_factory=set)  # units for which the file has no cost
    shunts: set[str] = field(default_factory=set)  # loads that stand for a conductance
    lasting_h: dict[str, float] = field(default_factory=dict)  # by unit that is a battery's set point
    is_ac: bool = False
    ac_lacks: list[tuple[str, str]] = field(default_factory=list)  # what an AC feeder cannot have, and where
    ac_derating: dict[str, float] = field(default_factory=dict)  # by line: the share of its limit in AC
    base_mva: float = 100.0
    reserve_mw: Array | None = None
    reserve_within_ramp: bool = False
    reserve_shortfall_cost: float | None = None
    # pandapower's rule. MATPOWER cannot solve a case with such an island.
    islands_without_slack_are_dead: bool = False

    def add_load(self, name: str, bus: str, mw: float, profile: str = BY_KIND, mvar: float = 0.0) -> None:
        if mw or mvar:
            self.forecasts.append(Forecast(name, "load", bus, mw, profile, mvar=mvar))

    def add_reactive(self, name: str, bus: str, drawn: Array) -> None:
        """Mvar by step that do not follow the element's MW."""
        mvar, profile = self.scaled(f"{name} mvar", drawn)
        self.add_load(f"{name} mvar", bus, 0.0, profile or FLAT, mvar)

    def add_reactive_range(self, name: str, bus: str, least: float, most: float) -> None:
        """Mvar that an element other than a unit can inject."""
        if least == most:
            self.add_reactive(name, bus, np.array([-least]))
        else:
            unit = Unit(f"{name} mvar", bus, 0, 0, initial_h=1, reserve_max_mw=0, must_run=True)
            self.units.append(replace(unit, q_min_mvar=least, q_max_mvar=most))

    def add_shunt_load(self, name: str, bus: str, mw: float) -> None:
        """A conductance that the source's DC model counts as a load."""
        if mw:
            self.add_load(name, bus, mw, FLAT)
            self.shunts.add(name)

    def add_shunt(self, bus: str, mw: float, mvar: float) -> None:
        """An admittance that only an AC power flow sees."""
        if mw or mvar:
            old = self.buses.get(bus, Bus(bus))
            self.buses[bus] = replace(old, shunt_mw=old.shunt_mw + mw, shunt_mvar=old.shunt_mvar + mvar)

    def add_series(self, name: str, series: Array, peak: float | None = None) -> tuple[float, str]:
        """(mw, profile) for megawatts by step. The profile peaks at 1, unless another peak is given."""
        peak = float(np.abs(series).max()) if peak is None else peak
        while name in self.profiles or name.strip().casefold() in _TIME_COLUMNS or name.startswith("#"):
            name = f"mw {name}"
        self.profiles[name] = series / (peak or 1) + 0.0
        return peak, name

    def scaled(self, name: str, series: Array) -> tuple[float, str | None]:
        """(value, profile), without a profile if the series is constant."""
        if (series == series[0]).all():
            return float(series[0]), None
        return self.add_series(name, series, float(series[np.abs(series).argmax()]))

    def limited(self, unit: Unit, least: Array, most: Array, notes: Notes) -> Unit:
        """The unit with these limits by step."""
        if any(series.min() < 0 < series.max() for series in (least, most)):
            notes.refuse("not supported: a limit of output that changes its sign over time", unit.name)
            return unit
        low, low_profile = self.scaled(f"{unit.name} min", least)
        high, high_profile = self.scaled(f"{unit.name} max", most)
        return replace(
            unit, p_min_mw=low, p_max_mw=high, p_min_profile=low_profile, p_max_profile=high_profile
        )

    def by_step(self, value: float, profile: str | None) -> Array:
        """One number if there is no profile."""
        return value * self.profiles.get(profile or "", np.ones(1))

    def add_renewable(self, name: str, kind: str, bus: str, least: Array, most: Array) -> None:
        mw, profile = self.add_series(name, most)
        curtailable = bool((least < most).any())
        floor = self.add_series(f"{name} min", least, mw)[1] if curtailable and least.any() else None
        self.forecasts.append(
            Forecast(name, "solar" if kind == "solar" else "wind", bus, mw, profile, 0, curtailable, floor)
        )

    def refit(self, fit: Callable[[Array], Array]) -> None:
        self.profiles = {name: fit(series) for name, series in self.profiles.items()}
        self.reserve_mw = None if self.reserve_mw is None else fit(self.reserve_mw)

    def occupied_buses(self) -> list[str]:
        ends = [bus for line in self.dc_lines for bus in (line.from_bus, line.to_bus)]
        return [item.bus for table in _AT_A_BUS for item in getattr(self, table)] + ends

    def part(self, buses: Collection[str]) -> "System":
        """What is at these buses. No line may lead out of them."""
        kept = set(buses)
        tables: dict[str, Any] = {
            table: [item for item in getattr(self, table) if getattr(item, place) in kept]
            for tables, place in ((_AT_A_BUS, "bus"), (_BETWEEN_BUSES, "from_bus"))
            for table in tables
        }
        units = {unit.name for unit in tables["units"]}
        return replace(
            self,
            **tables,
            buses={name: bus for name, bus in self.buses.items() if name in kept},
            slack_buses=[bus for bus in self.slack_buses if bus in kept],
            slack_voltages={bus: pu for bus, pu in self.slack_voltages.items() if bus in kept},
            slack_units=[name for name in self.slack_units if name in units],
            profiles=dict(self.profiles),
        )

    def merge_buses(self, into: Mapping[str, str]) -> None:
        for tables, places in ((_AT_A_BUS, ("bus",)), (_BETWEEN_BUSES, ("from_bus", "to_bus"))):
            for items in (getattr(self, table) for table in tables):
                for position, item in enumerate(items):
                    ends = {place: getattr(item, place) for place in places}
                    items[position] = replace(item, **{key: into.get(bus, bus) for key, bus in ends.items()})
        for name, target in into.items():
            if bus := self.buses.pop(name, None):
                self.add_shunt(target, bus.shunt_mw, bus.shunt_mvar)


def renewable_kind(description: str) -> str | None:
    """By the words of a fuel, a type or a name."""
    words = set("".join(letter if letter.isalpha() else " " for letter in description.lower()).split())
    if "solar" in description.lower() or words & {"pv", "rtpv", "csp"}:
        return "solar"
    return "wind" if "wind" in description.lower() or words & {"wp", "wt"} else None


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each repeat."""
    counts: Counter[str] = Counter()
    taken: dict[str, None] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            counts[name] += 1
            candidate = f"{name} ({counts[name] + 1})"
        taken[candidate] = None
    return list(taken)
