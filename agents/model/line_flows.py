"""The DC network with a flow for each line and step, so that a limit's row has one or two entries.

It is the cycle formulation, which allows just the injections that shift factors allow.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from agents.model.indexing import cells
from agents.model.piece import Piece
from grid.physics.cycles import around_cycles, leaving
from grid.physics.network import INTACT, LineLimit, Network


class LineFlows:
    """Flows are those that injections drive. What phase shifters add is in a limit's room.

    Bus 0 has no balance of its own, since the system's implies it. The reduced cost of `unbalanced`, which is
    bounded to zero, is what another bus's price differs by.
    """

    def __init__(self, network: Network, injection: cp.Expression) -> None:
        self._network, self.piece = network, Piece()
        lines, (buses, steps) = network.operator.lines, injection.shape
        starts, ends = (
            network.rows_of([x.from_bus for x in lines]),
            network.rows_of([x.to_bus for x in lines]),
        )
        self.flow = self.piece.variable((len(lines), steps))
        self.unbalanced = self.piece.variable((buses - 1, steps), 0, 0)
        self.piece.constraints.append(
            leaving(starts, ends, buses)[1:] @ self.flow == injection[1:] + self.unbalanced
        )
        if (cycles := around_cycles(starts, ends, np.array([x.x_pu for x in lines]), buses)).shape[0]:
            self.piece.constraints.append(cycles @ self.flow == 0)

    def intact_limits(self) -> list[LineLimit]:
        rated = np.argwhere(np.isfinite(self._network.rating)).tolist()
        return [LineLimit(line, INTACT, step, direction) for line, step in rated for direction in (1, -1)]

    def within(self, limits: Sequence[LineLimit], missing: cp.Expression) -> cp.Constraint:
        """(9), a row per limit: the line's flow, with its share of a lost line's, stays within its room."""
        network = self._network
        lines, outages, steps, directions = np.array(limits, dtype=np.intp).T
        lowest, highest = network.limits() - network.flows(np.zeros((len(network.operator.buses), 1)))
        room = np.where(directions > 0, highest[lines, steps], -lowest[lines, steps])
        shares, lost = np.zeros(len(limits)), outages != INTACT
        for block in network.shift_factors.blocks(np.flatnonzero(lost)):
            shares[block] = network.outage_factors(lines[block], outages[block])
            room[block] = network.inequalities([limits[place] for place in block])[1]
        moved = cells(self.flow, np.where(lost, outages, lines), steps, directions * shares)
        return cells(self.flow, lines, steps, directions) + moved - missing <= room
