"""Solving a program that holds AC feeders, by sequential quadratic programming.

Each solve sees the networks as linear rows, and their curvature as a cost of moving from where those were
taken. The true power flow of its solution then tells in which steps to take them anew. What comes out is a
power flow by construction, so no losses can be invented, whatever the prices and whichever limits bind.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from agents.model.feeder import Feeder
from agents.model.operator_model import Model
from agents.model.piece import Indices, Mask
from agents.solving.ac.linearisation import EXACT_MW, Linearisation, first_linearisation
from agents.solving.ac.negative_prices import at_other_ends
from agents.solving.adapters.interface import Solution, SolverError, cost_unit
from agents.solving.point import Point
from agents.solving.program import Program
from grid.physics.feeder_limits import CONVEX
from protocol.terms import Array
from protocol.tolerance import SOLVED_MW

Solve = Callable[[Program], Solution | None]

_LEAST_CURVATURE = 0.03  # as a share of the losses' own; it keeps a free choice from wandering
_ROUGH_SHARE = 0.1  # of the most that the feeder carries
_OFFER_SHARE = 0.02  # the same, where no penalty draws the flow to a target
_ROUGH_PRICE = 0.005  # of a typical price
_FLOW_SHARE = 0.01  # of the tolerance, to which a power flow is solved
_MOST_SOLVES = 60
_SETBACKS = 3
_COLLAPSES = 5


@dataclass(frozen=True, eq=False)
class FeederView:
    """A feeder as a solve sees it."""

    around: Linearisation
    curvature: Array | None = None  # by branch and step; None until prices are known
    loss_prices: Array | None = None  # by step; then those of further ties' imports
    multipliers: Array | None = None  # by watched limit


@dataclass(frozen=True, eq=False)
class AcPoint(Point):
    views: dict[Feeder, FeederView] = field(default_factory=dict)

    def surcharges(self, feeder: Feeder) -> Array:
        """By bus and step: what losses and binding limits add to the price of the balance."""
        view = self.views[feeder]
        assert view.loss_prices is not None
        assert view.multipliers is not None
        by_node = view.around.surcharges(view.loss_prices, view.multipliers)
        return by_node[feeder.radial.nodes(feeder.operator.buses)]


def with_network(program: Program, around: Linearisation, *, loose: bool = False) -> Program:
    """With rows for each step's losses and imports, then for watched limits; if `loose`, the convex side."""
    feeder, outputs = around.feeder, _outputs(program, around.feeder)
    losses = around.losses.matrix(feeder.operator.steps, np.arange(len(outputs)), len(outputs))
    columns = np.append(program.columns(feeder.carried), outputs)
    program = program.with_rows(losses, columns, -around.losses.constant, not loose)
    return with_limits(program, around, np.isin(feeder.limits.kind[around.rows], CONVEX) | (not loose))


def with_limits(program: Program, around: Linearisation, chosen: Mask) -> Program:
    if not chosen.any():
        return program
    feeder, horizon = around.feeder, around.feeder.operator.steps
    slacks = feeder.limits.kind[around.rows] * horizon + around.steps
    rows = around.limits.matrix(horizon, slacks, feeder.beyond.size)
    columns = np.append(program.columns(feeder.carried), program.columns(feeder.beyond))
    return program.with_rows(rows if chosen.all() else rows[chosen], columns, -around.limits.constant[chosen])


def carried_at(point: Point, feeder: Feeder) -> Array:
    return point[feeder.carried].reshape(-1, feeder.operator.steps)


class Feeders:
    """The AC feeders among some models. Each solve starts from where the last one ended."""

    def __init__(self, models: Sequence[Model], program: Program) -> None:
        own = [(model, model.feeder) for model in models if model.feeder]
        self.views = {feeder: FeederView(first_linearisation(feeder)) for _, feeder in own}
        self._is_on = {feeder: model.fleet.is_on if model.fleet else None for model, feeder in own}
        self.passive = all(feeder.carried is None for feeder in self.views)
        imbalances = _columns(program, [slack for model, _ in own for slack in model.imbalances])
        self._elastic = np.append(_columns(program, [feeder.beyond for feeder in self.views]), imbalances)
        self._rough = False
        self._assembled: tuple[Program, list[Linearisation], Program] | None = None

    def solve(
        self, program: Program, solve: Solve, *, rough: bool = False, hasty: bool = False
    ) -> AcPoint | None:
        """None if no power flow is found within the limits.

        A `rough` point only serves to find prices, and is as exact as its flows are near their targets,
        and as the penalty on them is stiff.
        """
        self._rough = rough
        if (point := self._best(program, solve, patient=False)) or hasty:
            return point
        # Rows taken far away may leave no solution though the network does, so look for the least violation.
        elastic = program.without_costs().bounded(self._elastic, 0, np.inf).charged(self._elastic, 1.0)
        allowed = program.upper[self._elastic]
        elastic = elastic.charged(self._elastic[allowed > 0], -1.0)
        lenient = program.bounded(self._elastic, 0, np.maximum(allowed, SOLVED_MW))
        for attempt in range(3):
            nearest = self._best(elastic, solve, patient=True)
            if nearest is None or np.any(nearest.x[self._elastic] > allowed + SOLVED_MW / 2):
                return None
            self.views = {feeder: FeederView(view.around) for feeder, view in self.views.items()}
            if point := self._best(lenient, solve, patient=True, setbacks=attempt * 2 * _SETBACKS):
                return point
        raise SolverError("the AC power flow did not come to rest")

    def _best(self, program: Program, solve: Solve, *, patient: bool, setbacks: int = 0) -> AcPoint | None:
        point = self._iterate(program, solve, patient=patient, setbacks=setbacks)
        while point:
            for feeder, view in point.views.items():
                assert view.loss_prices is not None
                prices = view.loss_prices[: feeder.operator.steps]
                if other := at_other_ends(view.around, point, point[self._is_on[feeder]], prices):
                    self.views[feeder] = FeederView(other, view.curvature)
            if self.views == point.views:
                break
            rival = self._iterate(program, solve, patient=False, setbacks=0)
            if rival is None or rival.objective > point.objective - 1e-7 * point.turnover - 1e-6:
                self.views = dict(point.views)
                break
            point = rival
        return point

    def _iterate(self, program: Program, solve: Solve, *, patient: bool, setbacks: int) -> AcPoint | None:
        """None if infeasible or not converging. If `patient`, setbacks lead to ever shorter moves."""
        typical, least, collapses = 10 * cost_unit(program.linear, program.quadratic), np.inf, 0
        for _ in range(_MOST_SOLVES):
            linear = self._with_networks(program)
            try:
                solution = solve(self._curved(linear, typical))
            except SolverError:
                if patient:
                    raise
                return None
            if solution is None:
                return None
            point = AcPoint(linear, solution.x, min(solution.bound, linear.value(solution.x)), solution.duals)
            damping = _LEAST_CURVATURE * 3.0 ** max(setbacks - _SETBACKS, 0)
            watched, error = self._watched(), self._update(point, len(program.rhs), typical, damping)
            if error <= 1:
                return replace(point, views=dict(self.views))
            if self._watched() > watched:
                least = np.inf
            elif error > 0.6 * least:
                setbacks += 1
            least, collapses = min(least, error), collapses + (error == np.inf)
            if (setbacks > _SETBACKS and not patient) or collapses > _COLLAPSES:
                break
        return None

    def _watched(self) -> int:
        return sum(len(view.around.rows) for view in self.views.values())

    def _with_networks(self, program: Program) -> Program:
        """The very same matrix if nothing has changed, since the convex solver keeps its work on it."""
        around, known = [view.around for view in self.views.values()], self._assembled
        if not (
            known and known[0].matrix is program.matrix and known[0].rhs is program.rhs and known[1] == around
        ):
            whole = program
            for each in around:
                whole = with_network(whole, each)
            self._assembled = known = program, around, whole
        whole = known[2]
        return replace(
            program,
            matrix=whole.matrix,
            rhs=whole.rhs,
            equality=whole.equality,
            seldom_binding=whole.seldom_binding,
        )

    def _curved(self, program: Program, typical: float) -> Program:
        for feeder, view in self.views.items():
            if feeder.carried is not None:
                if view.curvature is None:
                    guess = np.full(feeder.operator.steps, typical)
                    view = self.views[feeder] = FeederView(view.around, feeder.impedance * guess)
                assert view.curvature is not None
                columns = program.columns(feeder.carried)
                program = program.pulled(columns, view.around.centre.ravel(), view.curvature.ravel())
        return program

    def _update(self, point: Point, first_row: int, typical: float, damping: float) -> float:
        """Takes the rows anew wherever they misjudge the point. Returns the largest error, in tolerances."""
        assert point.duals is not None
        own = point.duals.copy()
        own[first_row:] = 0
        worth, worst = point.program.matrix.T @ own, 0.0
        for feeder, view in self.views.items():
            around, horizon = view.around, feeder.operator.steps
            prices = worth[_outputs(point.program, feeder)]
            first_row += len(prices) + len(around.rows)
            multipliers = point.duals[first_row - len(around.rows) : first_row]
            price = np.abs(prices[:horizon])
            price = np.maximum(price, np.clip(np.median(price), 0.01 * typical, typical))
            multipliers = np.where(multipliers > 1e-5 * price[around.steps], multipliers, 0)
            carried = carried_at(point, feeder)
            tolerance = self._tolerance(point, around, typical)
            flow, within = around.flow, _FLOW_SHARE * float(np.min(tolerance))
            if feeder.carried is not None:
                flow = feeder.radial.solve(feeder.injected(carried), flow, within)
            errors = around.errors(flow, carried, point[feeder.beyond].reshape(-1, horizon), multipliers)
            curvature = view.curvature
            if view.curvature is not None:
                curvature = np.maximum(
                    around.curvature(prices, multipliers), damping * price * feeder.impedance
                )
                # What a solve with the right curvature would save, as MW at the step's price.
                pull = (view.curvature - curvature) * (carried - around.centre)
                errors = np.maximum(errors, (pull**2 / np.maximum(curvature, 1e-300)).sum(axis=0) / price)
            errors = errors / tolerance
            if (wrong := errors > 1).any():
                self.views[feeder] = FeederView(around.moved(flow, wrong), curvature)
            else:
                self.views[feeder] = FeederView(around, curvature, prices, multipliers)
            worst = max(worst, float(errors.max()))
        return worst

    def _tolerance(self, point: Point, around: Linearisation, typical: float) -> Array | float:
        """Under a stiff penalty, an error in the flow would show in the coordinator's prices."""
        if not self._rough:
            return EXACT_MW
        joins = around.feeder.joins
        flow = _columns(point.program, [joins.drawn, joins.through] if joins else [around.feeder.tie_flow])
        carries = float(np.abs(around.flow.received).max())
        if not point.program.quadratic[flow].any():
            return max(_OFFER_SHARE * carries, EXACT_MW)
        apart = float(np.sqrt(np.mean((point.x[flow] - point.program.centre[flow]) ** 2)))
        most = min(_ROUGH_SHARE * carries, apart)
        stiffness = (
            2 * point.program.quadratic[flow].reshape(-1, around.feeder.operator.steps).max(axis=0) + 1e-30
        )
        return np.asarray(np.maximum(np.minimum(_ROUGH_PRICE * typical / stiffness, most), EXACT_MW))


def _outputs(program: Program, feeder: Feeder) -> Indices:
    return np.append(program.columns(feeder.losses), program.columns(feeder.imports))


def _columns(program: Program, variables: Sequence[cp.Variable | None]) -> Indices:
    return np.concatenate([np.zeros(0, dtype=np.intp), *map(program.columns, variables)])
