"""A piece's program has the optimum that CVXPY itself finds, or the piece is refused."""

import cvxpy as cp
import numpy as np
import pytest

from agents.model.piece import Piece
from agents.solving.adapters.clarabel_adapter import ConvexSolver
from agents.solving.adapters.mixed_integer import Effort, mixed_integer_solver
from agents.solving.compiling import UnsupportedExpressionError
from agents.solving.program import Program
from agents.solving.tangents import with_tangents

WANTED = np.array([[1.0, -2.0, 3.5], [0.25, 7.0, -1.0]])
LOWEST = np.array([[-1.0], [0.5]])
COUPLING = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, -1.0], [0.0, -1.0, 1.0]])
NONE = np.zeros(0, dtype=np.intp)


def program_with(write):
    first = Piece()
    x = first.variable((2, 3), LOWEST, 5)
    cost, constraints = write(x)
    return Program().extended(first).extended(Piece(constraints, costs=[cost])), x, cost, constraints


def with_own(x, cost=lambda x, y: cp.sum(cp.abs(x - WANTED)) + cp.sum(y) / 7, **attributes):
    y = cp.Variable((2, 3), **attributes)
    return cost(x, y), [x <= 2 * y, y <= 2.5, y >= -1]


CONVEX = {
    "squares of a shifted matrix": lambda x: (cp.sum_squares(x - WANTED), []),
    "squares of an earlier variable": lambda x: (cp.sum(cp.square(x)) - cp.sum(cp.multiply(WANTED, x)), []),
    "a coupled form": lambda x: (cp.quad_form(x[0], COUPLING) - 3 * x[0, 2] + cp.sum_squares(x[1]), []),
    "piecewise linear": lambda x: (
        cp.sum_squares(x - WANTED) + cp.max(x) + cp.sum(cp.pos(x - 1)),
        [cp.norm1(x[0]) <= 2, cp.abs(cp.diff(x, axis=1)) <= 1.5],
    ),
    "a parameter, and no limit": lambda x: (
        cp.sum_squares(x - cp.Parameter((2, 3), value=WANTED)),
        [x[0] <= np.array([0.5, np.inf, 1])],
    ),
    "nonneg": lambda x: with_own(x, lambda x, y: cp.sum_squares(x - WANTED) + cp.sum(y), nonneg=True),
    "bounds": lambda x: with_own(
        x, lambda x, y: cp.sum_squares(x - WANTED) + y[0, 1], bounds=[WANTED / 9, 2]
    ),
}


@pytest.mark.parametrize("write", CONVEX.values(), ids=CONVEX)
def test_a_convex_piece_keeps_its_optimum(write):
    program, x, cost, constraints = program_with(write)
    best = cp.Problem(cp.Minimize(cost), [*constraints, x >= LOWEST + 0 * WANTED, x <= 5]).solve(cp.CLARABEL)
    found = ConvexSolver().solve(program, NONE).x
    assert program.value(found) == pytest.approx(best, abs=1e-5)
    assert found[program.columns(x)] == pytest.approx(x.value.ravel(), abs=2e-3)
    assert not program.quadratic[program.columns(x)].any()

    linear = with_tangents(program, np.arange(program.size), [found])
    assert mixed_integer_solver(None).solve(linear, Effort()).bound == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    "attributes",
    [
        {"boolean": True},
        {"integer": True},
        {"integer": True, "bounds": [1, 9]},
        {"integer": ([0, 1], [2, 0])},
    ],
)
def test_whole_numbers_become_flags(attributes):
    program, x, cost, constraints = program_with(lambda x: with_own(x, **attributes))
    best = cp.Problem(cp.Minimize(cost), [*constraints, x >= LOWEST + 0 * WANTED, x <= 5]).solve(cp.HIGHS)
    assert program.value(mixed_integer_solver(None).solve(program, Effort()).x) == pytest.approx(best)
    assert set(program.lower[program.integer]) == {0}
    assert set(program.upper[program.integer]) == {1}


def test_a_constraint_without_variables_counts():
    for value, feasible in ((1, True), (3, False)):
        program = Program().extended(Piece([cp.Constant(value) <= 2], costs=[cp.Constant(4)]))
        solution = ConvexSolver().solve(program, NONE)
        assert solution.bound == 4 if feasible else solution is None


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda x: (cp.sum(x), [cp.sum_squares(x) <= 4]), "needs a cone"),
        (lambda x: (cp.sum(cp.exp(x)), []), "needs a cone"),
        (lambda x: (-cp.sum_squares(x), []), "the cost is not convex"),
        (lambda x: (cp.sum(x), [cp.abs(x) >= 1]), "a constraint is not convex"),
        (lambda x: (x[0], []), "one number"),
        (lambda x: (cp.sum(x), [x <= cp.Variable(integer=True)]), "needs bounds"),
        (lambda x: (cp.trace(cp.Variable((2, 2), symmetric=True)), []), "symmetric"),
        (lambda x: (cp.sum(x), [x <= cp.Parameter()]), "parameter"),
        (lambda x: (cp.sum(x), [x <= np.nan]), "NaN|not finite"),
    ],
)
def test_what_a_program_cannot_hold_is_refused(write, cause):
    with pytest.raises(UnsupportedExpressionError, match=cause):
        program_with(write)
