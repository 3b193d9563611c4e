"""What every solver's adapter is given, and what it gives back."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from agents.solving.program import Program
from protocol.errors import TielineError
from protocol.terms import Array


class SolverError(TielineError):
    """The solver ended with neither a solution nor a proof that there is none."""

    exit_code = 4


class OutOfTimeError(SolverError):
    exit_code = 3

    def __init__(self, message: str = "the time limit came before any schedule was found") -> None:
        super().__init__(message)


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    bound: float  # no solution has a lower objective; -inf if the solver does not say
    duals: Array | None = None  # by row, from convex solves


@dataclass(frozen=True)
class Effort:
    """When a mixed-integer search may stop."""

    absolute_gap: float = 0.0
    relative_gap: float = 0.0
    nodes: int | None = None
    thorough: bool = False  # sub-searches pay off only on large problems with no good start
    deadline: float | None = None  # on the monotonic clock
    interrupt: threading.Event | None = None  # once another thread sets it, the deadline has come
    report: Callable[[float, float], None] | None = None  # is told the best cost and the bound, if known

    @property
    def interrupted(self) -> bool:
        return self.interrupt is not None and self.interrupt.is_set()

    @property
    def expired(self) -> bool:
        return self.interrupted or (self.deadline is not None and time.monotonic() >= self.deadline)

    @property
    def seconds(self) -> float | None:
        return None if self.deadline is None else max(self.deadline - time.monotonic(), 1e-3)


class NoSolution(Enum):
    """Why a search came back with nothing."""

    INFEASIBLE = auto()
    OUT_OF_NODES = auto()
    OUT_OF_TIME = auto()  # or broken off


class MixedIntegerSolver(ABC):
    """An adapter declares what its solver can do, and translates one search."""

    name: str
    solves_quadratic = False  # if not, it is given tangents of the costs
    obeys_gap = False
    obeys_time_limit = False

    def solve(self, program: Program, effort: Effort, start: Array | None = None) -> Solution | None:
        """None if infeasible. A limit gives the best solution so far, or `OutOfTimeError` without one.

        The integer columns of `start` are those of a feasible point, if one is known.
        """
        if np.any(program.lower > program.upper):
            return None
        found = NoSolution.OUT_OF_TIME if effort.expired else self._search(program, effort, start)
        if found is NoSolution.OUT_OF_NODES and effort.nodes is not None:
            return self.solve(program, replace(effort, relative_gap=1.0, nodes=None, thorough=True))
        if isinstance(found, Solution):
            return found
        if found is NoSolution.INFEASIBLE:
            return None
        raise OutOfTimeError

    @abstractmethod
    def _search(self, program: Program, effort: Effort, start: Array | None) -> Solution | NoSolution:
        """Any other end is a `SolverError` in the solver's own words."""


def cost_unit(linear: Array, quadratic: Array) -> float:
    """A typical cost coefficient. Solvers get costs in this unit, so the currency does not matter."""
    sizes = np.abs(linear)
    sizes = sizes[sizes > 1e-8 * max(sizes.max(initial=0), quadratic.max(initial=0))]
    return float(np.median(sizes)) / 10 if len(sizes) else 1.0
