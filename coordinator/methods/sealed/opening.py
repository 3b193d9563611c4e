"""From agreed sums to agreed flows. The ISO has judged stand-ins so far, and now meets the real ones."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.commit import commit_discos
from coordinator.methods.sealed.recovery import reach_agreement
from coordinator.methods.sealed.rounds import DISPATCHING, RIGID, Bargaining, Position, apart_in
from coordinator.table.rounds import Agreement, Steps
from protocol.terms import ISO, Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task

_WORTH_AN_OPENING = 5e-4  # of the ties' turnover
_WORTH_A_SEARCH = 0.02  # of the price: how far the ISO's prices at the real flows may miss the agreed ones


def open_result(bargaining: Bargaining, position: Position) -> Steps[None]:
    """Opens once if it can, and again only to mend a line limit or for a saving that is worth it."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    while sealed.masked.openings_left > 0:
        table.stage = Stage.OPEN
        flows = yield from sealed.open()
        mismatch = yield from _offer(bargaining, flows, position.alpha)
        if not _holds(mismatch) and table.agreement:
            return
        if _holds(mismatch):
            better = yield from _improve(bargaining, position)
        else:
            better = yield from _mend(bargaining, position, mismatch)
        if better is None:
            return
        position = better


def _holds(mismatch: Array) -> bool:
    return bool(np.abs(mismatch).max() <= AGREED_MW)


def _offer(bargaining: Bargaining, flows: Array, alpha: Array, firmness: float | Array = 1) -> Steps[Array]:
    """The real flows become the agreement if the ISO can hold them. Returns by how much it cannot."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    stiffness = firmness * bargaining.stiffness(1)
    iso = yield from sealed.ask_iso(Task.SETTLE, flows, np.zeros_like(flows), stiffness, real=True)
    if _holds(iso - flows):
        table.agreement = Agreement(sealed.by_tie(iso), sealed.by_tie(alpha), table.bases)
    return iso - flows


def _improve(bargaining: Bargaining, position: Position) -> Steps[Position | None]:
    """New sums if they are worth another opening. Lines that the stand-ins missed show in the prices."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    flows, opened, firm = sealed.flows, sealed.mark(), bargaining.stiffness(bargaining.disco_firmness)
    assert table.agreement
    iso = yield from sealed.ask_iso(Task.DISPATCH, flows, position.alpha, firm, real=True)
    missed = firm / sealed.shares * (iso - flows)
    alpha = position.alpha + missed
    table.agreement = replace(table.agreement, alpha=sealed.by_tie(alpha))
    hoped = float(np.sum(missed * (iso - flows))) / 2
    if _calls_for_a_search(bargaining, missed):
        table.stage = Stage.COMMIT
        yield from sealed.ask_iso(Task.COMMIT, flows, alpha, bargaining.stiffness(RIGID), real=True)
        if table.bases != opened.bases and _holds((yield from _offer(bargaining, flows, alpha))):
            opened = sealed.mark()
        table.bases = opened.bases
    if hoped < 2 * _WORTH_AN_OPENING * bargaining.turnover or not sealed.masked.openings_left:
        return None
    bargaining.watch_lines(alpha, iso - flows)
    start = Position(flows, sealed.common(alpha), bargaining.stiffness(DISPATCHING))
    position, mismatch = yield from bargaining.dispatch(start)
    if not apart_in(mismatch).any() and (yield from commit_discos(bargaining, position.iso, position.alpha)):
        position, mismatch = yield from bargaining.dispatch(replace(position, iso=sealed.flows))
    else:
        mismatch = yield from bargaining.approach()
    if apart_in(mismatch).any():
        return None
    saving = yield from sealed.saving(opened)
    return position if saving > _WORTH_AN_OPENING * bargaining.turnover else None


def _calls_for_a_search(bargaining: Bargaining, missed: Array) -> bool:
    """Only a pattern of prices that no sum follows is news to the ISO."""
    missed = missed - bargaining.sealed.common(missed)
    return bool(np.sqrt(np.mean(missed**2)) / bargaining.scale.price > _WORTH_A_SEARCH)


def _mend(bargaining: Bargaining, position: Position, mismatch: Array) -> Steps[Position | None]:
    """The ISO cannot hold the real flows: with other units, with more sums, or else tie by tie."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    flows, before = sealed.flows, table.bases
    table.stage = Stage.COMMIT
    yield from sealed.ask_iso(Task.COMMIT, flows, position.alpha, bargaining.stiffness(RIGID), real=True)
    if table.bases[ISO] != before[ISO]:
        mismatch = yield from _offer(bargaining, flows, position.alpha)
    if _holds(mismatch):
        return (yield from _improve(bargaining, position))
    bargaining.watch_lines(bargaining.blocked(mismatch), mismatch)
    unseen = np.abs(mismatch - sealed.within_sums(mismatch)).sum() / np.abs(mismatch).sum()
    if sealed.masked.openings_left > 1 and unseen < 0.2:
        start = Position(
            flows + sealed.within_sums(mismatch), position.alpha, bargaining.stiffness(DISPATCHING)
        )
        return (yield from reach_agreement(bargaining, start))
    yield from _tie_by_tie(bargaining, position.alpha, mismatch)
    return None


def _tie_by_tie(bargaining: Bargaining, alpha: Array, mismatch: Array) -> Steps[None]:
    """For a limit that rests on so few DISCOs that no sum may follow it. Each try takes an opening."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    firmness = np.ones_like(mismatch)
    while sealed.masked.openings_left > 0 and not _holds(mismatch):
        # Further than needed, since some DISCOs cannot follow.
        table.stage, target = Stage.OPEN, sealed.flows + 1.05 * mismatch
        flows = yield from sealed.open(Task.COMMIT, target, alpha, bargaining.stiffness(100 * RIGID))
        firmness = np.where(np.abs(flows - target) > 0.04 * np.abs(mismatch) + AGREED_MW, 1e3, firmness)
        mismatch = yield from _offer(bargaining, flows, alpha, firmness)
