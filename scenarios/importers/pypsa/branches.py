"""PyPSA's lines and transformers."""

import math
from dataclasses import replace
from functools import cache

from grid.data.operator import Line
from grid.physics.topology import bridges, islands
from protocol.files.findings import quoted
from scenarios.importers.common.network import within_angles
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System, distinct
from scenarios.importers.pypsa.components import Buses, Component, Snapshots, components
from scenarios.importers.pypsa.file import Frame, PypsaNetwork, standard_types

_SHIFTS_SINCE, _ANGLES_SINCE = (1, 3), (1, 4)


class Branches:
    def __init__(
        self, system: System, network: PypsaNetwork, snapshots: Snapshots, buses: Buses, notes: Notes
    ) -> None:
        self._system, self._network, self._snapshots, self._buses = system, network, snapshots, buses
        self._notes, self._version = notes, network.version
        self._standard_types = cache(lambda table: standard_types(table, notes))

    def read(self) -> list[Line]:
        lines = [
            convert(item)
            for table, convert in (("lines", self._line), ("transformers", self._transformer))
            for item in components(table, self._network, self._snapshots, self._notes)
        ]
        names = distinct(line.name for line in lines)
        lines = self._by_carrier([replace(line, name=name) for line, name in zip(lines, names, strict=True)])
        bare = [line for line in lines if not line.x_pu]
        splitting = bridges([(line.from_bus, line.to_bus) for line in bare])
        if free := [line.name for position, line in enumerate(bare) if position not in splitting]:
            what = "a loop without impedance, around which PyPSA chooses the flows"
            self._notes.unsupported("free-loops", what, "its branches share them evenly", *free)
        return lines

    def _by_carrier(self, lines: list[Line]) -> list[Line]:
        """Flows divide by resistance in each part whose first bus has a carrier other than AC."""
        order, resistive = {bus: row for row, bus in enumerate(self._buses)}, set()
        for part in islands([(line.from_bus, line.to_bus) for line in lines]):
            first = self._buses[min(part, key=order.__getitem__)]
            if (carrier := first.text("carrier", "AC")) != "AC":
                resistive.update(part)
                self._system.ac_lacks.append(("the reactances of a carrier other than AC", first.place))
                say = self._notes.assume if carrier == "DC" else self._notes.warn
                say("Flows divide by resistance where the carrier is not AC, as in PyPSA", first.name)
        return [replace(line, x_pu=line.r_pu) if line.from_bus in resistive else line for line in lines]

    def _type(self, item: Component, table: str) -> Component | None:
        if not (name := item.text("type")):
            return None
        own: Frame = self._network.static.get(table)
        types = own if own is not None and name in own.index else self._standard_types(table)
        if name not in types.index:
            raise item.error("type", f"{quoted(name)} is not among the {table}")
        row = types.loc[[name]].to_dict("records")[0]
        return Component(table, name, row, self._network, self._snapshots, self._notes)

    def _parallel(self, item: Component) -> float:
        if not (count := item.number("num_parallel", 1)) > 0:
            raise item.error("num_parallel", "must be above 0")
        return count

    def _line(self, item: Component) -> Line:
        series, shunt = (complex(item.number(real, 0), item.number(imag, 0)) for real, imag in ("rx", "gb"))
        if kind := self._type(item, "line_types"):
            length, count = item.number("length", 0), self._parallel(item)
            series = complex(kind.number("r_per_length", 0), kind.number("x_per_length", 0)) * length / count
            farad = 1e-9 * kind.number("c_per_length", 0) * length * count
            shunt = complex(shunt.real, 2 * math.pi * kind.number("f_nom", 50) * farad)
        ohms = self._buses.kv(self._buses.of(item, "bus0")) ** 2 / self._system.base_mva
        return self._limited(item, self._branch(item, series / ohms, shunt * ohms), item.capacity("s_nom"))

    def _transformer(self, item: Component) -> Line:
        series, shunt = (complex(item.number(real, 0), item.number(imag, 0)) for real, imag in ("rx", "gb"))
        rated, tap, side = item.number("s_nom", 0), item.number("tap_ratio", 1), item.number("tap_side", 0)
        size, shift = item.capacity("s_nom"), item.steady("phase_shift", 0)
        if kind := self._type(item, "transformer_types"):
            size = rated = kind.number("s_nom", 0)
            shift, side, count = (
                kind.number("phase_shift", 0),
                kind.number("tap_side", 0),
                self._parallel(item),
            )
            tap = (
                1
                + (item.number("tap_position", 0) - kind.number("tap_neutral", 0))
                * kind.number("tap_step", 0)
                / 100
            )
            loss, iron = kind.number("vscr", 0) / 100, kind.number("pfe", 0) / (1000 * rated or 1)
            series = complex(loss, _other_side(kind.number("vsc", 0) / 100, loss)) / count
            shunt = complex(iron, -_other_side(kind.number("i0", 0) / 100, iron)) * count
        if not rated > 0:
            raise item.error("s_nom", "must be above 0, since it is the base of the impedance")
        item.refuse_any({"phase_shift_min": 0, "phase_shift_max": 0})
        if shift and self._version < _SHIFTS_SINCE:
            self._notes.assume(
                "Phase shifts are left out, as by PyPSA's optimisation before version 1.3", item.name
            )
            shift = 0.0
        if item.text("model", "t") == "t":  # the same as a pi section
            series, shunt = series * (1 + series * shunt / 4), shunt / (1 + series * shunt / 4)
        base = self._system.base_mva / rated
        line = self._branch(item, series * base, shunt / base, tap, at_bus1=bool(side))
        return self._limited(item, replace(line, shift_deg=-shift if side else shift), size)

    def _branch(
        self, item: Component, series: complex, shunt: complex, tap: float = 1, *, at_bus1: bool = False
    ) -> Line:
        """A line here has its tap at from_bus."""
        start, end = (
            self._buses.of(item, key) for key in (("bus1", "bus0") if at_bus1 else ("bus0", "bus1"))
        )
        for bus in (start, end):
            self._system.add_shunt(bus, self._system.base_mva * shunt.real / 2, 0)
        return Line(item.name, start, end, series.imag, r_pu=series.real, b_pu=shunt.imag, tap=tap)

    def _limited(self, item: Component, line: Line, size: float) -> Line:
        if not size:
            self._notes.warn(
                "Branches without s_nom can carry nothing, as in PyPSA's optimisation", item.name
            )
        share, profile = self._system.scaled(f"{item.name} rating", item.by_step("s_max_pu", 1))
        line = replace(line, limit_mw=size * share if share else 0.0, limit_profile=profile)
        if math.isinf(angle := item.number("v_ang_max", math.inf)):
            return line
        if self._version < _ANGLES_SINCE:
            self._notes.assume("Angle limits are left out, as by PyPSA before version 1.4", item.name)
            return line
        return within_angles(line, -angle, angle, self._system.base_mva, self._notes)


def _other_side(magnitude: float, real: float) -> float:
    return math.sqrt(max(magnitude**2 - real**2, 0))
