"""The Commit stage: the ISO's large units first, then the DISCOs' small ones at the prices that result."""

from coordinator.methods import thresholds as limit
from coordinator.methods.staged.offers import ask_offers, buy
from coordinator.methods.staged.prices import find_prices
from coordinator.methods.staged.rounds import Iterate, Rounds, apart_in
from coordinator.table.rounds import Steps
from protocol.wire.messages import Stage, Task


def commit(rounds: Rounds, relaxed: Iterate) -> Steps[tuple[Iterate, float]]:
    """Returns where Dispatch should start, and the cost that the ISO planned with."""
    parties, now = rounds.parties, relaxed
    # One store stands for many, so the ISO may count on too much. It then takes them as they have strained.
    for with_stores in (True, False):
        offer = yield from ask_offers(rounds, now, limit.FLOOR, with_stores=with_stores)
        planned = yield from buy(rounds, now, offer)
        hoped = yield from parties.cost()
        now, mismatch = yield from find_prices(rounds, planned, limit.CLOSE)
        if not apart_in(mismatch).any():
            break
        now = Iterate(now.target, relaxed.alpha)
    parties.table.stage = Stage.COMMIT
    yield from parties.ask_discos(Task.COMMIT, now.target, now.alpha, rounds.stiffness(limit.ROUNDING))
    return now, hoped
