"""For the results: which outage presses each line hardest, hour by hour."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np

from grid.physics.network import Network
from protocol.terms import Array

# Margins for every pair of line and outage would take longer than the solve, so only the outages that give
# a line one of its largest flows in some hour are compared.
_LARGEST_FLOWS = 4


class WorstOutage(NamedTuple):
    line: str
    hour: int  # the step, from 1
    outage: str
    flow_mw: float  # after the loss
    limit_mw: float
    margin_mw: float  # in the direction of that flow


def worst_outages(network: Network, flows: Array) -> Iterator[WorstOutage]:
    operator, lines = network.operator, network.operator.lines
    margin = network.errors.margin
    for index, line in enumerate(lines):
        limit = network.emergency_rating[index]
        lost = network.outages[network.outages != index]
        if not isfinite(limit[0]) or not len(lost):
            continue
        shares = network.outage_factors(np.array([index]), lost)[:, None]
        after = flows[index] + shares * flows[lost]
        near = np.unique(
            np.argpartition(-np.abs(after), min(_LARGEST_FLOWS, len(lost)) - 1, axis=0)[:_LARGEST_FLOWS]
        )
        weights = network.error_weights(network.shift_factors.of(np.append(index, lost[near])))
        lost, after, moved = lost[near], after[near], weights[0] + shares[near] * weights[1:]
        risk = operator.tlop if line.tlop is None else np.array(line.tlop)
        margins = np.where(after >= 0, margin(moved, risk, limit), margin(-moved, risk, limit))
        for hour, worst in enumerate((np.abs(after) + margins).argmax(axis=0)):
            outage = lines[lost[worst]].name
            yield WorstOutage(
                line.name, hour + 1, outage, after[worst, hour], limit[hour], margins[worst, hour]
            )
