"""Prices, then the ISO's commitments, then the DISCOs'; and new ones if those leave no sums in common."""

from dataclasses import replace

import numpy as np

from coordinator.methods.sealed.rounds import Bargaining, Position, Precision, Scale, apart_in
from coordinator.methods.sealed.sealed_table import SealedTable
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Reach, Stage, Task

# Values of firmness, as `Scale.stiffness` defines it.
PRICE_TAKING = 0.2  # about what a DISCO meets in the ISO's supply curve
DISPATCHING = 0.5
RIGID = 1e4
_WITHIN_REACH = 1.0  # at most: units that a probe has shown are taken to start at about twice the price

_ROUGH = Precision(0.015, 0.01, 30)  # an error in the prices costs only its square in the commitments
_UNKNOWN_PRICE = 30.0
_ISO_ATTEMPTS = 4
_MISJUDGED = 4.0  # times as firm as the ISO's search took the DISCOs to be
_PUSHES = (0.02, 0.06, 0.15, 0.4, 2.0, 10.0)  # shares of the price
_PRESSES = 4
_LEAPS = 12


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
        position, stalled = yield from bargaining.converge(position, _ROUGH)
        if not stalled:
            break
        if apart_in((yield from bargaining.approach()) / 10).any():
            return None
        price = max(bargaining.scale.price, float(np.abs(position.alpha).mean()))
        bargaining.scale = replace(bargaining.scale, price=price)
        position = replace(position, iso=bargaining.sealed.flows)
    return position


def commit(bargaining: Bargaining, position: Position, reach: Reach | None) -> Steps[Position]:
    """Ends where Dispatch should start."""
    position = yield from (
        commit_iso_within(bargaining, position, reach) if reach else commit_iso(bargaining, position)
    )
    yield from commit_discos(bargaining, position)
    return Position(bargaining.sealed.flows, position.alpha, bargaining.stiffness(DISPATCHING))


def commit_discos(bargaining: Bargaining, position: Position) -> Steps[int]:
    bargaining.sealed.table.stage, soft = Stage.COMMIT, bargaining.stiffness(PRICE_TAKING)
    return (yield from bargaining.sealed.ask_discos(Task.COMMIT, position.iso, position.alpha, soft)).changed


def commit_iso(bargaining: Bargaining, relaxed: Position) -> Steps[Position]:
    """β stands for how far the DISCOs really move when their price does."""
    sealed, table, price = bargaining.sealed, bargaining.sealed.table, bargaining.scale.price
    alpha, flows = relaxed.alpha, sealed.flows
    stiffness = bargaining.stiffness(assumed := bargaining.disco_firmness)
    for _ in range(_ISO_ATTEMPTS):
        table.stage = Stage.COMMIT
        mismatch = sealed.within_sums(
            (yield from sealed.ask_iso(Task.COMMIT, flows, alpha, stiffness)) - flows
        )
        shift = sealed.common(np.clip(stiffness / sealed.shares * mismatch, -0.3 * price, 0.3 * price))
        position = Position(flows + mismatch, alpha + shift, bargaining.stiffness(DISPATCHING))
        if np.sqrt(np.mean(shift**2)) <= 0.005 * price:
            return position
        table.stage = Stage.PRICE
        position, stalled = yield from bargaining.converge(position, replace(_ROUGH, price=0.005))
        if not stalled or not (apart := apart_in((yield from bargaining.approach()))).any():
            if bargaining.disco_firmness < _MISJUDGED * assumed:
                return position
            stiffness = bargaining.stiffness(assumed := bargaining.disco_firmness)
            continue
        # The ISO counted on more than these DISCOs can give, so it must take them as they are.
        flows = np.where(apart, sealed.flows, flows)
        stiffness = np.where(apart, bargaining.stiffness(RIGID), stiffness)
    return replace(position, alpha=alpha)


def commit_iso_within(bargaining: Bargaining, relaxed: Position, reach: Reach) -> Steps[Position]:
    """Where the ISO has counted on more than the DISCOs give, it commits again for what they do give."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    table.stage, firmness = Stage.COMMIT, min(bargaining.disco_firmness, _WITHIN_REACH)
    plan = yield from sealed.ask_iso(
        Task.COMMIT, sealed.flows, relaxed.alpha, bargaining.stiffness(firmness), reach=reach
    )
    start = Position(
        sealed.flows + sealed.within_sums(plan - sealed.flows),
        relaxed.alpha,
        bargaining.stiffness(DISPATCHING),
    )
    table.stage = Stage.PRICE
    position, stalled = yield from bargaining.converge(start, replace(_ROUGH, price=0.005))
    if not stalled or not apart_in((yield from bargaining.approach())).any():
        return position
    table.stage = Stage.COMMIT
    yield from sealed.ask_iso(Task.COMMIT, sealed.flows, relaxed.alpha, bargaining.stiffness(RIGID))
    return replace(start, iso=sealed.flows)


def reach_agreement(bargaining: Bargaining, start: Position) -> Steps[Position | None]:
    """Dispatch and Settle, with new commitments if need be. Runaway prices of a failure are not kept."""
    position, mismatch = yield from bargaining.dispatch(start)
    if not apart_in(mismatch).any():
        return position
    mismatch = yield from _press(bargaining, start.alpha, mismatch)
    if apart_in(mismatch).any() and not (yield from _leap(bargaining, start.alpha, mismatch)):
        return None
    feasible, start = bargaining.sealed.mark(), replace(start, iso=bargaining.sealed.flows)
    position, mismatch = yield from bargaining.dispatch(start)
    if not apart_in(mismatch).any():
        return position
    bargaining.sealed.return_to(feasible)
    return None if apart_in((yield from bargaining.approach())).any() else start


def _press(bargaining: Bargaining, alpha: Array, mismatch: Array) -> Steps[Array]:
    """Pressure only in the steps that stay apart: a rising price on the DISCOs, then β on the ISO."""
    sealed, table, price = bargaining.sealed, bargaining.sealed.table, bargaining.scale.price
    push, firmness = np.zeros_like(alpha), np.full(alpha.shape[1], 2.0)
    for attempt in range(_PRESSES):
        for share in _PUSHES[: 3 + attempt]:
            pressure = mismatch / sealed.shares * apart_in(mismatch)
            pushed = push + share * price * pressure / np.maximum(np.abs(pressure).max(axis=0), 1e-12)
            position = Position(sealed.flows + mismatch, alpha + pushed, firmness)
            if (yield from commit_discos(bargaining, position)):
                push, table.stage = pushed, Stage.SETTLE
                if not apart_in(mismatch := (yield from bargaining.approach())).any():
                    return mismatch
        table.stage = Stage.SETTLE
        mismatch = yield from bargaining.approach()
        table.stage, before = Stage.COMMIT, table.bases
        firmness = np.where(apart_in(mismatch), RIGID, firmness)
        yield from sealed.ask_iso(Task.COMMIT, sealed.flows, alpha, bargaining.stiffness(firmness))
        table.stage = Stage.SETTLE
        if table.bases != before and not apart_in(mismatch := (yield from bargaining.approach())).any():
            break
    return mismatch


def _leap(bargaining: Bargaining, alpha: Array, mismatch: Array) -> Steps[bool]:
    """The paper's rounds on whole commitments, in which α builds up until both sides jump."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    for count in range(_LEAPS):
        table.stage, stiffness, before = Stage.COMMIT, bargaining.stiffness(2.0**count), table.bases
        joint = yield from sealed.ask_discos(Task.COMMIT, sealed.flows + mismatch, alpha, stiffness)
        iso = yield from sealed.ask_iso(Task.COMMIT, joint.flows, alpha, stiffness)
        mismatch = sealed.within_sums(iso - joint.flows)
        alpha = alpha + stiffness / sealed.shares * mismatch
        if joint.changed or table.bases["iso"] != before["iso"]:
            table.stage = Stage.SETTLE
            if not apart_in(mismatch := (yield from bargaining.approach())).any():
                return True
    return False
