"""The branch flow model of a feeder (Baran and Wu, 1989), by node and step.

For the line that feeds a node, P and Q are what it delivers and l is its squared current; v is the node's
squared voltage. Schedules meet l * v = P**2 + Q**2 exactly. Here that is relaxed to the tangents of the cone
l * v >= P**2 + Q**2, and margins and the angles around loops are left out, so the optimum is a proven lower
bound on any schedule's cost.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from agents.model.feeder import Feeder
from agents.model.indexing import add, column, only, times
from agents.model.piece import Piece
from grid.physics.ac_state import line_ends
from grid.physics.feeder_limits import voltage_range
from grid.physics.radial import PowerFlow
from grid.physics.ratings import ratings


def branch_flow(feeder: Feeder, flow: PowerFlow) -> Piece:
    """The tangents touch at this power flow. A tie is a line without impedance."""
    piece, radial, operator, shape = Piece(), feeder.radial, feeder.operator, feeder.expected.shape
    r, x, rows = radial.impedance.real, radial.impedance.imag, [operator.buses[bus] for bus in radial.buses]
    lowest, highest = (np.maximum(pu[rows, None] / radial.ratio, 0) ** 2 for pu in voltage_range(operator))
    lowest[0] = highest[0] = radial.tie_voltage
    p, q = piece.variable(shape), piece.variable(shape)
    current, v = piece.variable(shape, 0, np.inf), piece.variable(shape, lowest, highest)
    fed = np.arange(1, radial.size)
    parent = sparse.csr_array((np.ones(len(fed)), (fed, radial.parent[fed])), (radial.size, radial.size))
    sent_p, sent_q = add(p, times(r, current)), add(q, times(x, current))
    injected_p, injected_q = cp.Constant(feeder.expected.real), cp.Constant(feeder.expected.imag)
    if feeder.carried is not None:
        injected_p += feeder.placing.real @ feeder.carried
        injected_q += feeder.placing.imag @ feeder.carried
    if radial.loops:
        twins = np.flatnonzero(radial.is_twin)
        moved = radial.loops.paths - parent.T @ radial.loops.paths  # from each twin to its bus
        injected_p -= moved @ piece.variable((len(twins), operator.steps))
        injected_q -= moved @ piece.variable((len(twins), operator.steps))
        piece.constraints.append((moved * radial.ratio**2).T @ v == 0)
    drop = add(times(2 * r, p), times(2 * x, q), times(r**2 + x**2, current))
    piece.constraints += [
        p + injected_p == parent.T @ sent_p + times(radial.shunt.real, v),
        q + injected_q == parent.T @ sent_q + times(radial.shunt.imag, v),
        feeder.losses == p[0] + cp.sum(injected_p, axis=0),
        (v + drop - parent @ v)[1:] == 0,
    ]
    if feeder.imports is not None:
        piece.constraints.append(feeder.imports == p[radial.ties[1:]])

    rating, is_current = np.full(shape, np.inf), np.zeros((radial.size, 1))
    rating[radial.ties] = column([tie.limit_mw for tie in feeder.limits.ties])
    rating[radial.fed] = ratings(operator)[radial.line[radial.fed]]
    is_current[radial.fed] = column([operator.lines[x].limits_current for x in radial.line[radial.fed]])
    rated = np.isfinite(rating)
    ends = (sent_p, sent_q - times(radial.charging, parent @ v)), (p, q + times(radial.charging, v))
    slope = flow.received / flow.voltage
    tangent = add(times(2 * slope.real, p), times(2 * slope.imag, q), times(-(np.abs(slope) ** 2), v))
    piece.constraints.append(current >= tangent)
    rating, nodes = np.where(rated, rating, 0), np.arange(radial.size)
    for (mw, mvar), there, at in zip(
        ends, line_ends(radial, flow, nodes), (radial.parent, nodes), strict=True
    ):
        along = add(times(np.cos(np.angle(there)), mw), times(np.sin(np.angle(there)), mvar))
        # A current allows rating * sqrt(v), and the root lies below its tangent.
        half = is_current * rating * radial.ratio[at] * np.sqrt(flow.voltage[at]) / 2
        most = add(times(half / flow.voltage[at], v[at]), np.where(is_current, half, rating))
        piece.constraints += only(rated, along <= most)
    return piece
