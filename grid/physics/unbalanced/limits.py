"""An unbalanced feeder's limits on each phase's voltage and current, and on its tie, with their risk margins.

Each limits the size of a phasor, and reads `sign * size + margin <= bound`. All are counted in MW or MVA, so
that one tolerance serves them all.
"""

from enum import IntEnum

import numpy as np

from grid.physics.feeder_limits import voltage_range
from grid.physics.margins import LineErrors
from grid.physics.ratings import ratings
from grid.physics.unbalanced.engine import Complex
from grid.physics.unbalanced.flows import PhaseFlows, StepFlow
from grid.physics.unbalanced.slopes import Indices, Sensitivities
from protocol.terms import Array, Tie

PU_PER_MW = 0.05
_ALL = slice(None)
_ALLOWANCE = 1.02  # on a margin, for what errors do beyond their slopes


class PhaseLimit(IntEnum):
    LOW_VOLTAGE = 0
    HIGH_VOLTAGE = 1
    CURRENT = 2
    TIE = 3


class PhaseLimits:
    def __init__(self, flows: PhaseFlows, tie: Tie) -> None:
        operator, circuit, steps = flows.operator, flows.circuit, np.ones(flows.operator.steps)
        self._flows, self._errors = flows, LineErrors(operator)
        self._uncertain = bool(operator.errors.history) or any(item.sigma for item in operator.forecasts)
        buses = [operator.buses[bus] for bus, _ in circuit.bus_phases]
        lowest, highest = (np.outer(pu[buses], steps) / PU_PER_MW for pu in voltage_range(operator))
        row_of = {line.name: row for row, line in enumerate(operator.lines)}
        lines = np.array([row_of[name] for name, _ in circuit.line_phases], dtype=np.intp)
        rating = ratings(operator)[lines]
        self._rated = rated = np.flatnonzero(np.isfinite(rating).any(axis=1))
        self._mva_per_amp = np.array([circuit.mva_per_amp(circuit.line_phases[row][0]) for row in rated])
        self.bound = np.vstack([-lowest, highest, rating[rated], tie.limit_mw * steps])
        self._half_width = np.vstack([*[(highest - lowest) / 2] * 2, self.bound[2 * len(buses) :]])
        self.kind = np.repeat(list(PhaseLimit), [len(buses), len(buses), len(rated), 1])
        self._phasor = np.append(np.arange(len(buses)), np.arange(len(self.kind) - len(buses)))
        self.sign = np.where(self.kind == PhaseLimit.LOW_VOLTAGE, -1.0, 1.0)
        self.is_flow = self.kind >= PhaseLimit.CURRENT
        own = [operator.lines[line].tlop for line in lines[rated]]
        risks = [operator.tlop if tlop is None else tlop * steps for tlop in own]
        self._risk = np.array([*[operator.tlop] * 2 * len(buses), *risks, tie.tlop * steps])

    def phasors(self, flow: StepFlow) -> Complex:
        """By limit."""
        return np.append(self._of_wires(flow, flow.volts[:, None]), flow.tie)[self._phasor]

    def changes(self, flow: StepFlow, moved: Complex, rows: Indices | slice = _ALL) -> Complex:
        """By limit and case, as the nodes' volts move. The tie's is the last limit."""
        return np.vstack([self._of_wires(flow, moved), self._flows.tie_change(flow, moved)])[
            self._phasor[rows]
        ]

    def _of_wires(self, flow: StepFlow, volts: Complex) -> Complex:
        wires = self._flows.wires
        voltages = wires.voltages(volts) / PU_PER_MW
        if not len(self._rated):
            return voltages
        amps = flow.admittances.of_conductors[wires.phase_conductors[self._rated]] @ volts
        return np.vstack([voltages, amps * self._mva_per_amp[:, None]])

    def margins(self, flow: StepFlow, slopes: Sensitivities, known: Array | None = None) -> Array:
        """By limit. The tie takes up all errors, and taps and capacitors stay where they are.

        Margins `known` from another flow of this step serve for the limits that are far out of their reach.
        """
        margins, phasors = np.zeros(len(self.kind)) if known is None else known.copy(), self.phasors(flow)
        bound = self.bound[:, flow.step]
        reach = np.where(self.is_flow, 5 * margins + 0.1 * np.abs(phasors), 1.5 * margins + 0.008 / PU_PER_MW)
        reach += np.inf if known is None else 0
        rows = np.flatnonzero(reach > bound - self.sign * np.abs(phasors))
        if not (self._uncertain and len(rows)):
            return margins
        step = slice(flow.step, flow.step + 1)
        turned, risk = (self.sign * np.exp(-1j * np.angle(phasors)))[rows, None], self._risk[rows, step]
        weights = turned * self.changes(flow, self._flows.by_errors(slopes), rows)
        along = self._errors.margin(weights.real, risk, self._half_width[rows, step], step)
        margins[rows] = _ALLOWANCE * along[:, 0]
        if (flows := self.is_flow[rows]).any():  # an error at right angles uses up some of the limit too
            across, limit = (
                self._errors.margin(weights[flows].imag, risk[flows], steps=step),
                bound[rows[flows]],
            )
            margins[rows[flows]] += limit - np.sqrt(np.maximum(limit**2 - across[:, 0] ** 2, 0))
        return margins

    def shortfalls(self, flow: StepFlow, noticeable: float) -> list[tuple[int, float, str]]:
        """The worst broken limit of each kind: its kind, its excess, and both in words."""
        sizes, found = np.abs(self.phasors(flow)), []
        margins = self.margins(flow, self._flows.slopes(flow))
        excess = self.sign * sizes + margins - self.bound[:, flow.step]
        for kind in np.unique(self.kind[excess > noticeable]):
            row = int(np.where(self.kind == kind, excess, -np.inf).argmax())
            found.append((kind, excess[row], self._words(row, sizes[row], margins[row], excess[row])))
        return found

    def _words(self, row: int, size: float, margin: float, excess: float) -> str:
        circuit, kind = self._flows.circuit, self.kind[row]
        at = row - int(np.searchsorted(self.kind, kind))
        if kind == PhaseLimit.TIE:
            return f"the tie's limit is {excess:.3g} MVA short, with losses and its risk margin"
        if kind == PhaseLimit.CURRENT:
            line, phase = circuit.line_phases[self._rated[at]]
            amps = size / self._mva_per_amp[at], excess / self._mva_per_amp[at]
            return f"phase {phase} of {line} carries {amps[0]:.1f} A, and its limit is {amps[1]:.3g} A short"
        bus, phase = circuit.bus_phases[at]
        size, margin, excess = (PU_PER_MW * number for number in (size, margin, excess))
        bound = size + self.sign[row] * (margin - excess)
        side = "below its minimum" if kind == PhaseLimit.LOW_VOLTAGE else "above its maximum"
        with_margin = f" and risk margin of {margin:.4f}" if margin >= 5e-5 else ""
        by = f"{excess:.{4 if excess > 1e-4 else 7}f}"
        return f"phase {phase} of bus {bus} is at {size:.4f} p.u., {by} {side} of {bound:g}{with_margin}"
