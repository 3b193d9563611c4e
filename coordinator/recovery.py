"""New commitments when the present ones leave the two sides no flow in common."""

import random
from dataclasses import replace

import numpy as np

from coordinator.scale import Scale
from coordinator.settle import AGREED_MW, agreed, approach, dispatch_and_settle
from coordinator.table import Agreement, Position, Steps, Table
from protocol.messages import Stage, Task
from protocol.terms import ISO, Array

ATTEMPTS = 60


def reach_agreement(table: Table, position: Position, scale: Scale) -> Steps[bool]:
    """Dispatch and Settle, committing again for as long as they fail."""
    nearest = yield from dispatch_and_settle(table, position, scale)
    if not agreed(nearest):
        nearest = yield from _recommit(table, replace(nearest, alpha=position.alpha, beta=position.beta), scale)
    if agreed(nearest):
        table.agreement = Agreement(nearest.iso, nearest.alpha, table.bases)
    return agreed(nearest)


def _recommit(table: Table, position: Position, scale: Scale) -> Steps[Position]:
    """Pressure rises only on the ties and hours that stay apart; the rest keep their prices."""
    dice = random.Random(0)
    push, step, firmness = table.full(0), table.full(0.05), table.full(2)
    last_side, best = table.full(0), (np.inf, table.gap)
    for attempt in range(ATTEMPTS):
        distance = float(np.abs(position.mismatch).sum())
        if distance < best[0] - AGREED_MW:
            best = (distance, table.gap)
        side = np.sign(position.mismatch) * (np.abs(position.mismatch) > AGREED_MW)
        firmness = np.where(side != 0, np.minimum(np.maximum(10 * firmness, 100), 1e5), firmness)
        table.stage = Stage.COMMIT
        changed, disco = False, position.disco
        if attempt:
            step = np.where(side * last_side < 0, step / 2, np.where(side != 0, np.minimum(3 * step, 30), step))
            last_side = np.where(side != 0, side, last_side)
            push = push + side * step
            noise = np.array([dice.uniform(-1, 1) for _ in range(push.size)]).reshape(push.shape)
            alpha = position.alpha + scale.price * (push + (attempt > 5) * noise * (np.abs(push) + 0.2))
            stiff = np.where(last_side != 0, 10 ** dice.uniform(-0.5, 2.5) if attempt > 3 else 1, 0.3)
            involved = [name for name, row in zip(table.discos, side, strict=True) if row.any()]
            if attempt > 5:
                involved = [name for name in table.discos if dice.random() < 0.7] or involved
            responses = yield from table.ask(involved, Task.COMMIT, position.iso, alpha, scale.beta(stiff))
            disco = table.disco_flows(responses, disco)
            changed = any(response.changed for response in responses.values())
        responses = yield from table.ask((ISO,), Task.COMMIT, disco, position.alpha, scale.beta(firmness))
        if not changed and not responses[ISO].changed:
            continue
        table.stage = Stage.SETTLE
        position = yield from approach(table, replace(position, disco=disco), scale)
        if agreed(position):
            cheapest = yield from dispatch_and_settle(table, position, scale)
            return cheapest if agreed(cheapest) else position
    table.gap = best[1]
    return position
