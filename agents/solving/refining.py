"""Searches and exact dispatches in turn, until the best commitment is as good as the search promised."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from agents.model.piece import Mask
from agents.solving.adapters.interface import Effort, OutOfTimeError, SolverError
from agents.solving.model_solver import Adjust, ModelSolver, fixing
from agents.solving.point import Point
from agents.solving.searching import Found

SEARCH_SHARE = 0.7  # of the gap, left to the solver
QUICK_SHARE = 0.15  # in its place: small searches cost so little that they go further than asked
TANGENTS_SHARE = 0.25  # of the gap, by which tangents may fall short of the costs
_PLACING_SHARE = 0.1  # of the gap, that dealing a count out to identical units may lose
_MOST_SEARCHES = 8
_POOR_START = 0.02  # above the relaxation
_ROUNDING_NODES, _PLACING_NODES = 200, 50  # both searches only mend a guess


@dataclass(frozen=True, eq=False)
class Incumbent:
    commitment: Mask
    dispatch: Point

    @property
    def cost(self) -> float:
        return self.dispatch.objective


class Refinement:
    """`gap` is money. What one search learns of lines and tangents serves the next."""

    def __init__(
        self, solver: ModelSolver, adjust: Adjust, relaxed: Point, gap: float, best: Incumbent | None = None
    ) -> None:
        self.best = best
        self._solver, self._adjust, self._gap = solver, adjust, gap
        self._guides = [relaxed, best.dispatch] if best else [relaxed]
        self._count_alike = True
        self._known: dict[bytes, Incumbent | None] = {best.commitment.tobytes(): best} if best else {}
        with suppress(SolverError):  # only a guess, which is often at the edge of what is feasible
            self._try(solver.rounded_up(relaxed))

    def round_off(self, adjust: Adjust, effort: Effort) -> None:
        """A good start for a large search: only what the relaxation left undecided is searched."""
        values, integers = self._guides[0].x[self._solver.integers], self._solver.integers
        decided = self._solver.decided(self._guides[0])
        brief = replace(effort, nodes=_ROUNDING_NODES, thorough=False)
        with suppress(OutOfTimeError):
            if found := self._searched(fixing(adjust, integers[decided], values[decided] > 0.5), brief, True):
                self._dispatched(found)
        if self.best is None and not effort.interrupted:
            self._dive()

    def _dive(self, start: Found | None = None) -> None:
        """Rounds up and relaxes in turn, from the relaxation or from a commitment that has no dispatch.

        That finds one where slow ramps leave a search none, or where a search misjudges a feeder's voltages.
        """
        solver, units, point = self._solver, self._solver.units, self._guides[0]
        if start:
            x = point.x.copy()
            x[solver.integers] = start.commitment
            point = replace(point, x=x)
        on = np.zeros(len(units), dtype=bool)
        with suppress(SolverError):
            while (more := (point.x[units] > 1e-3) & ~on).any():
                on |= more
                if (again := solver.relax(fixing(self._adjust, units[on], on[on]), rough=True)) is None:
                    return
                point = again
            self._try(solver.rounded_up(point))

    def search(self, region: Adjust, effort: Effort) -> float:
        """The least that a commitment in the region can cost: inf if it has none, -inf if that is unknown."""
        if self._solver.watched and not effort.expired:
            self._solver.watch_loaded(self._guides[0])
        bound, tried = -np.inf, set[bytes]()
        for _ in range(_MOST_SEARCHES):
            try:
                found = self._searched(region, effort, self._count_alike)
                if found is None:
                    return np.inf
                bound, watched = max(bound, found.point.bound), len(self._solver.watched)
                choice = self._placed(found, region, effort)
            except OutOfTimeError:
                if self.best is None and not effort.interrupted:
                    self._dive()
                if self.best is None:
                    raise
                break
            if self.best is None and len(self._solver.watched) == watched and not effort.interrupted:
                self._dive(found)
            promised = bound if bound > -np.inf else found.point.objective
            if self.best and self.best.cost <= max(
                promised + self._gap, found.point.objective + (1 - SEARCH_SHARE) * self._gap
            ):
                break
            if len(self._solver.watched) > watched:
                self._solver.watch_loaded(self._guides[0])
            elif found.counted and not self._keeps_promise(choice, found):
                self._count_alike = False
            elif found.commitment.tobytes() in tried and choice is None:
                break
            tried.add(found.commitment.tobytes())
            self._guides += [found.point, choice.dispatch] if choice else [found.point]
        return bound

    def _searched(self, region: Adjust, effort: Effort, count_alike: bool) -> Found | None:
        # A poor start keeps HiGHS from looking for a first solution of its own.
        is_near = (
            self.best and self.best.cost - self._guides[0].objective < _POOR_START * self._guides[0].turnover
        )
        start = self.best.commitment if self.best and is_near else None
        tolerance = TANGENTS_SHARE * self._gap
        return self._solver.search(region, effort, self._guides, start, tolerance, count_alike=count_alike)

    def _placed(self, found: Found, region: Adjust, effort: Effort) -> Incumbent | None:
        """Where lines or ramps make it matter which of the identical units run, a small search decides."""
        choice = self._dispatched(found)
        if found.counted and not self._keeps_promise(choice, found):
            counts = found.counted
            gap = _PLACING_SHARE * self._gap
            brief = replace(effort, absolute_gap=gap, nodes=_PLACING_NODES, thorough=False, report=None)
            if placed := self._searched(lambda program: counts(region(program)), brief, count_alike=False):
                return self._dispatched(placed)
        return choice

    def _keeps_promise(self, choice: Incumbent | None, found: Found) -> bool:
        return choice is not None and choice.cost <= found.cost + 2 * _PLACING_SHARE * self._gap + 1e-6

    def _dispatched(self, found: Found) -> Incumbent | None:
        self._solver.watch_overloads(found.point)
        return self._try(found.commitment)

    def _try(self, commitment: Mask) -> Incumbent | None:
        if (key := commitment.tobytes()) not in self._known:
            self._known[key] = dispatched(self._solver, self._adjust, commitment)
        choice = self._known[key]
        if choice and (self.best is None or choice.cost < self.best.cost):
            self.best = choice
        return choice


def dispatched(solver: ModelSolver, adjust: Adjust, commitment: Mask) -> Incumbent | None:
    point = solver.dispatch(commitment, adjust)
    return Incumbent(commitment, point) if point else None
