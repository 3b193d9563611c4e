"""Solving one operator's model, or several pooled. Line limits join the model as they come to matter."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from agents.model.branch_flow import branch_flow
from agents.model.operator_model import Model
from agents.model.piece import Indices, Mask, Piece
from agents.solving.ac.feeders import AcPoint, Feeders
from agents.solving.ac.search import with_networks
from agents.solving.adapters.clarabel_adapter import ConvexSolver
from agents.solving.adapters.mixed_integer import Effort, mixed_integer_solver
from agents.solving.bounding import priced_bound
from agents.solving.extending import program_of
from agents.solving.linearise import linearised
from agents.solving.point import Point, schedule_at
from agents.solving.program import Program, side_by_side
from agents.solving.screening import away_from_switches, without_short_rests
from agents.solving.searching import Found, Guidance, search
from agents.solving.unbalanced.sequence import UnbalancedFeeders, unbalanced_state
from agents.solving.watching import LineWatch, Watched
from grid.data.schedule import Schedule
from grid.physics.ac_state import ac_state
from protocol.terms import Array

Adjust = Callable[[Program], Program]

LARGE_FLEET = 12  # units

_VAST = 15_000  # open commitments, with which a single relaxation takes seconds
_NO_WORSE = 1e-6  # a share of the objective


def unchanged(program: Program) -> Program:
    return program


def fixing(adjust: Adjust, columns: Indices, values: Mask) -> Adjust:
    return lambda program: adjust(program).fixed(columns, values)


class ModelSolver:
    """A commitment is one flag per integer column: units that are on, and stores that may charge."""

    def __init__(self, models: Sequence[Model], solver: str | None = None) -> None:
        self.models = tuple(models)
        self.program = side_by_side([program_of(model) for model in models])
        self.integers = np.flatnonzero(self.program.integer)
        self._lines = LineWatch(models)
        self._convex = ConvexSolver(lazy=sum(len(model.operator.units) for model in models) >= LARGE_FLEET)
        self._mixed = mixed_integer_solver(solver)
        self._feeders = Feeders(models, self.program) if any(model.feeder for model in models) else None
        self._unbalanced = UnbalancedFeeders(models, self.program)
        self.imbalances = self._all(lambda model: model.imbalances)
        self.reserve_shortages = self.columns(lambda model: model.reserve_shortage)
        self._feeder_slacks = self.columns(
            lambda m: own.beyond if (own := m.feeder or m.unbalanced) else None
        )
        self.penalised = self._all(lambda model: model.negotiated)
        self.units = self.columns(lambda model: model.fleet.is_on if model.fleet else None)
        self._modes = self.columns(lambda model: model.stores.is_charging if model.stores else None)
        self.is_vast = bool(np.sum(self.program.lower[self.units] < self.program.upper[self.units]) >= _VAST)
        if self.is_vast:  # some of its ramps always bind, and each waking would be a solve of seconds
            self.program = replace(self.program, seldom_binding=np.zeros_like(self.program.seldom_binding))

    def stop_at(self, limit: Effort) -> None:
        """From its deadline on, every solve ends with what it has or in `OutOfTimeError`."""
        self._convex.limit = limit

    def columns(self, pick: Callable[[Model], cp.Variable | None]) -> Indices:
        return np.concatenate([self.program.columns(pick(model)) for model in self.models])

    def _all(self, pick: Callable[[Model], list[cp.Variable | None]]) -> Indices:
        return np.concatenate([self.program.columns(each) for model in self.models for each in pick(model)])

    @property
    def watched(self) -> list[Watched]:
        return self._lines.groups

    @property
    def overloads(self) -> Indices:
        return np.append(self._feeder_slacks, self._lines.overloads(self.program))

    @property
    def slacks(self) -> Indices:
        return np.concatenate([self.imbalances, self.reserve_shortages, self.overloads])

    def add(self, piece: Piece) -> None:
        self.program = self.program.extended(piece)

    def watch_overloads(self, point: Point) -> bool:
        """Whether the point breaks a line limit that the program lacked, and now has."""
        before, self.program = self.program, self._lines.with_broken(self.program, point)
        if (flows := self._lines.flows(self.program)).max(initial=-1) >= before.size:
            self._convex.sift(flows)
        return self.program is not before

    def watch_loaded(self, point: Point) -> None:
        """Before a search, which is dear to repeat: the limits that whole commitments might well break."""
        undecided = np.abs(point.x[self.integers] - 0.5) < 0.499
        hours = set((np.flatnonzero(undecided) % self.models[0].operator.steps).tolist())
        self.program = self._lines.with_loaded(self.program, point, hours)

    def relax(self, adjust: Adjust = unchanged, *, rough: bool = False, hasty: bool = False) -> Point | None:
        """Commitments anywhere in [0, 1]. None if infeasible, or if `hasty` and an AC feeder seems so."""
        while True:
            point = self._solve_convex(adjust(self.program), rough=rough, hasty=hasty)
            if point is None or not self.watch_overloads(point):
                return point

    def _solve_convex(self, program: Program, *, rough: bool, hasty: bool) -> Point | None:
        solve = partial(self._solve_balanced, rough=rough, hasty=hasty)
        return self._unbalanced.solve(program, solve, rough=rough, hasty=hasty)

    def _solve_balanced(self, program: Program, *, rough: bool, hasty: bool) -> Point | None:
        priced = np.concatenate([self.imbalances, self.overloads, self._lines.unbalanced(self.program)])
        solve = partial(self._convex.solve, priced=priced, rough=rough)
        if self._feeders:
            return self._feeders.solve(program, solve, rough=rough and not self._feeders.passive, hasty=hasty)
        solution = solve(program)
        return Point(program, solution.x, solution.bound, solution.duals) if solution else None

    def dispatch(self, commitment: Mask, adjust: Adjust = unchanged, *, hasty: bool = False) -> Point | None:
        """Units fixed. A store is held to one direction only where it would take both at once.

        That is the way it leans, unless the committed one is better: flows may have moved far since then.
        """
        units = ~np.isin(self.integers, self._modes)
        adjust = fixing(adjust, self.integers[units], commitment[units])
        loose = self.relax(adjust, hasty=hasty)
        if loose is None or not self._both_directions(loose).any():
            return loose
        leaning = self._one_way(loose, adjust, self._leanings, hasty)
        if leaning and leaning.objective <= loose.objective + _NO_WORSE * (1 + abs(loose.objective)):
            return leaning
        committed = self._one_way(
            loose, adjust, lambda _: commitment[np.searchsorted(self.integers, self._modes)], hasty
        )
        return min(filter(None, (committed, leaning)), key=lambda point: point.objective, default=None)

    def _one_way(
        self, loose: Point, adjust: Adjust, directions: Callable[[Point], Mask], hasty: bool
    ) -> Point | None:
        point: Point | None = loose
        held = np.zeros(len(self._modes), dtype=bool)
        while point and (both := self._both_directions(point) & ~held).any():
            adjust, held = fixing(adjust, self._modes[both], directions(point)[both]), held | both
            point = self.relax(adjust, hasty=hasty)
        return point

    def _leanings(self, point: Point) -> Mask:
        """Whether each store charges more than it discharges, by step."""
        stores = [model.stores for model in self.models if model.stores]
        charging = [point[store.charge] >= point[store.discharge] for store in stores]
        return np.concatenate([np.zeros(0, dtype=bool), *charging])

    def _both_directions(self, point: Point) -> Mask:
        found = [
            stores.lossy & (np.minimum(point[stores.charge], point[stores.discharge]) > 1e-5)
            for model in self.models
            if (stores := model.stores)
        ]
        return np.concatenate([np.zeros(0, dtype=bool), *found])

    def search(
        self,
        adjust: Adjust,
        effort: Effort,
        guides: Sequence[Point] = (),
        start: Mask | None = None,
        tolerance: float = 0.0,
        *,
        count_alike: bool = False,
    ) -> Found | None:
        """The mixed-integer problem. The first guide is a convex solution, near which costs are most exact.

        Its point may break line limits that are not watched yet. A dispatch of its commitment finds those,
        and mostly mends them at so little cost that no second search is needed.
        """
        program = adjust(self.program)
        effort = replace(effort, deadline=effort.deadline or self._convex.limit.deadline)
        run = partial(self._search, effort, guides, start, tolerance, count_alike)
        if not (self._feeders or self._unbalanced):
            return run(program)
        if self._unbalanced and not guides:
            self.relax(adjust)  # which finds the limits that matter
        found = run(self._with_networks(program, guides, loose=False))
        if found is None and not self.proves_bounds:
            found = run(self._with_networks(program, guides, loose=True))
        # With no guide the networks were only guessed at, so the point is made a power flow.
        exact = self.dispatch(found.commitment, adjust) if found and not guides else None
        return replace(found, point=exact) if found and exact else found

    def _with_networks(self, program: Program, guides: Sequence[Point], *, loose: bool) -> Program:
        program = self._unbalanced.with_rows(program, limited=not loose)
        return with_networks(self._feeders, program, guides, loose=loose) if self._feeders else program

    def _search(
        self,
        effort: Effort,
        guides: Sequence[Point],
        start: Mask | None,
        tolerance: float,
        count_alike: bool,
        program: Program,
    ) -> Found | None:
        prices, fleets = self._earnings(program, guides[0]) if guides else np.zeros(program.size), []
        for model in self.models:
            if model.fleet and count_alike:
                fleets.append(program.columns(model.fleet.is_on).reshape(-1, model.operator.steps))
        solutions = [np.append(at.x, np.zeros(program.size))[: program.size] for at in guides]
        # A store's direction needs no branching until a solution charges and discharges at once.
        loose = self._modes[~np.any([*map(self._both_directions, guides)], axis=0)] if guides else []
        program = replace(program, integer=program.integer & ~np.isin(np.arange(program.size), loose))
        known = Guidance(self.integers, self.penalised, fleets, solutions, prices, start, tolerance)
        found = search(self._mixed, program, effort, known)
        if found and len(loose):
            return replace(found, commitment=self._with_directions(found.commitment, found.point))
        return found

    def _earnings(self, program: Program, point: Point) -> Array:
        """By column: the price of a unit's output."""
        prices = np.zeros(program.size)
        for model in self.models:
            if model.fleet:
                buses = model.network.rows_of([unit.bus for unit in model.operator.units])
                prices[program.columns(model.fleet.excess)] = self.nodal_prices(model, point)[buses].ravel()
        return prices

    def priced_bound(self, relaxed: Point, tolerance: float) -> float:
        """Of the unadjusted problem, whatever was pinned for this relaxation of it. -inf if there is none."""
        program, x = self.program, np.pad(relaxed.x, (0, self.program.size - len(relaxed.x)))
        if any(model.operator.is_ac for model in self.models) or len(self._lines.flows(program)):
            return -np.inf  # their rows tie all devices together, or are not in the program
        linear = linearised(program, self.penalised, [x], self._earnings(program, relaxed), tolerance)
        return priced_bound(linear, relaxed, self.slacks, self._convex.limit)

    def decided(self, relaxed: Point) -> Mask:
        """Which commitments are whole already. A store's direction never counts as decided."""
        return (np.abs(relaxed.x[self.integers] - 0.5) > 0.499) & ~np.isin(self.integers, self._modes)

    def in_whole_steps(self, relaxed: Point) -> Mask:
        """The units' commitments in steps in which, and beside which, no unit is partly on."""
        units = self.units.reshape(-1, self.models[0].operator.steps)
        whole = np.atleast_2d(self.decided(relaxed)[np.searchsorted(self.integers, units)].all(axis=0))
        return np.isin(self.integers, units[:, away_from_switches(whole)[0]])

    def rounded_up(self, relaxed: Point) -> Mask:
        """Every unit on that the relaxation uses at all. That is best where idling costs nothing."""
        commitment = relaxed.x[self.integers] > 1e-3
        for fleet in filter(None, (model.fleet for model in self.models)):
            places = np.searchsorted(self.integers, self.program.columns(fleet.is_on)).reshape(
                fleet.is_on.shape
            )
            commitment[places] = without_short_rests(commitment[places], fleet.limits)
        return self._with_directions(commitment, relaxed)

    def _with_directions(self, commitment: Mask, point: Point) -> Mask:
        commitment[np.searchsorted(self.integers, self._modes)] = self._leanings(point)
        return commitment

    @property
    def proves_bounds(self) -> bool:
        """Devices in an AC feeder make the problem non-convex, and its points' bounds mere estimates."""
        return self._unbalanced.passive and (self._feeders is None or self._feeders.passive)

    def for_bounds(self, adjust: Adjust) -> "ModelSolver":
        """A solver that `proves_bounds`, of a relaxation that is tight near this problem's solution."""
        if self.proves_bounds:
            return self
        self.relax(adjust)
        outer = copy(self)
        outer._feeders, outer._convex = None, ConvexSolver(lazy=self._convex.lazy)
        outer._lines = self._lines.fork()
        outer._unbalanced = UnbalancedFeeders((), self.program)  # nothing is proven of their losses
        for feeder, view in self._feeders.views.items() if self._feeders else ():
            outer.add(branch_flow(feeder, view.around.flow))
        return outer

    def schedule(self, model: Model, point: Point, priced: Point) -> Schedule:
        schedule = schedule_at(point, model, with_reserve=True)
        if model.feeder:
            mvar = point[model.feeder.output_mvar].reshape(-1, model.operator.steps)
            injected = model.feeder.injected(point[model.feeder.carried].reshape(-1, model.operator.steps))
            through = injected[model.feeder.radial.gates].real
            schedule = replace(schedule, ac=ac_state(model.operator, schedule, mvar, through))
        if model.unbalanced:
            schedule = replace(schedule, ac=unbalanced_state(model.unbalanced, point, schedule))
        return replace(schedule, prices=self.nodal_prices(model, priced))

    def nodal_prices(self, model: Model, point: Point) -> Array:
        """The cost of one more MW of load: the balance's price, less what it relieves on binding lines."""
        worth = -point.marginal_costs()
        prices = self._lines.congestion(model, point.program, worth)
        prices += worth[point.program.columns(model.shortage)]
        if joins := model.joins:
            prices += joins.weights.T @ worth[point.program.columns(joins.shortage)].reshape(
                -1, prices.shape[1]
            )
        if model.feeder and isinstance(point, AcPoint):
            prices += point.surcharges(model.feeder)
        if surcharges := point.phase_surcharges.get(model.operator.name):
            prices += surcharges()
        return prices
