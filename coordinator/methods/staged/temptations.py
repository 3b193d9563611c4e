"""The commitments that a party would rather have at the agreed prices.

Payments cancel, so any cheaper schedule leaves some party better off at those prices.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.scale import Scale
from coordinator.methods.staged.trials import held_by
from coordinator.table.rounds import Steps, Table
from protocol.terms import ISO, Array
from protocol.wire.messages import Stage, Task

Bases = dict[str, int]


def temptations(table: Table, scale: Scale) -> Steps[list[tuple[str, int]]]:
    """What each party commits if it is free in some steps, or on some tie. The smallest moves come first."""
    held, (rows, steps), moves = held_by(table), table.shape, dict[tuple[str, int], None]()

    def tempted(parties: Sequence[str], firmness: float | Array) -> Steps[list[str]]:
        beta = scale.beta(firmness)
        changes = yield from changed_commitments(table, parties, held.bases, held.flows, held.alpha, beta)
        moves.update(dict.fromkeys(changes.items()))
        return list(changes)

    firmer = anyone = yield from tempted(list(held.bases), limit.SOFTEST)
    for firmness in (limit.PRICE_TAKING, limit.UNYIELDING):
        firmer = yield from tempted(firmer, firmness)
    within, step = {(0, steps): anyone}, np.arange(steps)
    for length in range(steps - 1, 0, -1):
        for first in range(steps - length + 1):
            # Whoever is not tempted over a stretch is not tempted over a part of it.
            end = first + length
            earlier, later = within.get((first - 1, end), anyone), within.get((first, end + 1), anyone)
            parties = [party for party in earlier if party in later]
            within[first, end] = yield from tempted(parties, _free((first <= step) & (step < end)))
    if ISO in anyone and rows > 1:
        for row in np.argsort(-scale.size[:, 0], kind="stable")[: limit.TEMPTING_TIES]:
            yield from tempted([ISO], _free(np.arange(rows)[:, None] == row))
    return list(reversed(moves))


def changed_commitments(
    table: Table, parties: Sequence[str], bases: Bases, flows: Array, alpha: Array, beta: Array
) -> Steps[Bases]:
    table.stage, table.bases = Stage.COMMIT, bases
    yield from table.ask(parties, Task.COMMIT, flows, alpha, table.full(beta))
    return {party: table.bases[party] for party in parties if table.bases[party] != bases[party]}


def _free(where: NDArray[np.bool_]) -> Array:
    return np.where(where, limit.SOFTEST, limit.STIFFEST)
