"""Tie flows that no constraint tells apart, as one flow with a piecewise linear cost.

At the optimum such flows have one marginal cost, so their sum and its cost follow from that alone. A search
then needs a few segments for each step, and not for each tie and step, which makes its cuts much quicker.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from agents.model.piece import Indices
from agents.solving.program import Program
from protocol.terms import Array

_FEWEST = 3  # flows in a pool
_CORNERS = 10  # on each side of the likely sum
_BISECTIONS = 50


@dataclass(frozen=True, eq=False)
class Pools:
    program: Program  # in which the pooled flows have no costs, and one of each pool makes all its moves
    flows: Indices
    likely: Array
    segments: Indices
    shares: sparse.csr_array  # by flow and segment

    def dealt(self, x: Array) -> Array:
        """A solution with each pool's move shared out."""
        x = x.copy()
        x[self.flows] = self.likely + self.shares @ x[self.segments]
        return x


class _Costs:
    """Of the pooled flows. Marginal costs are by pool, and may have further axes in front."""

    def __init__(self, program: Program, flows: Indices, pool: Indices) -> None:
        self.pool, self.count = pool, int(pool.max()) + 1
        self.lower, self.upper, self.centre = (
            program.lower[flows],
            program.upper[flows],
            program.centre[flows],
        )
        self.linear, self.quadratic = program.linear[flows], program.quadratic[flows]
        self._members = sparse.csr_array((np.ones(len(flows)), (np.arange(len(flows)), pool)))

    def summed(self, values: Array) -> Array:
        return np.asarray(values @ self._members)

    def at(self, marginal: Array) -> Array:
        wanted = self.centre + (marginal[..., self.pool] - self.linear) / (2 * self.quadratic)
        return np.asarray(np.clip(wanted, self.lower, self.upper))

    def of(self, flows: Array) -> Array:
        return self.summed(self.linear * flows + self.quadratic * (flows - self.centre) ** 2)

    def marginal(self, sums: Array, steepest: float) -> Array:
        low, high = np.full((2, self.count), [[-steepest], [steepest]])
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            enough = self.summed(self.at(middle)) >= sums
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.asarray(high)


def pooled(program: Program, flows: Indices, guide: Array, steepest: float, tolerance: float) -> Pools | None:
    """None if no flows are alike. Near the `guide`, chords overstate the costs by about `tolerance`."""
    penalised_and_free = (program.quadratic > 0) & (program.lower < program.upper)
    flows, pool = _alike(program, flows[penalised_and_free[flows]])
    if not len(flows):
        return None
    costs = _Costs(program, flows, pool)
    centre = costs.marginal(costs.summed(guide[flows]), steepest)
    finest = np.sqrt(8 * max(tolerance, 1e-9) / costs.count / costs.summed(0.5 / costs.quadratic))
    away = np.geomspace(np.minimum(finest, steepest / 2), steepest, _CORNERS)
    likely = costs.at(centre)
    moves, slopes = [], []
    for sign, end in ((1, costs.upper), (-1, costs.lower)):
        corners = np.vstack([likely, costs.at(centre + sign * away), end])
        moves.append(np.diff(corners, axis=0))
        slope = np.diff(costs.of(corners), axis=0) / np.maximum(np.abs(costs.summed(moves[-1])), 1e-12)
        slopes.append(np.minimum(slope, sign * centre + steepest))
    return _with_segments(program, flows, costs, likely, np.vstack(moves), np.vstack(slopes))


def _alike(program: Program, flows: Indices) -> tuple[Indices, Indices]:
    """Those of the flows whose columns several share, and the number of each one's pool."""
    marks = program.matrix.T @ np.random.default_rng(0).random(len(program.rhs))
    _, pool, sizes = np.unique(marks[flows], return_inverse=True, return_counts=True)
    shared = sizes[pool] >= _FEWEST
    return flows[shared], np.unique(pool[shared], return_inverse=True)[1]


def _with_segments(
    program: Program, flows: Indices, costs: _Costs, likely: Array, moves: Array, slopes: Array
) -> Pools:
    """`moves` is by segment and flow, and `slopes` by segment and pool."""
    sums = costs.summed(moves)
    used = np.abs(sums) > 1e-7
    linear, quadratic, offset = program.linear.copy(), program.quadratic.copy(), costs.of(likely).sum()
    linear[flows] = quadratic[flows] = 0
    program = replace(program, linear=linear, quadratic=quadratic, offset=program.offset + float(offset))
    first = np.unique(costs.pool, return_index=True)[1]
    program = program.fixed(flows, likely).bounded(flows[first], -np.inf, np.inf)
    program, segments = program.with_columns(int(used.sum()), 0, np.abs(sums[used]))
    places = np.nonzero(used)[1], np.arange(len(segments))
    signs = sparse.csr_array((-np.sign(sums[used]), places), (costs.count, len(segments)))
    rows = sparse.hstack([sparse.eye_array(costs.count), signs], format="csr")
    program = program.with_rows(rows, np.append(flows[first], segments), likely[first], True)
    level, flow = np.nonzero(used[:, costs.pool])
    at = level, costs.pool[flow]
    place = (np.cumsum(used) - 1).reshape(used.shape)[at]
    shares = sparse.csr_array(
        (moves[level, flow] / np.abs(sums[at]), (flow, place)), (len(flows), len(segments))
    )
    return Pools(program.charged(segments, slopes[used]), flows, likely, segments, shares)
