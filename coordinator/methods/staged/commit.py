"""The Commit stage: the ISO's large units first, then the DISCOs' small ones at the prices that result."""

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.staged.offers import ask_offers, buy
from coordinator.methods.staged.prices import find_prices
from coordinator.methods.staged.rounds import Iterate, Rounds, apart_in, ratio
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Stage, Task


def commit(rounds: Rounds, relaxed: Iterate) -> Steps[tuple[Iterate, float]]:
    """Returns where Dispatch should start, and the cost that the ISO planned with."""
    parties, now = rounds.parties, relaxed
    # One store stands for many, so the ISO may count on too much. It then takes them as they have strained.
    for with_stores in (True, False):
        offer = yield from ask_offers(rounds, now, limit.FLOOR, with_stores=with_stores)
        planned = yield from buy(rounds, now, offer)
        hoped = yield from parties.cost()
        now, mismatch = yield from find_prices(rounds, planned)
        if not apart_in(mismatch).any():
            break
        now = Iterate(now.target, relaxed.alpha)
    parties.table.stage = Stage.COMMIT
    yield from parties.ask_discos(Task.COMMIT, now.target, now.alpha, rounds.stiffness(limit.ROUNDING))
    return now, hoped


def press(rounds: Rounds, alpha: Array, mismatch: Array) -> Steps[Array]:
    """The DISCOs commit again at a rising price in the steps that stay apart. Returns the mismatch left."""
    parties, rise, pressed = rounds.parties, limit.FIRST_PRESS, alpha
    while apart_in(mismatch).any() and rise < limit.TOP_RUNG * 2:
        parties.table.stage, pressure = Stage.COMMIT, apart_in(mismatch) * mismatch / parties.shares
        raised = pressed + rise * rounds.price * ratio(pressure, np.abs(pressure).max(axis=0))
        target, stiffness = parties.flows + mismatch, rounds.stiffness(limit.USUAL)
        if (yield from parties.ask_discos(Task.COMMIT, target, raised, stiffness)).changed:
            pressed, mismatch = raised, (yield from rounds.settle())
        rise *= 2
    return mismatch
