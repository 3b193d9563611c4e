"""Moving to a target, or as near to it as the operator can, and what its schedule costs there."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from agents.answering.ties import ROUNDING_MW, Ties
from agents.model.operator_model import Model
from agents.model.piece import Mask
from agents.solving.adapters.mixed_integer import SolverError
from agents.solving.diagnosis import feasible
from agents.solving.model_solver import Adjust, ModelSolver
from agents.solving.point import Point, schedule_at
from grid.data.schedule import schedule_costs, step_name
from protocol.terms import Array
from protocol.tolerance import AGREED_MW, SOLVED_MW, amount

_SAME_FLOW_MW = AGREED_MW + SOLVED_MW


@dataclass(frozen=True, eq=False)
class _Held:
    basis: int
    names: tuple[str, ...]
    point: Point
    is_cheapest: bool


class Settler:
    """Most flows that miss their target are never agreed on, so their cheapest dispatch waits till needed."""

    def __init__(self, solver: ModelSolver, model: Model, commitment_of: Callable[[int], Mask]) -> None:
        self._solver, self._model, self._commitment_of = solver, model, commitment_of
        self._held: _Held | None = None

    def settle(self, ties: Ties, basis: int, target: Array, beta: Array) -> Array:
        return ties.flows(self._approached(ties, basis, target, beta).point)

    def cost(self, ties: Ties, basis: int, flows: Array) -> float:
        schedule = schedule_at(self.dispatch(ties, basis, flows), self._model)
        return schedule_costs(self._model.operator, schedule).total

    def dispatch(self, ties: Ties, basis: int, flows: Array) -> Point:
        """The cheapest at flows that were settled on."""
        held = self._held
        known = held and (held.basis, held.names) == (basis, ties.names)
        if not (held and known and _apart(ties, held.point, flows).max() <= _SAME_FLOW_MW):
            held = self._approached(ties, basis, flows, np.ones_like(flows))
            if (apart := _apart(ties, held.point, flows)).max() > 3 * _SAME_FLOW_MW:
                when = step_name(self._model.operator, int(apart.argmax()))
                raise SolverError(f"{when}: the agreed flows are missed by {amount(apart.max())} MW")
        if not held.is_cheapest:
            cheapest = self._attempt(basis, ties.held(ties.flows(held.point), ROUNDING_MW))
            self._held = held = replace(held, point=cheapest or held.point, is_cheapest=True)
        return held.point

    def _approached(self, ties: Ties, basis: int, target: Array, beta: Array) -> _Held:
        exact = self._attempt(basis, ties.held(target), hasty=True) if basis else None
        point = exact or self.solve(basis, ties.nearest(target, beta))
        if point is None and basis and self._model.operator.is_iso:
            # Units chosen for stand-in flows may need more than a real tie carries.
            point = self.solve(basis, ties.unlimited().nearest(target, beta))
        point = feasible(point, self._solver, ties.connected)
        self._held = _Held(basis, ties.names, point, is_cheapest=bool(exact) or not basis)
        return self._held

    def solve(self, basis: int, adjust: Adjust) -> Point | None:
        """With the commitment of that round, or relaxed for 0."""
        return (
            self._solver.dispatch(self._commitment_of(basis), adjust) if basis else self._solver.relax(adjust)
        )

    def _attempt(self, basis: int, adjust: Adjust, *, hasty: bool = False) -> Point | None:
        """At the very edge of what is feasible a solver may fail to tell; that counts as a no."""
        try:
            return self._solver.dispatch(self._commitment_of(basis), adjust, hasty=hasty)
        except SolverError:
            return None


def _apart(ties: Ties, point: Point, flows: Array) -> Array:
    """By step."""
    return np.asarray(np.abs(ties.flows(point) - flows).sum(axis=0))
