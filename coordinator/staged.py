"""The default method: Price, Commit, Dispatch, Settle."""

from dataclasses import replace

import numpy as np

from coordinator.converge import Precision, converge
from coordinator.recovery import reach_agreement
from coordinator.scale import Scale, open_prices
from coordinator.settle import agreed, approach
from coordinator.table import Position, Steps, Table
from protocol.messages import Stage, Task
from protocol.terms import Array

K = dict(open=0.2, flow=0.01, price=0.005, rounds=30, dcommit=0.2, probe=0.03, icap=30.0, disp=0.5)


def staged(table: Table) -> Steps[None]:
    table.stage = Stage.PRICE
    position, scale = yield from open_prices(table, K["open"])
    precision = Precision(K["flow"], K["price"], K["rounds"])
    for _ in range(3):
        position, stalled = yield from converge(table, Task.RELAX, position, scale, precision)
        if not stalled:
            break
        if not agreed((yield from approach(table, position, scale))):
            return
        scale = replace(scale, price=float(np.abs(position.alpha).max()))
    scale = scale.updated(position)
    table.bound_alpha = alpha = position.alpha

    table.stage = Stage.COMMIT
    beta = table.full(scale.beta(K["dcommit"]))
    disco = yield from table.ask_discos(Task.COMMIT, position.iso, alpha, beta)
    iso_beta = yield from disco_stiffness(table, disco, alpha, scale)
    iso = yield from table.ask_iso(Task.COMMIT, disco, alpha, iso_beta)
    position = Position(iso, disco, alpha + 2 * iso_beta**2 * (iso - disco), table.full(scale.beta(K["disp"])))
    position = replace(position, alpha=np.clip(position.alpha, alpha - scale.price, alpha + scale.price))
    yield from reach_agreement(table, position, alpha, iso_beta, scale)


def disco_stiffness(table: Table, flows: Array, alpha: Array, scale: Scale) -> Steps[Array]:
    """The β that stands for how far each committed DISCO really moves when its price does."""
    step, soft = K["probe"] * scale.price, table.full(scale.beta(0.05))
    more = yield from table.ask_discos(Task.DISPATCH, flows, alpha + step, soft)
    less = yield from table.ask_discos(Task.DISPATCH, flows, alpha - step, soft)
    give = np.maximum(more - less, 1e-9) / scale.size
    return scale.beta(np.clip(2 * K["probe"] / give, 0.05, K["icap"]))
