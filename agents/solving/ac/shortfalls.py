"""Which of an AC feeder's limits a point misses, in words."""

from collections.abc import Iterator

import numpy as np

from agents.model.feeder import Feeder
from agents.solving.ac.feeders import carried_at
from agents.solving.ac.linearisation import Linearisation, reachable
from agents.solving.point import Point

_NOTICEABLE_MW = 2e-5


def feeder_shortfalls(feeder: Feeder, point: Point) -> Iterator[tuple[int, str]]:
    """The step and the cause, for the worst limit of each kind."""
    limits, injected = feeder.limits, feeder.injected(carried_at(point, feeder))
    flow = reachable(feeder, 0 * injected, injected)
    collapsed = (flow.injected != injected).any(axis=0)
    for step in np.flatnonzero(collapsed).tolist():
        weakest = feeder.radial.buses[int(flow.voltage[:, step].argmin())]
        yield step, f"the voltage collapses, first at bus {weakest}: no power flow carries this load"
    excess = Linearisation(feeder, flow, np.zeros(limits.bound.shape, dtype=bool)).excess(flow)
    excess[:, collapsed] = 0
    values = limits.values(flow)
    for group in limits.groups():
        theirs = np.where(group[:, None], excess, 0)
        for step in np.flatnonzero(theirs.max(axis=0) > _NOTICEABLE_MW).tolist():
            row = int(theirs[:, step].argmax())
            yield step, limits.shortfall(row, step, values[row, step], excess[row, step])
