"""The Commit stage: the ISO's large units first, then the DISCOs' small ones at the prices that result."""

from dataclasses import replace

import numpy as np

from coordinator.converge import Precision, converge
from coordinator.scale import Scale
from coordinator.settle import AGREED_MW, agreed, approach
from coordinator.table import Position, Steps, Table
from protocol.messages import Stage, Task
from protocol.terms import Array

K = dict(dcommit=0.2, icap=300.0, disp=0.5, probe=0.08, flow=0.01, price=0.005, uniform=1.0, spread=0.03)
MANY_TIES = 10


def commit(table: Table, position: Position, scale: Scale) -> Steps[Position]:
    """Ends where Dispatch should start."""
    table.stage = Stage.COMMIT
    position = yield from _commit_iso(table, position, scale)
    table.stage = Stage.COMMIT
    disco = yield from table.ask_discos(Task.COMMIT, position.iso, position.alpha, table.full(scale.beta(K["dcommit"])))
    return Position(disco, disco, position.alpha, table.full(scale.beta(K["disp"])))


def _commit_iso(table: Table, relaxed: Position, scale: Scale) -> Steps[Position]:
    alpha, disco = relaxed.alpha, relaxed.disco
    beta = yield from disco_stiffness(table, disco, alpha, scale)
    precision = Precision(K["flow"], K["price"], 30)
    for _ in range(4):
        table.stage = Stage.COMMIT
        iso = yield from table.ask_iso(Task.COMMIT, disco, alpha, beta)
        shift = np.clip(2 * beta**2 * (iso - disco), -0.3 * scale.price, 0.3 * scale.price)
        position = Position(iso, disco, alpha + shift, table.full(scale.beta(K["disp"])))
        if scale.mean(shift / scale.price) <= precision.price:
            return position
        table.stage = Stage.PRICE
        position, stalled = yield from converge(table, position, scale, precision)
        if not stalled:
            return position
        position = yield from approach(table, position, scale)
        if agreed(position):
            return position
        # The ISO counted on more than these DISCOs can give, so it must take them as they are.
        apart = np.abs(position.mismatch) > AGREED_MW
        disco, beta = np.where(apart, position.disco, disco), np.where(apart, scale.beta(1e4), beta)
    return replace(position, alpha=alpha)


def disco_stiffness(table: Table, flows: Array, alpha: Array, scale: Scale) -> Steps[Array]:
    """The β that stands for how far each DISCO really moves when its price does.

    Many DISCOs at one price act as one smooth supplier, and then nobody needs to be asked.
    """
    if len(table.discos) >= MANY_TIES and np.ptp(alpha, axis=0).max() <= K["spread"] * scale.price:
        return table.full(scale.beta(K["uniform"]))
    step, soft = K["probe"] * scale.price, table.full(scale.beta(0.05))
    task = table.convex_task(table.discos[0])
    more = yield from table.ask_discos(task, flows, alpha + step, soft)
    less = yield from table.ask_discos(task, flows, alpha - step, soft)
    give = np.maximum(more - less, 1e-9) / scale.size
    return scale.beta(np.clip(2 * K["probe"] / give, 0.05, K["icap"]))
