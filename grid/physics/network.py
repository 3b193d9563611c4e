"""The DC network of one operator: flows, and the safe range of every line."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.physics.injections import injections
from grid.physics.margins import LineErrors, sigmas_mw
from grid.physics.mesh import Mesh, separate_feeders
from grid.physics.ratings import ratings
from grid.physics.shift_factors import ShiftFactors
from protocol.terms import Array, Tie

INTACT = -1

_KEPT_OUTAGE_FACTORS = 10_000_000  # more than these are worked out anew for each check


class LineLimit(NamedTuple):
    """One side of (9) for one line and hour, in the intact network or after another line's loss."""

    line: int
    outage: int  # the lost line, or INTACT
    hour: int  # from 0
    direction: int  # +1 along the line, -1 against it


class Network:
    def __init__(self, operator: Operator, ties: Sequence[Tie] = ()) -> None:
        """The ISO's margins allow for the errors that its `ties` declare."""
        self.operator = operator
        lines = operator.lines
        self._from = self.rows_of([line.from_bus for line in lines])
        self._to = self.rows_of([line.to_bus for line in lines])
        self._susceptance = np.array([1 / line.x_pu for line in lines])
        self.rating, self.emergency_rating = ratings(operator), ratings(operator, emergency=True)
        risks = [operator.tlop if line.tlop is None else np.full(operator.steps, line.tlop) for line in lines]
        self._risk = np.array(risks).reshape(-1, operator.steps)
        self.is_limited = bool(np.isfinite(self.rating).any() or np.isfinite(self.emergency_rating).any())
        self.errors = LineErrors(operator, ties)
        self.error_buses = self.rows_of(self.errors.buses)
        self.mesh = Mesh(operator)
        self._outage_factors: dict[int, Array] = {}  # by the first line of a block
        self.outages = np.flatnonzero([line.outage for line in lines])

    def rows_of(self, buses: Sequence[str]) -> NDArray[np.intp]:
        return np.array([self.operator.buses[bus] for bus in buses], dtype=np.intp)

    @cached_property
    def shift_factors(self) -> ShiftFactors:
        """With every tie's flow held. Separate feeders hang from bus 0, by rows after the lines'."""
        roots = self.rows_of([buses[0] for buses in separate_feeders(self.operator)])
        ends = np.append(self._from, roots), np.append(self._to, 0 * roots)
        return ShiftFactors(
            *ends, np.append(self._susceptance, np.ones(len(roots))), len(self.operator.buses)
        )

    def error_weights(self, factors: Array) -> Array:
        """From shift factors by bus, those of `errors`. Others' errors reach a DISCO as flows on its ties."""
        weights, own = self.mesh.merged(factors)[:, self.error_buses], len(self.operator.forecasts)
        if not self.operator.is_iso:
            weights[:, own:] = factors[:, self.error_buses[own:]]
        return weights

    @cached_property
    def _circulation(self) -> Array:
        """The flows that phase shifters drive with no injection at all."""
        shifts = np.radians([line.shift_deg for line in self.operator.lines])
        pushed = self.operator.base_mva * self._susceptance * shifts
        at_buses = np.zeros(len(self.operator.buses))
        np.add.at(at_buses, self._from, pushed)
        np.add.at(at_buses, self._to, -pushed)
        flows: Array = self.shift_factors.flows(at_buses)[: len(pushed)] - pushed
        return flows

    def injections(self, schedule: Schedule) -> Array:
        return injections(self.operator, schedule)

    def flows(self, injections: Array) -> Array:
        return self.shift_factors.flows(injections)[: len(self._from)] + self._circulation[:, None]

    def limits(self) -> tuple[Array, Array]:
        """(9): the lowest and highest safe expected flow, by line and hour."""
        return self._safe_range

    @cached_property
    def _safe_range(self) -> tuple[Array, Array]:
        highest = self.rating.copy()
        lowest = -highest
        if not (self.operator.errors.history or self.errors.ties or sigmas_mw(self.operator).any()):
            return lowest, highest
        for lines, factors in self.shift_factors.in_blocks(np.flatnonzero(np.isfinite(self.rating[:, 0]))):
            weights = self.error_weights(factors)
            lowest[lines] += self.errors.margin(-weights, self._risk[lines], self.rating[lines])
            highest[lines] -= self.errors.margin(weights, self._risk[lines], self.rating[lines])
        return lowest, highest

    @cached_property
    def _bypassing(self) -> Array:
        """For each line that may be lost: the share of a transfer between its ends that takes other paths."""
        shares = np.ones(len(self._from))
        for lines, factors in self.shift_factors.in_blocks(self.outages):
            rows, merged = np.arange(len(lines)), self.mesh.merged(factors)
            shares[lines] -= merged[rows, self._from[lines]] - merged[rows, self._to[lines]]
        return shares

    def outage_factors(self, lines: NDArray[np.intp], outages: NDArray[np.intp]) -> Array:
        """The share of each lost line's flow that moves to each line. The arguments broadcast."""
        factors = self.mesh.merged(self.shift_factors.of(lines.ravel()))
        rows = np.arange(lines.size).reshape(lines.shape)
        moved = factors[rows, self._from[outages]] - factors[rows, self._to[outages]]
        return np.where(lines == outages, -1.0, moved / self._bypassing[outages])

    def inequalities(self, limits: Sequence[LineLimit]) -> tuple[Array, Array]:
        """(weights, room): a limit holds if its weights times its hour's injections stay within its room."""
        lines, outages, hours, directions = np.array(limits, dtype=np.intp).reshape(-1, 4).T
        weights, circulation = self.shift_factors.of(lines), self._circulation[lines]
        lost = outages != INTACT
        shares = self.outage_factors(lines[lost], outages[lost])
        weights[lost] += shares[:, None] * self.shift_factors.of(outages[lost])
        circulation[lost] += shares * self._circulation[outages[lost]]
        weights *= directions[:, None]
        rating = np.where(lost, self.emergency_rating[lines, hours], self.rating[lines, hours])
        margins = self.errors.margin_at(self.error_weights(weights), self._risk[lines, hours], hours, rating)
        return weights, rating - directions * circulation - margins

    def loaded(self, injections: Array, spare: float) -> dict[LineLimit, float]:
        """MW of overload (negative: of room left) for limits with less than `spare` of their rating free.

        Of the outages that load a line in an hour, only the worst is listed.
        """
        flows = self.flows(injections)
        lowest, highest = self.limits()
        found = {}
        near = -spare * np.where(np.isfinite(self.rating), self.rating, 0)
        for direction, overload in ((1, flows - highest), (-1, lowest - flows)):
            for line, hour in np.argwhere(overload > near).tolist():
                found[LineLimit(line, INTACT, hour, direction)] = float(overload[line, hour])
        if len(self.outages):
            found.update(self._loaded_after_outages(injections, flows, spare))
        return found

    @cached_property
    def _margin_ceilings(self) -> Array:
        """By line and step."""
        blocks, risk = self.shift_factors.in_blocks(np.arange(len(self._from))), float(self._risk.min())
        return np.vstack([self.errors.ceiling(self.error_weights(f), risk) for _, f in blocks])

    def _outage_blocks(self) -> Iterator[tuple[NDArray[np.intp], Array]]:
        """Some rated lines at a time, with their factors for every outage."""
        rated = np.flatnonzero(np.isfinite(self.emergency_rating[:, 0]))
        for lines in self.shift_factors.blocks(rated):
            if (shares := self._outage_factors.get(lines[0])) is None:
                shares = self.outage_factors(lines[:, None], self.outages[None, :])
                if len(rated) * len(self.outages) <= _KEPT_OUTAGE_FACTORS:
                    self._outage_factors[lines[0]] = shares
            yield lines, shares

    def _suspects(self, flows: Array, spare: float) -> Iterator[list[LineLimit]]:
        """For a step and some lines: the limits that may be a line's worst, with less than `spare` free."""
        ceiling = self._margin_ceilings
        for lines, shares in self._outage_blocks():
            others = lines[:, None] != self.outages
            for step in range(self.operator.steps):
                after = others * (flows[lines, step, None] + shares * flows[self.outages, step])
                widest = ceiling[lines, step, None] + np.abs(shares) * ceiling[self.outages, step]
                near = (1 - spare) * self.emergency_rating[lines, step]
                # No margin is negative, so the worst is at least the largest flow.
                least = np.maximum(near, np.abs(after).max(axis=1))[:, None]
                yield [
                    LineLimit(int(lines[row]), int(self.outages[lost]), step, direction)
                    for direction in (1, -1)
                    for row, lost in np.argwhere(others & (direction * after + widest >= least))
                ]

    def _loaded_after_outages(self, injections: Array, flows: Array, spare: float) -> dict[LineLimit, float]:
        worst: dict[tuple[int, int], tuple[LineLimit, float]] = {}
        for suspects in self._suspects(flows, spare):
            for block in self.shift_factors.blocks(np.arange(len(suspects))):
                limits = [suspects[place] for place in block]
                weights, room = self.inequalities(limits)
                for limit, mw in zip(
                    limits, (weights @ injections[:, limits[0].hour] - room).tolist(), strict=True
                ):
                    at = limit.line, limit.hour
                    if mw > (worst[at][1] if at in worst else -spare * self.emergency_rating[at]):
                        worst[at] = limit, mw
        return dict(worst.values())

    def describe(self, limit: LineLimit) -> str:
        lines = self.operator.lines
        after = "" if limit.outage == INTACT else f" after the loss of line {lines[limit.outage].name}"
        return f"line {lines[limit.line].name}{after}"
