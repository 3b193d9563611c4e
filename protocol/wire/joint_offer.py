"""The DISCOs' offers as the ISO buys from them: a few supply curves and one store.

In open rounds the coordinator puts them together. In sealed ones it cannot read their sum, and the ISO does.
"""

import numpy as np
from numpy.typing import NDArray

from protocol.terms import Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Curve, Offer, Tender
from protocol.wire.offers import STORE_ROWS, StoreRange

_ZONES = 4  # the most supply curves, for ties whose prices differ


def joint_offer(
    tender: Tender, offers: Array, alpha: Array, shares: Array, told_apart: NDArray[np.bool_]
) -> Offer:
    """`offers` is by part, tie and step. `told_apart` is by step: whether more than their total is known."""
    changes, ties = offers[:-STORE_ROWS], len(alpha)
    ranks = np.argsort(np.argsort(alpha, axis=0, kind="stable"), axis=0)
    zones = told_apart * (ranks * min(ties, _ZONES) // ties)
    curves = tuple(_curve(changes, zones == zone, shares, tender.size) for zone in np.unique(zones))
    return Offer(tender.premiums[None], curves, *(_store(offers[-STORE_ROWS:]) if tender.with_stores else ()))


def _curve(changes: Array, members: NDArray[np.bool_], shares: Array, size: float) -> Curve:
    """Of a zone of ties with like prices. Both ends have a segment of scarcity."""
    # A ramp or a start can make one step's flow rise with the price.
    falls = np.maximum.accumulate(-(changes * members).sum(axis=1), axis=0)
    mw, beyond = np.diff(falls, axis=0), size * members.any(axis=0)
    ranges = np.maximum(changes[0] - changes[-1], 0) + AGREED_MW * shares
    return Curve(_spread(members * ranges), np.vstack([beyond, mw * (mw > AGREED_MW), beyond]))


def _store(parts: Array) -> tuple[Array, ...]:
    """All stores as one, and how its flow divides among the ties. Nothing if there is none."""
    store = StoreRange(*np.maximum(parts.sum(axis=1), 0))
    if store.charge_power.max() <= AGREED_MW:
        return ()
    return np.array(store), _spread(StoreRange(*parts).charge_power)


def _spread(sizes: Array) -> Array:
    whole = sizes.sum(axis=0)
    return np.asarray(sizes / np.where(whole == 0, np.inf, whole))
