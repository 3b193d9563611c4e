"""Second thoughts where whole units have moved the prices. New commitments stay only if cheaper in total."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.commit import commit_discos
from coordinator.methods.sealed.rounds import (
    DISPATCHED,
    DISPATCHING,
    PRICE_TAKING,
    RIGID,
    Bargaining,
    Position,
    apart_in,
)
from coordinator.methods.sealed.sealed_table import Mark
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Stage, Task

_WORTH_RECONSIDERING = 0.03  # a shift of the prices, as a share of them
_HOPEFUL = 0.15  # of the DISCOs' firmness: they give far more for one step than a price shows
_RELUCTANT = 6.0  # the firmness at which DISCOs first reconsider
_SOFTER, _FIRMER = 1 / 3, 2.4  # the second falls short of a firmness at which nobody changed
_TRIALS = 2


def reconsider_discos(bargaining: Bargaining, chosen_at: Array, agreed: Position) -> Steps[Position]:
    """`chosen_at` is the α at which they committed.

    At one price, like units all start or stop together, and undo that price. So each DISCO is pulled to its
    present flows, and only those that gain most change: harder if that was too many, less hard if none.
    """
    if not has_moved(bargaining, chosen_at, agreed) or not (yield from _any_tempted(bargaining, agreed)):
        return agreed
    sealed, firmness, too_soft, trials = bargaining.sealed, _RELUCTANT, PRICE_TAKING, 0
    while trials < _TRIALS and firmness > too_soft:
        held = sealed.mark()
        if not (yield from commit_discos(bargaining, held.flows, agreed.alpha, firmness)):
            sealed.return_to(held)
            firmness *= _SOFTER
            continue
        start = Position(held.flows, agreed.alpha, bargaining.stiffness(DISPATCHING))
        before, trials = agreed, trials + 1
        if (agreed := (yield from cheaper(bargaining, held, agreed, start))) is before:
            too_soft, firmness = firmness, firmness * _FIRMER
    return agreed


def _any_tempted(bargaining: Bargaining, agreed: Position) -> Steps[bool]:
    held = bargaining.sealed.mark()
    changed = yield from commit_discos(bargaining, agreed.iso, agreed.alpha)
    bargaining.sealed.return_to(held)
    return changed > 0


def has_moved(bargaining: Bargaining, alpha: Array, agreed: Position) -> bool:
    return bool(np.sqrt(np.mean((agreed.alpha - alpha) ** 2)) > _WORTH_RECONSIDERING * bargaining.scale.price)


def _tried(bargaining: Bargaining, start: Position) -> Steps[Position]:
    """Where the ISO has counted on more than the stores give, it commits again for what they do give."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    table.stage = Stage.DISPATCH
    position, stalled = yield from bargaining.converge(start, DISPATCHED)
    if not stalled:
        return position
    table.stage = Stage.COMMIT
    yield from sealed.ask_iso(Task.COMMIT, sealed.flows, start.alpha, bargaining.stiffness(RIGID))
    return replace(start, iso=sealed.flows)


def cheaper(bargaining: Bargaining, held: Mark, agreed: Position, start: Position) -> Steps[Position]:
    """The dispatch of the present commitments, or else the one held."""
    position, mismatch = yield from bargaining.dispatch(start)
    if not apart_in(mismatch).any() and (yield from bargaining.sealed.saving(held)) > 0:
        return position
    bargaining.sealed.return_to(held)
    return agreed
