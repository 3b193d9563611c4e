"""Second thoughts: commitments were chosen at prices that the agreed dispatch has since moved.

No cost is known here, so a party that changed its commitment judges the change itself, at the mean of the
prices before and after. That mean is what the change cost everyone else, to second order.
"""

import numpy as np

from coordinator.commit import MANY_TIES, disco_stiffness
from coordinator.scale import Scale
from coordinator.settle import agreed, dispatch_and_settle
from coordinator.table import Agreement, Position, Steps, Table
from protocol.messages import Stage, Task
from protocol.terms import ISO, Array

K = dict(shift=0.004, sweeps=3, firm=(0.2, 0.03, 1.5), ifirm=(1, 0.2))


def improve(table: Table, committed_at: Array, scale: Scale) -> Steps[None]:
    if len(table.discos) < MANY_TIES:
        yield from _in_turn(table, scale)
        return
    # Among many, only a DISCO whose own price has moved far can matter to the total.
    assert table.agreement
    shift = np.abs(table.agreement.alpha - committed_at).max(axis=1) / scale.price
    matters = shift * scale.size[:, 0] / scale.size.sum() > K["shift"]
    movers = [disco for disco, chosen in zip(table.discos, matters, strict=True) if chosen]
    yield from _try(table, movers, table.full(scale.beta(K["firm"][0])), scale)


def _in_turn(table: Table, scale: Scale) -> Steps[None]:
    """Among few, every unit counts. How the others would react is a guess, so several are tried."""
    for _ in range(K["sweeps"]):
        before = table.agreement
        for firmness in K["firm"]:
            yield from _try(table, list(table.discos), table.full(scale.beta(firmness)), scale)
        assert table.agreement
        table.stage = Stage.COMMIT
        beta = yield from disco_stiffness(table, table.agreement.flows, table.agreement.alpha, scale)
        yield from _try(table, [ISO], beta, scale)
        for firmness in K["ifirm"]:
            yield from _try(table, [ISO], table.full(scale.beta(firmness)), scale)
        if table.agreement is before:
            return


def _try(table: Table, movers: list[str], beta: Array, scale: Scale) -> Steps[None]:
    """Lets the movers commit again, and keeps what turns out cheaper."""
    held = table.agreement
    assert held
    table.stage = Stage.COMMIT
    responses = yield from table.ask(movers, Task.COMMIT, held.flows, held.alpha, beta)
    changed = {party: table.bases[party] for party in movers if responses[party].changed}
    queue = [changed] if changed else []
    while queue:
        change = queue.pop(0)
        kept = yield from _judge(table, change, scale)
        if len(change) > 1 and len(kept) < len(change):
            few = len(table.discos) < MANY_TIES
            queue = [{party: basis} for party, basis in change.items()] if few else [kept] * bool(kept)
    assert table.agreement
    table.bases = table.agreement.bases


def _judge(table: Table, change: dict[str, int], scale: Scale) -> Steps[dict[str, int]]:
    """The part of the change that its movers find cheaper. If that is all of it, it becomes the agreement."""
    held = table.agreement
    assert held
    table.bases = held.bases | change
    start = Position(held.flows, held.flows, held.alpha, table.full(scale.beta(0.5)))
    position = yield from dispatch_and_settle(table, start, scale)
    if not agreed(position):
        return {}
    mean = (held.alpha + position.alpha) / 2
    responses = yield from table.ask(change, Task.COMPARE, held.flows, mean, table.full(0), bases=held.bases)
    kept = {party: basis for party, basis in change.items() if responses[party].cheaper}
    if kept == change:
        table.agreement = Agreement(position.iso, position.alpha, table.bases)
    return kept
