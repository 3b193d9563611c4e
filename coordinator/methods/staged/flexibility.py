"""How far each DISCO moves with its price, so that the ISO's one search can count on that."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.scale import Scale
from coordinator.table.rounds import Position, Steps, Table
from protocol.terms import Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import STORE_LOSS, Reach, Shifting, Task

_Chosen = NDArray[np.bool_]  # a flag for each DISCO


@dataclass(frozen=True, eq=False)
class Flexibility:
    """The DISCOs as the ISO's search sees them: a quadratic cost of leaving `flows`, and how far they can."""

    flows: Array
    beta: Array
    reach: Reach | None = None

    def narrowed(self, nearest: Position, scale: Scale) -> "Flexibility":
        """The ISO counted on more than these DISCOs can give, so it must take them as they are."""
        apart = np.abs(nearest.mismatch) > AGREED_MW
        return Flexibility(nearest.disco, np.where(apart, scale.beta(limit.RIGID), self.beta))


def probe(table: Table, relaxed: Position, scale: Scale) -> Steps[Flexibility]:
    """Near the price for the DISCOs' slope, and far from it for their range."""
    flows, alpha, still = relaxed.disco, relaxed.alpha, AGREED_MW + limit.NOISE * scale.size
    soft = table.full(scale.beta(limit.MOVING_FIRMNESS))
    movers, step = np.asarray((table.swing > still).any(axis=1)), limit.PROBE * scale.price
    more = yield from _answers(table, movers, flows, alpha + step, soft)
    less = yield from _answers(table, movers, flows, alpha - step, soft)
    tester = _Tester(table, scale)
    cheap = yield from tester.cheap(movers | (table.start is None), tester.by_turns)
    stores, shifting = tester.stores(cheap), None
    # One with units near the margin has shown its slope, and is taken to keep it some way further.
    untested = np.asarray(stores | ~(flows - less > still).any(axis=1))
    dear = yield from tester.at(untested, (1 + limit.FAR_PROBE) * alpha)
    dear = np.where(untested[:, None], dear, flows - limit.BEYOND_PROBE * (flows - less))
    cheap = np.where((movers | (table.start is None))[:, None], cheap, flows)
    if stores.any():
        # The same prices at their true level and far below it: stores do the same, with units and without.
        flows = np.where(stores[:, None], (yield from tester.at(stores, alpha)), flows)
        alone = yield from tester.at(stores, limit.BELOW_ANY_COST * alpha)
        shifting = yield from tester.shifting(stores, alone, cheap)
        cheap = np.where(stores[:, None], alone, cheap)
    down, up = (np.where(mw > still, mw, 0) for mw in (flows - dear, cheap - flows))
    # The probes move all steps together. Between two that a ramp holds apart, there is no more to give.
    leaps = ramp_leaps(-alpha / scale.price)
    down, up = down * (leaps <= 0), up * (leaps >= 0)
    table.kinked |= leaps.any(axis=0)
    give = np.maximum((more - less) / (2 * limit.PROBE), np.maximum(down / limit.FAR_PROBE, up))
    firmness = np.clip(scale.size / np.maximum(give, 1e-12), limit.MOVING_FIRMNESS, limit.RIGID)
    reach = Reach(down, up, shifting) if table.has_room_for_reach else None
    return Flexibility(flows, scale.beta(firmness), reach)


def ramp_leaps(prices: Array) -> Array:
    """By tie and step: 1 and -1 where a price leaps up and down, side by side, as a binding ramp makes it."""
    padded, steps = np.pad(prices, ((0, 0), (2, 2)), mode="reflect"), prices.shape[1]
    leaps = prices - np.median([padded[:, first : first + steps] for first in range(5)], axis=0)
    signs = np.sign(leaps) * (np.abs(leaps) > limit.LEAP)
    paired = np.pad(signs[:, 1:] * signs[:, :-1] < 0, ((0, 0), (1, 1)))
    return np.asarray(signs * (paired[:, 1:] | paired[:, :-1]) * (steps > limit.SHORT_HORIZON))


class _Tester:
    """Asks with next to no penalty. At prices below any unit's cost, whatever moves is a store."""

    def __init__(self, table: Table, scale: Scale) -> None:
        self._table, self._scale, steps = table, scale, table.shape[1]
        self.by_turns, self._rising = (np.arange(steps) % 2).astype(float), np.linspace(0, 1, steps)

    def at(self, asked: _Chosen, alpha: Array) -> Steps[Array]:
        """The penalty keeps in proportion to the prices, so that it breaks a store's ties alike."""
        level = max(float(np.abs(alpha).mean()) / self._scale.price, limit.BELOW_ANY_COST / 10)
        beta = self._table.full(self._scale.beta(level * limit.SOFTEST / len(self._rising)))
        return _answers(self._table, asked, self._table.first_flows, alpha, beta)

    def cheap(self, asked: _Chosen, shape: Array) -> Steps[Array]:
        return self.at(asked, self._table.full(-limit.BELOW_ANY_COST * self._scale.price * (0.5 + shape)))

    def stores(self, by_turns: Array) -> _Chosen:
        """A rise from a price of zero makes no one else take more."""
        table, change = self._table, by_turns - self._table.first_flows
        if table.start:
            return np.isin(table.discos, table.start.stores)
        rises = (change > limit.CLOSE * self._scale.size).any(axis=1)
        return np.asarray(rises & (change < -AGREED_MW).any(axis=1))

    def shifting(self, stores: _Chosen, alone: Array, by_turns: Array) -> Steps[Shifting]:
        """Prices by turns show a store's power. Rising ones fill it early, and falling ones empty it."""
        answers = [alone, by_turns]
        for shape in (1 - self.by_turns, self._rising, 1 - self._rising):
            answers.append((yield from self.cheap(stores, shape)))
        changes = (np.array(answers) - alone)[:, stores]
        lowest, highest = changes.min(axis=0), changes.max(axis=0)
        charging = changes - (lowest + highest) / 2
        levels = (charging - STORE_LOSS * np.abs(charging)).cumsum(axis=2)
        self._table.stores = ties = tuple(np.array(self._table.discos)[stores].tolist())
        return Shifting(ties, lowest, highest, levels.min(axis=0), levels.max(axis=0))


def _answers(table: Table, asked: _Chosen, target: Array, alpha: Array, beta: Array) -> Steps[Array]:
    """The flows of the DISCOs that are `asked`, and the target for the rest."""
    responses = yield from table.ask(np.array(table.discos)[asked].tolist(), Task.RELAX, target, alpha, beta)
    return table.disco_flows(responses, target)
