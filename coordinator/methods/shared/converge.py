"""Rounds on a convex problem, for as long as another can save enough money."""

from dataclasses import replace

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.scale import Scale
from coordinator.table.rounds import Position, Steps, Table
from protocol.terms import ISO, Array


def converge(
    table: Table, position: Position, scale: Scale, worth: float, exact: float | None = None
) -> Steps[tuple[Position, bool]]:
    """Ends early, and says so, if α runs away while the sides stay apart: they may have no flow in common.

    Between the shares `worth` and `exact`, rounds go on only while they close in quickly.
    `position.alpha` must be the ISO's price at its flows, or the first round may seem to be the last.
    """
    start, stalled, tuning = position.alpha, 0, _Tuning(table)
    price_step, left = np.abs(position.stiffness * position.mismatch), np.inf
    for _ in range(limit.MOST_ROUNDS):
        before, alpha, beta = position, position.alpha, position.beta
        disco = yield from table.ask_discos(table.convex_task(*table.discos), before.iso, alpha, beta)
        position = replace(position, disco=disco)
        scale = scale.updated(position)
        earlier, left = left, saving(before, position, price_step, scale) / scale.turnover(table)
        if left <= worth and (left <= (exact or worth) or left > limit.QUICKLY * earlier):
            break
        position = yield from priced_by_iso(table, position)
        price_step = np.abs(position.alpha - alpha)
        stalled = stalled + 1 if _stands_still(before, position, scale) else 0
        rise = (np.abs(position.alpha - start) / np.maximum(np.abs(start), scale.price)).max()
        if (stalled >= 2 and rise > limit.STALLED_PRICE_RISE) or rise > limit.RUNAWAY_PRICE_RISE:
            return position, True
        position = replace(position, beta=tuning.beta(before, position, scale))
    return position, False


def priced_by_iso(table: Table, position: Position) -> Steps[Position]:
    """The ISO answers the DISCOs' flows, and (20) makes α its price at its own."""
    iso = yield from table.ask_iso(table.convex_task(ISO), position.disco, position.alpha, position.beta)
    return replace(position, iso=iso, alpha=position.alpha + position.stiffness * (iso - position.disco))


def saving(before: Position, answered: Position, price_step: Array, scale: Scale) -> float:
    """What further rounds can save, once the DISCOs have answered the ISO's price and flows.

    Each side is then at its best for a price of its own, and those differ by the stiffness times the
    mismatch. Money is left where the flows differ, and where a DISCO was moving when the penalty held it.
    """
    apart, moved = np.abs(answered.mismatch), np.abs(answered.disco - before.disco)
    stuck = (apart > limit.STUCK * np.abs(before.mismatch)) & (moved < (1 - limit.STUCK) * apart)
    doubt = answered.stiffness * apart + price_step + stuck * limit.KINK * scale.price
    held_back = answered.stiffness * np.minimum(apart, moved)
    reach = np.minimum(held_back / scale.price / limit.MOVING_FIRMNESS, 1) * scale.size
    return float(np.sum(doubt * np.maximum(apart - limit.NOISE * scale.size, 0) + held_back * reach))


def _stands_still(before: Position, position: Position, scale: Scale) -> bool:
    apart = scale.mean(position.mismatch / scale.size)
    change = scale.mean((position.mismatch - before.mismatch) / scale.size)
    unrest = scale.mean(position.stiffness * (position.iso - before.iso) / scale.price)
    return change < limit.STALLED * apart and unrest < apart


class _Tuning:
    """β for each tie and step: stiffer where the DISCO stays put, softer where the ISO follows it freely.

    A battery, or a unit with linear costs, creeps by the price difference over the stiffness in each round,
    so only a soft β gets it to its limit soon. Every turn about shortens the step, and so β comes to rest.
    """

    def __init__(self, table: Table) -> None:
        self._step, self._last = table.full(limit.LARGEST_STEP), table.full(0)

    def beta(self, before: Position, position: Position, scale: Scale) -> Array:
        apart, moved = np.abs(position.mismatch), np.abs(position.disco - before.disco)
        direction = 1.0 * (apart > limit.STIFFEN_ABOVE * moved) - (apart < limit.SOFTEN_BELOW * moved)
        direction *= np.maximum(apart, moved) > limit.NOISE * scale.size
        self._step = np.where(direction * self._last < 0, np.sqrt(self._step), self._step)
        self._last = np.where(direction, direction, self._last)
        firmness = scale.firmness(position.beta) * self._step**direction
        return scale.beta(np.clip(firmness, limit.SOFTEST, limit.STIFFEST))
