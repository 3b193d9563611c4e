"""What the coordinator's messages do to an operator's tie flows."""

from copy import copy
from dataclasses import replace

import numpy as np

from agents.model.operator_model import Model
from agents.solving.model_solver import Adjust, ModelSolver
from agents.solving.point import Point
from agents.solving.program import Program
from protocol.terms import Array

ROUNDING_MW = 1e-6


class Ties:
    """The ties that a message names, as columns of the program. All others are held at zero."""

    def __init__(
        self, model_solver: ModelSolver, model: Model, names: tuple[str, ...], *, stand_in: bool = False
    ) -> None:
        self.names = names
        self._stand_in = stand_in  # in a sealed run, only the real flows have limits
        columns = model_solver.program.columns(model.flow).reshape(-1, model.operator.steps)
        row_of = {tie.name: row for row, tie in enumerate(model.ties)}
        rows = [row_of[name] for name in names]
        self.columns, self._absent = columns[rows].ravel(), np.delete(columns, rows, axis=0).ravel()
        self._shape = len(rows), model.operator.steps
        self.sign = 1 if model.operator.is_iso else -1

    def unlimited(self) -> "Ties":
        ties = copy(self)
        ties._stand_in = True
        return ties

    def connected(self, program: Program) -> Program:
        if self._stand_in:
            ample = 3 * program.upper[self.columns].max()
            program = program.bounded(self.columns, -ample, ample)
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
