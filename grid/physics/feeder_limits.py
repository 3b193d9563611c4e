"""An AC feeder's limits on voltages and on the loading of its lines and tie, with their risk margins.

All are rows of one table, each of which reads `value + margin <= bound`. Voltages are counted in the MW that
would move them as far at the feeder's weakest bus, so that one tolerance serves all rows. A tie counts as
the line that feeds its bus. A loading is an apparent power, or a current in MVA at 1 p.u.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from grid.data.operator import Operator
from grid.physics.ac_state import line_ends, mvar_per_mw
from grid.physics.margins import LineErrors
from grid.physics.mesh import Mesh
from grid.physics.radial import Derivatives, Nodes, Phasors, PowerFlow, Radial
from grid.physics.ratings import ratings
from protocol.terms import Array, Tie


class LimitKind(IntEnum):
    LOW_VOLTAGE = 0
    HIGH_VOLTAGE = 1
    LINE = 2
    LINE_REVERSED = 3  # against the way that the power flows now


# Their tangents never cut off a feasible point, since losses are convex in the injections.
CONVEX = (LimitKind.LOW_VOLTAGE, LimitKind.LINE, LimitKind.LINE_REVERSED)
_BEYOND_FLOW_BOUND_MW = 2e-4  # so that the tie's rows bind only where its bounds on MW do not
_SIGNS = np.array([-1.0, 1.0, 1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Slopes(Derivatives):
    """Of some rows, each in one step."""

    margin: Array


def voltage_range(operator: Operator) -> tuple[Array, Array]:
    """The lowest and highest p.u., by bus. A tie's bus has no limits, since its voltage is given."""
    lowest, highest = (np.full(len(operator.buses), pu) for pu in (operator.v_min_pu, operator.v_max_pu))
    for bus in operator.bus_details:
        row = operator.buses[bus.name]
        lowest[row] = operator.v_min_pu if bus.v_min_pu is None else bus.v_min_pu
        highest[row] = operator.v_max_pu if bus.v_max_pu is None else bus.v_max_pu
    at_ties = [0, *(operator.buses[bus] for bus in operator.tie_buses.values())]
    lowest[at_ties], highest[at_ties] = -np.inf, np.inf
    return lowest, highest


class FeederLimits:
    def __init__(self, operator: Operator, radial: Radial, ties: Sequence[Tie]) -> None:
        self.ties = ties = sorted(ties, key=lambda tie: list(operator.tie_buses).index(tie.name))
        self._errors, self._radial, self._lines = LineErrors(operator), radial, operator.lines
        self.pu_per_mw = float(np.clip(radial.along(np.abs(radial.impedance)).max(), 1e-4, 0.1))
        fed, steps = radial.fed, np.ones(operator.steps)
        self._with_bus = buses = fed[~radial.is_twin[fed]]
        rating = ratings(operator)[radial.line[fed]]
        is_rated = np.isfinite(rating).any(axis=1)
        self._rated = rated = fed[is_rated]
        # Each rated line is limited where it is fed and where it delivers; then come the ties.
        ends, lines = (
            np.append(np.tile(rated, 2), radial.ties),
            2 * [operator.lines[x] for x in radial.line[rated]],
        )
        self._end_bus = np.concatenate([radial.parent[rated], rated, radial.ties]).astype(np.intp)
        self._is_current = np.array([line.limits_current for line in lines] + [False] * len(ties))
        of_ties = [(tie.limit_mw + _BEYOND_FLOW_BOUND_MW) * steps for tie in ties]
        rating = np.vstack([rating[is_rated], rating[is_rated], *of_ties])
        nodes = [buses, buses, ends, ends]
        self.node = np.concatenate(nodes).astype(np.intp)
        self.kind = np.repeat(np.arange(len(LimitKind)), [len(block) for block in nodes])
        self._sign, self.is_tie = _SIGNS[self.kind], np.isin(self.node, radial.ties)
        self._first_line = 2 * len(buses)

        rows = [operator.buses[radial.buses[node]] for node in buses]
        lowest, highest = (np.outer(pu[rows], steps) / self.pu_per_mw for pu in voltage_range(operator))
        self.bound = np.vstack([-lowest, highest, rating, rating])
        self._half_width = np.vstack([(highest - lowest) / 2] * 2 + [rating] * 2)
        risks = [operator.tlop if line.tlop is None else line.tlop * steps for line in lines]
        self._risk = np.array(
            [operator.tlop] * self._first_line + 2 * [*risks, *(t.tlop * steps for t in ties)]
        )

        self.uncertain = bool(operator.errors.history or self._errors.ties)
        self.uncertain |= any(item.sigma for item in operator.forecasts)
        if self.uncertain:
            self._placed = _placed_errors(operator, radial, self._errors.ties)
            self._swing, self._lossless_margin = self._without_losses()

    def values(self, flow: PowerFlow) -> Array:
        """By row and step."""
        true_voltage = self._radial.ratio * np.sqrt(flow.voltage)
        voltage, loading = true_voltage[self._with_bus] / self.pu_per_mw, np.abs(self._end_power(flow))
        loading[self._is_current] /= true_voltage[self._end_bus[self._is_current]]
        return np.vstack([-voltage, voltage, loading, -loading])

    def groups(self) -> list[NDArray[np.bool_]]:
        """The rows of low voltages, of high ones, of lines and of ties."""
        group = np.minimum(self.kind, LimitKind.LINE) + self.is_tie
        return [group == each for each in np.unique(group)]

    def shortfall(self, row: int, step: int, value: float, excess: float) -> str:
        """In words, that this value and its margin pass the row's bound by `excess`."""
        kind, node = self.kind[row], self.node[row]
        for tie in (tie for tie, at in zip(self.ties, self._radial.ties, strict=True) if at == node):
            limit = f"the limit of tie {tie.name}" if self.ties[1:] else "the tie's limit"
            return f"{limit} is {excess:.3g} MVA short, with losses, reactive power and risk margin"
        if kind >= LimitKind.LINE:
            return f"the limit of line {self._lines[self._radial.line[node]].name} is {excess:.3g} MVA short"
        value, bound, excess = (self.pu_per_mw * number for number in (value, self.bound[row, step], excess))
        margin = excess - (value - bound)
        side = "below its minimum" if kind == LimitKind.LOW_VOLTAGE else "above its maximum"
        with_margin = f" and risk margin of {margin:.4f}" if margin >= 5e-5 else ""
        digits = 4 if excess > 1e-4 else 7
        return (
            f"bus {self._radial.buses[node]} is at {abs(value):.4f} p.u., {excess:.{digits}f} "
            f"{side} of {abs(bound):g}{with_margin}"
        )

    def _end_power(self, flow: PowerFlow) -> Phasors:
        return np.vstack([*line_ends(self._radial, flow, self._rated), flow.received[self._radial.ties]])

    def widest_margins(self, flow: PowerFlow) -> Array:
        """By row and step, enough to tell which limits are out of the errors' reach."""
        if not self.uncertain:
            return np.zeros(self.bound.shape)
        return np.asarray(1.1 * self._growth(flow) * self._lossless_margin)

    def slopes(self, flow: PowerFlow, rows: Nodes, steps: Nodes) -> Slopes:
        radial, nodes, sign, columns = self._radial, self.node[rows], self._sign[rows], np.arange(len(rows))
        by_received = np.zeros((radial.size, len(rows)), dtype=complex)
        by_current, by_voltage = np.zeros((2, radial.size, len(rows)))
        if not len(rows):
            return Slopes(by_received, by_current, np.zeros(0))
        at = columns[self.kind[rows] <= LimitKind.HIGH_VOLTAGE]
        per_square = radial.ratio[nodes[at], 0] / (2 * np.sqrt(flow.voltage[nodes[at], steps[at]]))
        by_voltage[nodes[at], at] = sign[at] * per_square / self.pu_per_mw

        at = columns[self.kind[rows] >= LimitKind.LINE]
        end, fed = (rows[at] - self._first_line) % len(self._end_bus), nodes[at]
        power, sending, bus = (
            self._end_power(flow)[end, steps[at]],
            end < len(self._rated),
            self._end_bus[end],
        )
        squared, is_current = flow.voltage[bus, steps[at]], self._is_current[end]
        per_mva = sign[at] / np.where(is_current, radial.ratio[bus, 0] * np.sqrt(squared), 1)
        by_received[fed, at] = way = per_mva * np.exp(1j * np.angle(power))
        by_current[fed, at] = sending * (way.conj() * radial.impedance[fed, 0]).real
        charging = np.where(sending, -1, 1) * way.imag * radial.charging[fed, 0]
        by_voltage[bus, at] = charging - is_current * per_mva * np.abs(power) / (2 * squared)

        found = radial.derivatives(flow, steps, by_received, by_current, by_voltage)
        margins = np.zeros(len(rows))
        if self.uncertain:
            # An error also raises the losses by its square, whatever its sign.
            swing = self._swing[:, steps] ** 2 * self._growth(flow)[steps]
            margins = self._margins(found.demand, rows, steps, self._half_width[rows, steps])
            low = self.kind[rows] == LimitKind.LOW_VOLTAGE  # it is the square that falls in proportion
            margins[low] += margins[low] ** 2 / (2 * np.abs(self.bound[rows[low], steps[low]]))
            margins += np.maximum((found.curvature * swing).sum(axis=0), 0)
            if len(at):
                across = self._margins(
                    radial.along(1j * by_received[:, at]), rows[at], steps[at], np.array(np.inf)
                )
                limit = self.bound[rows[at], steps[at]]
                margins[at] += limit - np.sqrt(np.maximum(limit**2 - across**2, 0))
        rim = np.maximum(np.abs(power), 0.1 * self.bound[rows[at], steps[at]] + 1e-3)
        found.curvature[fed, at] += (sign[at] > 0) / (2 * rim)
        return Slopes(found.demand, found.curvature, margins)

    def _margins(self, by_demand: Phasors, rows: Nodes, steps: Nodes, half_width: Array) -> Array:
        weights = -(self._placed.T @ by_demand.conj()).real.T
        return self._errors.margin_at(weights, self._risk[rows, steps], steps, half_width)

    @staticmethod
    def _growth(flow: PowerFlow) -> Array:
        """By step, how much losses can add to the effect of an error."""
        return np.asarray(np.clip(2 * np.sqrt(flow.voltage.min(axis=0)) - 1, 0.3, 1) ** -2)

    def _without_losses(self) -> tuple[Array, Array]:
        """How far errors move each line's flow, and the margin of each row; by step."""
        radial, risk = self._radial, float(self._risk.min())
        carried, size = radial.lossless_flows(self._placed.toarray()), np.abs(radial.impedance)
        drops = radial.along((radial.impedance.conj() * carried).real)
        mw, mvar, pu = (self._errors.ceiling(w, risk) for w in (carried.real, carried.imag, drops))
        swing = np.hypot(mw, mvar)
        lost = radial.below(size * swing**2)
        voltage = (radial.ratio * (pu + radial.along(size * lost)))[self._with_bus] / self.pu_per_mw
        flows = (1.5 * swing + lost)[self.node[self._first_line :]]
        return swing, np.vstack([voltage, voltage, flows])


def _placed_errors(operator: Operator, radial: Radial, driven: Sequence[str]) -> sparse.csc_array:
    """By node and error of `LineErrors`: the power that it injects, and the through flows that it moves."""
    buses, mesh = [item.bus for item in operator.forecasts], Mesh(operator)
    placed = np.zeros((radial.size, len(buses) + len(driven)), dtype=complex)
    placed[radial.nodes(buses), np.arange(len(buses))] = 1 + 1j * mvar_per_mw(operator)
    placed[radial.gates, : len(buses)] = mesh.through_flows()[:, [operator.buses[bus] for bus in buses]]
    placed[radial.gates, len(buses) :] = np.equal.outer(mesh.ties, driven) if driven else 0
    return sparse.csc_array(placed)
