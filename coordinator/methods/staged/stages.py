"""The default method: Price, Commit, Dispatch, Settle."""

from dataclasses import replace

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.converge import converge
from coordinator.methods.shared.recovery import reach_agreement
from coordinator.methods.shared.scale import Scale, open_prices, scale_of
from coordinator.methods.staged.commit import commit
from coordinator.methods.staged.flexibility import probe
from coordinator.methods.staged.improve import improve
from coordinator.table.rounds import Position, Start, Steps, Table
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task


def staged(table: Table) -> Steps[None]:
    table.stage = Stage.PRICE
    position, scale = yield from (
        _go_on(table, table.start) if table.start else open_prices(table, limit.OPENING)
    )
    for _ in range(limit.PRICE_RESTARTS):
        position, stalled = yield from converge(table, position, scale, limit.PRICE_WORTH)
        if not stalled:
            break
        if (yield from _cannot_meet(table, position, scale)):
            return
        scale = replace(scale, price=max(scale.price, float(np.abs(position.alpha).mean())))
    scale = scale.updated(position)
    table.bound_alpha = position.alpha
    flexibility = yield from probe(table, position, scale)
    committed = yield from commit(table, position.alpha, flexibility, scale)
    yield from reach_agreement(table, committed, scale)
    if table.agreement:
        yield from improve(table, position, committed, scale)


def _go_on(table: Table, start: Start) -> Steps[tuple[Position, Scale]]:
    """The first round of a later window, at the prices of the one before."""
    position = Position(start.flows, start.flows, start.alpha, table.full(0))
    scale = scale_of(table, position)
    position = yield from table.exchange(replace(position, beta=table.full(scale.beta(limit.OPENING))))
    return position, scale.updated(position)


def _cannot_meet(table: Table, position: Position, scale: Scale) -> Steps[bool]:
    """Whether even the relaxed problems have no flow in common.

    Each side moves to the flows nearest the other's. For convex sets that comes to rest apart only if they
    do not touch.
    """
    iso, zero, beta = position.iso, table.full(0), table.full(scale.beta(1))
    for _ in range(limit.SETTLE_ROUNDS):
        disco = yield from table.ask_discos(Task.SETTLE, iso, zero, beta)
        before, iso = iso, (yield from table.ask_iso(Task.SETTLE, disco, zero, beta))
        apart = np.abs(iso - disco).max()
        if apart <= max(limit.CLOSING * np.abs(position.mismatch).max(), AGREED_MW):
            return False
        if np.abs(iso - before).max() < limit.AT_REST * apart:
            return True
    return False
