"""What an AC feeder adds to an operator's model: reactive output, losses, and the devices' power by branch.

The network's equations are in `branch_flow`. A solve eliminates them, and needs only these few variables.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from agents.model.demand import reducible
from agents.model.indexing import add, column, times
from agents.model.joins import Joins
from agents.model.piece import Indices, Piece
from agents.model.system import Source
from grid.data.operator import Operator
from grid.physics.ac_state import forecast_injections, mvar_per_mw
from grid.physics.feeder_limits import FeederLimits, LimitKind
from grid.physics.radial import Phasors, Radial
from protocol.terms import Array, Tie


def reactive_output(operator: Operator, piece: Piece, is_on: cp.Variable, ample: float) -> cp.Variable | None:
    """q_min * I <= Q <= q_max * I. None if no unit has any."""
    lowest = np.maximum(column([unit.q_min_mvar for unit in operator.units]), -ample)
    highest = np.minimum(column([unit.q_max_mvar for unit in operator.units]), ample)
    if not (lowest.any() or highest.any()):
        return None
    mvar = piece.variable(is_on.shape, np.minimum(lowest, 0), np.maximum(highest, 0))
    piece.constraints += [mvar >= times(lowest, is_on), mvar <= times(highest, is_on)]
    return mvar


class Feeder:
    """Devices cut the tree into branches, and all lines of a branch carry the same devices' power.

    `carried` is that power, by branch and step: first the branches of MW, then those of Mvar. It is None for
    a feeder without devices. `beyond` is the slack of each kind of limit, by step, and is bounded to zero.
    `losses` and `imports`, the MW of each tie but the first, follow from it by the power flow.
    """

    def __init__(
        self,
        operator: Operator,
        ties: Sequence[Tie],
        piece: Piece,
        tie_flow: cp.Variable,
        mw: Sequence[Source],
        curtailed: cp.Variable | None,
        output_mvar: cp.Variable | None,
        joins: Joins | None,
    ) -> None:
        self.operator, self.radial = operator, Radial(operator)
        self.tie_flow, self.output_mvar, self.joins = tie_flow, output_mvar, joins
        mvar = _reactive_sources(operator, curtailed, output_mvar)
        self.limits = FeederLimits(operator, self.radial, ties)
        self.expected = forecast_injections(operator, self.radial)
        self.losses = piece.variable(operator.steps)
        self.imports = piece.variable((len(ties) - 1, operator.steps)) if ties[1:] else None
        self.beyond = piece.variable((len(LimitKind), operator.steps), 0, 0)

        if joins and joins.joined is not None:
            gates = len(operator.buses) + np.arange(len(self.radial.gates))
            mw = [*mw, Source(gates, joins.joined, np.ones(len(gates)))]
        real, reactive = (_Branches(operator, self.radial, sources) for sources in (mw, mvar))
        self.feet = np.append(real.feet, reactive.feet)
        self.reactive = np.arange(len(self.feet)) >= len(real.feet)
        lines = sparse.vstack([real.lines, reactive.lines], format="csr")
        self.lines = lines @ sparse.diags_array(self.radial.own_shares()[:, 0])  # loops take the rest
        if len(self.radial.gates):
            self.lines = sparse.csr_array(self.lines + self._passed_through(len(real.feet)))
        self.placing = sparse.hstack([real.placing, 1j * reactive.placing], format="csr")
        self.gathering = self.placing.T
        self.impedance: Array = self.lines @ np.abs(self.radial.impedance)  # by branch, in one column
        self.carried = None
        if len(self.feet):
            self.carried = piece.variable((len(self.feet), operator.steps))
            powers = [branches.power() for branches in (real, reactive) if len(branches.feet)]
            piece.constraints.append(self.carried == cp.vstack(powers))

    def _passed_through(self, real: int) -> Array:
        """A gate's branch has no line of its own: its power takes those between the ties."""
        radial, count = self.radial, len(self.radial.gates)
        drawn, lines = np.zeros((radial.size, count), complex), np.zeros((len(self.feet), radial.size))
        drawn[radial.gates, np.arange(count)] = 1
        lines[np.searchsorted(self.feet[:real], radial.gates)] = (
            2 * np.abs(radial.lossless_flows(drawn)).T ** 2
        )
        return lines

    def injected(self, carried: Array) -> Phasors:
        """By node and step."""
        return np.asarray(self.expected + self.placing @ carried)


def _reactive_sources(
    operator: Operator, curtailed: cp.Variable | None, output_mvar: cp.Variable | None
) -> list[Source]:
    sources = []
    if output_mvar is not None:
        buses = np.array([operator.buses[unit.bus] for unit in operator.units])
        has_any = [bool(unit.q_min_mvar or unit.q_max_mvar) for unit in operator.units]
        sources.append(Source(buses, output_mvar, np.array(has_any, dtype=float)))
    if curtailed is not None:
        rows = reducible(operator)
        buses = np.array([operator.buses[operator.forecasts[row].bus] for row in rows])
        sources.append(Source(buses, curtailed, -(operator.forecast_signs * mvar_per_mw(operator))[rows]))
    return [source for source in sources if source.sign.any()]


class _Branches:
    """A branch is a run of nodes that ends, at its foot, in a device or in a fork towards several."""

    def __init__(self, operator: Operator, radial: Radial, sources: Sequence[Source]) -> None:
        self._radial, self._sources = radial, sources
        self._node_of = np.append(radial.nodes(operator.buses), radial.gates)
        devices = np.zeros((radial.size, 1))
        for source in sources:
            devices[self._node_of[source.buses[source.sign != 0]]] = 1
        nodes = np.flatnonzero(radial.below(devices))
        forks = np.bincount(radial.parent[nodes[1:]], minlength=radial.size) > 1
        self.feet: Indices = np.flatnonzero((devices[:, 0] > 0) | forks)
        count, branch = len(self.feet), np.searchsorted(self.feet, nodes)
        self.lines = sparse.csr_array((np.ones(len(nodes)), (branch, nodes)), (count, radial.size))
        # A branch's power enters at its foot, less what the branches that hang from there carry.
        hanging = np.arange(1, max(count, 1))
        from_foot = radial.parent[nodes[np.searchsorted(branch, hanging)]]
        places = np.append(self.feet, from_foot), np.append(np.arange(count), hanging)
        signs = np.append(np.ones(count), -np.ones(len(hanging)))
        self.placing = sparse.csr_array((signs, places), (radial.size, count))

    def power(self) -> cp.Expression:
        """Of all devices at and beyond each foot."""
        marks = np.zeros((self._radial.size, len(self.feet)))
        marks[self.feet, np.arange(len(self.feet))] = 1
        feeds = self._radial.along(marks)[self._node_of].T
        return add(*(sparse.csr_array(feeds[:, s.buses] * s.sign) @ s.power for s in self._sources))
