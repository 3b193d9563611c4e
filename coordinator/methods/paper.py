"""Steps 1 to 5 of Kargarian, Fu and Wu, then Dispatch and Settle so that the result is physically whole."""

import numpy as np

from coordinator.methods.staged.method import settle_from
from coordinator.table.rounds import NegotiatingTable, Position, Steps
from coordinator.table.settings import Settings
from protocol.terms import ISO
from protocol.wire.messages import Stage, Task

_LARGEST_BETA = 1e6  # (21) has no end, but solvers do


def paper(table: NegotiatingTable, settings: Settings) -> Steps[None]:
    table.stage = Stage.ITERATE
    iso, alpha, beta = table.full(0), table.full(settings.alpha0), table.full(settings.beta0)
    for _ in range(settings.iterations):
        responses = yield from table.ask(table.discos, Task.COMMIT, iso, alpha, beta, eps2=settings.eps2)
        disco = table.disco_flows(responses)
        responses |= yield from table.ask((ISO,), Task.COMMIT, disco, alpha, beta, eps2=settings.eps2)
        iso = table.iso_flows(responses, disco)
        alpha = alpha + 2 * beta**2 * (iso - disco)  # (20)
        consistent = np.abs(iso - disco).max() <= settings.eps1  # (18)
        if consistent and all(response.steady for response in responses.values()):  # (19)
            break
        beta = np.minimum(settings.growth * beta, _LARGEST_BETA)  # (21)
    else:
        table.converged = False
    yield from settle_from(table, Position(iso, disco, alpha, beta))
