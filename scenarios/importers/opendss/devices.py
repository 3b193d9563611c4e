"""A circuit's loads, plants and stores as rows of the usual tables, with their shapes by step."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from grid.data.circuit import OPTIONS, DeviceLoad, Edit, Leg, bus_of
from grid.data.operator import Forecast, Storage, Unit
from grid.physics.unbalanced.commands import Dss, apply
from grid.physics.unbalanced.engine import CONSTANT_POWER, Complex
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import BY_KIND, FLAT, Labels, System
from scenarios.importers.common.timeline import Timeline
from scenarios.importers.opendss.interpreter import Interpreter
from scenarios.importers.opendss.network import PHASES, conductors

KINDS = ("load", "pvsystem", "generator", "storage")
_HOLDS_VOLTAGE = 3  # a generator's model
_HOURS_OF_A_YEAR = 8760


class Devices:
    """Plants and stores leave the circuit. Each is replaced by a load of constant power on the same wires."""

    def __init__(
        self, read: Interpreter, system: System, timeline: Timeline, first: datetime | None, notes: Notes
    ) -> None:
        self._read, self._system, self._timeline, self._notes = read, system, timeline, notes
        self._grid, self._first = read.dss.ActiveCircuit, first
        is_yearly = read.given[OPTIONS].get("mode", "").lower().startswith("y")
        self._periods = ("yearly", "daily") if is_yearly else ("daily", "yearly")
        self._shapes: dict[str, Complex] = {}
        self._profiles: dict[bytes, str] = {}
        self.connections: dict[str, DeviceLoad] = {}
        self.edits: list[Edit] = []

    def add(self, name: str, legs: dict[int, Leg]) -> None:
        kind, _, own = name.partition(".")
        element, before = self._element(name), self._rows()
        bus, nodes = bus_of(element.BusNames[0].lower()), conductors(element)[0]
        wires = [node for node in nodes if node in PHASES]
        is_whole = element.NumPhases >= len(legs) or len(wires) > 2
        place = bus if is_whole else ".".join(map(str, [bus, *wires]))
        load = name if kind == "load" else f"load.{kind}:{own}"
        if kind != "load":
            wiring = tuple((key, self._text(name, key)) for key in ("phases", "bus1", "conn", "kv"))
            self.edits.append(Edit(load, wiring + CONSTANT_POWER))
        (self._load, self._solar, self._generator, self._store)[KINDS.index(kind)](name, place)
        for rows, count in zip(self._tables(), before, strict=True):
            self.connections |= {row.name: DeviceLoad(place, load) for row in rows[count:]}
        self._system.labels[name] = Labels(own, table=kind)

    def _tables(self) -> tuple[Sequence[Forecast | Unit | Storage], ...]:
        return self._system.forecasts, self._system.units, self._system.storage

    def _rows(self) -> list[int]:
        return [len(rows) for rows in self._tables()]

    def _element(self, name: str) -> Dss:
        self._grid.SetActiveElement(name)
        return self._grid.ActiveCktElement

    def _text(self, name: str, key: str) -> str:
        return str(self._element(name).Properties(key).Val)

    def _number(self, name: str, key: str) -> float:
        return float(self._text(name, key))

    def _load(self, name: str, place: str) -> None:
        status = self._text(name, "status").lower()
        rated = complex(self._number(name, "kw"), self._number(name, "kvar")) / 1000
        scale = self._grid.Solution.LoadMult if status == "variable" else 1
        mva = None if status == "fixed" else self._shaped(name, rated)
        if mva is not None:
            self._forecast(name, "load", place, scale * rated, scale * mva)
        else:
            profile = FLAT if status == "fixed" else BY_KIND
            self._system.add_load(name, place, scale * rated.real, profile, scale * rated.imag)

    def _solar(self, name: str, place: str) -> None:
        """OpenDSS works out the inverter's output for each step's sun and temperature."""
        sun, heat = self._number(name, "irradiance"), self._number(name, "temperature")
        shape, heats = self._shape_of(name), self._shape_of(name, "t")

        def output(share: float, temperature: float) -> complex:
            weather = ("irradiance", repr(sun * share)), ("temperature", repr(temperature))
            apply(self._read.dss, Edit(name, weather), self._read.made)
            plant = self._grid.PVSystems
            plant.Name = name.partition(".")[2]
            return complex(plant.kW, plant.kvar) / 1000

        rated = output(1, heat)
        if shape is None:
            self._system.forecasts.append(
                Forecast(name, "solar", place, rated.real, BY_KIND, mvar=rated.imag)
            )
        else:
            shares = self._series(f"loadshape.{shape}", "mult").tolist()
            temperatures = self._series(f"tshape.{heats}", "temp").tolist() if heats else [heat] * len(shares)
            self._forecast(
                name, "solar", place, rated, np.fromiter(map(output, shares, temperatures), np.complex128)
            )
        self._notes.assume("Solar plants are not curtailed, unless forecasts.csv says curtailable", name)

    def _generator(self, name: str, place: str) -> None:
        system, is_fixed = self._system, self._text(name, "status").lower() == "fixed"
        scale = 1 if is_fixed else self._grid.Solution.GenMult
        rated = scale * complex(self._number(name, "kw"), self._number(name, "kvar")) / 1000
        mva = None if is_fixed else self._shaped(name, rated)
        least = most = rated.imag
        if self._number(name, "model") == _HOLDS_VOLTAGE:
            least, most = self._number(name, "minkvar") / 1000, self._number(name, "maxkvar") / 1000
        elif mva is not None and mva.imag.any():
            least = most = 0.0
            self._forecast(name, "load", place, -1j * rated.imag, mva.real - mva)
        unit = Unit(name, place, rated.real, rated.real, must_run=True, q_min_mvar=least, q_max_mvar=most)
        system.units.append(unit if mva is None else system.limited(unit, mva.real, mva.real, self._notes))
        self._notes.assume("Generators give the file's kW at no cost, until units.csv frees them", name)

    def _store(self, name: str, place: str) -> None:
        def share(key: str) -> float:
            return self._number(name, key) / 100

        rated, held = self._number(name, "kwrated") / 1000, self._number(name, "kwhstored") / 1000
        power = min(rated * share("%kwrated"), self._number(name, "kva") / 1000)
        store = Storage(name, place, power, self._number(name, "kwhrated") / 1000, initial_mwh=held)
        store = replace(
            store, charge_efficiency=share("%effcharge"), discharge_efficiency=share("%effdischarge")
        )
        if floor := min(share("%reserve"), held / (store.energy_mwh or 1)):
            reserve = self._profile(f"{name} reserve", np.full(self._timeline.steps, floor))
            store = replace(store, min_level_profile=reserve)
        self._system.storage.append(replace(store, final_mwh=held))
        self._system.add_load(f"{name} idling", place, rated * share("%idlingkw"), FLAT)
        self._notes.assume("Stores are scheduled, at unity power factor, and end as full as they begin", name)

    def _forecast(self, name: str, kind: str, place: str, rated: complex, mva: Complex) -> None:
        """Reactive power that has a shape of its own gets a row of its own."""
        shape = self._shape_of(name) or name
        mw, mvar = rated.real or np.abs(mva.real).max(), rated.imag or np.abs(mva.imag).max()
        rows = self._system.forecasts
        if mw:
            factors = mva.real / mw
            together = np.allclose(mva.imag, mvar * factors, rtol=0, atol=1e-9)
            row = Forecast(name, "load", place, float(mw), self._profile(shape, factors))
            rows.append(
                replace(row, kind="solar" if kind == "solar" else "load", mvar=float(mvar * together))
            )
            mvar *= not together
        if mvar:
            own = self._profile(f"{shape} mvar", mva.imag / mvar)
            rows.append(
                Forecast(
                    f"{name} mvar", "load", place, 0.0, own, mvar=float(-mvar if kind == "solar" else mvar)
                )
            )

    def _profile(self, name: str, factors: Array) -> str:
        factors = factors.round(9) + 0.0
        if factors.tobytes() not in self._profiles:
            self._profiles[factors.tobytes()] = self._system.add_series(name, factors, 1)[1]
        return self._profiles[factors.tobytes()]

    def _shape_of(self, name: str, prefix: str = "") -> str | None:
        shapes = (self._text(name, prefix + period).lower() for period in self._periods)
        return next((shape for shape in shapes if shape not in ("", "none")), None)

    def _shaped(self, name: str, rated: complex) -> Complex | None:
        """MVA by step, if the element has a shape."""
        if (shape := self._shape_of(name)) is None:
            return None
        element = f"loadshape.{shape}"
        if shape not in self._shapes:
            real = self._series(element, "mult")
            self._shapes[shape] = real + 1j * (
                self._series(element, "qmult") if self._has_mvar(element) else real
            )
        factors = self._shapes[shape]
        self._grid.LoadShapes.Name = shape
        if not self._grid.LoadShapes.UseActual:
            return np.asarray(rated.real * factors.real + 1j * rated.imag * factors.imag)
        if self._has_mvar(element):
            return factors / 1000
        return np.asarray(factors.real / 1000 * complex(1, rated.imag / rated.real if rated.real else 0))

    def _has_mvar(self, shape: str) -> bool:
        return bool(self._values(shape, "qmult").size)

    def _values(self, shape: str, key: str) -> Array:
        kind, _, name = shape.partition(".")
        self._grid.SetActiveClass(kind)
        self._grid.ActiveClass.Name = name
        text = self._grid.ActiveDSSElement.Properties(key).Val
        return np.array(text.strip("[]() ").replace(",", " ").split(), dtype=float)

    def _series(self, shape: str, key: str) -> Array:
        """Means by step. As in OpenDSS, a shape repeats, and its first point is for the first interval."""
        values, timeline = self._values(shape, key), self._timeline
        self._system.timeline = Timeline(timeline.steps, timeline.step_minutes)
        interval = float(self._values(shape, "interval")[0])
        hours = interval * np.arange(1, len(values) + 1) if interval else self._values(shape, "hour")
        if not len(values) or len(hours) != len(values) or hours[-1] <= 0:
            raise self._notes.error(f"{shape} lacks its values or their hours")
        begins = 0.0
        if self._first:
            begins = (
                self._first.replace(tzinfo=None) - datetime(self._first.year, 1, 1)
            ).total_seconds() / 3600
        elif hours[-1] >= _HOURS_OF_A_YEAR:
            self._notes.warn("Yearly shapes are read from 1 January; --from picks another day", shape)
        edges = begins + np.arange(timeline.steps + 1) * timeline.step_minutes / 60
        if not interval:  # such points are joined by straight lines
            return np.interp(edges[1:], hours, values, period=None if edges[-1] <= hours[-1] else hours[-1])
        area = np.append(0, np.cumsum(values) * interval)
        rounds, within = np.divmod(edges, hours[-1])
        return np.asarray(
            np.diff(rounds * area[-1] + np.interp(within, np.append(0, hours), area)) / np.diff(edges)
        )
