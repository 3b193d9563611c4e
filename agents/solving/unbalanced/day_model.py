"""An unbalanced feeder's steps, kept true to its power flows as a solve moves the levers.

Regulators and capacitors go on from where the last step left them, so a flow jumps where one of them acts.
A step that keeps jumping is held ever more firmly to a setting that is known to keep the limits.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from agents.model.unbalanced import UnbalancedFeeder
from agents.solving.point import Point
from agents.solving.program import Program
from agents.solving.unbalanced.step_model import EXACT_MW, StepModel
from grid.data.schedule import step_name
from grid.physics.unbalanced.engine import Positions
from grid.physics.unbalanced.flows import NO_FLOW, StepFlow
from protocol.errors import InfeasibleError
from protocol.terms import Array
from protocol.tolerance import TOLERANCE_MW

_SAME_MW = 1e-6
_FREE_JUMPS, _FREE_MOVES = 2, 4  # in one solve, before a step is held
_ROUGH_SHARE = 0.05  # of the most that the tie carries
_NEAR_MW = 0.1  # to a limit; less than a tap


class DayModel:
    def __init__(self, feeder: UnbalancedFeeder) -> None:
        self.feeder, self._flows, self._horizon = feeder, feeder.flows, feeder.operator.steps
        self.steps: list[StepModel] = []
        self._latest: list[StepFlow] = []
        start = self._flows.first_positions
        for step in range(self._horizon):
            self._latest.append(self._first_flow(step, start))
            self.steps.append(StepModel.around(feeder, self._latest[-1]))
            start = self._latest[-1].positions
        self._size = max(abs(flow.tie) for flow in self._latest)
        self.begin()

    def _first_flow(self, step: int, start: Positions) -> StepFlow:
        """With idle devices, or else with less of what the feeder cannot carry."""
        operator, levers = self.feeder.operator, self._flows.levers
        injected = operator.forecast_signs * operator.forecast_mw[:, step]
        cut = -injected[[item.is_reducible for item in operator.forecasts]]
        reduced, first = np.zeros(len(levers)), len(operator.units) + len(operator.storage)
        reduced[first : first + len(cut)] = cut
        is_mw = np.array([lever.mva.real for lever in levers])
        ways = reduced * (reduced < 0), reduced * (reduced > 0), -injected.sum() * is_mw / max(is_mw.sum(), 1)
        for setting in (0 * reduced, *(share * way for share in (0.5, 1) for way in ways if way.any())):
            if flow := self._flows.flow(step, setting, start):
                return flow
        raise InfeasibleError(f"{operator.name}, {step_name(operator, step)}: {NO_FLOW}")

    def begin(self) -> None:
        self._jumps, self._moves, self._hold = np.zeros((3, self._horizon))
        self._safe: dict[int, Array] = {}

    def settings(self, point: Point) -> Array:
        return point[self.feeder.settings].reshape(-1, self._horizon)

    def with_rows(self, program: Program, *, limited: bool = True) -> Program:
        """For each step, a row for its losses and then one for each cut."""
        feeder, horizon = self.feeder, self._horizon
        slopes, rooms, steps, slacks = [], [], [], []
        for step, model in enumerate(self.steps):
            kinds = [-1, *(feeder.limits.kind[cut.limit] for cut in model.cuts if limited)]
            own, room = model.rows()
            slopes.append(own[: len(kinds)])
            rooms.append(room[: len(kinds)])
            steps += [step] * len(kinds)
            slacks += [(kind + 1) * horizon + step for kind in kinds]
        slope, levers = np.vstack(slopes), len(self._flows.levers)
        entries = np.column_stack([np.where(np.abs(slope) > 1e-9, slope, 0), -np.ones(len(steps))])
        places = np.column_stack(
            [np.add.outer(steps, horizon * np.arange(levers)), np.add(slacks, levers * horizon)]
        )
        columns = np.concatenate(
            [program.columns(v) for v in (feeder.settings, feeder.losses, feeder.beyond)]
        )
        ends = (levers + 1) * np.arange(len(steps) + 1)
        rows = sparse.csr_array((entries.ravel(), places.ravel(), ends), (len(steps), len(columns)))
        rows.eliminate_zeros()
        return program.with_rows(rows, columns, np.concatenate(rooms), np.less(slacks, horizon))

    def curved(self, program: Program, price: float) -> Program:
        """With the losses that a move from each step's flow adds, and the hold on steps that jump."""
        centre = np.transpose([model.flow.setting for model in self.steps])
        weights = price * (np.transpose([model.stiffness for model in self.steps]) + self._hold)
        return program.pulled(program.columns(self.feeder.settings), centre.ravel(), weights.ravel())

    def _beyond(self, point: Point) -> Array:
        """By step and kind."""
        return point[self.feeder.beyond].reshape(-1, self._horizon).T

    def watch(self, point: Point) -> bool:
        """Whether limits have been added that the point would break."""
        before = self.steps
        self.steps = list(map(StepModel.watching, before, self.settings(point).T, self._beyond(point)))
        return self.steps != before

    def follow_roughly(self, point: Point) -> bool:
        """Whether steps have been taken anew, since they moved far and a limit or the losses depend on it."""
        before = list(self.steps)
        for step, (model, setting) in enumerate(zip(before, self.settings(point).T, strict=True)):
            move = np.abs(setting - model.flow.setting)
            is_near = model.excess(model.foreseen(setting)).max() > -_NEAR_MW
            doubt = max(model.stiffness @ move**2, is_near * move.sum() / 2)
            start = self.steps[step - 1].flow.positions if step else self._flows.first_positions
            if doubt > _ROUGH_SHARE * self._size and (flow := self._flows.flow(step, setting, start)):
                self.steps[step] = StepModel.around(self.feeder, flow, model)
        return self.steps != before

    def follow(self, point: Point) -> bool:
        """Whether steps have been taken anew, since they misjudged the true flows at this point."""
        start, moved, afresh = self._flows.first_positions, False, self._flows.begin_day()
        for step, (setting, beyond) in enumerate(
            zip(self.settings(point).T, self._beyond(point), strict=True)
        ):
            model, flow = self.steps[step], self._flow(step, setting, start, afresh=afresh)
            if flow is None or model.error(flow, beyond) > EXACT_MW:
                self.steps[step], moved = self._moved(model, setting, flow, start, beyond), True
            else:
                self._safe[step] = setting
            start = self.steps[step].flow.positions
        return moved

    def _flow(self, step: int, setting: Array, start: Positions, *, afresh: bool = False) -> StepFlow | None:
        for known in () if afresh else (self._latest[step], self.steps[step].flow):
            if known.start == start and np.abs(known.setting - setting).max(initial=0) < _SAME_MW:
                return known
        if flow := self._flows.flow(step, setting, start):
            self._latest[step] = flow
        return flow

    def _moved(
        self, old: StepModel, setting: Array, flow: StepFlow | None, start: Positions, beyond: Array
    ) -> StepModel:
        step, distance = old.flow.step, float(np.abs(setting - old.flow.setting).sum())
        jumped = flow is None or flow.positions != old.flow.positions
        self._jumps[step] += jumped
        self._moves[step] += 1
        is_restless = flow is None or (jumped and self._jumps[step] > _FREE_JUMPS)
        if is_restless:
            self._hold[step] = max(8 * self._hold[step], 0.3 / max(distance, TOLERANCE_MW))
        elif self._moves[step] - self._jumps[step] > _FREE_MOVES:
            self._hold[step] = max(2 * self._hold[step], old.stiffness.max(initial=0))
        if flow is None:
            return old
        new = StepModel.around(self.feeder, flow, old)
        if (new.excess(new.phasors) - beyond[self.feeder.limits.kind]).max() <= EXACT_MW:
            self._safe[step] = setting
        elif is_restless and step in self._safe and (safe := self._flow(step, self._safe[step], start)):
            return StepModel.around(self.feeder, safe, new)
        return new

    def broken(self, point: Point) -> list[int]:
        return list(np.flatnonzero(self._beyond(point).max(axis=1) > EXACT_MW).tolist())

    def explore(self, point: Point, extremes: Sequence[Point]) -> bool:
        """Whether a step's limits are broken less on the way to another point, where other taps may help."""
        found, here = False, self.settings(point)
        for step in self.broken(point):
            model, limits = self.steps[step], self.feeder.limits
            start = self.steps[step - 1].flow.positions if step else self._flows.first_positions
            ways = np.unique([self.settings(each)[:, step] - here[:, step] for each in extremes], axis=0)
            settings = (here[:, step] + share * way for share in (0.1, 0.25, 0.5, 0.75, 1) for way in ways)
            least, best = model.excess(model.phasors).max() - TOLERANCE_MW, None
            for flow in filter(None, (self._flows.flow(step, setting, start) for setting in settings)):
                if (excess := model.excess(limits.phasors(flow)).max()) < least:
                    least, best = excess, flow
                if least < 0:
                    break
            if best:
                self.steps[step], found = StepModel.around(self.feeder, best, model), True
                self._jumps[step], self._hold[step] = _FREE_JUMPS, 0
                self._safe[step] = best.setting
        return found
