"""What the coordinator's messages do to an operator's tie flows."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import cvxpy as cp
import numpy as np

from agents.model.operator_model import Model
from agents.model.piece import Indices
from agents.solving.model_solver import Adjust, ModelSolver
from agents.solving.point import Point
from agents.solving.program import Program
from protocol.terms import Array
from protocol.through_flows import is_through, through
from protocol.tolerance import SOLVED_MW

ROUNDING_MW = 1e-6


class Ties:
    """The rows that a message names, as columns of the program. All other ties are held at zero."""

    def __init__(
        self, model_solver: ModelSolver, model: Model, names: tuple[str, ...], *, stand_in: bool = False
    ) -> None:
        self.names, self._solver, self._model = names, model_solver, model
        self._stand_in = stand_in  # in a sealed run, only the real flows have limits
        self.is_through = np.array([*map(is_through, names)], dtype=bool).reshape(-1, 1)
        rows = flows = self._by_name([tie.name for tie in model.ties], model.flow)
        if joins := model.joins:
            rows = flows | self._by_name(joins.ties, joins.drawn)
            rows |= self._by_name([*map(through, joins.ties)], joins.through)
        self.columns = _joined(rows[name] for name in names)
        self._flows = _joined(columns for tie, columns in flows.items() if tie in names)
        self._absent = _joined(columns for tie, columns in flows.items() if tie not in names)
        self._held: tuple[Indices, Array] | None = None
        self._shape = len(names), model.operator.steps
        self.sign = 1 if model.operator.is_iso else -1

    def _by_name(self, names: list[str], variable: cp.Variable | None) -> dict[str, Indices]:
        columns = self._solver.program.columns(variable).reshape(-1, self._model.operator.steps)
        return dict(zip(names, columns, strict=True))

    def holding(self, flows: Array) -> "Ties":
        """Only through flows may then differ from these."""
        ties, is_held = copy(self), ~self.is_through.repeat(self._shape[1])
        ties._held = self.columns[is_held], flows.ravel()[is_held]
        return ties

    def unlimited(self) -> "Ties":
        ties = copy(self)
        ties._stand_in = True
        return ties

    def connected(self, program: Program) -> Program:
        if self._stand_in:
            ample = 3 * program.upper[self._flows].max()
            program = program.bounded(self._flows, -ample, ample)
        if self._held:
            columns, flows = self._held
            program = program.bounded(columns, flows - SOLVED_MW, flows + SOLVED_MW)
        if (joins := self._model.joins) and not self.names:  # open ties may have any angles
            most = joins.most_through.repeat(self._shape[1])
            program = program.bounded(program.columns(joins.through), -most, most)
        return program.fixed(self._absent, 0) if len(self._absent) else program

    def priced(self, target: Array, alpha: Array, beta: Array) -> Adjust:
        """The penalty of (10) or (13)."""
        linear, centre = self.sign * alpha.ravel(), target.ravel()

        def adjust(program: Program) -> Program:
            program = self.connected(program).charged(self.columns, linear)
            program = program.pulled(self.columns, centre, beta.ravel() ** 2)
            return replace(program, offset=program.offset - float(linear @ centre))

        return adjust

    def nearest(self, target: Array, beta: Array) -> Adjust:
        # Steep, as an interior-point solver finds a distance only to the square root of its tolerance.
        weights = 1e3 * (beta / max(beta.min(), 1e-12)).ravel() ** 2
        return lambda p: self.connected(p.without_costs()).pulled(self.columns, target.ravel(), weights)

    def held(self, flows: Array, within: float = 0.0) -> Adjust:
        def adjust(program: Program) -> Program:
            program = self.connected(program)
            lower = np.maximum(flows.ravel() - within, program.lower[self.columns] - ROUNDING_MW)
            upper = np.minimum(flows.ravel() + within, program.upper[self.columns] + ROUNDING_MW)
            return program.bounded(self.columns, lower, upper)

        return adjust

    def flows(self, point: Point) -> Array:
        return point.x[self.columns].reshape(self._shape)


def _joined(columns: Iterable[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, dtype=np.intp), *columns])
