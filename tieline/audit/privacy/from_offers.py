"""What offers show of the net load: the flow at the lowest price that any step was asked at, stores idle."""

from collections.abc import Sequence

import numpy as np

from protocol.terms import Array
from protocol.wire.messages import Request
from tieline.audit.privacy.piles import Pile
from tieline.audit.privacy.stores import parts_in_storing
from tieline.audit.traces.offers import Supply

_CELLS = 60


def share_out(
    pile: Pile, request: Request, supply: Supply, ties: Sequence[str], flows: Array, prices: Array
) -> None:
    """Adds an offer of these ties together: each rung is an answer to a price.

    The curve is shared by the size of their flows, and the stores by how far their flows follow those.
    """
    kept = slice(request.keep_steps or None)
    if not ties or flows.shape != (len(ties), len(supply.stored)) or not np.isfinite([flows, prices]).all():
        return
    made, sizes = _generation(supply, prices.mean(axis=0)), np.abs(flows).max(axis=1) + 1e-6
    of_units, rungs = sizes / sizes.sum(), supply.corners()
    exact = len(ties) == 1  # so that its points may show a unit's cost
    of_stores = parts_in_storing(flows, supply.stored, of_units)
    for tie, own, price, units, stores in zip(ties, flows, prices, of_units, of_stores, strict=True):
        pile.add_load(tie, request.window, (own + units * made - stores * supply.stored)[kept])
        for rung in rungs:
            answer = own + units * supply.changes[rung], price + supply.premiums[rung]
            pile.add(
                tie, request.window, request.round, answer[0][kept], answer[1][kept], exact * request.round
            )


def _generation(supply: Supply, prices: Array) -> Array:
    """By step, how much more the units make at these prices than at the lowest one of any step.

    The units are the same all day, so the cheap steps' curves continue those of the dear ones downwards.
    """
    asked = prices + supply.premiums[:, None]
    grid = np.linspace(asked[0].min(), asked[0].max(), _CELLS + 1)
    if not (np.isfinite(grid).all() and grid[-1] > grid[0]):
        return np.asarray(supply.changes[0])
    by_step = np.array([np.interp(grid, *curve) for curve in zip(asked.T, -supply.changes.T, strict=True)])
    was_asked = asked[0][:, None] <= grid[:-1]
    rises = (np.diff(by_step) * was_asked).sum(axis=0) / was_asked.sum(axis=0)
    below = np.interp(asked[0], grid, np.append(0, np.maximum(rises, 0).cumsum()))
    return np.asarray(supply.changes[0] + below)
