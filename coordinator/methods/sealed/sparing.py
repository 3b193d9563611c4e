"""A second search where the ISO has started a unit because the DISCOs seemed unable to move.

They seem so if their units cost a little more than any price so far. The result stays only if it is cheaper.
"""

from coordinator.methods.sealed.reconsider import cheaper
from coordinator.methods.sealed.recovery import push_discos
from coordinator.methods.sealed.rounds import DISPATCHING, USUAL_FIRMNESS, Bargaining, Position, apart_in
from coordinator.table.rounds import Steps
from protocol.wire.messages import Stage, Task

_COLLAPSE = 0.25  # of the price: its fall in a step shows a unit that runs for little of its power
_UNMOVED = 2 * USUAL_FIRMNESS


def spare_a_unit(bargaining: Bargaining, relaxed: Position, agreed: Position) -> Steps[Position]:
    sealed, table, alpha = bargaining.sealed, bargaining.sealed.table, relaxed.alpha
    fall = (sealed.shares * (agreed.alpha - alpha)).sum(axis=0).max()
    if fall < _COLLAPSE * bargaining.scale.price or bargaining.disco_firmness < _UNMOVED:
        return agreed
    held, table.stage = sealed.mark(), Stage.COMMIT
    yield from sealed.ask_iso(Task.COMMIT, held.flows, alpha, bargaining.stiffness(USUAL_FIRMNESS))
    if table.bases == held.bases:
        return agreed
    table.stage = Stage.SETTLE
    if apart_in(mismatch := (yield from bargaining.approach())).any():
        _, mismatch = yield from push_discos(bargaining, alpha, 0 * alpha, mismatch)
    if apart_in(mismatch).any():
        sealed.return_to(held)
        return agreed
    start = Position(sealed.flows, alpha, bargaining.stiffness(DISPATCHING))
    return (yield from cheaper(bargaining, held, agreed, start))
