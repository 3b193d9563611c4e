"""Choosing commitments: the relaxation first, then a search that it guides."""

import numpy as np

from agents.optimiser import Adjust, Optimiser
from agents.point import Point
from agents.program import Mask, Program
from agents.solvers import Effort

K = dict(gap=1e-5, small=400, even=6, evenbig=3, nodes=200, biggap=2e-5, reach=1, rc=0.0)


def choose_commitment(optimiser: Optimiser, adjust: Adjust, known: Mask | None) -> tuple[Mask, Point] | None:
    """A commitment and its exact dispatch; never a worse one than `known`. None if infeasible."""
    relaxed = optimiser.relax(adjust)
    if relaxed is None:
        return None
    found = []
    if known is not None and (point := optimiser.dispatch(known, adjust)):
        found.append((known, point))
    turnover = float(np.abs(relaxed.program.linear) @ np.abs(relaxed.x))
    values = relaxed.x[optimiser.integers]
    undecided = np.abs(values - 0.5) < 0.499
    large = len(values) > K["small"]
    gap = (K["biggap"] if large else K["gap"]) * turnover
    if found and found[0][1].objective <= relaxed.objective + gap:
        return found[0]
    if not undecided.any() and (point := optimiser.dispatch(values > 0.5, adjust)):
        found.append((values > 0.5, point))
        return min(found, key=lambda pair: pair[1].objective)
    optimiser.watch_overloads(relaxed, even_if_safe=True)
    guides, searched = [relaxed], None
    if large:
        free = neighbourhood(optimiser, relaxed, undecided)

        def narrowed(program: Program) -> Program:
            return adjust(program).fixed(optimiser.integers[~free], values[~free] > 0.5)

        searched = optimiser.search(narrowed, Effort(gap, nodes=K["nodes"]), guides, even=K["evenbig"])
    for _ in range(4):
        searched = searched or optimiser.search(adjust, Effort(gap, nodes=5000), guides, even=K["even"])
        if searched is None:
            return None
        commitment = optimiser.commitment_at(searched)
        point = optimiser.dispatch(commitment, adjust)
        repeated = any(np.array_equal(commitment, earlier) for earlier, _ in found[known is not None:])
        if point:
            found.append((commitment, point))
        if large or repeated or point is None or point.objective <= searched.objective + 10 * gap:
            break
        guides, searched = [*guides, searched, point], None
    best = min(found, key=lambda pair: pair[1].objective)
    return found[0] if found[0][1].objective <= best[1].objective + gap else best


def neighbourhood(optimiser: Optimiser, relaxed: Point, undecided: Mask) -> Mask:
    hours = optimiser.models[0].operator.hours
    on = (relaxed.x[optimiser.integers] > 0.5).reshape(-1, hours)
    free = undecided.reshape(-1, hours).copy()
    switches = on[:, 1:] != on[:, :-1]
    for _ in range(K["reach"]):
        wider = free.copy()
        wider[:, 1:] |= free[:, :-1] | switches
        wider[:, :-1] |= free[:, 1:] | switches
        free = wider
    return free.ravel()
