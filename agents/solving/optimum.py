"""The search that ends with a proof. Each phase runs only if the gap is still open, and may be the last."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.solving.adapters.interface import Effort, OutOfTimeError, SolverError
from agents.solving.diagnosis import explain, feasible
from agents.solving.model_solver import ModelSolver, unchanged
from agents.solving.point import Point
from agents.solving.refining import QUICK_SHARE, SEARCH_SHARE, TANGENTS_SHARE, Refinement
from agents.solving.relaxation import Relaxation
from protocol.errors import InfeasibleError

_SMALL_SEARCH = 200  # commitments


def _ignore(phase: str, gap: float | None) -> None:
    pass


@dataclass(frozen=True)
class Oversight:
    """What holds for all windows of a horizon."""

    cutoff: float | None = None  # on the monotonic clock: no solve of any kind goes on beyond it
    show: Callable[[str, float | None], None] = _ignore  # the phase, and the gap once there is one


UNWATCHED = Oversight()


class Optimum(NamedTuple):
    dispatch: Point
    bound: float | None  # None if the solver gives none
    within_gap: bool


def optimum(solver: ModelSolver, gap: float, deadline: float | None, oversight: Oversight) -> Optimum:
    """Searches stop at the `deadline`. Relaxing, rounding and dispatching may go on until the cutoff."""
    solver.stop_at(Effort(deadline=oversight.cutoff))
    oversight.show("relax", None)
    relaxation = Relaxation(solver)
    relaxed = feasible(relaxation.solve(unchanged), solver)
    allowed, bound = gap * abs(relaxed.objective), -np.inf if relaxation.screens else relaxed.bound
    oversight.show("round", None)
    began = time.monotonic()
    refinement = Refinement(solver, unchanged, relaxed, allowed)
    if deadline is not None and refinement.best:  # what a search finds has to be dispatched as well
        deadline -= time.monotonic() - began
    is_small = len(solver.integers) <= _SMALL_SEARCH
    aim = (QUICK_SHARE if is_small else SEARCH_SHARE) * allowed
    effort = Effort(aim, thorough=True, deadline=deadline)

    def cost() -> float:
        return refinement.best.cost if refinement.best else np.inf

    def show(phase: str, found: float = np.inf, proven: float = -np.inf) -> None:
        best, lowest = min(cost(), found), max(bound, proven)
        oversight.show(
            phase, max(best - lowest, 0) / max(abs(best), 1e-9) if best - lowest < np.inf else None
        )

    def goes_on() -> bool:
        return refinement.best is None or (
            cost() - bound > (aim if is_small else allowed) and not effort.expired
        )

    if relaxation.screens and (solver.is_vast or cost() - relaxed.objective <= aim):
        show("bound")
        bound = solver.priced_bound(relaxed, TANGENTS_SHARE * allowed)
    if solver.is_vast and relaxation.is_doubtful and goes_on():
        show("relax")
        with suppress(OutOfTimeError):
            relaxed = relaxation.solve(unchanged) or relaxed
            refinement = Refinement(solver, unchanged, relaxed, allowed, refinement.best)
            bound = max(bound, solver.priced_bound(relaxed, TANGENTS_SHARE * allowed))
    if solver.is_vast and goes_on():
        show("round")
        refinement.round_off(unchanged, effort)
    if goes_on():
        show("search")
        searched = refinement.search(unchanged, replace(effort, report=partial(show, "search")))
        # A solver that gives no bound is taken at its word.
        bound = searched if searched == -np.inf and not effort.expired else max(bound, searched)
    if (best := refinement.best) is None:
        if bound == np.inf:
            raise InfeasibleError(explain(solver))
        raise SolverError("the solver's commitments could not be dispatched")
    show("finish")
    if bound == -np.inf:
        return Optimum(best.dispatch, None, not effort.expired)
    within_gap = best.cost - bound <= gap * abs(best.cost) + 1e-6
    return Optimum(best.dispatch, min(bound, best.cost), within_gap)
