"""Solving a program that holds unbalanced feeders, as a sequence of convex ones.

Each sees the feeders as linear rows. OpenDSS then runs through the day at its solution, with the controls
acting, and the rows are taken anew wherever they misjudged that. What comes out is therefore such a day.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from agents.model.operator_model import Model
from agents.model.unbalanced import UnbalancedFeeder
from agents.solving.adapters.interface import SolverError, cost_unit
from agents.solving.point import Point
from agents.solving.program import Program
from agents.solving.unbalanced.day_model import DayModel
from agents.solving.unbalanced.step_model import StepModel
from grid.data.schedule import AcState, Schedule
from grid.physics.unbalanced.flows import NO_FLOW
from protocol.terms import Array
from protocol.tolerance import FORGIVEN_MW, SOLVED_MW, TOLERANCE_MW

Solve = Callable[[Program], Point | None]

_MOST_PASSES = 60
_ROUGH_PASSES = 2
_EXPLORATIONS = 3
_RANDOM_WAYS = 4
_REMEMBERED = 16
_ROUNDING_MW = 1e-7
_VIOLATION_PRICE = 0.1  # of a move's losses, beside 1 for each MW by which a limit is broken


class _Solved(NamedTuple):
    flows: Array
    settings: Array
    steps: list[list[StepModel]]  # by feeder
    is_rough: bool


class UnbalancedFeeders:
    """Those among some models. Each solve starts from where the last one ended."""

    def __init__(self, models: Sequence[Model], program: Program) -> None:
        own = [(model, model.unbalanced) for model in models if model.unbalanced]
        self._days = [DayModel(feeder) for _, feeder in own]
        self.passive = all(feeder.settings is None for _, feeder in own)
        slacks = [each for model, feeder in own for each in (feeder.beyond, model.shortage, model.surplus)]
        ties, settings = [feeder.tie_flow for _, feeder in own], [feeder.settings for _, feeder in own]
        self._slacks, self._ties, self._settings = (
            np.concatenate([program.columns(variable) for variable in (None, *variables)])
            for variables in (slacks, ties, settings)
        )
        self._solved: deque[_Solved] = deque(maxlen=_REMEMBERED)
        self._price = 0.0
        self._assembled: tuple[Program, list[StepModel], Program] | None = None

    def __bool__(self) -> bool:
        return bool(self._days)

    def with_rows(self, program: Program, *, limited: bool = True) -> Program:
        for day in self._days:
            program = day.with_rows(program, limited=limited)
        return program

    def solve(self, program: Program, solve: Solve, *, rough: bool, hasty: bool) -> Point | None:
        """None if no day is found within the limits. A `rough` point only serves to find prices."""
        if not self._days:
            return solve(program)
        typical = 10 * cost_unit(program.linear, program.quadratic)
        price = self._price if 0.1 * typical < self._price < 10 * typical else typical
        known = [each for each in reversed(self._solved) if rough or not each.is_rough]
        # Flows that are asked for again are met as they were found, since the controls allow other ways.
        ends = np.array([program.lower[self._ties], program.upper[self._ties]])
        if again := next(
            (each for each in known if np.abs(ends - each.flows).max() < TOLERANCE_MW / 2), None
        ):
            self._restore(again)
        elif known and known[0] is not self._solved[-1]:  # rough solves have wandered off since
            self._restore(known[0])
        if point := self._iterate(program, solve, price, rough=rough, hasty=hasty):
            steps = [list(day.steps) for day in self._days]
            self._solved.append(_Solved(point.x[self._ties], point.x[self._settings], steps, rough))
            return point
        # The controls may have led astray, so an earlier day that suits this program is better than none.
        for each in known:
            near = program.bounded(self._settings, each.settings - _ROUNDING_MW, each.settings + _ROUNDING_MW)
            failed = [day.steps for day in self._days]
            self._restore(each)
            if point := self._linear(near, solve, price):
                return self._priced(point, program)
            self._restore(each._replace(steps=failed))
        return None

    def _restore(self, solved: _Solved) -> None:
        for day, steps in zip(self._days, solved.steps, strict=True):
            day.steps = list(steps)

    def _iterate(
        self, program: Program, solve: Solve, price: float, *, rough: bool, hasty: bool
    ) -> Point | None:
        for day in self._days:
            day.begin()
        explorations = 0 if hasty or self.passive else _EXPLORATIONS
        allowed = program.upper[self._slacks]
        elastic = (
            program.without_costs()
            .bounded(self._slacks, 0, np.inf)
            .charged(self._slacks, 1.0 * (allowed == 0))
        )
        for done in range(_MOST_PASSES):
            if point := self._linear(program, solve, price):
                if rough and not (done < _ROUGH_PASSES and self._any(DayModel.follow_roughly, point)):
                    return self._priced(point, program)
                if not rough and not self._any(DayModel.follow, point):
                    return self._priced(point, program)
                continue
            # Rows taken far away may leave no solution though the feeder does, so seek the least violation.
            if (nearest := self._linear(elastic, solve, _VIOLATION_PRICE)) is None:
                return None
            if self._any(DayModel.follow, nearest):
                continue
            if np.all(nearest.x[self._slacks] < allowed + SOLVED_MW / 2):
                program = program.bounded(self._slacks, 0, np.maximum(allowed, SOLVED_MW))
            elif explorations and self._explore(elastic, solve, nearest):
                explorations -= 1
            else:
                return None
        return None

    def _any(self, change: Callable[[DayModel, Point], bool], point: Point) -> bool:
        return sum(change(day, point) for day in self._days) > 0

    def _linear(self, program: Program, solve: Solve, price: float) -> Point | None:
        while True:
            whole = self._with_same_rows(program)
            for day in self._days:
                whole = day.curved(whole, price)
            point = solve(whole)
            if point is None or not self._any(DayModel.watch, point):
                return point

    def _with_same_rows(self, program: Program) -> Program:
        """The very same matrix if nothing has changed, since the convex solver keeps its work on it."""
        steps, known = [model for day in self._days for model in day.steps], self._assembled
        if not (
            known and known[0].matrix is program.matrix and known[0].rhs is program.rhs and known[1] == steps
        ):
            self._assembled = known = program, steps, self.with_rows(program)
        rows = {name: getattr(known[2], name) for name in ("matrix", "rhs", "equality", "seldom_binding")}
        return replace(program, **rows)

    def _explore(self, elastic: Program, solve: Solve, nearest: Point) -> bool:
        """Slopes know nothing of the taps that a larger move brings, so the levers' far ends are tried."""
        found = False
        for day in (day for day in self._days if day.broken(nearest) and day.feeder.settings is not None):
            columns = elastic.columns(day.feeder.settings).reshape(len(day.feeder.flows.levers), -1)
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_RANDOM_WAYS, len(columns)))
            broken, ways = columns[:, day.broken(nearest)], np.unique([*signs, signs[0] ** 2], axis=0)
            pushed = (
                elastic.charged(broken.ravel(), np.repeat(way, broken.shape[1]))
                for way in np.unique([*ways, *-ways], axis=0)
            )
            found |= day.explore(nearest, list(filter(None, map(solve, pushed))))
        return found

    def _priced(self, point: Point, program: Program) -> Point:
        """With the program's own costs, and with what the feeders add to nodal prices."""
        assert point.duals is not None
        first, surcharges, prices = len(program.rhs), {}, []
        for day in self._days:
            ends = first + np.cumsum([1 + len(model.cuts) for model in day.steps])
            duals, first = np.split(point.duals[first : ends[-1]], ends[:-1] - first), ends[-1]
            surcharges[day.feeder.operator.name] = cache(partial(_surcharges, list(day.steps), duals))
            prices += [abs(each[0]) for each in duals]
        self._price = float(np.median(prices))
        own = replace(point.program, quadratic=program.quadratic, centre=program.centre)
        return replace(
            point, program=own, bound=min(point.bound, own.value(point.x)), phase_surcharges=surcharges
        )


def _surcharges(steps: Sequence[StepModel], duals: Sequence[Array]) -> Array:
    """By the operator's bus and step."""
    flows = steps[0].feeder.flows
    by_bus = np.transpose(
        [model.surcharges(own[0], own[1:]) for model, own in zip(steps, duals, strict=True)]
    )
    row_of = {bus: row for row, bus in enumerate(flows.circuit.legs)}
    return by_bus[[row_of[bus] for bus in flows.operator.buses]]


def _settings(feeder: UnbalancedFeeder, point: Point) -> Array:
    return point[feeder.settings].reshape(-1, feeder.operator.steps)


def unbalanced_state(feeder: UnbalancedFeeder, point: Point, schedule: Schedule) -> AcState:
    if (state := feeder.flows.state(_settings(feeder, point), schedule)) is None:
        raise SolverError(f"{feeder.operator.name}: {NO_FLOW}")
    return state


def unbalanced_shortfalls(feeder: UnbalancedFeeder, point: Point) -> Iterator[tuple[int, str]]:
    """The step and the cause, for the worst limit of each kind."""
    for step, flow in enumerate(feeder.flows.day(_settings(feeder, point))):
        if flow is None:
            yield step, NO_FLOW
        else:
            yield from ((step, cause) for *_, cause in feeder.limits.shortfalls(flow, FORGIVEN_MW / 2))
