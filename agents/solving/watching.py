"""Which line limits a program has, and in which form. They join as solutions come to break them.

A few limits are each a row of shift factors. Where such dense rows would take longer than the whole network,
the program gets a flow for each line and step instead, and with them every limit of the intact network.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from agents.model.line_flows import LineFlows
from agents.model.operator_model import Model
from agents.model.piece import Indices, Piece
from agents.solving.point import Point, schedule_at
from agents.solving.program import Program
from grid.physics.network import INTACT, LineLimit
from protocol.terms import Array

_SPARE = 0.05  # limits this close to binding join together with the broken ones
_SEARCH_SPARE = 0.4  # a large unit more or less moves a flow this far
_SMALL_NETWORK = 10  # lines
_OVERLOAD_MW = 1e-4
# Clarabel's time, as measured on public grids. Ordering a row takes time with the square of its length.
_ENTRIES_PER_FLOW = 60  # in short rows, that take as long as one line's flow in one step
_LONG_ROW = 150  # entries, at which each takes twice as long


@dataclass(frozen=True, eq=False)
class Watched:
    """Line limits that joined the program together."""

    model: Model
    limits: list[LineLimit]
    overload: cp.Variable
    weights: Array | None  # by limit and bus, if the rows are shift factors


class LineWatch:
    def __init__(self, models: Sequence[Model]) -> None:
        self.groups: list[Watched] = []
        self._known: dict[Model, frozenset[LineLimit]] = {
            model: frozenset() for model in models if model.network.is_limited and not model.operator.is_ac
        }
        self._flows: dict[Model, LineFlows] = {}

    def fork(self) -> "LineWatch":
        other = copy(self)
        other.groups, other._known, other._flows = list(self.groups), dict(self._known), dict(self._flows)
        return other

    def overloads(self, program: Program) -> Indices:
        return _columns(program, [group.overload for group in self.groups])

    def unbalanced(self, program: Program) -> Indices:
        return _columns(program, [flows.unbalanced for flows in self._flows.values()])

    def flows(self, program: Program) -> Indices:
        return _columns(program, [flows.flow for flows in self._flows.values()])

    def with_broken(self, program: Program, point: Point) -> Program:
        """The same program if the point breaks no limit that it lacks."""
        for model, known in self._known.items():
            loaded = {limit: mw for limit, mw in _loaded(model, point, _SPARE).items() if limit not in known}
            if max(loaded.values(), default=0) <= _OVERLOAD_MW:
                continue
            if model in self._flows:
                program = self._with_limits(program, model, sorted(loaded))
            elif _flows_are_quicker(model, len(known) + len(loaded)):
                program = self._with_flows(program, model, {*known, *loaded})
            else:
                program = self._with_limits(program, model, _worst_by_hour(loaded, 40))
        return program

    def with_loaded(self, program: Program, point: Point, hours: set[int]) -> Program:
        """With the limits that whole commitments in these hours might well break."""
        for model, known in self._known.items():
            if hours and len(model.operator.lines) > _SMALL_NETWORK:
                worst = _worst_by_hour(_loaded(model, point, _SEARCH_SPARE), 20)
                if new := [limit for limit in worst if limit.hour in hours and limit not in known]:
                    program = self._with_limits(program, model, new, seldom=True)
        return program

    def _with_flows(self, program: Program, model: Model, loaded: set[LineLimit]) -> Program:
        self._flows[model] = flows = LineFlows(model.network, model.injection)
        dense = _columns(program, [group.overload for group in self.groups if group.model is model])
        limits = flows.intact_limits() + sorted(limit for limit in loaded if limit.outage != INTACT)
        return self._with_limits(program.without_rows_of(dense).extended(flows.piece), model, limits)

    def _with_limits(
        self, program: Program, model: Model, limits: list[LineLimit], *, seldom: bool = False
    ) -> Program:
        piece, weights = Piece(), None
        overload = piece.variable(len(limits), 0, 0)
        if flows := self._flows.get(model):
            within = flows.within(limits, overload)
        else:
            weights, room = model.network.inequalities(limits)
            within = model.line_limits(limits, weights, room, overload)
        (piece.seldom_binding if seldom else piece.constraints).append(within)
        self.groups.append(Watched(model, limits, overload, weights))
        self._known[model] = self._known[model].union(limits)
        return program.extended(piece)

    def congestion(self, model: Model, program: Program, worth: Array) -> Array:
        """By bus and step: what a price differs by from bus 0's. `worth` is by column of a solved program."""
        prices = np.zeros((len(model.operator.buses), model.operator.steps))
        if (flows := self._flows.get(model)) and flows.unbalanced.id in program.starts:
            prices[1:] = worth[program.columns(flows.unbalanced)].reshape(flows.unbalanced.shape)
            return prices
        for group in self.groups:
            if group.model is model and group.weights is not None and group.overload.id in program.starts:
                relief = worth[program.columns(group.overload), None] * group.weights
                np.subtract.at(prices.T, [limit.hour for limit in group.limits], relief)
        return prices


def _columns(program: Program, variables: Sequence[cp.Variable]) -> Indices:
    return np.concatenate([program.columns(None), *map(program.columns, variables)])


def _flows_are_quicker(model: Model, limits: int) -> bool:
    """A DISCO's grid may be in several parts, and is small."""
    devices, operator = sum(len(source.buses) for source in model.sources), model.operator
    dense = limits * devices * (1 + devices / _LONG_ROW)
    return operator.is_iso and dense > _ENTRIES_PER_FLOW * len(operator.lines) * operator.steps


def _loaded(model: Model, point: Point, spare: float) -> dict[LineLimit, float]:
    return model.network.loaded(model.network.injections(schedule_at(point, model)), spare)


def _worst_by_hour(overloads: dict[LineLimit, float], most: int) -> list[LineLimit]:
    """A first solve on a large grid breaks hundreds of limits, and mending the worst mends most others."""
    by_hour: dict[int, list[LineLimit]] = {}
    for limit in sorted(overloads, key=overloads.__getitem__, reverse=True):
        by_hour.setdefault(limit.hour, []).append(limit)
    return sorted(limit for limits in by_hour.values() for limit in limits[:most])
