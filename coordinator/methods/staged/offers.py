"""The Offer stage: the DISCOs' summed answers to a ladder of prices, and the ISO's search against them."""

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.open import Parties
from coordinator.methods.staged.rounds import Iterate, Rounds, ratio
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Curve, Offer, Stage, Task
from protocol.wire.offers import STORE_ROWS, StoreRange


def ask_offers(rounds: Rounds, start: Iterate, floor: float, *, with_stores: bool) -> Steps[Offer]:
    """`floor` is how far the ladder goes below the price, as a share of the usual one."""
    parties, table, ladder = rounds.parties, rounds.parties.table, rounds.price * _ladder(floor)
    table.stage, stiffness = Stage.OFFER, rounds.stiffness(limit.ROUNDING)
    answer = yield from parties.ask_discos(
        Task.OFFER, start.target, start.alpha, stiffness, ladder=ladder[None]
    )
    premiums, curves = _curves(rounds, ladder, answer.offers[:-STORE_ROWS], start.alpha)
    store = _store(parties, answer.offers[-STORE_ROWS:]) if with_stores else ()
    return Offer(premiums, curves, *store)


def buy(rounds: Rounds, start: Iterate, offer: Offer) -> Steps[Iterate]:
    """The ISO commits. Returns the flows that it then counts on, and its prices at them."""
    parties, stiffness, premiums = rounds.parties, rounds.stiffness(limit.ROUNDING), offer.premiums[0]
    parties.table.stage, flows = Stage.COMMIT, parties.flows
    bought = yield from parties.ask_iso(Task.COMMIT, flows, start.alpha, stiffness, offer=offer)
    assert bought.flows is not None
    assert bought.amounts is not None
    # Where the ISO has used up the ladder, its price is only that of scarcity.
    alpha = start.alpha - np.clip(bought.amounts + start.alpha, premiums[1], premiums[-2])
    parties.watch_lines(alpha / rounds.price, 0 * flows)
    return Iterate(flows + parties.seen(bought.flows - flows), parties.common(alpha))


def _ladder(floor: float) -> Array:
    """Premiums on the price, from `floor` below it. The last rung shows all that the DISCOs could give."""
    scale = limit.FINEST_RUNG / limit.RUNG_GROWTH
    rungs = scale * np.sinh(np.arange(0, np.arcsinh(limit.TOP_RUNG / scale), limit.RUNG_GROWTH))
    rungs = np.append(rungs, limit.TOP_RUNG * 2.0 ** np.arange(1, limit.ATTEMPTS + 1))
    return np.concatenate([-rungs[rungs <= floor][:0:-1], rungs])


def _curves(rounds: Rounds, ladder: Array, changes: Array, alpha: Array) -> tuple[Array, tuple[Curve, ...]]:
    """A supply curve for each zone of ties with like prices. Both ends have a segment of scarcity."""
    parties, ties = rounds.parties, len(alpha)
    scarcity = limit.SCARCITY * rounds.price
    premiums = np.concatenate([[-scarcity], (ladder[1:] + ladder[:-1]) / 2, [scarcity]])
    ranks = np.argsort(np.argsort(alpha, axis=0, kind="stable"), axis=0)
    zones, curves = parties.told_apart * (ranks * min(ties, limit.ZONES) // ties), []
    for zone in np.unique(zones):
        members = zones == zone
        # A ramp or a start can make one step's flow rise with the price.
        falls = np.maximum.accumulate(-(changes * members).sum(axis=1), axis=0)
        mw = np.diff(falls, axis=0)
        beyond = rounds.size * members.any(axis=0)
        ranges = np.maximum(changes[0] - changes[-1], 0) + AGREED_MW * parties.shares
        spread = ratio(members * ranges, (members * ranges).sum(axis=0))
        curves.append(Curve(spread, np.vstack([beyond, mw * (mw > AGREED_MW), beyond])))
    return premiums[None], tuple(curves)


def _store(parties: Parties, parts: Array) -> tuple[Array, ...]:
    """All stores as one, and how its flow divides among the ties. Nothing if there is none."""
    store, power = StoreRange(*np.maximum(parts.sum(axis=1), 0)), StoreRange(*parts).charge_power
    if store.charge_power.max() <= AGREED_MW:
        return ()
    return np.array(store), ratio(power, power.sum(axis=0))
