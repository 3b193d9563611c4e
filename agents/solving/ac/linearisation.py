"""One feeder's losses and limits as linear rows in its devices' power, around a true power flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from agents.model.feeder import Feeder
from agents.model.piece import Indices, Mask
from grid.physics.feeder_limits import LimitKind
from grid.physics.radial import Derivatives, Phasors, PowerFlow
from protocol.terms import Array

EXACT_MW = 1e-5  # rows that misjudge a power flow by no more need not be taken anew
_RETREATS = (0.5, 0.3, 0.1, 0.1, 0.01, 0.0)  # the share of the way that is kept, time after time


@dataclass(frozen=True, eq=False)
class Rows:
    """Each reads slope @ carried[:, step] + constant: a step's losses, or by how much a limit is passed."""

    steps: Indices
    slope: Array  # rows by branches
    constant: Array

    def at(self, carried: Array) -> Array:
        return np.asarray(np.einsum("kb,bk->k", self.slope, carried[:, self.steps]) + self.constant)

    def matrix(self, horizon: int, slacks: Indices, slack_count: int) -> sparse.csr_array:
        """Over the columns of `carried` and then the slacks, one of which each row subtracts."""
        count, branches = self.slope.shape
        entries = np.column_stack([np.where(np.abs(self.slope) > 1e-9, self.slope, 0), -np.ones(count)])
        columns = np.column_stack(
            [self.steps[:, None] + horizon * np.arange(branches), branches * horizon + slacks]
        )
        ends = (branches + 1) * np.arange(count + 1)
        matrix = sparse.csr_array(
            (entries.ravel(), columns.ravel(), ends), (count, branches * horizon + slack_count)
        )
        matrix.eliminate_zeros()
        return matrix


class Linearisation:
    """`watched` marks limits by row and step. The worst of each kind that `flow` breaks is added to them."""

    def __init__(self, feeder: Feeder, flow: PowerFlow, watched: Mask) -> None:
        self.feeder, self.flow, limits = feeder, flow, feeder.limits
        horizon, spare = feeder.operator.steps, limits.bound - limits.values(flow)
        self._margins = limits.widest_margins(flow)
        near = self._margins > spare if limits.uncertain else _worst_of_each_kind(-spare, limits.kind)
        rows, steps = np.nonzero(watched | _with_reverse(near, feeder))
        found = limits.slopes(flow, rows, steps)
        self._margins[rows, steps] = found.margin
        excess = self._margins - spare
        self.watched: Mask = watched | _with_reverse(_worst_of_each_kind(excess, limits.kind), feeder)
        kept = self.watched[rows, steps]
        self.rows, self.steps = rows[kept], steps[kept]
        self._of_losses = feeder.radial.loss_derivatives(flow)
        self._of_limits = Derivatives(found.demand[:, kept], found.curvature[:, kept])
        values = feeder.radial.losses_and_imports(flow)
        self.losses = self._rows(self._of_losses, np.arange(len(values)) % horizon, values)
        self.limits = self._rows(self._of_limits, self.steps, excess[self.rows, self.steps])

    def _rows(self, derivatives: Derivatives, steps: Indices, values: Array) -> Rows:
        by_injection = -derivatives.demand.conj()
        unplanned = (self.feeder.expected - self.flow.injected)[:, steps]
        constant = values + (by_injection * unplanned).real.sum(axis=0)
        return Rows(steps, (self.feeder.gathering @ by_injection).real.T, constant)

    @cached_property
    def centre(self) -> Array:
        """What each branch carries in `flow`."""
        feeder = self.feeder
        planned = feeder.radial.below(self.flow.injected - feeder.expected)[feeder.feet]
        return np.where(feeder.reactive[:, None], planned.imag, planned.real)

    def excess(self, flow: PowerFlow) -> Array:
        """By how much a nearby flow passes each limit, by row and step."""
        return np.asarray(self.feeder.limits.values(flow) + self._margins - self.feeder.limits.bound)

    def errors(self, flow: PowerFlow, carried: Array, beyond: Array, multipliers: Array) -> Array:
        """By step, the MW by which these rows misjudge `flow`, which is the true one at `carried`."""
        excess = self.excess(flow) - beyond[self.feeder.limits.kind]
        missed = np.abs(self.feeder.radial.losses_and_imports(flow) - self.losses.at(carried))
        errors = np.vstack([missed.reshape(-1, excess.shape[1]), excess]).max(axis=0)
        binding = multipliers > 0
        if binding.any():
            rows, steps = self.rows[binding], self.steps[binding]
            foreseen = self.limits.at(carried)[binding] - beyond[self.feeder.limits.kind[rows], steps]
            # A margin follows the voltages, and is worked out anew only with the rows.
            drift = self._margins[rows, steps] * np.abs(flow.voltage - self.flow.voltage).max(axis=0)[steps]
            np.maximum.at(errors, steps, np.maximum(np.abs(excess[rows, steps] - foreseen), drift / 2))
        return np.where(flow.exists, errors, np.inf)

    def curvature(self, loss_prices: Array, multipliers: Array) -> Array:
        """By branch and step: the cost of a squared move from the centre, in losses and binding limits."""
        total = self._by_step(self._of_losses.curvature * loss_prices)
        np.add.at(total.T, self.steps, (self._of_limits.curvature * multipliers).T)
        return np.asarray(self.feeder.lines @ total)

    def surcharges(self, loss_prices: Array, multipliers: Array) -> Array:
        """By node and step: what losses and binding limits add to the price at the tie."""
        total = self._by_step(self._of_losses.demand.real * loss_prices)
        np.add.at(total.T, self.steps, (self._of_limits.demand.real * multipliers).T)
        return total

    def _by_step(self, values: Array) -> Array:
        """Summed over the losses and the ties' imports."""
        return np.asarray(values.reshape(len(values), -1, self.feeder.operator.steps).sum(axis=1))

    def moved(self, flow: PowerFlow, steps: Mask) -> "Linearisation":
        """Around `flow` in these steps, or as near to it as a power flow exists."""
        mixed = flow.where(steps, self.flow)
        if not mixed.exists.all():
            mixed = reachable(self.feeder, self.flow.injected, mixed.injected)
        return Linearisation(self.feeder, mixed, self.watched)


def reachable(feeder: Feeder, safe: Phasors, target: Phasors) -> PowerFlow:
    """The power flow at `target`, or part of the way from `safe` in steps whose voltage would collapse."""
    for share in _RETREATS:
        flow = feeder.radial.solve(target)
        if flow.exists.all():
            return flow
        target = np.where(flow.exists, target, safe + share * (target - safe))
    return feeder.radial.solve(target)


def first_linearisation(feeder: Feeder) -> Linearisation:
    flow = reachable(feeder, 0 * feeder.expected, feeder.expected)
    return Linearisation(feeder, flow, np.zeros(feeder.limits.bound.shape, dtype=bool))


def _worst_of_each_kind(excess: Array, kinds: Indices) -> Mask:
    """Neighbours break their limits together, and mending the worst mends most of them."""
    worst, steps = np.zeros(excess.shape, dtype=bool), np.arange(excess.shape[1])
    for kind in np.unique(kinds[(excess > 0).any(axis=1)]):
        first, end = np.searchsorted(kinds, [kind, kind + 1])
        rows = first + excess[first:end].argmax(axis=0)
        worst[rows, steps] = excess[rows, steps] > 0
    return worst


def _with_reverse(marked: Mask, feeder: Feeder) -> Mask:
    kinds, both = feeder.limits.kind, marked.copy()
    both[kinds == LimitKind.LINE_REVERSED] |= marked[kinds == LimitKind.LINE]
    return both
