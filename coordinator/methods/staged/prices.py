"""The Price stage: rounds on the relaxed problem, from prices and sizes that the first answers give."""

from dataclasses import replace

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.open import Parties
from coordinator.methods.staged.rounds import Iterate, Rounds, apart_in
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.tolerance import TOLERANCE_MW
from protocol.wire.messages import Stage, Task

_ANY_PRICE, _ANY_MW = 30.0, 1000.0  # only to ask the first question with


def first_prices(parties: Parties) -> Steps[tuple[Rounds, Iterate]]:
    """The DISCOs are first asked above the ISO's price, since their answers below it show their net load."""
    table, zero = parties.table, parties.table.full(0)
    rounds = Rounds(parties, _ANY_PRICE, float(np.clip(table.limits.sum(), TOLERANCE_MW, _ANY_MW)))
    if table.start is None:
        alpha = (1 + 2 * limit.FLOOR) * (yield from _alpha_of_iso(rounds, zero))
    else:
        alpha = parties.common(table.start)
        rounds.price = usual(alpha) or rounds.price
    answer = yield from parties.ask_discos(Task.RELAX, zero, alpha, rounds.stiffness(limit.SOFTEST**3))
    rounds.size = max(float(np.abs(parties.flows.sum(axis=0)).max()), answer.moved, TOLERANCE_MW)
    return rounds, Iterate(parties.flows, (yield from _alpha_of_iso(rounds, parties.flows)))


def _alpha_of_iso(rounds: Rounds, flows: Array) -> Steps[Array]:
    """How it resists a firm pull to these flows gives its prices, once the pull is on their scale."""
    for _ in range(limit.ATTEMPTS):
        iso = yield from rounds.ask_iso(Task.RELAX, flows, 0 * flows, limit.STIFFEST)
        alpha = rounds.stiffness(limit.STIFFEST) / rounds.parties.shares * (iso - flows)
        guess, flows = rounds.price, iso
        # Below this the answer is the solver's noise. If power is free, any price will do.
        rounds.price = max(usual(alpha), guess / limit.STIFFEST)
        if 1 / 10 < rounds.price / guess < 10:
            break
    else:
        rounds.price = _ANY_PRICE
    return rounds.parties.common(np.clip(alpha, -2 * rounds.price, 2 * rounds.price))


def usual(alpha: Array) -> float:
    """Not the mean, which a step of scarcity would decide."""
    sizes = np.abs(alpha)
    return float(np.median(sizes[sizes >= np.quantile(sizes, 0.9, method="lower") / 100]))


def find_prices(
    rounds: Rounds, start: Iterate, tolerance: float = limit.ROUGH
) -> Steps[tuple[Iterate, Array]]:
    """With the mismatch, if even partly committed units leave the sides no flow in common."""
    parties, now = rounds.parties, start
    for _ in range(2 * limit.ATTEMPTS):
        parties.table.stage = Stage.PRICE
        now, ran_away = yield from rounds.converge(now, tolerance)
        if not ran_away:
            break
        mismatch = yield from rounds.settle()
        now = replace(now, target=parties.flows + mismatch)
        if apart_in(mismatch / 10).any():
            parties.table.stage = Stage.PRICE
            return replace(now, alpha=start.alpha), mismatch
        rounds.price = max(rounds.price, usual(now.alpha))
    return now, 0 * now.target
