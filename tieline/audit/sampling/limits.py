"""The limits that errors can break, each as a weighted sum of errors and the room that it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.physics.network import Network
from protocol.terms import Array, Tie
from protocol.tolerance import TOLERANCE_MW
from tieline.audit.sampling.results import Kind
from tieline.audit.sampling.sources import ErrorRange
from tieline.audit.verification.dc_circuit import import_weights, line_weights
from tieline.audit.verification.margins import Margins

ROUNDING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class ChanceConstraints:
    """Arrays with three axes are by direction (with the weights, against them), limit and step."""

    kind: Kind
    names: list[str]
    weights: Array  # limits by errors
    promised: Array  # limits by steps
    room: Array
    margin: Array
    watched: NDArray[np.bool_]  # limits by steps: False where no error can get that far
    tightest_only: bool = False  # but here False says only that another outage is tighter

    @property
    def binding(self) -> NDArray[np.bool_]:
        return (np.abs(self.room - self.margin) <= TOLERANCE_MW) & (self.margin > TOLERANCE_MW)

    @property
    def threshold(self) -> Array:
        """The room, with a shortfall of no more than the solver's tolerance forgiven."""
        return np.clip(self.margin, self.room, self.room + TOLERANCE_MW) + ROUNDING_MW


class LimitFinder:
    """Errors are those of `Margins`. The ISO's include the net errors that come through `ties`."""

    def __init__(
        self,
        operator: Operator,
        schedule: Schedule,
        reach: Callable[[Array], ErrorRange],
        ties: Sequence[Tie] = (),
    ) -> None:
        self._operator, self._schedule, self._reach, self._ties = operator, schedule, reach, ties
        self._network = network = Network(operator)
        self._errors = Margins(operator, [replace(tie, error_mw=tie.error_mw or (0,)) for tie in ties])
        self._flows = network.flows(network.injections(schedule))
        risks = [
            operator.tlop if line.tlop is None else [line.tlop] * operator.steps for line in operator.lines
        ]
        self._risks = np.array(risks).reshape(-1, operator.steps)

    @cached_property
    def _weights(self) -> Array:
        return line_weights(self._operator, self._errors.buses)

    def reserve(self) -> ChanceConstraints:
        held = self._schedule.reserve_mw.sum(axis=0)
        room = np.array([[held], [np.full_like(held, np.inf)]])
        promised = self._operator.lolp
        if (bought_off := self._schedule.reserve_shortfall_mw) is not None:
            promised = np.where(bought_off > TOLERANCE_MW, 1.0, promised)
        return self._limits("reserve", ["reserve"], self._shortfall(), promised[None], room)

    def tie(self, tie: Tie) -> ChanceConstraints:
        room = _room(np.array(tie.limit_mw), self._schedule.tie_mw[tie.name][None])
        promised = np.full((1, self._operator.steps), tie.tlop)
        weights = import_weights(self._operator)[[list(self._operator.tie_buses).index(tie.name)]]
        return self._limits("tie", [tie.name], weights, promised, room)

    def network(self, all_outages: bool) -> list[ChanceConstraints]:
        return [self.lines(), *self.outages(tightest_only=not all_outages)]

    def lines(self) -> ChanceConstraints:
        ratings = self._network.rating
        rated = np.flatnonzero(np.isfinite(ratings[:, 0]))
        names = [self._operator.lines[line].name for line in rated]
        room = _room(ratings[rated], self._flows[rated])
        return self._limits("line", names, self._weights[rated], self._risks[rated], room)

    def outages(self, *, tightest_only: bool) -> list[ChanceConstraints]:
        """Each line after each outage that brings it within reach of its errors.

        With `tightest_only`, just the outage that leaves the least room per MW of margin in each step
        and direction: if the operator's own model breaks a promise under any outage, it does under that.
        """
        if not len(self._network.outages):
            return []
        reach = self._reach(self._weights).mw
        found = (self._after_outages(line, reach) for line in range(len(self._operator.lines)))
        return [_kept(limits, tightest_only) for limits in found if limits]

    def _after_outages(self, row: int, reach: Array) -> ChanceConstraints | None:
        lines, lost = self._operator.lines, self._network.outages[self._network.outages != row]
        line, rating = lines[row], self._network.emergency_rating[row]
        shares = self._network.outage_factors(np.array(row), lost)[:, None]
        flows = self._flows[row] + shares * self._flows[lost]
        near = (np.abs(flows) + reach[row] + np.abs(shares) * reach[lost] > rating).any(axis=1)
        if not near.any():
            return None
        names = [f"{line.name} without {lines[outage].name}" for outage in lost[near]]
        weights = self._weights[row] + shares[near] * self._weights[lost[near]]
        promised = np.tile(self._risks[row], (len(names), 1))
        return self._limits("outage", names, weights, promised, _room(rating, flows[near]))

    def _shortfall(self) -> Array:
        pooled = [tie.reserve == "iso" for tie in self._ties]
        counts = [True] * len(self._operator.forecasts) + pooled
        return -np.pad(np.array(counts, dtype=float), (0, len(self._errors.buses) - len(counts)))[None]

    def _limits(
        self, kind: Kind, names: list[str], weights: Array, promised: Array, room: Array
    ) -> ChanceConstraints:
        watched = room.min(axis=0) <= self._reach(weights).mw + TOLERANCE_MW
        near = watched.any(axis=1)
        margins = np.zeros_like(room)
        margins[:, near] = self._errors.within(weights[near], promised[near], room.mean(axis=0)[near])
        return ChanceConstraints(kind, names, weights, promised, room, margins, watched)


def _room(ratings: Array, flows: Array) -> Array:
    return np.array([ratings - flows, ratings + flows])


def _kept(limits: ChanceConstraints, tightest_only: bool) -> ChanceConstraints:
    watched = limits.watched
    if tightest_only:
        slack = np.where(watched, limits.room / np.maximum(limits.margin, ROUNDING_MW), np.inf)
        watched = watched & (slack.argmin(axis=1)[:, None] == np.arange(len(watched))[:, None]).any(axis=0)
    rows = np.flatnonzero(watched.any(axis=1))
    return ChanceConstraints(
        limits.kind,
        [limits.names[row] for row in rows],
        limits.weights[rows],
        limits.promised[rows],
        limits.room[:, rows],
        limits.margin[:, rows],
        watched[rows],
        tightest_only,
    )
