"""Kirchhoff's laws between the ties of a DISCO that has several, on either side of them."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from agents.model.indexing import add, column
from agents.model.piece import Piece
from agents.model.system import Source
from grid.data.operator import Operator
from grid.physics.mesh import Mesh, feeder_numbers, separate_feeders
from protocol.terms import Array, Tie
from protocol.through_flows import one_of_several


class Joins:
    """Each of `ties` has the flow `drawn` + `through`, as in `protocol.through_flows`, by tie and step.

    A DISCO that has been told nothing of the ISO's grid takes its ties to have one angle.
    """

    def __init__(
        self,
        operator: Operator,
        ties: Sequence[Tie],
        mesh: Mesh,
        flow: cp.Variable,
        piece: Piece,
        ample: float,
    ) -> None:
        self._operator, self._mesh, self._flow, self._piece = operator, mesh, flow, piece
        self._all, self.ties = [tie.name for tie in ties], [tie.name for tie in one_of_several(ties)]
        self.most_through = ample * column([tie in mesh.ties for tie in self.ties])
        shape, most = (len(self.ties), operator.steps), self.most_through * bool(operator.equivalents)
        self.drawn, self.through = piece.variable(shape, -ample, ample), piece.variable(shape, -most, most)
        piece.constraints.append(_picking(self.ties, self._all) @ flow == self.drawn + self.through)
        self.joined = _picking(mesh.ties, self.ties) @ self.through if mesh.ties else None
        # Further rows, each with a slack like the balance's, and with these weights on injections.
        self.weights = np.zeros((0, len(operator.buses)))
        self.shortage: cp.Variable | None = None
        self.surplus: cp.Variable | None = None

    def divide(self, sources: Sequence[Source], expected: Array) -> None:
        """In DC, through flows follow from the injections, and each separate feeder balances by itself."""
        operator, mesh = self._operator, self._mesh
        separate = [np.isin(list(operator.buses), buses) for buses in separate_feeders(operator)]
        self.weights = weights = np.vstack([mesh.weights, *separate])
        if len(weights):
            terms = [(source.sign * weights[:, source.buses]) @ source.power for source in sources]
            if self.joined is not None:
                terms.append(-np.eye(len(weights), len(mesh.ties)) @ self.joined)
            offset = np.append(mesh.offset, np.zeros(len(separate)))[:, None]
            self._require(add(*terms), -weights @ expected - offset)

    def meter(self, imports: cp.Variable) -> None:
        """In AC, the power flow gives the `imports` of all ties but the first, at any through flows."""
        operator = self._operator
        self.weights = np.zeros((imports.shape[0], len(operator.buses)))
        metered = _picking(list(operator.tie_buses)[1:], self._all) @ self._flow
        self._require(metered - imports, np.zeros(imports.shape))
        if self.joined is not None:
            numbers = [*map(feeder_numbers(operator).get, self._mesh.ties)]
            self._piece.constraints.append(_picking([*dict.fromkeys(numbers)], numbers) @ self.joined == 0)

    def _require(self, mw: cp.Expression, needed: Array) -> None:
        self.shortage, self.surplus = (self._piece.variable(needed.shape, 0, 0) for _ in range(2))
        self._piece.constraints.append(mw + self.shortage - self.surplus == needed)


def _picking(names: Sequence[object], among: Sequence[object]) -> Array:
    return np.array([[name == other for other in among] for name in names], dtype=float)
