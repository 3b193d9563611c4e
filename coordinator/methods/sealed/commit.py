"""The Commit stage on sums: the ISO's units first, then the DISCOs'."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.rounds import (
    DISPATCHING,
    PRICE_TAKING,
    REPRICED,
    RIGID,
    USUAL_FIRMNESS,
    Bargaining,
    Position,
    apart_in,
)
from coordinator.methods.sealed.shown import short_of
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Reach, Stage, Task

ISO_ATTEMPTS = 4
WITHIN_REACH = 1.0  # at most this firm: units that a probe has shown are taken to start at twice the price
_LARGEST_SHIFT = 0.3  # of the price
_LARGEST_RISE = 0.15  # of the price
_ROUNDING = 2.0  # the firmness with which DISCOs are held to their relaxed flows


def commit(
    bargaining: Bargaining,
    relaxed: Position,
    reach: Reach | None,
    rise: float = _LARGEST_RISE,
    firmness: float = _ROUNDING,
) -> Steps[Position]:
    """Ends where Dispatch should start.

    Where the ISO has left a step tight, rough prices overshoot, and all DISCOs would start a unit at once.
    So each is held near its relaxed flows, and they are pressed later if that starts too few.
    """
    position = yield from _commit_iso(bargaining, relaxed, reach)
    alpha = np.maximum(position.alpha, relaxed.alpha - rise * bargaining.scale.price)
    yield from commit_discos(bargaining, position.iso, alpha, firmness)
    return Position(bargaining.sealed.flows, alpha, bargaining.stiffness(DISPATCHING))


def commit_discos(
    bargaining: Bargaining, target: Array, alpha: Array, firmness: float = PRICE_TAKING
) -> Steps[int]:
    """Returns how many have changed. The firmer the pull to the target, the more a change must save."""
    sealed, stiffness = bargaining.sealed, bargaining.stiffness(firmness)
    sealed.table.stage = Stage.COMMIT
    return (yield from sealed.ask_discos(Task.COMMIT, target, alpha, stiffness)).changed


def _commit_iso(bargaining: Bargaining, relaxed: Position, reach: Reach | None) -> Steps[Position]:
    """β stands for how far the DISCOs really move when their price does.

    If the ISO has counted on more than they give, it gets the totals that they have answered, and after that
    their flows as they are.
    """
    sealed, table, alpha = bargaining.sealed, bargaining.sealed.table, relaxed.alpha
    firmness, most = bargaining.disco_firmness, _LARGEST_SHIFT * bargaining.scale.price
    firmness = min(firmness, WITHIN_REACH) if reach else firmness
    for attempt in range(ISO_ATTEMPTS):
        table.stage, stiffness, flows = Stage.COMMIT, bargaining.stiffness(firmness), sealed.flows
        plan = yield from sealed.ask_iso(Task.COMMIT, flows, alpha, stiffness, reach=reach)
        mismatch = sealed.within_sums(plan - flows)
        position = Position(flows + mismatch, alpha, bargaining.stiffness(DISPATCHING))
        if not reach:  # at the edge of a reach, the penalty is not the ISO's price
            shift = sealed.common(np.clip(stiffness / sealed.shares * mismatch, -most, most))
            position = replace(position, alpha=alpha + shift)
            if np.sqrt(np.mean(shift**2)) <= REPRICED.price * bargaining.scale.price:
                return position
        table.stage = Stage.PRICE
        position, stalled = yield from bargaining.converge(position, REPRICED)
        if not stalled or not apart_in(gap := (yield from bargaining.approach())).any():
            return position
        alpha = np.where(apart_in(gap), alpha, np.clip(position.alpha, alpha, alpha + most))
        reach = None if attempt else short_of(sealed, gap)
        firmness = min(firmness, USUAL_FIRMNESS) if reach else RIGID
    return replace(position, alpha=alpha)
