"""An agent's choice of commitments: the relaxation first, then no more search than its result calls for."""

from dataclasses import replace

import numpy as np

from agents.model.piece import Mask
from agents.solving.adapters.interface import Effort
from agents.solving.model_solver import Adjust, ModelSolver, fixing
from agents.solving.point import Point
from agents.solving.refining import QUICK_SHARE, SEARCH_SHARE, Incumbent, Refinement, dispatched
from agents.solving.relaxation import Relaxation
from protocol.terms import Array

DEFAULT_GAP = 1e-4

_SMALL_NODES = 5000
_MANY_DECISIONS = 40  # units times steps: with fewer, a search is too quick to be worth sparing
_MOSTLY = 0.5  # of the units' commitments: with fewer held, a search is no quicker
_LUMPY = 0.01  # of the turnover: a greater loss against the relaxation may call for other units altogether
_LARGE_NODES = 300  # beyond these a search mostly proves what it has, which only a stated gap asks for
# A unit is in doubt if it would switch with its price moved by some share. One run of one unit is a few
# percent of a day's cost, so those that could win back a loss against the relaxation are in doubt at about
# this many times the loss, as a share.
_DOUBT_PER_LOSS = 25
_SETTLED_DOUBT = 0.005  # no wider than the relaxation's own errors, and so covered by rounding it off
_LEAST_DOUBT = 0.01
_STIFF = 0.03  # of the usual flow: what a flow moves, at most, for as much again as the price
_WHOLE_DOUBT = 0.3  # from here on pinning spares nothing


class Committer:
    """`gap` is a share of the operator's costs and payments."""

    def __init__(self, solver: ModelSolver, relaxation: Relaxation, gap: float | None) -> None:
        self._solver, self._relaxation = solver, relaxation
        self._gap = DEFAULT_GAP if gap is None else gap
        self._nodes = _LARGE_NODES if gap is None else None
        self._ties = solver.penalised
        self._last: Incumbent | None = None  # of the last search

    def choose(self, adjust: Adjust, known: Mask | None, limits: Effort) -> Incumbent | None:
        """None if infeasible. The `known` commitment stays unless another is noticeably cheaper."""
        relaxed = self._relaxation.solve(adjust)
        if relaxed is None:
            return None
        gap = self._gap * relaxed.turnover
        noticeable = QUICK_SHARE * gap
        incumbent = None if known is None else dispatched(self._solver, adjust, known)
        if incumbent and (
            incumbent.cost <= relaxed.objective + noticeable or self._at_stake(incumbent, relaxed) <= gap
        ):
            return incumbent
        self._last = found = self._search(adjust, relaxed, gap, incumbent, limits)
        if incumbent and (found is None or incumbent.cost <= found.cost + noticeable):
            self._last = found = incumbent
        return found

    def _search(
        self, adjust: Adjust, relaxed: Point, gap: float, incumbent: Incumbent | None, limits: Effort
    ) -> Incumbent | None:
        refinement = Refinement(self._solver, adjust, relaxed, gap, incumbent)
        near = gap if self._solver.is_vast else QUICK_SHARE * gap  # no search of a vast fleet is quick
        if refinement.best and refinement.best.cost <= relaxed.objective + near:
            return refinement.best
        quick = replace(limits, absolute_gap=QUICK_SHARE * gap)
        if not self._relaxation.screens:
            return self._small_search(refinement, adjust, relaxed, replace(quick, nodes=_SMALL_NODES))
        held, thorough = (
            self._stiff_flows_held(adjust, relaxed),
            replace(limits, absolute_gap=SEARCH_SHARE * gap, nodes=self._nodes, thorough=True),
        )
        refinement.round_off(held, quick)
        searched = _SETTLED_DOUBT
        while not (refinement.best and limits.expired):
            loss = (refinement.best.cost if refinement.best else np.inf) - relaxed.objective - gap
            doubt = _DOUBT_PER_LOSS * loss / max(relaxed.turnover, 1e-9)
            if doubt <= searched:
                break
            if searched >= _WHOLE_DOUBT:
                if refinement.best is None:
                    refinement.search(adjust, thorough)
                break
            searched = max(doubt, _LEAST_DOUBT) if refinement.best else max(5 * searched, _LEAST_DOUBT)
            pins = self._relaxation.pins(relaxed, searched) if searched < _WHOLE_DOUBT else None
            refinement.search(self._relaxation.pinned(held, pins) if pins else held, thorough)
        return refinement.best

    def _small_search(
        self, refinement: Refinement, adjust: Adjust, relaxed: Point, effort: Effort
    ) -> Incumbent | None:
        """Where the relaxation is whole in most steps and near the truth, the other steps are enough."""
        solver = self._solver
        if (settled := solver.in_whole_steps(relaxed)).sum() > _MOSTLY * len(solver.units):
            columns = solver.integers[settled]
            refinement.search(fixing(adjust, columns, relaxed.x[columns] > 0.5), effort)
            best = refinement.best
            if best and (effort.expired or best.cost <= relaxed.objective + _LUMPY * relaxed.turnover):
                return best
        refinement.search(adjust, effort)
        return refinement.best

    def _stiff_flows_held(self, adjust: Adjust, relaxed: Point) -> Adjust:
        """They would hardly move, and their steep chords would take most of the solver's time for cuts."""
        program, flows = relaxed.program, self._solver.penalised
        flows = flows[program.quadratic[flows] > 0]
        if not len(flows):
            return adjust
        price, size = np.abs(program.linear[flows]).mean(), np.abs(program.centre[flows]).mean()
        stiff = flows[price / (2 * program.quadratic[flows]) < _STIFF * size]
        return lambda program: adjust(program).fixed(stiff, relaxed.x[stiff])

    def _at_stake(self, incumbent: Incumbent, relaxed: Point) -> float:
        """What another search might save, from how the ties have moved since the last."""
        last, is_large = self._last, self._relaxation.screens or len(self._solver.units) >= _MANY_DECISIONS
        if not is_large or last is None or (last.commitment != incumbent.commitment).any():
            return np.inf
        now, then, ideal = (self._at_ties(at) for at in (incumbent.dispatch, last.dispatch, relaxed))
        # Flows that move from one tie to another at the same price change nothing.
        by_step = ((now - then) * (now - ideal)[::-1]).reshape(2, -1, self._solver.models[0].operator.steps)
        return float(np.abs(by_step.sum(axis=1)).sum() / 2)  # the area of a triangle

    def _at_ties(self, point: Point) -> Array:
        """Flows, and the prices that the penalty puts on them."""
        program, ties = point.program, self._ties
        strain = 2 * program.quadratic[ties] * (point.x[ties] - program.centre[ties])
        return np.array([point.x[ties], program.linear[ties] + strain])
