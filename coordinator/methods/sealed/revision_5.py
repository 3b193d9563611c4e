"""Sealed rules up to revision 5 that have since changed. Only traces and resumed runs follow them."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.commit import ISO_ATTEMPTS, WITHIN_REACH, commit_discos
from coordinator.methods.sealed.rounds import DISPATCHING, REPRICED, RIGID, Bargaining, Position, apart_in
from coordinator.table.rounds import Steps
from protocol.wire.messages import Reach, Stage, Task

_MISJUDGED = 4.0  # times as firm as the ISO's search took the DISCOs to be


def commit(bargaining: Bargaining, position: Position, reach: Reach | None) -> Steps[Position]:
    """Ends where Dispatch should start."""
    position = yield from (
        _commit_iso_within(bargaining, position, reach) if reach else _commit_iso(bargaining, position)
    )
    yield from commit_discos(bargaining, position.iso, position.alpha)
    return Position(bargaining.sealed.flows, position.alpha, bargaining.stiffness(DISPATCHING))


def _commit_iso(bargaining: Bargaining, relaxed: Position) -> Steps[Position]:
    """β stands for how far the DISCOs really move when their price does."""
    sealed, table, price = bargaining.sealed, bargaining.sealed.table, bargaining.scale.price
    alpha, flows = relaxed.alpha, sealed.flows
    stiffness = bargaining.stiffness(assumed := bargaining.disco_firmness)
    for _ in range(ISO_ATTEMPTS):
        table.stage = Stage.COMMIT
        mismatch = sealed.within_sums(
            (yield from sealed.ask_iso(Task.COMMIT, flows, alpha, stiffness)) - flows
        )
        shift = sealed.common(np.clip(stiffness / sealed.shares * mismatch, -0.3 * price, 0.3 * price))
        position = Position(flows + mismatch, alpha + shift, bargaining.stiffness(DISPATCHING))
        if np.sqrt(np.mean(shift**2)) <= 0.005 * price:
            return position
        table.stage = Stage.PRICE
        position, stalled = yield from bargaining.converge(position, REPRICED)
        if not stalled or not (apart := apart_in((yield from bargaining.approach()))).any():
            if bargaining.disco_firmness < _MISJUDGED * assumed:
                return position
            stiffness = bargaining.stiffness(assumed := bargaining.disco_firmness)
            continue
        # The ISO counted on more than these DISCOs can give, so it must take them as they are.
        flows = np.where(apart, sealed.flows, flows)
        stiffness = np.where(apart, bargaining.stiffness(RIGID), stiffness)
    return replace(position, alpha=alpha)


def _commit_iso_within(bargaining: Bargaining, relaxed: Position, reach: Reach) -> Steps[Position]:
    """Where the ISO has counted on more than the DISCOs give, it commits again for what they do give."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    table.stage, firmness = Stage.COMMIT, min(bargaining.disco_firmness, WITHIN_REACH)
    plan = yield from sealed.ask_iso(
        Task.COMMIT, sealed.flows, relaxed.alpha, bargaining.stiffness(firmness), reach=reach
    )
    start = Position(
        sealed.flows + sealed.within_sums(plan - sealed.flows),
        relaxed.alpha,
        bargaining.stiffness(DISPATCHING),
    )
    table.stage = Stage.PRICE
    position, stalled = yield from bargaining.converge(start, REPRICED)
    if not stalled or not apart_in((yield from bargaining.approach())).any():
        return position
    table.stage = Stage.COMMIT
    yield from sealed.ask_iso(Task.COMMIT, sealed.flows, relaxed.alpha, bargaining.stiffness(RIGID))
    return replace(start, iso=sealed.flows)
