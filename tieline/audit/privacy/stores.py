"""Seeing through a store: it moves energy between steps, where a unit changes how much is taken in all."""

import numpy as np

from protocol.terms import Array

_NOTICEABLE = 0.02  # of the peak
_LOSSES = 0.15  # of what a store moves


def with_stores_idle(flows: Array) -> Array | None:
    """From answers by row, the flows at which units make least and stores rest. None if no store shows.

    The most taken in each step is then more than any one answer takes. The answers that take about the most
    in all differ only in what the stores do, which lies to both sides of doing nothing.
    """
    energies = flows.mean(axis=1)
    shifted = flows.max(axis=0).mean() - energies.max()
    if shifted <= _NOTICEABLE * np.abs(flows).max():
        return None
    fullest = energies >= energies.max() - _LOSSES * shifted
    middle = (flows[fullest].max(axis=0) + flows[fullest].min(axis=0)) / 2
    return np.asarray(middle - middle.mean() + energies[fullest].min())


def parts_in_shifting(opened: Array, totals: Array) -> Array | None:
    """By DISCO, how far its opened flows follow what keeps their total from rest. None if no store shows."""
    if (idle := with_stores_idle(totals)) is None:
        return None
    parts = _following(opened, opened.sum(axis=0) - idle)
    return parts if parts.any() else None


def parts_in_storing(opened: Array, stored: Array, otherwise: Array) -> Array:
    """By DISCO, its share of what all stores are known to take."""
    parts = _following(opened, stored)
    return np.asarray(parts / parts.sum()) if parts.any() and len(stored) > 3 else otherwise


def _following(opened: Array, stored: Array) -> Array:
    causes = np.column_stack([stored, opened.sum(axis=0) - stored, np.ones(len(stored))])
    return np.asarray(np.maximum(np.linalg.lstsq(causes, opened.T, rcond=None)[0][0], 0))
