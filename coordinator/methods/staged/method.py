"""The default method: Price, Offer, Commit, Dispatch, Settle and Improve; and, if it is sealed, Open."""

import numpy as np

from coordinator.methods.parties.open import Parties
from coordinator.methods.parties.sealed import SealedParties
from coordinator.methods.staged.commit import commit
from coordinator.methods.staged.improve import improve
from coordinator.methods.staged.opening import open_result
from coordinator.methods.staged.prices import find_prices, first_prices, usual
from coordinator.methods.staged.recall import recall
from coordinator.methods.staged.rounds import Iterate, Rounds, apart_in
from coordinator.methods.staged.trials import agree
from coordinator.table.rounds import NegotiatingTable, Position, Steps
from protocol.tolerance import TOLERANCE_MW


def staged(parties: Parties) -> Steps[None]:
    table, best = parties.table, None
    if table.earlier is None or table.start is None:
        rounds, first = yield from first_prices(parties)
    else:
        rounds, first, best = yield from recall(parties, table.earlier, table.start)
        table.bound_alpha = first.alpha
    if best is None:
        relaxed, mismatch = yield from find_prices(rounds, first)
        if apart_in(mismatch).any():
            return
        table.bound_alpha = relaxed.alpha
        committed, hoped = yield from commit(rounds, relaxed)
        best = yield from improve(rounds, (yield from agree(rounds, committed)), hoped)
    if isinstance(parties, SealedParties):
        yield from open_result(rounds, parties, best)


def settle_from(table: NegotiatingTable, position: Position) -> Steps[None]:
    """An agreement from wherever another method has left both sides committed."""
    parties, table.bound_alpha = Parties(table), position.alpha
    parties.flows = position.disco
    size = max(float(np.abs(position.disco).sum(axis=0).max()), TOLERANCE_MW)
    rounds = Rounds(parties, usual(position.alpha) or 1.0, size)
    best = yield from agree(rounds, Iterate(position.iso, position.alpha))
    yield from improve(rounds, best, best.cost)  # only if the sides are still apart
