"""Sealed rules up to revision 6 that have since changed. Only traces and resumed runs follow them."""

import numpy as np

from coordinator.methods.sealed import hoping, revision_5
from coordinator.methods.sealed.commit import commit, commit_discos
from coordinator.methods.sealed.reach import reach_for_first_search
from coordinator.methods.sealed.reconsider import cheaper, has_moved, reconsider_iso
from coordinator.methods.sealed.recovery import reach_agreement
from coordinator.methods.sealed.rounds import DISPATCHING, PRICE_TAKING, Bargaining, Position
from coordinator.table.rounds import Steps
from protocol.terms import ISO, Array
from protocol.tolerance import TOLERANCE_MW

_ALWAYS_PROBING = (3, 4)  # revisions of the rules
_LARGEST_RISE = 0.02  # of the price: little, since the DISCOs take it as given
_DIP = 0.02  # of the ties' size: a plan that counts on less is taken to be safe


def agree(bargaining: Bargaining, relaxed: Position, probe: bool) -> Steps[Position | None]:
    table = bargaining.sealed.table
    may_probe = probe or table.revision in _ALWAYS_PROBING
    reach = (yield from reach_for_first_search(bargaining, relaxed)) if may_probe else None
    if table.revision == 6:
        committed = yield from commit(bargaining, relaxed, reach, _LARGEST_RISE, PRICE_TAKING)
    else:
        committed = yield from revision_5.commit(bargaining, relaxed, reach)
    searched = table.bases[ISO]
    if not (agreed := (yield from reach_agreement(bargaining, committed))):
        return None
    if table.revision == 6 and not may_probe:
        if hoping.have_given(bargaining, relaxed):
            agreed = yield from hoping.count_on_more(bargaining, relaxed, agreed, _without_dips, searches=2)
    elif not reach and (may_probe or table.revision < 3 or table.bases[ISO] != searched):
        agreed = yield from reconsider_iso(bargaining, relaxed.alpha, agreed, may_probe)
    return (yield from _reconsider_discos(bargaining, committed.alpha, agreed))


def _without_dips(_: hoping.Hope, setback: hoping.Setback) -> hoping.Hope | None:
    """The planned totals without the dips in which most was missing. None if no dip is left.

    A dip that is given up spares the stores its energy and lets them recharge, so it counts twice.
    """
    held, planned, gap = setback.held, setback.planned, np.abs(setback.mismatch).sum(axis=0)
    dips = np.flatnonzero(held - planned > _DIP * setback.size)
    dips = dips[np.argsort(-gap[dips], kind="stable")]
    given_up = int(np.searchsorted(2 * (held - planned)[dips].cumsum(), gap.sum())) + 1
    if given_up >= len(dips):
        return None
    wanted = np.where(np.isin(np.arange(len(held)), dips[:given_up]), held, planned)
    return hoping.Hope(np.minimum(held, wanted) - TOLERANCE_MW, np.maximum(held, wanted) + TOLERANCE_MW)


def _reconsider_discos(bargaining: Bargaining, chosen_at: Array, agreed: Position) -> Steps[Position]:
    if has_moved(bargaining, chosen_at, agreed):
        held = bargaining.sealed.mark()
        if (yield from commit_discos(bargaining, agreed.iso, agreed.alpha)):
            start = Position(held.flows, agreed.alpha, bargaining.stiffness(DISPATCHING))
            return (yield from cheaper(bargaining, held, agreed, start))
        bargaining.sealed.return_to(held)
    return agreed
