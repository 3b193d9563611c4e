"""A schedule replayed in OpenDSS: step by step, with the regulators and capacitors acting by their controls.

All values are OpenDSS's own, and slopes come from further power flows.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.physics.unbalanced.engine import Complex, Engine
from protocol.terms import Array, Tie
from tieline.audit.verification.ac_circuit import AcFlow, ScheduledFeeder
from tieline.audit.verification.margins import Margins, signs_of

_DOUBT = 0.05  # of a move, by which slopes may misjudge it


class _Reading(NamedTuple):
    voltage: Complex  # by bus and phase
    amps: Complex  # by line and phase
    tie: Complex


class ReplayedFeeder(ScheduledFeeder):
    """Its readings are each phase's voltage, each phase's current as MVA, and the tie's MVA."""

    def __init__(
        self, operator: Operator, schedule: Schedule, output_mvar: Array, ties: Sequence[Tie]
    ) -> None:
        assert operator.circuit
        self.operator, self._margins, self.tie_in_mw = operator, Margins(operator), False
        circuit, forecasts = operator.circuit, operator.forecasts
        devices = list(_injections(operator, schedule, output_mvar))
        self._engine = engine = Engine(circuit, operator.tie_voltage_pu, [device[:2] for device in devices])
        self._drawn = np.zeros((len(engine.loads), operator.steps), dtype=complex)
        for load, (_, _, mva) in zip(engine.load_of, devices, strict=True):
            self._drawn[load] -= mva
        self._per_mw = np.array([complex(1, item.mvar / item.mw if item.mw else 0) for item in forecasts])

        legs = [(bus, circuit.legs[bus][phase]) for bus, phase in circuit.bus_phases]
        self._nodes = np.array([[engine.node(bus, node) for node in leg] for bus, leg in legs]).T
        self._base_volts = 1000 * np.array([circuit.leg_kv(bus, leg) for bus, leg in legs])
        self._mva_per_amp = np.array([circuit.mva_per_amp(line) for line, _ in circuit.line_phases])
        self._find_conductors()
        self._slopes: dict[int, tuple[Array, Complex]] = {}
        self._replay()

        row_of = {line.name: row for row, line in enumerate(operator.lines)}
        buses = [operator.buses[bus] for bus, _ in circuit.bus_phases]
        self._set_limits(ties, buses, [row_of[line] for line, _ in circuit.line_phases])
        self.names = [f"{name} phase {phase}" for name, phase in (*circuit.bus_phases, *circuit.line_phases)]
        self.devices = list(circuit.positions)

    def _find_conductors(self) -> None:
        """Where each line's values stand among those that OpenDSS gives for all elements at once."""
        assert self.operator.circuit
        circuit, spans, first = self.operator.circuit, {}, 0
        elements = self._engine.grid.PDElements
        sizes = zip(elements.AllNumTerminals, elements.AllNumConductors, strict=True)
        for name, (terminals, wires) in zip(elements.AllNames, sizes, strict=True):
            spans[name.lower()] = first + np.arange(terminals * wires).reshape(terminals, wires)
            first += terminals * wires
        self._spans = {name: spans[branch.element] for name, branch in circuit.branches.items()}
        self._conductors = []
        for line, phase in circuit.line_phases:
            branch, span = circuit.branches[line], self._spans[line]
            nodes = self._engine.element(branch.element).NodeOrder.reshape(span.shape)
            self._conductors.append(
                span[branch.terminal - 1, nodes[branch.terminal - 1].tolist().index(phase)]
            )

    def _replay(self) -> None:
        operator, engine = self.operator, self._engine
        assert operator.circuit
        branches = operator.circuit.branches
        start, readings, positions = tuple(operator.circuit.positions.values()), [], []
        self.line_mva, self.lost_mva = np.zeros((2, len(operator.lines), operator.steps), dtype=complex)
        for step in range(operator.steps):
            engine.draw(self._drawn[:, step])
            readings.append(self._read(engine.solve(start, operator.hour_of_day[step] - 1.0)))
            positions.append(start := engine.controls.read())
            into = engine.grid.PDElements.AllPowers.view(complex) / 1000
            for row, line in enumerate(operator.lines):
                by_terminal, terminal = into[self._spans[line.name]].sum(axis=1), branches[line.name].terminal
                self.line_mva[row, step] = by_terminal[0] if terminal == 1 else -by_terminal[terminal - 1]
                self.lost_mva[row, step] = by_terminal.sum() * (terminal == 1)
        self.positions, self.flow = np.transpose(positions), self._as_flow(readings)
        self.current_a = np.abs(self.flow.leaving) / self._mva_per_amp[:, None]

    def _read(self, solved: bool) -> _Reading:
        volts, amps = self._engine.volts(), self._engine.grid.PDElements.AllCurrents.view(complex)
        across = (volts[self._nodes[0]] - volts[self._nodes[1]]) / self._base_volts
        found = across, amps[self._conductors], np.array([self._engine.tie_mva()])
        return _Reading(*(part if solved else np.nan * part for part in found))

    def _as_flow(self, readings: list[_Reading]) -> AcFlow:
        voltage, amps, tie = map(np.transpose, zip(*readings, strict=True))
        loading = amps * self._mva_per_amp[:, None]
        return AcFlow(voltage, loading, -loading, tie, np.abs(np.vstack([voltage, loading, tie])))

    def with_errors(self, step: int, errors: Array, tolerance: float = 1e-10) -> AcFlow:
        """Taps and capacitors stay where the step's expected flow leaves them."""
        engine, held, readings = self._engine, tuple(self.positions[:, step].tolist()), []
        for case in errors.T:
            drawn = self._drawn[:, step].copy()
            np.subtract.at(drawn, engine.load_of[: len(case)], self._per_mw * case)
            engine.draw(drawn)
            readings.append(self._read(engine.solve(held, None)))
        return self._as_flow(readings)

    def sensitivities(self, step: int) -> tuple[Array, Complex]:
        if step not in self._slopes:
            self._slopes[step] = super().sensitivities(step)
        return self._slopes[step]

    def readings_with(self, step: int, errors: Array) -> Array:
        """Power flows are slow here, so slopes decide the cases that they put clearly off every limit."""
        (slopes, of_flows), now = self.sensitivities(step), self.flow.readings[:, [step]]
        guess = now + slopes @ errors
        guess[self.lines] = np.abs(
            np.append(self.flow.leaving[:, step], self.flow.tie[:, step])[:, None] + of_flows @ errors
        )
        apart = np.minimum(np.abs(guess - self.highest[:, [step]]), np.abs(guess - self.lowest[:, [step]]))
        if (close := (apart < _DOUBT * np.abs(guess - now)).any(axis=0)).any():
            guess[:, close] = self.with_errors(step, errors[:, close]).readings
        return guess


def feeder_at(
    operator: Operator, schedule: Schedule, output_mvar: Array, ties: Sequence[Tie]
) -> ScheduledFeeder:
    return (ReplayedFeeder if operator.circuit else ScheduledFeeder)(operator, schedule, output_mvar, ties)


def _injections(
    operator: Operator, schedule: Schedule, output_mvar: Array
) -> Iterator[tuple[str, str, Complex]]:
    """The name, place and MVA by step of each device, with the forecasts first."""
    for item, sign, mw in zip(operator.forecasts, signs_of(operator), schedule.forecast_mw, strict=True):
        share = mw / item.mw if item.mw else operator.profiles[item.profile]
        yield item.name, item.bus, sign * (mw + 1j * item.mvar * share)
    for unit, mva in zip(operator.units, schedule.output_mw + 1j * output_mvar, strict=True):
        yield unit.name, unit.bus, mva
    for store, mw in zip(operator.storage, schedule.discharge_mw - schedule.charge_mw, strict=True):
        yield store.name, store.bus, mw
    for load, mw in zip(
        operator.shiftable, () if schedule.shiftable_mw is None else schedule.shiftable_mw, strict=True
    ):
        yield load.name, load.bus, -mw
    for link, mw in zip(
        operator.dc_lines, () if schedule.dc_line_mw is None else schedule.dc_line_mw, strict=True
    ):
        yield link.name, link.from_bus, -mw
        yield link.name, link.to_bus, (1 - link.loss_share) * mw - link.loss_mw
