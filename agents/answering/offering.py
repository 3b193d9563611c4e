"""A DISCO's offer: how its flow would follow a ladder of prices, and how far its stores can move."""

from collections.abc import Callable

import numpy as np

from agents.answering.ties import Ties
from agents.model.operator_model import Model
from agents.solving.model_solver import Adjust, ModelSolver, fixing
from agents.solving.point import Point
from agents.solving.program import Program
from grid.data.storage import StoreLimits
from grid.physics.mesh import tie_shares
from protocol.terms import Array
from protocol.through_flows import tie_of
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Request
from protocol.wire.offers import STORE_ROWS, StoreRange

_MOST_SOLVES = 9  # the other rungs are interpolated

Solve = Callable[[Adjust], Point]


class Offers:
    """While commitments are tried at the same prices, most DISCOs get a question a second time."""

    def __init__(self, model: Model, solver: ModelSolver) -> None:
        self._model, self._solver, self._question = model, solver, b""
        self._made: dict[int, tuple[Point, Array]] = {}  # by basis

    def to(self, request: Request, ties: Ties, solve: Solve) -> tuple[Point, Array]:
        assert request.ladder is not None
        follows_target = self._model.stores or self._model.shifted is not None or self._model.joins
        parts = (request.alpha, request.ladder, *((request.target, request.beta) if follows_target else ()))
        if (question := b"".join(part.tobytes() for part in parts)) != self._question:
            self._question, self._made = question, {}
        if request.basis not in self._made:
            self._made[request.basis] = _offer(self._model, self._solver, ties, request, solve)
        return self._made[request.basis]


def _offer(
    model: Model, solver: ModelSolver, ties: Ties, request: Request, solve: Solve
) -> tuple[Point, Array]:
    """Its schedule at the price itself, and the rows of `protocol.wire.offers`, which are changes from that.

    Stores keep to their answer to the penalty on every rung, since they are offered apart.
    """
    assert request.ladder is not None
    shifted = [model.shifted, *((model.stores.charge, model.stores.discharge) if model.stores else ())]
    pulled, is_through = None, ties.is_through
    if model.stores or model.shifted is not None:
        pulled = solve(ties.priced(request.target, request.alpha, request.beta))

    held = np.concatenate([pulled.program.columns(variable) for variable in shifted]) if pulled else None

    def at(premium: float) -> Adjust:
        priced = ties.priced(request.target, request.alpha - premium * ~is_through, request.beta * is_through)

        def adjust(program: Program) -> Program:
            program = priced(program)
            return program.fixed(held, pulled.x[held]) if pulled and held is not None else program

        return adjust

    def on_rung(premium: float) -> Point:
        if not ((model.feeder or model.unbalanced) and request.basis):
            return solve(at(premium))
        # An exact power flow on every rung would take most of the run.
        committed = fixing(at(premium), solver.units, point.x[solver.units] > 0.5)
        return solver.relax(committed, rough=True) or point

    point = solve(at(0.0))
    flows = ties.flows(point)
    changes = _traced(request.ladder[0], lambda x: ((ties.flows(on_rung(x)) - flows) * ~is_through).ravel())
    operator, shares = model.operator, tie_shares(model.operator)
    buses = [operator.buses[x.bus] for x in operator.storage] + [
        operator.buses[x.bus] for x in operator.shiftable
    ]
    drawn_at = np.array([shares[tie_of(name)][buses] for name in ties.names]) * ~is_through
    stores = drawn_at @ np.concatenate([_stores(model, point), _shiftable_loads(model, point)], axis=1)
    return point, np.vstack([part.reshape(-1, operator.steps) for part in (changes, stores)])


def _traced(ladder: Array, change_at: Callable[[float], Array]) -> Array:
    """By rung and flow. Each solve halves the stretch of the ladder over which the most is unknown."""
    known = {rung: change_at(ladder[rung]) for rung in (0, len(ladder) - 1)}
    known[int(np.abs(ladder).argmin())] = 0 * known[0]
    for _ in range(_MOST_SOLVES):
        rungs = np.array(sorted(known))
        moves = np.abs(np.diff([known[rung] for rung in rungs], axis=0)).max(axis=1)
        unknown = (moves > AGREED_MW) * moves * (np.diff(rungs) - 1)
        if not unknown.any():
            break
        middle = int(rungs[unknown.argmax() :][:2].mean())
        known[middle] = change_at(ladder[middle])
    by_step = np.transpose([known[rung] for rung in sorted(known)])
    return np.transpose([np.interp(ladder, ladder[sorted(known)], changes) for changes in by_step])


def _stores(model: Model, point: Point) -> Array:
    """By row of the offer, store and step."""
    operator, stores = model.operator, model.stores
    if stores is None:
        return np.zeros((STORE_ROWS, 0, operator.steps))
    shape, levels = stores.gained.shape, point.program.columns(stores.gained)
    limits = StoreLimits(operator)
    most_in, most_out = np.minimum([limits.charge_mw, limits.discharge_mw], model.ample.store_power)
    round_trip = limits.into / limits.out_of
    charge_cost, discharge_cost = (
        point.program.linear[point.program.columns(part)].reshape(shape)
        for part in (stores.charge, stores.discharge)
    )
    usable = (most_in + most_out).sum(axis=1, keepdims=True)
    below, above = (
        np.minimum(np.abs(end[levels] - point.x[levels]).reshape(shape) / limits.out_of, usable)
        for end in (point.program.lower, point.program.upper)
    )
    charging, discharging = (point[part].reshape(shape) for part in (stores.charge, stores.discharge))
    wear = most_out * (discharge_cost + charge_cost / round_trip)
    each = StoreRange(charging, discharging, most_in, most_out, below, above, most_in * round_trip, wear)
    return np.array(each)


def _shiftable_loads(model: Model, point: Point) -> Array:
    """Each is a store that never discharges, and must have drawn its energy when its window closes."""
    if model.shifted is None:
        return np.zeros((STORE_ROWS, 0, model.operator.steps))
    drawn = point[model.shifted].reshape(model.shifted.shape)
    power = point.program.upper[point.program.columns(model.shifted)].reshape(drawn.shape)
    so_far, spare = drawn.cumsum(axis=1), (power - drawn).cumsum(axis=1)
    below, above = np.minimum(so_far, spare[:, -1:] - spare), np.minimum(so_far[:, -1:] - so_far, spare)
    return np.array(StoreRange(drawn, 0 * drawn, power, 0 * drawn, below, above, power, 0 * drawn))
