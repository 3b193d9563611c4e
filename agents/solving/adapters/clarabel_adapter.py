"""The adapter from a `Program` to Clarabel, which ignores integrality."""

from collections.abc import Callable
from enum import IntEnum, auto
from functools import cached_property, partial

import clarabel
import numpy as np
from scipy import sparse

from agents.model.piece import Indices, Mask
from agents.solving.adapters.interface import Effort, OutOfTimeError, Solution, SolverError, cost_unit
from agents.solving.adapters.presolve import Reduction, cheapest, reduce, without_loose
from agents.solving.adapters.sifting import InPlay, Sieve, Solve
from agents.solving.program import Program
from protocol.terms import Array
from protocol.tolerance import SOLVED_MW

_LARGE_COLUMNS = 1000
# How near to binding a row is woken, as a share of its terms. A solution that oversteps other rows each
# time would otherwise be solved again and again.
_WAKING_MARGINS = (0.07, 0.2)
_STEEP = 1e4  # under steeper costs the solver may take a far target for infeasibility
_LONG_ROW = 8  # entries
_KEPT_COLUMNS = 3000  # in all earlier forms: a small agent is asked about the same commitments again


class _Attempt(IntEnum):
    """What is tried, in this order, until the solver comes to an answer."""

    QUICK = auto()  # without iterative refinement, which takes a third of the time
    REFINED = auto()
    SHRUNK = auto()  # for costs that differ by many orders
    REGULARISED = auto()  # this and the next for large programs at the edge of feasibility
    UNSCALED = auto()


class ConvexSolver:
    """Keeps its reduced constraints for as long as only the costs change.

    In a large program, long rows that seldom bind, such as minimum times, sleep until a solution oversteps
    them. If it is `lazy`, short ones sleep too, until a solution comes near them. Ramps are such rows, and
    without them a large fleet's steps separate, which makes every factorisation much cheaper.
    """

    def __init__(self, *, lazy: bool = True) -> None:
        self.lazy = lazy
        self._matrix: sparse.csr_array | None = None
        self.limit = Effort()  # once it has expired, a solve ends in `OutOfTimeError`
        self._in_play: InPlay | None = None
        self._last: tuple[Solve, Array, Solution | None] | None = None
        self._forms: dict[bytes, Solve | None] = {}  # by bounds, the latest last
        self._woken = np.zeros(0, dtype=np.intp)

    def sift(self, flows: Indices) -> None:
        """For a program that has got these columns for its lines' flows."""
        self._in_play = InPlay(flows)

    def solve(self, program: Program, priced: Indices, *, rough: bool = False) -> Solution | None:
        """None if infeasible. Rows that hold a `priced` column get their true duals.

        A `rough` solution may overstep long rows, and short ones a little; they are awake for the next solve.
        """
        margins, long = iter(_WAKING_MARGINS), np.diff(program.matrix.indptr) > _LONG_ROW
        while True:
            asleep = program.seldom_binding & (long | self.lazy) & (program.size > _LARGE_COLUMNS)
            asleep[self._woken] = False
            form = self._form(program, priced, asleep)
            solution = self._solved(form, program) if form else None
            if solution is None or not asleep.any():
                return solution
            excess = program.matrix @ solution.x - program.rhs
            if not np.any(asleep & (excess > SOLVED_MW)):
                return solution
            sizes = abs(program.matrix)
            share = (excess - SOLVED_MW) / (sizes @ np.abs(solution.x) + 1e-9)
            near = (
                asleep & (share > -next(margins, np.inf)) & _worth_waking(sizes, long, asleep & (share > 0))
            )
            self._woken = np.union1d(self._woken, np.flatnonzero(near))
            self._forms.clear()
            if rough and np.all(share[asleep & ~long] < 0.1):
                return solution

    def _solved(self, form: Solve, program: Program) -> Solution | None:
        """Where every unit must run, the relaxation is also the dispatch, and is not solved twice."""
        costs = np.concatenate([program.linear, program.quadratic, program.centre, [program.offset]])
        if not (self._last and self._last[0] is form and np.array_equal(self._last[1], costs)):
            self._last = form, costs, form(program, self.limit)
        return self._last[2]

    def _form(self, program: Program, priced: Indices, asleep: Mask) -> Solve | None:
        if program.matrix is not self._matrix:
            self._matrix, self._forms = program.matrix, {}
        key = b"".join(part.tobytes() for part in (program.lower, program.upper, _curved_pairs(program)))
        if key in self._forms:
            form = self._forms.pop(key)
        else:
            marks = np.zeros(program.size, dtype=bool)
            marks[priced] = True
            reduction = reduce(program, marks, asleep)
            form = self._for_reduction(program, reduction) if reduction else None
        while self._forms and len(self._forms) * program.size > _KEPT_COLUMNS:
            del self._forms[next(iter(self._forms))]
        self._forms[key] = form
        return form

    def _for_reduction(self, program: Program, reduction: Reduction) -> Solve:
        def prepare(part: Reduction) -> Solve:
            return _ConeForm(program, part).solve

        return (
            Sieve(program, reduction, self._in_play, prepare).solve if self._in_play else prepare(reduction)
        )


def _worth_waking(sizes: sparse.csr_array, long: Mask, overstepped: Mask) -> Mask:
    """Long rows fill the factorisation, so one wakes only if it shares a column with one that must."""
    return np.asarray(~long | (sizes @ (sizes.T @ (overstepped & long)) > 0))


def _curved_pairs(program: Program) -> Indices:
    return program.switched[program.quadratic[program.switched[:, 0]] > 0]


class _ConeForm:
    """Constraints as Clarabel takes them: equalities, inequalities, bounds, then one cone per perspective.

    The perspective x**2 / switch is the tightest convex cost of a unit that may be partly on.
    """

    def __init__(self, program: Program, reduction: Reduction) -> None:
        reduction, self._loose = without_loose(program, reduction)
        self._loose_range = reduction.lower[self._loose], reduction.upper[self._loose]
        equality = program.equality[reduction.rows]
        order = np.argsort(~equality, kind="stable")
        self._rows, self._columns = reduction.rows[order], reduction.columns
        self._fixed = reduction.lower.copy()
        self._lower, self._upper = reduction.lower[self._columns], reduction.upper[self._columns]
        floors, caps = np.isfinite(self._lower), np.isfinite(self._upper)
        # While its switch is free, the rows that tie a column to the switch imply its bounds.
        place = np.full(program.size, -1)
        place[self._columns] = np.arange(len(self._columns))
        following = np.zeros(program.size, dtype=bool)
        following[program.switched[place[program.switched[:, 1]] >= 0, 0]] = True
        caps &= ~following[self._columns] | (self._upper < program.upper[self._columns]) | (self._upper <= 0)
        self._rhs = np.concatenate([reduction.rhs[order], -self._lower[floors], self._upper[caps]])
        self._equalities = int(equality.sum())
        bounded = np.concatenate([np.flatnonzero(floors), np.flatnonzero(caps)])
        parts = [
            (np.argsort(order)[reduction.entry_rows], reduction.entry_columns, reduction.entries),
            (
                len(order) + np.arange(len(bounded)),
                bounded,
                np.repeat([-1.0, 1.0], [floors.sum(), caps.sum()]),
            ),
            self._perspectives(program, place),
        ]
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        count = len(self._divided)
        shape = len(self._rhs) + 3 * count, len(self._columns) + count
        self._matrix = _by_column(rows, columns, entries, shape)
        self._cones = [
            clarabel.ZeroConeT(self._equalities),
            clarabel.NonnegativeConeT(len(self._rhs) - self._equalities),
            *[clarabel.SecondOrderConeT(3)] * count,
        ]

    @cached_property
    def _prepared(self) -> clarabel.DefaultSolver:
        """Ordered and scaled once, by the constraints alone, so that no answer depends on an earlier one."""
        rows, columns = self._matrix.shape
        settings = _settings(_Attempt.QUICK, conic=bool(len(self._divided)))
        settings.presolve_enable = False  # it would forbid updates
        squares = _diagonal(np.full(columns, 1e-9))
        return clarabel.DefaultSolver(
            squares, np.ones(columns), self._matrix, np.ones(rows), self._cones, settings
        )

    def _solver(self, attempt: _Attempt, squares: Array, linear: Array, rhs: Array) -> clarabel.DefaultSolver:
        if attempt is _Attempt.QUICK:
            self._prepared.update(P=squares.tolist(), q=linear.tolist(), b=rhs.tolist())
            return self._prepared
        settings = _settings(attempt, conic=bool(len(self._divided)))
        return clarabel.DefaultSolver(_diagonal(squares), linear, self._matrix, rhs, self._cones, settings)

    def _perspectives(self, program: Program, place: Indices) -> tuple[Indices, Indices, Array]:
        """A new column t for each, with (x / size)**2 <= t * switch as a second-order cone."""
        pairs = place[_curved_pairs(program)]
        self._divided, switches = pairs[(pairs >= 0).all(axis=1)].T
        self._sizes = np.maximum(np.abs(program.lower), np.abs(program.upper))[self._columns[self._divided]]
        count = np.arange(len(switches))
        first, epigraph, ones = len(self._rhs) + 3 * count, len(self._columns) + count, np.ones(len(count))
        return (
            np.concatenate([first, first, first + 1, first + 1, first + 2]),
            np.concatenate([epigraph, switches, epigraph, switches, self._divided]),
            -np.concatenate([ones, ones, ones, -ones, 2 / self._sizes]),
        )

    def _linear_rows(self, x: Array) -> Array:
        return np.asarray(self._matrix @ np.append(x, np.zeros(len(self._divided))))[: len(self._rhs)]

    def solve(self, program: Program, limit: Effort) -> Solution | None:
        x, duals = self._fixed.copy(), np.zeros(len(program.rhs))
        # Counting from the centre keeps a stiff penalty from swamping the costs in the objective.
        x[self._loose] = cheapest(program, self._loose, *self._loose_range)
        x[self._columns] = centre = program.centre[self._columns]
        constant = program.value(x)
        if not len(self._columns):
            return Solution(x, constant, duals)
        squares, linear = program.quadratic[self._columns], program.linear[self._columns]
        unit, extra = cost_unit(linear, squares), np.zeros(len(self._divided))
        linear = np.concatenate([linear, squares[self._divided] * self._sizes**2]) / unit
        squares[self._divided] = 0
        squares = 2 * np.concatenate([squares, extra]) / unit
        rhs = np.concatenate([self._rhs - self._linear_rows(centre), extra, extra, extra])
        largest = max(squares.max(), np.abs(linear).max(), 1)
        for attempt in _Attempt:
            careful = attempt > _Attempt.QUICK
            shrink = 1 / largest if attempt is _Attempt.SHRUNK else 1.0
            result = _within(limit, partial(self._solver, attempt, shrink * squares, shrink * linear, rhs))
            status, found = str(result.status), centre + result.x[: len(centre)]
            if status == "PrimalInfeasible" or (careful and status == "AlmostPrimalInfeasible"):
                # A target far from all that is feasible misleads it just as steep costs do.
                if max(largest, np.abs(centre).max()) < _STEEP or attempt >= _Attempt.SHRUNK:
                    return None
                continue
            is_solved = status == "Solved" or (careful and status == "AlmostSolved")
            if (status == "Solved" and len(extra)) or (is_solved and self._holds(found)):
                x[self._columns] = np.clip(found, self._lower, self._upper)
                duals[self._rows] = unit / shrink * np.array(result.z[: len(self._rows)])
                bound = min(result.obj_val, result.obj_val_dual) if status == "Solved" else -np.inf
                return Solution(x, unit / shrink * bound + constant, duals)
        raise SolverError(f"Clarabel stopped with status {status}")

    def _holds(self, x: Array) -> bool:
        excess = self._linear_rows(x) - self._rhs
        return bool(np.all(excess <= SOLVED_MW) and np.all(excess[: self._equalities] >= -SOLVED_MW))


def _within(limit: Effort, prepare: Callable[[], clarabel.DefaultSolver]) -> clarabel.DefaultSolution:
    if not limit.expired:
        solver = prepare()
        solver.set_termination_callback(lambda _: limit.expired)
        if str((result := solver.solve()).status) != "CallbackTerminated":
            return result
    raise OutOfTimeError


def _by_column(rows: Indices, columns: Indices, entries: Array, shape: tuple[int, int]) -> sparse.csc_array:
    """Directly, since SciPy's stacking and conversions take longer than a small solve."""
    order = np.argsort(columns * shape[0] + rows)
    ends = np.append(0, np.cumsum(np.bincount(columns, minlength=shape[1])))
    return sparse.csc_array((entries[order], rows[order], ends), shape)


def _diagonal(entries: Array) -> sparse.csc_array:
    """Its zeros are kept."""
    places = np.arange(len(entries) + 1)
    return sparse.csc_array((entries, places[:-1], places), (len(entries), len(entries)))


def _settings(attempt: _Attempt, *, conic: bool) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = attempt > _Attempt.QUICK
    if attempt is _Attempt.REGULARISED:
        settings.static_regularization_constant = 1e-7
    settings.equilibrate_enable = attempt is not _Attempt.UNSCALED
    settings.tol_gap_rel = settings.tol_feas = 1e-6 if conic else 1e-8  # cones arise in relaxations only
    return settings
