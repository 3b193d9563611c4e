"""One mixed-integer search: costs made linear if the solver needs that, and identical units counted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from agents.model.piece import Indices, Mask
from agents.solving.adapters.interface import Effort, MixedIntegerSolver
from agents.solving.linearise import linearised, steepest_slope
from agents.solving.point import Point
from agents.solving.pooling import pooled
from agents.solving.program import Program
from agents.solving.symmetry import Symmetry
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Found:
    point: Point  # in which identical units share their class's values equally
    commitment: Mask
    cost: float  # of the point, with exact costs in place of tangents
    # If identical units were counted, the commitment may cost more, and this holds a program to the counts.
    counted: Callable[[Program], Program] | None = None


@dataclass(frozen=True, eq=False)
class Guidance:
    """What is known before a search."""

    integers: Indices  # the columns of a commitment
    flows: Indices  # the ties' columns
    fleets: list[Indices]  # the on/off columns of fleets whose identical units may be counted
    solutions: Sequence[Array]
    prices: Array  # what each column earns in the first of those
    start: Mask | None
    tolerance: float  # the money by which tangents may fall short of the costs


def search(solver: MixedIntegerSolver, program: Program, effort: Effort, known: Guidance) -> Found | None:
    """None if infeasible."""
    linear, symmetry, pools = program, None, None
    if not solver.solves_quadratic:
        solutions, prices = known.solutions, known.prices
        if symmetry := Symmetry.of(program, known.fleets) if known.fleets else None:
            solutions, prices = [symmetry.averaged(x) for x in solutions], symmetry.averaged(prices)
        if solutions and len(known.flows):
            steepest = steepest_slope(program, known.flows, prices)
            pools = pooled(program, known.flows, solutions[0], steepest, known.tolerance)
        linear = linearised(
            pools.program if pools else program, known.flows, solutions, prices, known.tolerance
        )
        symmetry = symmetry and Symmetry.of(linear, known.fleets)
    start = None
    if known.start is not None:
        start = np.zeros(linear.size)
        start[known.integers] = known.start
        start = symmetry.summed(start) if symmetry else start
    solution = solver.solve(symmetry.folded(linear) if symmetry else linear, effort, start)
    if solution is None:
        return None
    x = symmetry.shared(solution.x) if symmetry else solution.x
    x = pools.dealt(x) if pools else x
    on, counted = x > 0.5, None
    if symmetry:
        for fleet in known.fleets:
            on[fleet] = symmetry.dealt(solution.x, fleet)
        counted = partial(
            symmetry.held, solution.x, np.concatenate([fleet.ravel() for fleet in known.fleets])
        )
    return Found(Point(linear, x, solution.bound), on[known.integers], _exact_cost(program, x), counted)


def _exact_cost(program: Program, x: Array) -> float:
    """A class of units that is partly on costs what those that are on would."""
    output, switch = program.switched.T
    squares = program.quadratic[output] * x[output] ** 2
    return program.value(x[: program.size]) + float(squares @ (1 / np.maximum(x[switch], 1e-3) - 1))
