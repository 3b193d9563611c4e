"""The AC power flow of a feeder and its derivatives, by sweeps over the branch flow equations.

Arrays have a row for each node and a column for each case. Nodes are the buses depth first from the tie, and
a node's line is the one that feeds it. A line that would close a loop feeds a twin of its to_bus instead, and
`Loops` joins the two. Power is complex, MW + j Mvar. Impedances and voltages are referred to the tie's side
of every transformer, so that no tap appears in an equation.

Several ties hang from a root that is no bus, by lines without impedance. So does a gate for each joined tie:
a node whose injection is that tie's through flow, which sets the ties' angles.
"""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from grid.data.operator import Operator
from grid.physics.loops import Loops
from grid.physics.mesh import own_equivalents
from grid.physics.topology import chords, tree_order
from protocol.terms import Array

Phasors = NDArray[np.complex128]
Nodes = NDArray[np.intp]
_Values = TypeVar("_Values", Array, Phasors)

_ROOT = "\0root"
_MOST_SWEEPS = 100
_AT_REST = 1e-7  # MW and p.u.
_SLOPES_AT_REST = 1e-5
_COLLAPSED = 0.3  # of the tie's squared voltage; a line carries its most at a quarter


@dataclass(frozen=True, eq=False)
class PowerFlow:
    injected: Phasors  # by everything but the tie
    received: Phasors  # out of each line's series impedance; at the root, from the tie
    current: Array  # squared
    voltage: Array  # squared
    exists: NDArray[np.bool_]  # by case; False where the voltage collapses, and the rest means nothing

    def where(self, cases: NDArray[np.bool_], otherwise: "PowerFlow") -> "PowerFlow":
        return PowerFlow(*(np.where(cases, own, vars(otherwise)[name]) for name, own in vars(self).items()))

    @property
    def losses_mw(self) -> Array:
        """In lines and shunts."""
        return np.asarray(self.received[0].real + self.injected.real.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of one quantity in each column."""

    demand: Phasors  # per MW, plus j times per Mvar, drawn at each node
    curvature: Array  # the second-order change is this times the squared change of each line's flow


class Radial:
    def __init__(self, operator: Operator) -> None:
        ends = [(line.from_bus, line.to_bus) for line in operator.lines]
        at_ties, equivalents = list(operator.tie_buses.values()), own_equivalents(operator)
        joined = [tie for each in equivalents for tie in each.ties]
        root, gates = _ROOT if at_ties[1:] else operator.reference_bus, [_ROOT + tie for tie in joined]
        ends += [(root, place) for place in (*at_ties, *gates) if place != root]
        closing = chords(ends, root)
        ends = [(start, f"\0{line}" if line in closing else end) for line, (start, end) in enumerate(ends)]
        places, parents, lines = zip(*tree_order(ends, root), strict=True)
        self.size, self._node = len(places), {place: node for node, place in enumerate(places)}
        self.parent, self.line = np.array(parents, dtype=np.intp), np.array(lines, dtype=np.intp)
        self.line[self.line >= len(operator.lines)] = -1
        self.fed = np.flatnonzero(self.line >= 0)  # by a real line
        self.ties, self.gates = self.nodes(at_ties or [root]), self.nodes(gates)
        self.is_twin = np.isin(self.line, list(closing))
        self.buses = [operator.reference_bus if place.startswith(_ROOT) else place for place in places]
        for node in np.flatnonzero(self.is_twin).tolist():
            self.buses[node] = operator.lines[lines[node]].to_bus
        self.tie_voltage = operator.tie_voltage_pu**2

        turns = np.ones((self.size, 1), dtype=complex)  # a bus's true voltage over its referred one
        self.outwards = np.ones(self.size, dtype=bool)  # the node is its line's to_bus
        self.impedance = np.zeros((self.size, 1), dtype=complex)  # p.u. of voltage per MVA
        self.charging = np.zeros((self.size, 1))  # Mvar at each end of the line, at 1 p.u.
        for tie, pu in operator.tie_voltages_pu.items():
            turns[self._node[operator.tie_buses[tie]]] = pu / operator.tie_voltage_pu
        for node in self.fed.tolist():
            line, above = operator.lines[lines[node]], turns[parents[node], 0]
            tap = cmath.rect(line.tap, math.radians(line.shift_deg))
            self.outwards[node] = outwards = line.to_bus == self.buses[node]
            turns[node] = above / tap if outwards else above * tap
            to_own = abs(above / tap if outwards else above) ** 2 * operator.base_mva
            self.impedance[node] = complex(line.r_pu, line.x_pu) / to_own
            self.charging[node] = line.b_pu / 2 * to_own
        self.ratio = np.abs(turns)
        self.shunt: Phasors = np.asarray(-1j * self.charging)  # drawn at 1 p.u.
        np.add.at(self.shunt, self.parent[1:], -1j * self.charging[1:])
        for bus in operator.bus_details:
            node = self._node[bus.name]
            self.shunt[node] += complex(bus.shunt_mw, -bus.shunt_mvar) * self.ratio[node] ** 2

        self._end = np.arange(1, self.size + 1)  # a node's subtree is the nodes from itself to here
        for node in range(self.size - 1, 0, -1):
            self._end[parents[node]] = max(self._end[parents[node]], self._end[node])
        self._by_end = np.argsort(self._end, kind="stable")
        self._ended = np.searchsorted(self._end[self._by_end], np.arange(self.size), side="right")

        self.loops = None
        if closing:
            twins = np.flatnonzero(self.is_twin)
            originals = self.nodes(self.buses[node] for node in twins)
            moved = np.zeros((self.size, len(twins)))
            moved[twins, np.arange(len(twins))], moved[originals, np.arange(len(twins))] = 1, -1
            self.loops = Loops(self.below(moved), self.impedance, np.log(turns[twins] / turns[originals]))
        self._radians = np.zeros((len(closing), len(gates)))  # around each loop, per MW of through flow
        if self.loops and equivalents:
            between_ties = self.loops.paths[self.nodes(operator.tie_buses[tie] for tie in joined)].T
            self._radians = between_ties @ np.linalg.pinv(equivalents[0].mw_per_radian, 1e-10, hermitian=True)

    def nodes(self, buses: Iterable[str]) -> Nodes:
        return np.array([self._node[bus] for bus in buses], dtype=np.intp)

    def below(self, values: _Values) -> _Values:
        """The sum over each node and all that it feeds."""
        running = _running_sum(values)
        return np.asarray(running[self._end] - running[:-1])

    def along(self, values: _Values) -> _Values:
        """The sum over each node and all that feed it."""
        return np.asarray(values.cumsum(axis=0) - _running_sum(values[self._by_end])[self._ended])

    def lossless_flows(self, drawn: Phasors) -> Phasors:
        """What these loads add to each line."""
        driving = 1j * self.tie_voltage * self._radians @ drawn[self.gates].real
        return self.loops.closed(self.below(drawn), driving) if self.loops else self.below(drawn)

    def own_shares(self) -> Array:
        """How much of a load at each node comes through that node's own line; in one column."""
        if not self.loops:
            return np.ones((self.size, 1))
        diverted = (self.loops.circulation * self.along(self.loops.drops.T)).sum(axis=1, keepdims=True)
        return np.asarray(np.abs(1 - diverted))

    def solve(self, injected: Phasors, start: PowerFlow | None = None, within: float = _AT_REST) -> PowerFlow:
        z, twice_conjugate, z_squared = self.impedance, 2 * self.impedance.conj(), np.abs(self.impedance) ** 2
        current = start.current if start else np.zeros(injected.shape)
        voltage = start.voltage if start else np.full(injected.shape, self.tie_voltage)
        collapsed, size = np.zeros(injected.shape[1], dtype=bool), np.abs(z).T
        received = start.received if start else np.zeros(injected.shape, dtype=complex)
        radians = self._radians @ injected[self.gates].real
        for _ in range(_MOST_SWEEPS):
            lost, earlier = z * current, received
            received = self.below(self.shunt * voltage - injected + lost) - lost
            if self.loops:
                received = self.loops.closed(received, self.loops.driving_voltages(earlier, voltage, radians))
            before = current, voltage
            voltage = self.tie_voltage - self.along((twice_conjugate * received).real + z_squared * current)
            collapsed |= voltage.min(axis=0) < _COLLAPSED * self.tie_voltage
            if collapsed.any():
                voltage[:, collapsed], received[:, collapsed] = self.tie_voltage, 0
            current = (received.real**2 + received.imag**2) / voltage
            unrest = (size @ np.abs(current - before[0]))[0] + np.abs(voltage - before[1]).max(axis=0)
            if self.loops:
                unrest += np.abs(received - earlier).max(axis=0)
            if unrest.max() < within:
                break
        return PowerFlow(injected, received, current, voltage, ~collapsed & (unrest < within))

    def losses_and_imports(self, flow: PowerFlow) -> Array:
        """In one row: the losses in each case, and then the MW of each tie but the first."""
        return np.append(flow.losses_mw, flow.received[self.ties[1:]].real)

    def loss_derivatives(self, flow: PowerFlow) -> Derivatives:
        """Of `losses_and_imports`."""
        count = flow.voltage.shape[1]
        nodes, cases = np.repeat([0, *self.ties[1:]], count), np.tile(np.arange(count), len(self.ties))
        by_received, nothing = np.zeros((self.size, len(cases)), complex), np.zeros((self.size, len(cases)))
        by_received[nodes, np.arange(len(cases))] = 1
        imported = self.derivatives(flow, cases, by_received, nothing, nothing)
        return Derivatives(imported.demand - (nodes == 0), imported.curvature)

    def derivatives(
        self, flow: PowerFlow, cases: Nodes, by_received: Phasors, by_current: Array, by_voltage: Array
    ) -> Derivatives:
        """Through the whole network, from each quantity's partial derivatives: the sweep's adjoint."""
        z, conjugate, z_squared = self.impedance, self.impedance.conj(), np.abs(self.impedance) ** 2
        voltage = flow.voltage[:, cases]
        current_by_flow, current_by_voltage = (
            2 * flow.received[:, cases] / voltage,
            flow.current[:, cases] / voltage,
        )
        own_voltage, through_current, demand = by_voltage, by_received, np.zeros_like(by_received)
        joining = np.zeros_like(by_received)  # what it adds by received power that the loops stay closed
        by_radian = np.zeros((len(self._radians), len(cases)))
        for _ in range(_MOST_SWEEPS):
            drop = self.below(own_voltage)
            received = through_current - 2 * z * drop
            if self.loops:
                more, turned = self.loops.rebalancing(received + joining, flow.received[:, cases], voltage)
                joining, by_radian = joining + more, by_radian + turned
                received += joining
            before, demand = demand, self.along(received)
            current = by_current + (conjugate * (demand - received)).real - z_squared * drop
            if np.abs((demand - before).view(float)).max(initial=0) < _SLOPES_AT_REST:
                break
            own_voltage = by_voltage + (demand * self.shunt.conj()).real - current * current_by_voltage
            if self.loops:
                own_voltage -= (joining * flow.received[:, cases].conj()).real / voltage
            through_current = by_received + current * current_by_flow
        demand[self.gates] -= self._radians.T @ by_radian
        return Derivatives(demand, current / voltage)


def _running_sum(values: _Values) -> _Values:
    running = np.zeros((len(values) + 1, values.shape[1]), dtype=values.dtype)
    values.cumsum(axis=0, out=running[1:])
    return running
