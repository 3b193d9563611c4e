"""A second search, on the hope that what the DISCOs gave in one step they can give in any.

Stores give much for a small premium, which no slope describes. They show it where the ISO's first
commitments leave a step tight, so no probe is needed. The result stays only if it is cheaper in total.
"""

import numpy as np

from coordinator.methods.sealed.reconsider import has_moved
from coordinator.methods.sealed.rounds import DISPATCHING, Bargaining, Position, apart_in
from coordinator.methods.sealed.shown import answered, between
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.tolerance import TOLERANCE_MW
from protocol.wire.messages import STORE_LOSS, Stage, Task

_WORTH_HOPING = 0.05  # of the ties' size: the most that they have given in a step
_DIP = 0.02  # of the ties' size: a plan that counts on less is taken to be safe
_SEARCHES = 2


def count_on_more(bargaining: Bargaining, relaxed: Position, agreed: Position) -> Steps[Position]:
    """`agreed` itself, unless other units are cheaper."""
    sealed, table, scale = bargaining.sealed, bargaining.sealed.table, bargaining.scale
    held, (lowest, highest) = sealed.mark(), answered(sealed)
    first, now = relaxed.iso.sum(axis=0), held.flows.sum(axis=0)
    give = float((first - lowest).max())
    if give < _WORTH_HOPING * scale.size or not has_moved(bargaining, relaxed.alpha, agreed):
        return agreed
    # A price above the relaxed one is a kink's, and would pay the ISO for power that nobody wants.
    alpha = np.maximum(agreed.alpha, relaxed.alpha)
    # In a cheaper step, a store still asks the price at which it gave.
    prices = -(sealed.shares * alpha).sum(axis=0)
    premium = np.maximum(prices[(first - lowest).argmax()] - prices, 0) / scale.price + STORE_LOSS
    stiffness = bargaining.stiffness(2 * premium * scale.size / give)
    lowest, highest = np.minimum(lowest, np.maximum(first, now) - give), np.maximum(highest, first + give)
    for _ in range(_SEARCHES):
        table.stage, reach = Stage.COMMIT, between(sealed, lowest, highest)
        plan = yield from sealed.ask_iso(Task.COMMIT, held.flows, alpha, stiffness, reach=reach)
        if table.bases == held.bases:
            break
        start = Position(plan, alpha, bargaining.stiffness(DISPATCHING))
        position, mismatch = yield from bargaining.dispatch(start)
        if not apart_in(mismatch).any():
            if (yield from sealed.saving(held)) > 0:
                return position
            break
        sealed.return_to(held)
        gap = np.abs(mismatch).sum(axis=0)
        if (wanted := _humbler(plan.sum(axis=0), now, gap, _DIP * scale.size)) is None:
            break
        lowest, highest = np.minimum(now, wanted) - TOLERANCE_MW, np.maximum(now, wanted) + TOLERANCE_MW
    sealed.return_to(held)
    return agreed


def _humbler(planned: Array, held: Array, gap: Array, least_dip: float) -> Array | None:
    """The planned totals without the dips in which most was missing. None if no dip is left.

    A dip that is given up spares the stores its energy and lets them recharge, so it counts twice.
    """
    dips = np.flatnonzero(held - planned > least_dip)
    dips = dips[np.argsort(-gap[dips], kind="stable")]
    given_up = int(np.searchsorted(2 * (held - planned)[dips].cumsum(), gap.sum())) + 1
    if given_up >= len(dips):
        return None
    return np.where(np.isin(np.arange(len(held)), dips[:given_up]), held, planned)
