"""Second thoughts: commitments were chosen at prices that the agreed dispatch has since moved."""

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.scale import Scale
from coordinator.methods.staged.excursions import Excursions
from coordinator.methods.staged.neighbours import Neighbours
from coordinator.methods.staged.trials import held_by, keep_if_cheaper
from coordinator.table.rounds import Position, Steps, Table
from protocol.terms import ISO
from protocol.wire.messages import Response, Stage, Task


def improve(table: Table, relaxed: Position, committed: Position, scale: Scale) -> Steps[None]:
    """Replaces the table's agreement only by one that is proven cheaper."""
    # New commitments would take as many rounds to agree on as the present ones did.
    held, rounds = held_by(table), table.round - max(table.bases.values())
    worth = limit.DISPATCH_WORTH * rounds * scale.turnover(table)
    # At a kink, whole units leave a price that would only ask for commitments with which the sides miss.
    telling = ~table.kinked
    shift = telling * np.abs(held.alpha - committed.alpha)
    # A unit that a shift in the price would switch gains half of it, and the chance of one grows with it.
    at_stake = (shift / 2 * np.minimum(shift / scale.price / limit.PROBE, 1) * table.swing).sum(axis=1)
    if at_stake.sum() > worth:
        movers = np.array(table.discos)[at_stake > worth / len(at_stake)].tolist()
        responses = yield from _commit_again(table, movers, limit.PRICE_TAKING, scale)
        moved = np.abs(table.disco_flows(responses, held.flows) - held.flows)
        changed = [table.bases[disco] != held.bases[disco] for disco in table.discos]
        yield from _consider(table, np.sum((shift / 2 * moved)[changed]) > worth, scale)
    # The ISO chose its units for the flows that it counted on, at prices no surer than they have moved.
    # Of a DISCO with stores it has weighed every flow already.
    unforeseen = np.abs(held.flows - committed.iso) * ~np.isin(table.discos, table.stores)[:, None]
    if np.sum(telling * np.abs(held.alpha - relaxed.alpha) * unforeseen) > worth:
        yield from _commit_again(table, [ISO], limit.UNYIELDING, scale)
        yield from _consider(table, True, scale)
    yield from _search(table, relaxed, scale)


def _commit_again(
    table: Table, movers: list[str], firmness: float, scale: Scale
) -> Steps[dict[str, Response]]:
    held, table.stage = held_by(table), Stage.COMMIT
    return table.ask(movers, Task.COMMIT, held.flows, held.alpha, table.full(scale.beta(firmness)))


def _consider(table: Table, promising: bool | np.bool_, scale: Scale) -> Steps[None]:
    if promising and table.first_try():
        yield from keep_if_cheaper(table, held_by(table).flows, held_by(table).alpha, scale)
    table.bases = held_by(table).bases


def _search(table: Table, relaxed: Position, scale: Scale) -> Steps[None]:
    """Where whole units have moved the prices, several parties may have to change at once."""
    if table.shape[1] > limit.SHORT_HORIZON or not np.any(table.swing > limit.CLOSE * scale.size):
        return
    at_stake = min(scale.mean((held_by(table).alpha - relaxed.alpha) / scale.price), 1)
    if at_stake < limit.SEARCH_WORTH:
        return
    yield from _wander(table, relaxed, at_stake, scale)
    yield from Neighbours(table, scale).descend()
    held = held_by(table)
    yield from keep_if_cheaper(table, held.flows, held.alpha, scale, limit.POLISH_WORTH)


def _wander(table: Table, relaxed: Position, at_stake: float, scale: Scale) -> Steps[None]:
    excursions, faith = Excursions(table, scale), 1.0
    for episode in range(limit.SEARCH_EFFORT // relaxed.alpha.size):
        if faith * at_stake < limit.SEARCH_WORTH:
            break
        before = held_by(table)
        start = (before.flows, before.alpha) if episode % 2 else (relaxed.iso, relaxed.alpha)
        flows = yield from excursions.go(*start)
        if is_new := table.first_try():
            yield from keep_if_cheaper(table, flows, relaxed.alpha, scale)
        table.bases = held_by(table).bases
        faith *= limit.FAITH_AFTER_NEW if is_new else limit.FAITH_AFTER_KNOWN
        faith = faith if table.agreement is before else 1.0
