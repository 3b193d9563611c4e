"""What an operator's last answer costs it. Only the change from the first that was compared is ever told."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.solving.adapters.interface import SolverError
from agents.solving.point import Point
from agents.solving.program import Program
from protocol.terms import Array


class LastCost:
    """Costs are per hour of a step. That of a settlement takes a dispatch, which waits till needed."""

    def __init__(self, program: Program) -> None:
        self._program = program  # without penalties
        self._cost: float | None = None
        self._settlement: tuple[int, Array] | None = None  # the basis and the flows
        self._reference: float | None = None

    def of(self, point: Point) -> float:
        return self._program.value(point.x[: self._program.size])

    def answered(self, cost: float) -> None:
        self._cost, self._settlement = cost, None

    def settled(self, basis: int, flows: Array) -> None:
        self._cost, self._settlement = None, (basis, flows)

    def change(self, dispatch: Callable[[int, Array], Point]) -> float:
        if self._settlement:
            self.answered(self.of(dispatch(*self._settlement)))
        if self._cost is None:
            raise SolverError("asked to compare before any answer")
        self._reference = self._cost if self._reference is None else self._reference
        return self._cost - self._reference

    def snapshot(self) -> list[Any]:
        settlement = self._settlement and (self._settlement[0], self._settlement[1].tolist())
        return [self._cost, settlement, self._reference]

    def restore(self, snapshot: list[Any]) -> None:
        self._cost, settlement, self._reference = snapshot
        self._settlement = settlement and (settlement[0], np.array(settlement[1]))
