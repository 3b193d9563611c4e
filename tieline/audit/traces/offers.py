"""The offers in a trace, in one form whoever saw them: one DISCO's, their sum, or what the ISO was told."""

from dataclasses import dataclass

import numpy as np

from protocol.terms import Array
from protocol.wire.messages import Request
from protocol.wire.offers import STORE_ROWS, StoreRange, offer_rows


@dataclass(frozen=True, eq=False)
class Supply:
    """Arrays have a column for each step of the window."""

    premiums: Array  # on the price, rising: one for each rung
    changes: Array  # of the flow, by rung
    store: StoreRange

    @classmethod
    def offered(cls, request: Request, amounts: Array | None) -> "Supply | None":
        """None for what no agent answers: a trace may come from anyone."""
        ladder = request.ladder
        if ladder is None or amounts is None or len(ladder) != 1 or not ladder.size:
            return None
        rows, steps = offer_rows(ladder), request.target.shape[1]
        if not amounts.size or len(amounts) % rows or amounts.shape[1] != steps:
            return None
        amounts = np.asarray(amounts.reshape(rows, -1, steps).sum(axis=1))  # over a DISCO's ties
        return cls(ladder[0], amounts[:-STORE_ROWS], StoreRange(*amounts[-STORE_ROWS:]))

    @classmethod
    def told(cls, request: Request) -> "Supply | None":
        """All curves of the ISO's request together. The segments at both ends only stand for scarcity."""
        offer, steps = request.offer, request.target.shape[1]
        if offer is None or not offer.fits(request.target.shape) or offer.premiums.size < 3:
            return None
        premiums, mw = offer.premiums[0, 1:-1], np.sum([curve.mw[1:-1] for curve in offer.curves], axis=0)
        rungs = np.concatenate([premiums[:1], (premiums[1:] + premiums[:-1]) / 2, premiums[-1:]])
        changes = mw[premiums < 0].sum(axis=0) - np.vstack([np.zeros(steps), mw.cumsum(axis=0)])
        store = np.zeros((STORE_ROWS, steps)) if offer.store is None else offer.store
        return cls(rungs, changes, StoreRange(*store))

    @property
    def stored(self) -> Array:
        """What stores and shiftable loads add to the flow."""
        return self.store.charging - self.store.discharging

    def less(self, other: "Supply") -> "Supply":
        return Supply(
            self.premiums,
            self.changes - other.changes,
            StoreRange(*np.subtract(self.store, other.store).clip(0)),
        )

    def corners(self) -> list[int]:
        """The rungs that do not just lie on a line between their neighbours."""
        slopes = np.diff(self.changes, axis=0) / np.maximum(np.diff(self.premiums), 1e-12)[:, None]
        bends = ~np.isclose(slopes[1:], slopes[:-1], 1e-3, 1e-6).all(axis=1)
        return sorted({0, *(1 + np.flatnonzero(bends)).tolist(), len(self.premiums) - 1})
