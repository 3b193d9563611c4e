"""Putting other commitments to the test: they replace the agreement only if they are proven cheaper."""

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.scale import DISPATCHING, Scale
from coordinator.methods.shared.settle import agreed, approach, dispatch_and_settle
from coordinator.methods.staged.compare import is_cheaper, trades
from coordinator.table.rounds import Agreement, Position, Steps, Table
from protocol.terms import Array
from protocol.wire.messages import Stage, Task


def held_by(table: Table) -> Agreement:
    assert table.agreement
    return table.agreement


def keep_if_cheaper(
    table: Table, flows: Array, alpha: Array, scale: Scale, worth: float = limit.DISPATCH_WORTH
) -> Steps[None]:
    held, table.stage = held_by(table), Stage.SETTLE
    position = Position(flows, flows, alpha, table.full(scale.beta(DISPATCHING)))
    if not agreed(position := (yield from approach(table, position, scale))):
        return
    if not agreed(position := (yield from dispatch_and_settle(table, position, scale, worth))):
        return
    # No price can compensate a DISCO whose flows stay as they were, so it keeps whichever it prefers.
    stays = np.array(table.discos)[~trades(position.iso - held.flows, scale)].tolist()
    changed = [disco for disco in stays if table.bases[disco] != held.bases[disco]]
    answers = yield from table.ask(
        changed, Task.COMPARE, held.flows, held.alpha, table.full(0), bases=held.bases
    )
    if back := {disco: held.bases[disco] for disco in changed if not answers[disco].cheaper}:
        table.bases = table.bases | back
        if table.bases == held.bases or not agreed(position := (yield from approach(table, position, scale))):
            return
    new = Agreement(position.iso, position.alpha, table.bases)
    if (yield from is_cheaper(table, new, held, scale)):
        table.agreement = new
