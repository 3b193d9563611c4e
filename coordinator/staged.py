"""The default method: Price, Commit, Dispatch, Settle."""

from dataclasses import replace

import numpy as np

from coordinator.commit import commit
from coordinator.converge import Precision, converge
from coordinator.improve import improve
from coordinator.recovery import reach_agreement
from coordinator.scale import open_prices
from coordinator.settle import agreed, approach
from coordinator.table import Steps, Table
from protocol.messages import Stage

K = dict(open=0.2, flow=0.01, price=0.005, rounds=30, improve=1)


def staged(table: Table) -> Steps[None]:
    table.stage = Stage.PRICE
    position, scale = yield from open_prices(table, K["open"])
    precision = Precision(K["flow"], K["price"], K["rounds"])
    for _ in range(6):
        position, stalled = yield from converge(table, position, scale, precision)
        if not stalled:
            break
        if not agreed((yield from approach(table, position, scale, patient=True))):
            return
        scale = replace(scale, price=max(scale.price, float(np.abs(position.alpha).mean())))
    scale = scale.updated(position)
    table.bound_alpha = position.alpha
    position = yield from commit(table, position, scale)
    if (yield from reach_agreement(table, position, scale)) and K["improve"]:
        yield from improve(table, position.alpha, scale)
