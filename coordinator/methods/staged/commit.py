"""The Commit stage: the ISO's large units first, then the DISCOs' small ones at the prices that result."""

from dataclasses import replace

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.converge import converge, priced_by_iso
from coordinator.methods.shared.scale import DISPATCHING, Scale
from coordinator.methods.shared.settle import agreed, approach
from coordinator.methods.staged.flexibility import Flexibility
from coordinator.table.rounds import Position, Steps, Table
from protocol.terms import ISO, Array
from protocol.wire.messages import Stage, Task


def commit(table: Table, alpha: Array, flexibility: Flexibility, scale: Scale) -> Steps[Position]:
    """Ends where Dispatch should start."""
    position = yield from _commit_iso(table, alpha, flexibility, scale)
    table.stage, soft = Stage.COMMIT, table.full(scale.beta(limit.PRICE_TAKING))
    disco = yield from table.ask_discos(Task.COMMIT, position.iso, position.alpha, soft)
    return Position(position.iso, disco, position.alpha, table.full(scale.beta(DISPATCHING)))


def _plan_of_iso(table: Table, alpha: Array, flexibility: Flexibility) -> Steps[Array]:
    """The flows that the ISO counts on when it commits."""
    table.stage, flows = Stage.COMMIT, flexibility.flows
    responses = yield from table.ask(
        (ISO,), Task.COMMIT, flows, alpha, flexibility.beta, reach=flexibility.reach
    )
    return table.iso_flows(responses, flows)


def _commit_iso(table: Table, alpha: Array, flexibility: Flexibility, scale: Scale) -> Steps[Position]:
    beta = table.full(scale.beta(DISPATCHING))
    for _ in range(limit.ATTEMPTS):
        planned = yield from _plan_of_iso(table, alpha, flexibility)
        position = Position(planned, flexibility.flows, alpha, beta)
        if not (table.swing > limit.NOISE * scale.size).any():
            return position
        table.stage = Stage.PRICE
        priced = yield from priced_by_iso(table, replace(position, disco=planned))
        position = replace(priced, disco=flexibility.flows)
        shift = np.abs(position.alpha - alpha)
        reach = np.abs(position.mismatch) + np.minimum(shift / scale.price / limit.PROBE, 1) * table.swing
        if np.sum(
            (shift + position.stiffness * np.abs(position.mismatch)) * reach
        ) <= limit.COMMIT_WORTH * scale.turnover(table):
            return position
        position, stalled = yield from converge(table, position, scale, limit.PRICE_WORTH)
        if not stalled:
            return position
        position = yield from approach(table, position, scale)
        if agreed(position):
            return position
        flexibility = flexibility.narrowed(position, scale)
    return replace(position, alpha=alpha)
