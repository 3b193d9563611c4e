"""The DISCOs' range as the totals of ordinary rounds have shown it. Nothing is asked for it."""

import numpy as np

from coordinator.methods.sealed.rounds import apart_in
from coordinator.methods.sealed.sealed_table import SealedTable
from protocol.terms import Array
from protocol.wire.messages import Reach


def answered(sealed: SealedTable, since: int = 0) -> tuple[Array, Array]:
    """The lowest and highest total of each step, from that answer on."""
    return np.min(sealed.totals[since:], axis=0), np.max(sealed.totals[since:], axis=0)


def between(sealed: SealedTable, lowest: Array, highest: Array) -> Reach | None:
    """From the last flows to these totals, spread over the ties by their shares."""
    if not sealed.table.has_room_for_reach:
        return None
    total, shares = sealed.flows.sum(axis=0), sealed.by_tie(sealed.shares)
    return Reach(shares * np.maximum(total - lowest, 0), shares * np.maximum(highest - total, 0))


def short_of(sealed: SealedTable, mismatch: Array, since: int = 0) -> Reach | None:
    """After a failed approach: the totals answered, but none nearer the ISO's where the sides stay apart."""
    (lowest, highest), total = answered(sealed, since), sealed.flows.sum(axis=0)
    way = apart_in(mismatch) * mismatch.sum(axis=0)
    return between(sealed, np.where(way < 0, total, lowest), np.where(way > 0, total, highest))
