"""From commitments to agreed sums, with new commitments if those leave no sums in common."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.commit import commit_discos
from coordinator.methods.sealed.rounds import RIGID, Bargaining, Position, apart_in
from coordinator.methods.sealed.shown import between, short_of
from coordinator.table.rounds import Steps
from protocol.terms import ISO, Array
from protocol.wire.messages import Stage, Task

# Shares of the price. Small steps start few units at a time, and a DISCO's unit costs less than the ISO's.
_PUSHES = (0.02, 0.06, 0.15, 0.25, 0.4, 0.7, 1.2, 2.0, 10.0)
_PRESSES = 4
_LEAPS = 12


def reach_agreement(bargaining: Bargaining, start: Position) -> Steps[Position | None]:
    """Dispatch and Settle, with new commitments if need be. Runaway prices of a failure are not kept."""
    position, mismatch = yield from bargaining.dispatch(start)
    if not apart_in(mismatch).any():
        return position
    mismatch = yield from _press(bargaining, start.alpha, mismatch)
    if apart_in(mismatch).any() and not (
        (yield from _leap(bargaining, start.alpha, mismatch)) or (yield from _cross(bargaining, start.alpha))
    ):
        return None
    feasible, start = bargaining.sealed.mark(), replace(start, iso=bargaining.sealed.flows)
    position, mismatch = yield from bargaining.dispatch(start)
    if not apart_in(mismatch).any():
        return position
    bargaining.sealed.return_to(feasible)
    return None if apart_in((yield from bargaining.approach())).any() else start


def push_discos(
    bargaining: Bargaining, alpha: Array, push: Array, mismatch: Array, attempt: int = 0
) -> Steps[tuple[Array, Array]]:
    """Adds to `push`, a rise of the price in the steps that stay apart. Returns it, and the mismatch left."""
    sealed, table, price = bargaining.sealed, bargaining.sealed.table, bargaining.scale.price
    for share in _PUSHES[: len(_PUSHES) - 1 + attempt]:
        pressure = mismatch / sealed.shares * apart_in(mismatch)
        pushed = push + share * price * pressure / np.maximum(np.abs(pressure).max(axis=0), 1e-12)
        if (yield from commit_discos(bargaining, sealed.flows + mismatch, alpha + pushed)):
            push, table.stage = pushed, Stage.SETTLE
            if not apart_in(mismatch := (yield from bargaining.approach())).any():
                break
    return push, mismatch


def _press(bargaining: Bargaining, alpha: Array, mismatch: Array) -> Steps[Array]:
    """Pressure only in the steps that stay apart: a rising price on the DISCOs, then β on the ISO."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    push, firmness = np.zeros_like(alpha), np.full(alpha.shape[1], 2.0)
    for attempt in range(_PRESSES):
        push, mismatch = yield from push_discos(bargaining, alpha, push, mismatch, attempt)
        if not apart_in(mismatch).any():
            break
        table.stage, since = Stage.SETTLE, len(sealed.totals)
        mismatch = yield from bargaining.approach()
        table.stage, before = Stage.COMMIT, table.bases
        firmness = np.where(apart_in(mismatch), RIGID, firmness)
        # Unbounded, it would close this gap by counting on as much in another step.
        reach = short_of(sealed, mismatch, since) if not attempt else None
        stiffness = bargaining.stiffness(firmness)
        yield from sealed.ask_iso(Task.COMMIT, sealed.flows, alpha, stiffness, reach=reach)
        table.stage = Stage.SETTLE
        if table.bases != before and not apart_in(mismatch := (yield from bargaining.approach())).any():
            break
    return mismatch


def _leap(bargaining: Bargaining, alpha: Array, mismatch: Array) -> Steps[bool]:
    """The paper's rounds on whole commitments, in which α builds up until both sides jump."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    for count in range(_LEAPS):
        table.stage, stiffness, before = Stage.COMMIT, bargaining.stiffness(2.0**count), table.bases
        joint = yield from sealed.ask_discos(Task.COMMIT, sealed.flows + mismatch, alpha, stiffness)
        iso = yield from sealed.ask_iso(Task.COMMIT, joint.flows, alpha, stiffness)
        mismatch = sealed.within_sums(iso - joint.flows)
        alpha = alpha + stiffness / sealed.shares * mismatch
        if joint.changed or table.bases[ISO] != before[ISO]:
            table.stage = Stage.SETTLE
            if not apart_in(mismatch := (yield from bargaining.approach())).any():
                return True
    return False


def _cross(bargaining: Bargaining, alpha: Array) -> Steps[bool]:
    """A large unit leaves a hole in the totals that the ISO can hold, and no pull takes it to the far edge.

    So where the sides stay apart, it must commit for the DISCOs' total or beyond, however far that is.
    """
    sealed, table = bargaining.sealed, bargaining.sealed.table
    table.stage = Stage.SETTLE
    mismatch = yield from bargaining.approach()
    gap = table.gap
    total, far = sealed.flows.sum(axis=0), 2 * table.limits.sum()
    way = apart_in(mismatch) * mismatch.sum(axis=0)
    reach = between(sealed, total - far * (way >= 0), total + far * (way <= 0))
    table.stage, before = Stage.COMMIT, table.bases
    yield from sealed.ask_iso(Task.COMMIT, sealed.flows, alpha, bargaining.stiffness(RIGID), reach=reach)
    if table.bases != before:
        table.stage = Stage.SETTLE
        if apart_in(mismatch := (yield from bargaining.approach())).any():
            mismatch = yield from _press(bargaining, alpha, mismatch)
    if apart_in(mismatch).any():
        table.gap = gap  # a failed crossing ends farther apart than the sides need be
    return not apart_in(mismatch).any()
