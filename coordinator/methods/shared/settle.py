"""From nearly equal flows to one flow per tie that both sides can hold, if there is one."""

from dataclasses import replace

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.converge import converge, priced_by_iso
from coordinator.methods.shared.scale import Scale
from coordinator.table.rounds import Position, Steps, Table
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task


def agreed(position: Position) -> bool:
    return bool(np.all(np.abs(position.mismatch) <= AGREED_MW))


def approach(table: Table, position: Position, scale: Scale) -> Steps[Position]:
    """Each side in turn moves to the flows nearest the other's, until they meet or stop closing in.

    Where a DISCO cannot follow, its answer weighs more from then on, so that the ISO yields elsewhere.
    """
    weights, target, last = table.full(1), position.disco, np.inf
    zero, slow, leap = table.full(0), 0, 0.0
    for _ in range(limit.SETTLE_ROUNDS):
        disco = yield from table.ask_discos(
            Task.SETTLE, target + leap * position.mismatch, zero, scale.beta(weights)
        )
        heavier = np.minimum(limit.SETTLE_WEIGHT_STEP * weights, limit.SETTLE_HEAVIEST)
        weights = np.where(np.abs(disco - target) > AGREED_MW / 10, heavier, weights)
        target = yield from table.ask_iso(Task.SETTLE, disco, zero, scale.beta(weights))
        before, position = position, replace(position, iso=target, disco=disco)
        distance = position.distance
        slow = slow + 1 if distance > limit.SETTLE_SLOW * last else 0
        moved = float(np.abs(position.mismatch - before.mismatch).sum())
        is_at_rest = slow and moved < limit.SETTLE_AT_REST * distance
        if agreed(position) or slow >= 2 or is_at_rest:
            break
        # The rest of a geometric series: aiming that far past the ISO's flows spares the steps between.
        leap = min(distance / (last - distance), limit.SETTLE_LEAP) if not slow and not leap else 0.0
        last = distance
    table.reached[tuple(table.bases.values())] = position
    return position


def dispatch_and_settle(
    table: Table, position: Position, scale: Scale, worth: float = limit.DISPATCH_WORTH
) -> Steps[Position]:
    """The cheapest flows for the present commitments if `agreed`, or else the nearest the two sides come."""
    table.stage, exact = Stage.DISPATCH, limit.EXACT_WORTH * len(table.discos)
    position = yield from priced_by_iso(table, position)
    for _ in range(limit.ATTEMPTS):
        table.stage = Stage.DISPATCH
        position, stalled = yield from converge(table, position, scale, worth, exact)
        table.stage = Stage.SETTLE
        nearest = yield from approach(table, position, scale)
        if not stalled or not agreed(nearest):
            break
    return nearest
