"""An unbalanced feeder's power flows, as a function of its devices' power and of where its controls were."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import AcState, Schedule
from grid.physics.ac_state import mvar_per_mw
from grid.physics.unbalanced.engine import Complex, Engine, Positions
from grid.physics.unbalanced.slopes import Indices, LoadModels, Sensitivities
from grid.physics.unbalanced.wires import Admittances, Wires
from protocol.terms import Array

NO_FLOW = "OpenDSS finds no steady state: the voltage collapses, or the controls never come to rest"


class Lever(NamedTuple):
    """Something that a schedule sets, and the MVA that one unit of it injects."""

    name: str
    place: str
    mva: complex


def levers_of(operator: Operator) -> list[Lever]:
    """The MW that each device injects, in the order of a model's sources; then the Mvar of units."""
    per_mw = zip(operator.forecasts, mvar_per_mw(operator), strict=True)
    return [
        *(Lever(unit.name, unit.bus, 1) for unit in operator.units),
        *(Lever(store.name, store.bus, 1) for store in operator.storage),
        *(Lever(item.name, item.bus, complex(1, ratio)) for item, ratio in per_mw if item.is_reducible),
        *(Lever(item.name, item.bus, 1) for item in operator.shiftable),
        *(Lever(link.name, link.from_bus, 1) for link in operator.dc_lines),
        *(Lever(link.name, link.to_bus, 1) for link in operator.dc_lines),
        *(Lever(unit.name, unit.bus, 1j) for unit in operator.units if unit.q_min_mvar or unit.q_max_mvar),
    ]


@dataclass(frozen=True, eq=False)
class StepFlow:
    step: int
    setting: Array  # by lever
    start: Positions
    positions: Positions  # at which the controls came to rest
    drawn: Complex  # rated MVA by load
    volts: Complex
    admittances: Admittances
    tie: complex  # MVA

    @property
    def losses_mw(self) -> float:
        """With what loads draw beyond their forecasts, because of their voltage."""
        return self.tie.real - float(self.drawn.real.sum())


class PhaseFlows:
    def __init__(self, operator: Operator) -> None:
        assert operator.circuit
        self.operator, self.circuit, self.levers = operator, operator.circuit, levers_of(operator)
        self.first_positions = tuple(self.circuit.positions.values())
        self._engine = engine = self._new_engine()
        self._erring, self._moving = np.split(engine.load_of, [len(operator.forecasts)])
        self._lever_mva = np.array([lever.mva for lever in self.levers], dtype=complex)
        self._expected = np.zeros((operator.steps, len(engine.loads)), dtype=complex)
        for item, load, sign in zip(operator.forecasts, self._erring, operator.forecast_signs, strict=True):
            self._expected[:, load] -= sign * complex(item.mw, item.mvar) * operator.profiles[item.profile]
        self.wires, self._loads = Wires(engine, self.circuit), LoadModels(engine)

    def _new_engine(self) -> Engine:
        devices = [(item.name, item.bus) for item in self.operator.forecasts]
        devices += [(lever.name, lever.place) for lever in self.levers]
        return Engine(self.circuit, self.operator.tie_voltage_pu, devices)

    def begin_day(self) -> bool:
        """Whether earlier flows are of no use: a regulator that can reverse remembers more than its tap."""
        if self._engine.controls.are_reversible:
            self._engine = self._new_engine()
        return self._engine.controls.are_reversible

    def flow(self, step: int, setting: Array, start: Positions) -> StepFlow | None:
        """None if the voltage collapses, or the controls hunt for ever."""
        engine, drawn = self._engine, self._expected[step].copy()
        np.subtract.at(drawn, self._moving, self._lever_mva * setting)
        engine.draw(drawn)
        if not engine.solve(start, self.operator.hour_of_day[step] - 1.0):
            return None
        positions = engine.controls.read()
        admittances = self.wires.present(positions)
        return StepFlow(step, setting, start, positions, drawn, engine.volts(), admittances, engine.tie_mva())

    def day(self, settings: Array) -> Iterator[StepFlow | None]:
        """`settings` are by lever and step. The controls go on from where the last step left them."""
        self.begin_day()
        start = self.first_positions
        for step, setting in enumerate(settings.T):
            yield (flow := self.flow(step, setting, start))
            start = flow.positions if flow else start

    def slopes(self, flow: StepFlow) -> Sensitivities:
        return Sensitivities(flow.admittances.of_nodes, self._loads, flow.volts, flow.drawn)

    def by_levers(self, slopes: Sensitivities) -> Complex:
        """Volts by node and lever."""
        return slopes.of_loads(self._moving, -self._lever_mva)

    def by_errors(self, slopes: Sensitivities) -> Complex:
        """Volts by node and forecast, for each MW more that it injects."""
        return slopes.of_loads(self._erring, -1 - 1j * mvar_per_mw(self.operator))

    def tie_change(self, flow: StepFlow, moved: Complex) -> Complex:
        """MVA by case, as the nodes' volts move."""
        source = self.wires.source
        nodes, own = self.wires.node[source], flow.admittances.of_conductors[source]
        # The source's own currents are as good as balanced, and its voltage all but fixed.
        amps = (1e6 * flow.tie / len(nodes) / flow.volts[nodes]).conj()
        return np.asarray((amps.conj() @ moved[nodes] - flow.volts[nodes] @ (own @ moved).conj()) / 1e6)

    def stiffness(self, flow: StepFlow, moved: Complex) -> Array:
        """By lever: the MW lost by the square of a move, which is the resistance behind it."""
        legs = self._loads.legs
        shares = legs.across(moved) / legs.across(flow.volts)[:, None] / self._lever_mva.conj()
        behind = ((legs.owner[:, None] == self._moving) * legs.share[:, None] * shares).sum(axis=0)
        return np.asarray(np.maximum(behind.real, 0.2 * np.abs(behind)) + 1e-5)

    def state(self, settings: Array, schedule: Schedule) -> AcState | None:
        flows = [flow for flow in self.day(settings) if flow]
        if len(flows) < self.operator.steps:
            return None
        wires, circuit, units = self.wires, self.circuit, self.operator.units
        volts = np.transpose([flow.volts for flow in flows])
        amps = np.transpose([flow.admittances.of_conductors @ flow.volts for flow in flows])
        into = volts[wires.node] * amps.conj() / 1e6
        leaving, lost = np.zeros((2, len(self.operator.lines), len(flows)), dtype=complex)
        for row, line in enumerate(self.operator.lines):
            (measured, whole), is_first = (
                wires.terminals(line.name),
                circuit.branches[line.name].terminal == 1,
            )
            leaving[row] = into[measured].sum(axis=0) * (1 if is_first else -1)
            lost[row] = into[whole].sum(axis=0) * is_first
        mvar, tie = np.zeros(schedule.on.shape), np.array([[flow.tie for flow in flows]])
        reactive: Indices = np.flatnonzero([unit.q_min_mvar or unit.q_max_mvar for unit in units])
        mvar[reactive] = settings[len(settings) - len(reactive) :]
        return AcState(
            output_mvar=mvar,
            voltage_pu=np.abs(wires.voltages(volts)),
            line_mw=leaving.real,
            line_mvar=leaving.imag,
            loss_mw=lost.real,
            tie_mvar=tie.imag,
            tie_mva=np.abs(tie),
            current_a=np.abs(amps[wires.phase_conductors]),
            positions=np.transpose([flow.positions for flow in flows]),
        )
