"""A part of a model, as it is written in CVXPY and before it is compiled."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(eq=False)
class Piece:
    """Part of a model: variables with their bounds, piecewise linear constraints, and convex costs.

    A variable that is not declared takes its bounds and integrality from its CVXPY attributes.
    """

    constraints: list[cp.Constraint] = field(default_factory=list)
    seldom_binding: list[cp.Constraint] = field(default_factory=list)  # inequalities a solver may put off
    costs: list[cp.Expression] = field(default_factory=list)
    declared: list[tuple[cp.Variable, ArrayLike, ArrayLike, bool]] = field(default_factory=list)
    # New bounds for the variables of an earlier piece.
    bounds: list[tuple[cp.Variable, ArrayLike, ArrayLike]] = field(default_factory=list)
    # (x, switch) where x is zero while its switch is: a relaxation may then divide x's square by the switch.
    switched: list[tuple[cp.Variable, cp.Variable]] = field(default_factory=list)

    def variable(
        self,
        size: int | tuple[int, ...],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        integer: bool = False,
    ) -> cp.Variable:
        """A bound has one value for each entry, or broadcasts to the variable's shape."""
        variable = cp.Variable(size)
        self.declared.append((variable, lower, upper, integer))
        return variable
