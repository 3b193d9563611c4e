"""An operator's circuit inside OpenDSS: its loads set, its controls acting, and its power flow read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grid.data.circuit import OPTIONS, Circuit, Edit, bus_of
from grid.physics.unbalanced.commands import NETWORK_CLASSES, CircuitError, Dss, apply, new_context, run

Complex = NDArray[np.complex128]
Positions = tuple[float, ...]  # in the order of Circuit.positions

SOURCE = "vsource.source"
# Below its vminpu and above its vmaxpu, OpenDSS turns a load into an impedance.
CONSTANT_POWER = (("model", "1"), ("vminpu", "0.3"), ("vlowpu", "0.2"), ("vmaxpu", "3"), ("kw", "0"))
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0
_REUSE_FACTORISATION = 2


class Regulator(NamedTuple):
    index: int  # type: ignore[assignment]
    winding: int
    neutral: float
    step: float


class Controls:
    """The taps and capacitors of a context, by the names of their elements."""

    def __init__(self, dss: Dss) -> None:
        self._grid = grid = dss.ActiveCircuit
        self._regulators: dict[str, Regulator] = {}
        self.are_reversible = False
        for control in grid.RegControls:
            name, winding = control.Transformer, control.TapWinding
            self.are_reversible |= bool(control.IsReversible)
            self.are_reversible |= grid.ActiveDSSElement.Properties("cogen").Val.lower().startswith("y")
            own = grid.Transformers
            own.Name, own.Wdg = name, winding
            neutral, step = (own.MaxTap + own.MinTap) / 2, (own.MaxTap - own.MinTap) / own.NumTaps
            self._regulators[f"transformer.{name}"] = Regulator(own.idx, winding, neutral, step)
        self._switched = {f"capacitor.{control.Capacitor}" for control in grid.CapControls}
        self._capacitors = {f"capacitor.{each.Name}": each.idx for each in grid.Capacitors}
        self.names = [*self._regulators, *self._capacitors]

    def read(self) -> Positions:
        grid, found = self._grid, []
        for index, winding, neutral, step in self._regulators.values():
            grid.Transformers.idx, grid.Transformers.Wdg = index, winding
            found.append(round((grid.Transformers.Tap - neutral) / step, 6) + 0.0)
        for index in self._capacitors.values():
            grid.Capacitors.idx = index
            found.append(0.0 if grid.ActiveCktElement.IsOpen(1, 0) else float(sum(grid.Capacitors.States)))
        return tuple(found)

    def move(self, positions: Positions) -> None:
        grid = self._grid
        for name, now, wanted in zip(self.names, self.read(), positions, strict=True):
            if now != wanted and name in self._regulators:
                index, winding, neutral, step = self._regulators[name]
                grid.Transformers.idx, grid.Transformers.Wdg = index, winding
                grid.Transformers.Tap = neutral + wanted * step
            elif now != wanted and name in self._switched:
                grid.Capacitors.idx = self._capacitors[name]
                grid.Capacitors.Close()
                grid.Capacitors.States = [int(step < wanted) for step in range(grid.Capacitors.NumSteps)]
                if not wanted:
                    grid.ActiveCktElement.Open(1, 0)


class Engine:
    """`devices` are (name, place) pairs. Each draws through the one of `loads` that `load_of` names."""

    def __init__(self, circuit: Circuit, source_pu: float, devices: Sequence[tuple[str, str]]) -> None:
        self._circuit, self._dss = circuit, new_context(self)
        made: set[str] = set()
        loads = [self._load_for(name, place) for name, place in devices]
        self.loads = list(dict.fromkeys(edit.element for edit in loads))
        rows = {name: row for row, name in enumerate(self.loads)}
        self.load_of = np.array([rows[edit.element] for edit in loads], dtype=np.intp)
        for edit in (*circuit.edits, *dict.fromkeys(edit for edit in loads if edit.properties)):
            if edit.element != OPTIONS and edit.element.partition(".")[0] not in NETWORK_CLASSES:
                raise CircuitError(f"{edit.element} is no part of a network")
            apply(self._dss, edit, made)
        apply(self._dss, Edit(SOURCE, (("pu", repr(float(source_pu))),)), made)
        self.grid = grid = self._dss.ActiveCircuit
        for element, terminal, conductor in circuit.opened:
            self.element(element).Open(terminal, conductor)
        run(self._dss, "set mode=snapshot loadmult=1 tolerance=1e-8 maxiterations=200 maxcontroliter=100")
        indices = {f"load.{load.Name}": load.idx for load in grid.Loads}
        for load in grid.Loads:  # one whose row has been deleted draws nothing
            load.kW = load.kvar = 0.0
        self._indices = [indices[name] for name in self.loads]
        self._drawn = np.zeros(len(self.loads), dtype=complex)
        self.controls = Controls(self._dss)
        if self.controls.names != list(circuit.positions):
            raise CircuitError("its positions are not those of its regulators and capacitors")
        run(self._dss, "makebuslist")
        grid.Solution.BuildYMatrix(2, True)
        self._dss.YMatrix.SolverOptions = _REUSE_FACTORISATION
        self.nodes = {name.lower(): row for row, name in enumerate(grid.YNodeOrder, 1)}  # 0 is the ground
        self._is_lost, self._days = False, 0

    def _load_for(self, name: str, place: str) -> Edit:
        circuit = self._circuit
        if (known := circuit.connections.get(name)) and known.place == place:
            return Edit(known.load, ())
        bus, legs = bus_of(place), circuit.places[place]
        is_delta = len(legs) > 1 and legs[0][1] == legs[1][0]
        nodes = [first for first, _ in legs] + ([] if is_delta and len(legs) == 3 else [legs[-1][1]])
        kv = circuit.leg_kv(bus, legs[0]) * (3**0.5 if len(legs) > 1 and not is_delta else 1)
        wiring = {"phases": len(legs), "bus1": ".".join(map(str, [bus, *nodes])), "kv": kv}
        wiring["conn"] = "delta" if is_delta else "wye"
        properties = tuple((key, str(value)) for key, value in wiring.items())
        return Edit(f"load.at:{place.replace('.', ':')}", properties + CONSTANT_POWER)

    def element(self, name: str) -> Dss:
        if self.grid.SetActiveElement(name) < 0:
            raise CircuitError(f"the circuit has no {name}")
        return self.grid.ActiveCktElement

    def node(self, bus: str, number: int) -> int:
        return self.nodes[f"{bus}.{number}"] if number else 0

    def draw(self, mva: Complex) -> None:
        """By load, at its rated voltage."""
        loads, changed = self.grid.Loads, np.flatnonzero(mva != self._drawn).tolist()
        for row, kva in zip(changed, (1000 * mva[changed]).tolist(), strict=True):
            loads.idx, loads.kW, loads.kvar = self._indices[row], kva.real, kva.imag
        self._drawn = mva.copy()

    def solve(self, start: Positions, hour_of_day: float | None) -> bool:
        """Whether a steady state is found. The controls act from `start`; without an hour they are held."""
        from dss import DSSException

        solution, acting = self.grid.Solution, hour_of_day is not None and self._circuit.controlled
        self.controls.move(start)
        solution.ControlMode = _CONTROLS_STATIC if acting else _CONTROLS_OFF
        # Each solution has a day of its own, or a capacitor would still be waiting since the last one.
        self._days += acting
        solution.dblHour = 24 * self._days + (hour_of_day or 0.0)
        if self._is_lost:  # the voltages of a failure are no place to start from
            self.grid.CtrlQueue.ClearQueue()
            self._dss.YMatrix.SolutionInitialized, self._dss.YMatrix.SystemYChanged = False, True
        try:
            solution.Solve()
            self._is_lost = not (solution.Converged and np.isfinite(self.grid.TotalPower).all())
        except DSSException:  # controls that never come to rest
            self._is_lost = True
        return not self._is_lost

    def volts(self) -> Complex:
        """By node."""
        return np.append(0, self.grid.YNodeVarray.view(complex))

    def tie_mva(self) -> complex:
        return -complex(*self.grid.TotalPower) / 1000
