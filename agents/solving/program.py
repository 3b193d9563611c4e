"""CVXPY pieces compiled once into matrices.

A round changes only prices and bounds, and a model grows only by a few rows at a time. So each piece is
compiled when it is written and joined to the others by its variables; no round pays for CVXPY again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agents.model.piece import Indices, Mask, Piece
from agents.solving.compiling import UnsupportedExpressionError, compiled
from protocol.terms import Array

_WIDEST_INTEGER = 2**16  # beyond it, the solvers' tolerance on a flag is a visible share of one unit


def _no_numbers() -> Array:
    return np.zeros(0)


def _no_flags() -> Mask:
    return np.zeros(0, dtype=bool)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise quadratic @ (x - centre)**2 + linear @ x + offset, with matrix @ x <= rhs, or == rhs."""

    quadratic: Array = field(default_factory=_no_numbers)
    centre: Array = field(default_factory=_no_numbers)
    linear: Array = field(default_factory=_no_numbers)
    offset: float = 0.0
    matrix: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    rhs: Array = field(default_factory=_no_numbers)
    equality: Mask = field(default_factory=_no_flags)
    seldom_binding: Mask = field(default_factory=_no_flags)
    lower: Array = field(default_factory=_no_numbers)
    upper: Array = field(default_factory=_no_numbers)
    integer: Mask = field(default_factory=_no_flags)
    starts: dict[int, int] = field(default_factory=dict)  # first column by variable id
    switched: Indices = field(default_factory=lambda: np.zeros((0, 2), dtype=np.intp))  # pairs of columns

    @property
    def size(self) -> int:
        return len(self.linear)

    def columns(self, variable: cp.Variable | None) -> Indices:
        """In row-major order: item by item, and within an item step by step."""
        if variable is None:
            return np.zeros(0, dtype=np.intp)
        first = self.starts[variable.id]
        return np.arange(first, first + variable.size)

    def value(self, x: Array) -> float:
        return float(self.quadratic @ (x - self.centre) ** 2 + self.linear @ x + self.offset)

    def bounded(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> "Program":
        lowers, uppers = self.lower.copy(), self.upper.copy()
        lowers[columns], uppers[columns] = lower, upper
        return replace(self, lower=lowers, upper=uppers)

    def fixed(self, columns: Indices, values: ArrayLike) -> "Program":
        return self.bounded(columns, values, values)

    def charged(self, columns: Indices, linear: Array | float, quadratic: Array | float = 0.0) -> "Program":
        """With these costs added."""
        linears, quadratics = self.linear.copy(), self.quadratic.copy()
        linears[columns] += linear
        quadratics[columns] += quadratic
        return replace(self, linear=linears, quadratic=quadratics)

    def pulled(self, columns: Indices, centre: Array, weights: Array) -> "Program":
        """With weights @ (x - centre)**2 added, on columns that had no quadratic cost."""
        centres = self.centre.copy()
        centres[columns] = centre
        return replace(self.charged(columns, 0.0, weights), centre=centres)

    def without_costs(self) -> "Program":
        return replace(self, quadratic=np.zeros(self.size), linear=np.zeros(self.size), offset=0.0)

    def with_columns(
        self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, integer: ArrayLike = False
    ) -> tuple["Program", Indices]:
        """With more columns at the end, and those."""
        size, zeros, old = self.size + count, np.zeros(count), self.matrix
        return replace(
            self,
            quadratic=np.concatenate([self.quadratic, zeros]),
            centre=np.concatenate([self.centre, zeros]),
            linear=np.concatenate([self.linear, zeros]),
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), (old.shape[0], size)),
            lower=np.concatenate([self.lower, np.broadcast_to(lower, count)]),
            upper=np.concatenate([self.upper, np.broadcast_to(upper, count)]),
            integer=np.concatenate([self.integer, np.broadcast_to(integer, count)]),
        ), np.arange(self.size, size)

    def with_rows(
        self,
        rows: sparse.csr_array,
        columns: Indices,
        rhs: ArrayLike,
        equality: ArrayLike = False,
        seldom_binding: ArrayLike = False,
    ) -> "Program":
        """With rows @ x[columns] <= rhs, or == rhs."""
        count, old = rows.shape[0], self.matrix
        entries = (
            np.concatenate([old.data, rows.data]),
            np.concatenate([old.indices, columns[rows.indices]]),
            np.concatenate([old.indptr, old.nnz + rows.indptr[1:]]),
        )
        return replace(
            self,
            matrix=sparse.csr_array(entries, (old.shape[0] + count, self.size)),
            rhs=np.concatenate([self.rhs, np.broadcast_to(rhs, count)]),
            equality=np.concatenate([self.equality, np.broadcast_to(equality, count)]),
            seldom_binding=np.concatenate([self.seldom_binding, np.broadcast_to(seldom_binding, count)]),
        )

    def without_rows_of(self, columns: Indices) -> "Program":
        """The rows that hold these columns are emptied, so that all others keep their places."""
        kept = abs(self.matrix[:, columns]).sum(axis=1) == 0
        matrix = sparse.csr_array(sparse.diags_array(kept * 1.0) @ self.matrix)
        return replace(self, matrix=matrix, rhs=np.where(kept, self.rhs, 0))

    def extended(self, piece: Piece) -> "Program":
        """With a piece added. It may use the variables of earlier pieces, whose columns stay in place.

        Raises UnsupportedExpressionError for what a program cannot hold.
        """
        program = self._with_declared(piece)
        for variable, *ends in piece.bounds:
            program = program.bounded(program.columns(variable), *(_by_column(end, variable) for end in ends))
        if not (piece.constraints or piece.seldom_binding or piece.costs):
            return program
        part, undeclared = compiled(piece), program.size
        placed = np.empty(len(part.linear), dtype=np.intp)
        for key, own in part.columns.items():
            if key not in program.starts:
                program = replace(program, starts=program.starts | {key: program.size})
                program, _ = program.with_columns(
                    len(own), part.lower[own], part.upper[own], part.integer[own]
                )
            placed[own] = program.starts[key] + np.arange(len(own))
        program = program.with_rows(part.matrix, placed, part.rhs, part.equality, part.seldom_binding)
        program = replace(program.charged(placed, part.linear), offset=program.offset + part.offset)
        if part.squares is not None:
            # Ties' penalties and units' tangents take their columns' squares for their own.
            in_place = (placed >= undeclared) | np.isin(placed, program.switched[len(self.switched) :, 0])
            program = program._with_squares(part.squares, placed, in_place)
        return program._in_binary(self.size)

    def _with_declared(self, piece: Piece) -> "Program":
        if not piece.declared:
            return self
        starts, size = dict(self.starts), self.size
        lower, upper, integer = [], [], []
        for variable, lowest, highest, whole in piece.declared:
            starts[variable.id] = size
            size += variable.size
            lower.append(_by_column(lowest, variable))
            upper.append(_by_column(highest, variable))
            integer.append(np.full(variable.size, whole))
        pairs = [np.arange(x.size)[:, None] + [starts[x.id], starts[by.id]] for x, by in piece.switched]
        program, _ = self.with_columns(size - self.size, *map(np.concatenate, (lower, upper, integer)))
        return replace(program, starts=starts, switched=np.concatenate([self.switched, *pairs]))

    def _with_squares(self, squares: sparse.csr_array, columns: Indices, in_place: Mask) -> "Program":
        """With the cost x @ squares @ x. What cannot stay in place becomes the squares of new columns."""
        diagonal = squares.diagonal()
        coupled = abs(squares).sum(axis=1) > np.abs(diagonal)
        program = self.charged(columns, 0.0, np.where(in_place & ~coupled, diagonal, 0))
        moved = np.flatnonzero(coupled | (~in_place & (diagonal != 0)))
        if not len(moved):
            return program
        weights, directions = _principal_axes(squares[moved][:, moved])
        program, axes = program.with_columns(len(weights))
        rows = sparse.hstack([directions, -sparse.eye_array(len(axes))], format="csr")
        return program.with_rows(rows, np.append(columns[moved], axes), 0, True).charged(axes, 0.0, weights)

    def _in_binary(self, first: int) -> "Program":
        """A commitment is a list of flags, so each wider integer from `first` on is spelled in new flags."""
        wide = np.flatnonzero(self.integer & ((self.lower < 0) | (self.upper > 1)))
        if not len(wide := wide[wide >= first]):
            return self
        lowest, highest = self._stated_range(wide)
        if not np.all(highest - lowest < _WIDEST_INTEGER):
            raise UnsupportedExpressionError(
                f"an integer variable needs bounds that are less than {_WIDEST_INTEGER:,} apart, "
                "as in cp.Variable(integer=True, bounds=[0, 10])"
            )
        digits = np.ceil(np.log2(np.maximum(highest - lowest, 0) + 1)).astype(np.intp)
        integer = self.integer.copy()
        integer[wide] = False
        program, flags = replace(self, integer=integer).with_columns(int(digits.sum()), 0, 1, True)
        owners, places = np.nonzero(np.arange(digits.max()) < digits[:, None])
        spelled = sparse.csr_array((2.0**places, (owners, np.arange(len(flags)))), (len(wide), len(flags)))
        rows = sparse.hstack([sparse.eye_array(len(wide)), -spelled], format="csr")
        return program.with_rows(rows, np.append(wide, flags), lowest, True)

    def _stated_range(self, columns: Indices) -> tuple[Array, Array]:
        """The whole numbers that bounds, and rows with no other column, allow."""
        lower, upper = self.lower.copy(), self.upper.copy()
        rows = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        at, factors = (values[self.matrix.indptr[rows]] for values in (self.matrix.indices, self.matrix.data))
        caps, floors = (factors > 0) | self.equality[rows], (factors < 0) | self.equality[rows]
        np.minimum.at(upper, at[caps], (self.rhs[rows] / factors)[caps])
        np.maximum.at(lower, at[floors], (self.rhs[rows] / factors)[floors])
        return np.ceil(lower[columns] - 1e-9), np.floor(upper[columns] + 1e-9)


def _by_column(bound: ArrayLike, variable: cp.Variable) -> Array:
    values = np.asarray(bound, dtype=float)
    return (values if values.size == variable.size else np.broadcast_to(values, variable.shape)).ravel()


def _principal_axes(squares: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """(weights, directions) with x @ squares @ x == weights @ (directions @ x)**2."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(squares, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    solved = [np.linalg.eigh(squares[group][:, group].toarray()) for group in groups]
    weights = np.concatenate([values for values, _ in solved])
    directions = sparse.csr_array(sparse.block_diag([sparse.csr_array(axes.T) for _, axes in solved]))
    if weights.min() < -1e-8 * np.abs(weights).max():
        raise UnsupportedExpressionError("the cost is not convex")
    kept = weights > 1e-14 * weights.max()
    return weights[kept], directions[kept][:, np.argsort(np.concatenate(groups))]


def side_by_side(programs: Sequence[Program]) -> Program:
    """Independent programs as one, their columns in order."""
    firsts = np.cumsum([0] + [program.size for program in programs]).tolist()
    return Program(
        quadratic=np.concatenate([program.quadratic for program in programs]),
        centre=np.concatenate([program.centre for program in programs]),
        linear=np.concatenate([program.linear for program in programs]),
        offset=sum(program.offset for program in programs),
        matrix=sparse.block_diag([program.matrix for program in programs], format="csr"),
        rhs=np.concatenate([program.rhs for program in programs]),
        equality=np.concatenate([program.equality for program in programs]),
        seldom_binding=np.concatenate([program.seldom_binding for program in programs]),
        lower=np.concatenate([program.lower for program in programs]),
        upper=np.concatenate([program.upper for program in programs]),
        integer=np.concatenate([program.integer for program in programs]),
        switched=np.concatenate([p.switched + first for p, first in zip(programs, firsts, strict=False)]),
        starts={
            key: first + start
            for program, first in zip(programs, firsts, strict=False)
            for key, start in program.starts.items()
        },
    )
