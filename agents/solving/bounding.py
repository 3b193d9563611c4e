"""A proven bound for the whole problem, from the prices of a relaxation in which most units were pinned.

With balance, reserve and lines priced instead of enforced, the relaxation falls apart into its devices, and
their least costs add up to a bound at any prices. At the right prices it is the relaxation's own value.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from agents.model.piece import Indices
from agents.solving.adapters.mixed_integer import Effort, SolverError, mixed_integer_solver
from agents.solving.point import Point
from agents.solving.program import Program

_PART_COLUMNS = 2000  # in one solve: the simplex method's time grows faster than the size
_BY_COLUMN = ("quadratic", "centre", "linear", "lower", "upper", "integer")
_BY_ROW = ("rhs", "equality", "seldom_binding")


def priced_bound(linear: Program, point: Point, slacks: Indices, limit: Effort) -> float:
    """-inf if it has none. `linear` extends the point's program, and rows with `slacks` are priced."""
    assert point.duals is not None
    coupling = abs(linear.matrix[:, slacks]).sum(axis=1) > 0
    duals = coupling * np.pad(point.duals, (0, len(linear.rhs) - len(point.duals)))
    duals = np.where(linear.equality, duals, np.maximum(duals, 0))
    priced = replace(
        linear, linear=linear.linear + linear.matrix.T @ duals, integer=np.zeros(linear.size, dtype=bool)
    )
    bound, highs = linear.offset - float(duals @ linear.rhs), mixed_integer_solver(None)
    for part in _parts(priced, np.flatnonzero(~coupling & (np.diff(linear.matrix.indptr) > 0))):
        try:
            solution = highs.solve(part, limit)
        except SolverError:  # out of time, or a column that only a priced row kept finite
            return -np.inf
        bound += solution.bound if solution else -np.inf
    return bound


def _parts(program: Program, rows: Indices) -> Iterator[Program]:
    """Programs that share no column and together have these rows."""
    from scipy.sparse.csgraph import connected_components

    matrix = program.matrix[rows]
    firsts = matrix.indices[matrix.indptr[:-1]]
    links = np.ones(matrix.nnz), (np.repeat(firsts, np.diff(matrix.indptr)), matrix.indices)
    _, device = connected_components(sparse.csr_array(links, (program.size,) * 2), directed=False)
    part_of = (np.cumsum(np.bincount(device)) // _PART_COLUMNS)[device]
    for part in np.unique(part_of):
        columns, own = np.flatnonzero(part_of == part), np.flatnonzero(part_of[firsts] == part)
        yield Program(
            matrix=matrix[own][:, columns],
            **{name: getattr(program, name)[columns] for name in _BY_COLUMN},
            **{name: getattr(program, name)[rows[own]] for name in _BY_ROW},
        )
