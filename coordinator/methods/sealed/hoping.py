"""A second search, on the hope that what the DISCOs gave in one step they can give in any.

Stores give much for a small premium, which no slope describes. They show it where the ISO's first
commitments leave a step tight, so no probe is needed. The result stays only if it is cheaper in total.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordinator.methods.sealed.reach import stored
from coordinator.methods.sealed.reconsider import has_moved
from coordinator.methods.sealed.rounds import DISPATCHING, Bargaining, Position, apart_in
from coordinator.methods.sealed.sealed_table import SealedTable
from coordinator.methods.sealed.shown import answered, between
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import STORE_LOSS, Reach, Shifting, Stage, Task

_WORTH_HOPING = 0.05  # of the ties' size: the most that they have given in a step
_SEARCHES = 3
_MARGIN = 0.01  # of the widest hoped range: the stores' losses are only guessed


@dataclass(frozen=True, eq=False)
class Hope:
    """The range of the totals, by step."""

    lowest: Array
    highest: Array
    strained: Array | None = None  # what was given in the steps that share one budget, else NaN


@dataclass(frozen=True, eq=False)
class Setback:
    """A plan that the DISCOs could not follow. Totals are by step."""

    held: Array
    planned: Array
    given: Array
    mismatch: Array  # by DISCO and step
    size: float  # MW, of all ties together


def with_a_budget(hope: Hope, setback: Setback) -> Hope | None:
    """Pressed in several steps at once, stores give all the energy that they have for those steps together.

    The ISO may spend it where it is worth most. Only one budget can be sent, so the other steps of an
    earlier one get no more than was given.
    """
    given, missing = setback.given, setback.mismatch.sum(axis=0)
    short, over = missing < -AGREED_MW, missing > AGREED_MW
    if not (short | over).any():
        return None
    lowest = np.minimum(hope.lowest, given)
    if hope.strained is not None:
        lowest = np.where(np.isnan(hope.strained) | short, lowest, given)
    highest = np.where(over, given, np.maximum(hope.highest, given))
    return Hope(lowest, highest, np.where(short, given, np.nan))


def have_given(bargaining: Bargaining, relaxed: Position) -> bool:
    lowest, _ = answered(bargaining.sealed)
    return bool((relaxed.iso.sum(axis=0) - lowest).max() >= _WORTH_HOPING * bargaining.scale.size)


def count_on_more(
    bargaining: Bargaining,
    relaxed: Position,
    agreed: Position,
    learn: Callable[[Hope, Setback], Hope | None] = with_a_budget,
    searches: int = _SEARCHES,
) -> Steps[Position]:
    """For DISCOs that `have_given`. Returns `agreed` itself, unless other units are cheaper."""
    if not has_moved(bargaining, relaxed.alpha, agreed):
        return agreed
    sealed, table, scale = bargaining.sealed, bargaining.sealed.table, bargaining.scale
    held, (lowest, highest) = sealed.mark(), answered(sealed)
    first, now = relaxed.iso.sum(axis=0), held.flows.sum(axis=0)
    give = float((first - lowest).max())
    # A price above the relaxed one is a kink's, and would pay the ISO for power that nobody wants.
    alpha = np.maximum(agreed.alpha, relaxed.alpha)
    # In a cheaper step, a store still asks the price at which it gave.
    prices = -(sealed.shares * alpha).sum(axis=0)
    premium = np.maximum(prices[(first - lowest).argmax()] - prices, 0) / scale.price + STORE_LOSS
    stiffness = bargaining.stiffness(2 * premium * scale.size / give)
    hope = Hope(np.minimum(lowest, np.maximum(first, now) - give), np.maximum(highest, first + give))
    for _ in range(searches):
        table.stage = Stage.COMMIT
        plan = yield from sealed.ask_iso(
            Task.COMMIT, held.flows, alpha, stiffness, reach=_reach(sealed, hope)
        )
        if table.bases == held.bases:
            break
        start = Position(plan, alpha, bargaining.stiffness(DISPATCHING))
        position, mismatch = yield from bargaining.dispatch(start)
        if not apart_in(mismatch).any():
            if (yield from sealed.saving(held)) > 0:
                return position
            break
        setback = Setback(now, plan.sum(axis=0), sealed.flows.sum(axis=0), mismatch, scale.size)
        sealed.return_to(held)
        if (humbler := learn(hope, setback)) is None:
            break
        hope = humbler
    sealed.return_to(held)
    return agreed


def _reach(sealed: SealedTable, hope: Hope) -> Reach | None:
    """The budget goes as a store that acts in its steps alone, and must end no emptier than it was seen."""
    reach = between(sealed, hope.lowest, hope.highest)
    if reach is None or hope.strained is None:
        return reach
    now, shares, shared = sealed.flows.sum(axis=0), sealed.by_tie(sealed.shares), ~np.isnan(hope.strained)
    lowest, highest, given = (
        np.where(shared, total - now, 0) for total in (hope.lowest, hope.highest, hope.strained)
    )
    most = np.full_like(now, np.sum(highest - lowest))
    least = -most
    least[-1] = stored(given, lowest, highest)[-1] + _MARGIN * np.max(highest - lowest)
    budget = Shifting(sealed.table.discos, *(shares * bound for bound in (lowest, highest, least, most)))
    return Reach(shares * ~shared * (now - hope.lowest), shares * ~shared * (hope.highest - now), budget)
