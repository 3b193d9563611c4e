"""The Offer stage: the DISCOs' summed answers to a ladder of prices, and the ISO's search against them."""

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.staged.rounds import Iterate, Rounds
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Stage, Task, Tender


def ask_offers(rounds: Rounds, start: Iterate, floor: float, *, with_stores: bool) -> Steps[Tender]:
    """`floor` is how far the ladder goes below the price, as a share of the usual one."""
    parties, table, ladder = rounds.parties, rounds.parties.table, rounds.price * _ladder(floor)
    table.stage, stiffness = Stage.OFFER, rounds.stiffness(limit.ROUNDING)
    yield from parties.ask_discos(Task.OFFER, start.target, start.alpha, stiffness, ladder=ladder[None])
    return Tender(ladder[None], limit.SCARCITY * rounds.price, rounds.size, with_stores)


def buy(rounds: Rounds, start: Iterate, tender: Tender) -> Steps[Iterate]:
    """The ISO commits. Returns the flows that it then counts on, and its prices at them."""
    parties, stiffness, premiums = rounds.parties, rounds.stiffness(limit.ROUNDING), tender.premiums
    parties.table.stage, flows = Stage.COMMIT, parties.flows
    bought = yield from parties.buy(tender, start.alpha, stiffness)
    assert bought.flows is not None
    assert bought.amounts is not None
    # Where the ISO has used up the ladder, its price is only that of scarcity.
    alpha = start.alpha - np.clip(bought.amounts + start.alpha, premiums[1], premiums[-2])
    parties.watch_lines(alpha / rounds.price, 0 * flows)
    return Iterate(flows + parties.seen(bought.flows - flows), parties.common(alpha))


def _ladder(floor: float) -> Array:
    """Premiums on the price, from `floor` below it. The last rung shows all that the DISCOs could give."""
    scale = limit.FINEST_RUNG / limit.RUNG_GROWTH
    rungs = scale * np.sinh(np.arange(0, np.arcsinh(limit.TOP_RUNG / scale), limit.RUNG_GROWTH))
    rungs = np.append(rungs, limit.TOP_RUNG * 2.0 ** np.arange(1, limit.ATTEMPTS + 1))
    return np.concatenate([-rungs[rungs <= floor][:0:-1], rungs])
