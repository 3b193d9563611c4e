"""Solving a large network's program again, on the part that the last solutions left in play.

An interior-point solver cannot start from an old solution. But between rounds most devices stay at a bound
and most lines far from theirs. So those devices are pinned and those limits left out. The result counts only
if it is optimal for the whole program: no limit is broken, and no pinned device would gain by moving.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from agents.model.piece import Indices, Mask
from agents.solving.adapters.interface import Effort, OutOfTimeError, Solution, SolverError
from agents.solving.adapters.presolve import Reduction
from agents.solving.program import Program
from protocol.terms import Array
from protocol.tolerance import SOLVED_MW

Solve = Callable[[Program, Effort], Solution | None]

_FIRM = 0.02  # of a usual cost: a device that would lose less by moving stays in play
_NO_GAIN = 1e-6  # of a usual cost
_NEAR = 0.05  # of a limit's room
_AT_BOUND_MW = 1e-3
_TRIES = 4


class InPlay:
    """What the solutions since the last whole one have shown, by the program's own rows and columns."""

    def __init__(self, flows: Indices) -> None:
        self.flows = flows  # the inequalities that hold one of these columns are line limits
        self.forget()

    def forget(self) -> None:
        self._lean: Array = np.zeros(0)
        self.limits: Indices = np.zeros(0, dtype=np.intp)  # those that have come near binding

    def lean(self, size: int) -> Array:
        """+1 where a column has always been firmly at its lower bound, -1 at its upper, NaN if unknown."""
        return np.append(self._lean, np.full(size, np.nan))[:size]

    def note(self, size: int, columns: Indices, lean: Array, limits: Indices) -> None:
        self._lean = self.lean(size)
        self._lean[columns] = lean * (np.isnan(self._lean[columns]) | (self._lean[columns] == lean))
        self.limits = np.union1d(self.limits, limits)


@dataclass(frozen=True, eq=False)
class _Part:
    pinned: Mask  # by column of the whole reduction
    left_out: Mask  # by its row
    solve: Solve


class Sieve:
    """For one set of bounds."""

    def __init__(
        self, program: Program, whole: Reduction, known: InPlay, prepare: Callable[[Reduction], Solve]
    ) -> None:
        self._whole, self._known, self._prepare = whole, known, prepare
        places, shape = (whole.entry_rows, whole.entry_columns), (len(whole.rows), len(whole.columns))
        self._matrix = sparse.csr_array((whole.entries, places), shape)
        self._lower, self._upper = whole.lower[whole.columns], whole.upper[whole.columns]
        self._equality = program.equality[whole.rows]
        self._limits = ~self._equality & (abs(self._matrix) @ np.isin(whole.columns, known.flows) > 0)
        partly_on = program.switched[np.isin(program.switched[:, 1], whole.columns)]
        self._in_cone = np.isin(whole.columns, partly_on)
        self._part: _Part | None = None

    @cached_property
    def _solve_whole(self) -> Solve:
        return self._prepare(self._whole)

    def solve(self, program: Program, limit: Effort) -> Solution | None:
        """None if infeasible."""
        try:
            if len(self._known.limits) and (solution := self._in_part(program, limit)):
                return solution
        except OutOfTimeError:
            raise
        except SolverError:  # pins can leave a part at the very edge of what is feasible
            pass
        self._part = None
        if solution := self._solve_whole(program, limit):
            self._known.forget()
            self._learn(program, solution)
        return solution

    def _in_part(self, program: Program, limit: Effort) -> Solution | None:
        """None if the whole program has to be solved."""
        for _ in range(_TRIES):
            self._part = part = self._part or self._sifted()
            if (solution := part.solve(program, limit)) is None:
                break
            x, pull, slack = self._learn(program, solution)
            gains = np.where(x == self._lower, -pull, pull)[part.pinned] > _NO_GAIN
            broken = np.where(self._equality, np.abs(slack), -slack)[part.left_out] > SOLVED_MW
            if not gains.any() and not broken.any():
                return solution
            self._part = None
        return None

    def _learn(self, program: Program, solution: Solution) -> tuple[Array, Array, Array]:
        """Returns the values, the reduced costs as shares of a usual cost, and the rows' slack."""
        assert solution.duals is not None
        whole, x = self._whole, solution.x[self._whole.columns]
        slope = (program.linear + 2 * program.quadratic * (solution.x - program.centre))[whole.columns]
        usual = np.median(np.abs(slope[slope != 0])) if slope.any() else 1.0
        pull = (slope + self._matrix.T @ solution.duals[whole.rows]) / usual
        slack = whole.rhs - self._matrix @ x
        # Where a row of a device's own binds, its dual may stand in for a bound's.
        alone = abs(self._matrix).T @ (~self._equality & ~self._limits & (slack < _AT_BOUND_MW)) == 0
        low = alone & (x < self._lower + _AT_BOUND_MW) & (pull > _FIRM)
        high = alone & (x > self._upper - _AT_BOUND_MW) & (pull < -_FIRM)
        near = self._limits & (slack < _NEAR * np.abs(whole.rhs) + _AT_BOUND_MW)
        self._known.note(program.size, whole.columns, 1.0 * low - high, whole.rows[near])
        return x, pull, slack

    def _sifted(self) -> _Part:
        whole = self._whole
        lean = self._known.lean(len(whole.lower))[whole.columns]
        ends = np.where(lean > 0, self._lower, self._upper)
        pinned = (np.abs(lean) == 1) & np.isfinite(ends) & ~self._in_cone
        on_free, rhs = self._matrix[:, ~pinned], whole.rhs - self._matrix @ np.where(pinned, ends, 0)
        kept = (np.diff(on_free.indptr) > 0) & (~self._limits | np.isin(whole.rows, self._known.limits))
        lower, upper, part = whole.lower.copy(), whole.upper.copy(), on_free[kept].tocoo()
        lower[whole.columns[pinned]] = upper[whole.columns[pinned]] = ends[pinned]
        entries = part.row.astype(np.intp), part.col.astype(np.intp), part.data
        smaller = Reduction(whole.rows[kept], whole.columns[~pinned], *entries, rhs[kept], lower, upper)
        return _Part(pinned, ~kept, self._prepare(smaller))
