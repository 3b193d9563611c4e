"""PyPSA networks, read as its `optimize` reads them in the version that wrote the file."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grid.data.operator import Bus, DcLine
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import BY_KIND, Labels, System, distinct
from scenarios.importers.pypsa.attributes import REFUSED_TABLES
from scenarios.importers.pypsa.branches import Branches
from scenarios.importers.pypsa.components import NEWEST, Buses, Component, components, read_snapshots
from scenarios.importers.pypsa.file import PypsaNetwork, load_network
from scenarios.importers.pypsa.generators import Generators, add_reactive_power, holds_p_set
from scenarios.importers.pypsa.storage import StorageReader

_LACKING_IN_LINKS = {
    **dict.fromkeys(("marginal_cost_quadratic", "delay"), 0),
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), math.nan),
}


def read_pypsa(path: Path, notes: Notes) -> System:
    with np.errstate(all="ignore"):  # what is not finite is refused by name once converted
        return _PypsaReader(load_network(path, notes), notes).read()


class _PypsaReader:
    def __init__(self, network: PypsaNetwork, notes: Notes) -> None:
        self._network, self._notes = network, notes
        self._version = network.version = network.version if any(network.version) else NEWEST  # if typed
        self._snapshots = read_snapshots(network, notes)
        timeline = self._snapshots.timeline
        is_snapshot = timeline.steps == 1 and timeline.step_minutes == 60 and not any(network.series.values())
        self._system = System(timeline=None if is_snapshot else timeline, has_commitment_data=True)
        self._buses = Buses({bus.name: bus for bus in self._each("buses")})

    def read(self) -> System:
        system, notes = self._system, self._notes
        self._refuse_the_rest()
        self._add_buses()
        system.lines = Branches(system, self._network, self._snapshots, self._buses, notes).read()
        system.dc_lines = [link for item in self._each("links") if (link := self._link(item))]
        generators = Generators(system, self._snapshots, self._version, notes)
        plants = list(self._each("generators"))
        for item in plants:
            generators.add(item, self._buses.of(item))
        self._choose_slacks(plants)
        self._add_loads()
        reader = StorageReader(system, self._snapshots, notes)
        units, stores = list(self._each("storage_units")), list(self._each("stores"))
        for item, name in zip(units + stores, distinct(item.name for item in units + stores), strict=True):
            read = reader.storage_unit if len(system.storage) < len(units) else reader.store
            system.storage.append(read(item, name, self._buses.of(item)))
            add_reactive_power(item, f"{name} storage", self._buses.of(item), system)
        return system

    def _each(self, table: str) -> Iterator[Component]:
        return components(table, self._network, self._snapshots, self._notes)

    def _refuse_the_rest(self) -> None:
        for table in REFUSED_TABLES:
            for item in self._each(table):
                self._notes.unsupported(table, table.replace("_", " "), "they are left out", item.place)
        for curve in self._network.piecewise:
            self._notes.unsupported("piecewise", "piecewise attributes", "the plain ones hold", curve)
        if self._version > NEWEST:
            newest = ".".join(map(str, NEWEST))
            self._notes.warn(
                f"The file is from a PyPSA later than {newest}, whose new attributes are not read"
            )

    def _add_buses(self) -> None:
        places = {name: (bus.number("x", 0), bus.number("y", 0)) for name, bus in self._buses.items()}
        is_placed = any(map(any, places.values()))
        for name, bus in self._buses.items():
            x, y = places[name] if is_placed else (None, None)
            self._system.buses[name] = Bus(
                name, x, y, bus.number("v_mag_pu_min", 0), bus.number("v_mag_pu_max", 0)
            )
        for item in self._each("shunt_impedances"):
            scale = self._buses.kv(at := self._buses.of(item)) ** 2
            self._system.add_shunt(at, scale * item.number("g", 0), scale * item.number("b", 0))
            self._notes.assume("Shunts count in AC feeders only, as PyPSA's optimisation has none", item.name)

    def _choose_slacks(self, plants: list[Component]) -> None:
        system = self._system
        units = {unit.name for unit in system.units} - system.fuels.keys()
        slacks = [item for item in plants if item.text("control") == "Slack"]
        if not slacks and (slacks := [item for item in plants if item.name in units][:1]):
            self._notes.assume(
                "No generator has the control Slack, so the first is taken for it", slacks[0].name
            )
        system.slack_units = [item.name for item in slacks if item.name in units]
        marked = [name for name, bus in self._buses.items() if bus.text("control") == "Slack"]
        system.slack_buses = list(dict.fromkeys(map(self._buses.of, slacks))) or marked
        for bus in system.slack_buses:
            system.slack_voltages[bus] = float(self._buses[bus].by_step("v_mag_pu_set", 1).mean())

    def _add_loads(self) -> None:
        system = self._system
        taken = [plant.name for plant in system.forecasts]
        items = list(self._each("loads"))
        for item, name in zip(
            items, distinct([*taken, *(item.name for item in items)])[len(taken) :], strict=True
        ):
            bus, sign = self._buses.of(item), -item.number("sign", -1)
            mw, profile = system.scaled(name, sign * item.by_step("p_set", 0))
            mvar = sign * item.by_step("q_set", 0)
            system.labels[name] = Labels(type=item.text("carrier"))
            is_apart = bool(profile or np.ptp(mvar))
            system.add_load(name, bus, mw, profile or BY_KIND, 0.0 if is_apart else float(mvar[0]))
            if is_apart:
                system.add_reactive(name, bus, mvar)

    def _link(self, item: Component) -> DcLine | None:
        item.refuse_any(_LACKING_IN_LINKS)
        if item.flag("committable"):
            self._notes.unsupported(
                "committable-links", "committable links", "they are always on", item.place
            )
        efficiency = item.steady("efficiency", 1)
        has_more_ends = any(re.fullmatch(r"bus([2-9]|\d\d+)", key) for key in item.keys())  # noqa: SIM118
        if has_more_ends or not 0 <= efficiency <= 1:
            what = "links with more than two buses, or an efficiency outside 0 to 1"
            self._notes.unsupported("links", what, "they are left out", item.place)
            return None
        size, system, name = item.capacity("p_nom"), self._system, item.name
        shares = item.by_step("p_min_pu", 0) * (not item.flag("committable")), item.by_step("p_max_pu", 1)
        least, most = item.sized(size, shares)
        if holds_p_set(item, self._version, self._notes):
            fixed = item.by_step("p_set", math.nan)
            least, most = np.fmax(least, fixed), np.fmin(most, fixed)
        (min_mw, min_profile), (max_mw, max_profile), (cost, cost_profile) = (
            system.scaled(f"{name} {what}", series)
            for what, series in (("min", least), ("max", most), ("cost", item.by_step("marginal_cost", 0)))
        )
        ends = self._buses.of(item, "bus0"), self._buses.of(item, "bus1")
        return DcLine(
            name, *ends, min_mw, max_mw, 0.0, 1 - efficiency, cost, min_profile, max_profile, cost_profile
        )
