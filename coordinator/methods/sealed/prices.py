"""The Price stage on sums."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.rounds import ROUGH, Bargaining, Position, Scale, apart_in
from coordinator.methods.sealed.sealed_table import SealedTable
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Task

_UNKNOWN_PRICE = 30.0


def open_prices(sealed: SealedTable) -> Steps[tuple[Bargaining, Position]]:
    """The nearer the first prices are to the last, the less the sums show of what lies between."""
    zero, steps, limit = np.zeros_like(sealed.flows), sealed.sums.steps, float(sealed.table.limits.sum())
    if start := sealed.table.start:
        guess = -sealed.common(sealed.by_name(start.alpha))
        typical = float(np.quantile(np.abs(guess), 0.6)) or _UNKNOWN_PRICE
    else:
        idle, typical = yield from _iso_prices(sealed, zero, min(limit, 1e3), _UNKNOWN_PRICE)
        half, stiffness = zero + sealed.shares * limit / 2, np.full(steps, 300 * typical / min(limit, 1e3))
        iso = yield from sealed.ask_iso(Task.RELAX, half, zero, stiffness)
        loaded, idle = sealed.common(stiffness / sealed.shares * (half - iso)), sealed.common(idle)
        # Far dearer, and the limits were nominal ones that the ISO could never serve.
        guess = np.where(np.abs(loaded - idle) < typical / 2, loaded, idle)
        guess = np.where(np.abs(guess) < 3 * typical, guess, typical)
    first = yield from sealed.ask_discos(Task.RELAX, zero, -guess, np.full(steps, 1e-9 * typical))
    size = max(float(np.abs(first.flows.sum(axis=0)).max()), first.moved, 1e-3)
    prices, typical = yield from _iso_prices(sealed, first.flows, size, typical)
    bargaining = Bargaining(sealed, Scale(typical, size))
    bargaining.note(first.flows, guess)
    alpha = -sealed.common(np.clip(prices, -2 * typical, 2 * typical))
    return bargaining, Position(first.flows, alpha, bargaining.stiffness(0.4))


def _iso_prices(sealed: SealedTable, flows: Array, size: float, guess: float) -> Steps[tuple[Array, float]]:
    """How the ISO resists a firm pull to these flows gives its prices, and a typical one."""
    ceiling, prices = 300 * guess, np.zeros_like(flows)
    for _ in range(3):
        stiffness = np.full(flows.shape[1], ceiling / size)
        iso = yield from sealed.ask_iso(Task.RELAX, flows, np.zeros_like(flows), stiffness)
        prices = stiffness / sealed.shares * (flows - iso)
        # Far from the target, the ISO is at a limit of its own and the price is only the penalty's.
        near = np.abs(prices) < 0.05 * ceiling
        legible = near & (np.abs(prices) > 2e-4 * ceiling)
        if near.mean() < 0.3:
            ceiling, flows = 200 * ceiling, iso
        elif legible.mean() > 0.05:
            return prices, float(np.quantile(np.abs(prices[legible]), 0.6))
        else:
            ceiling /= 200
    return prices, guess


def find_prices(bargaining: Bargaining, position: Position) -> Steps[Position | None]:
    """None if even the relaxed problems have no sums in common."""
    for _ in range(6):
        position, stalled = yield from bargaining.converge(position, ROUGH)
        if not stalled:
            break
        if apart_in((yield from bargaining.approach()) / 10).any():
            return None
        price = max(bargaining.scale.price, float(np.abs(position.alpha).mean()))
        bargaining.scale = replace(bargaining.scale, price=price)
        position = replace(position, iso=bargaining.sealed.flows)
    return position
