"""A secret distortion of a DISCO's terms, for runs that may go on without it.

The sum with a DISCO, less the sum without it, would be its answer. With a cover, that is off by an offset,
and its moves are stretched by a factor. The order of flows is kept, so the rounds still converge, and an
opening removes the offset.
"""

import numpy as np

from agents.answering.sealed.memory import Spent
from protocol.terms import Array


def covered(spent: Spent, share: float, span: slice, flows: Array) -> tuple[Array, Array]:
    """The flows as they go into sums, by tie and step, and the factors by which changes of them do."""
    if not share:
        return flows, np.ones(flows.shape[1])
    dice = np.random.default_rng()  # seeded by the operating system
    if not spent.stretch.size:
        spent.stretch = dice.uniform(0.5, 1.5, len(spent.rounds))
        spent.offset = np.full((len(flows), len(spent.rounds)), np.nan)
    stretch, offset = spent.stretch[span], spent.offset[:, span]
    # Half of it is the same in all steps, or the day's mean would show through.
    drawn = (
        share
        * np.abs(flows).max()
        * (dice.normal(size=(len(flows), 1)) + dice.normal(size=flows.shape))
        / np.sqrt(2)
    )
    offset[:] = np.where(np.isnan(offset), drawn + (1 - stretch) * flows, offset)
    return offset + stretch * flows, stretch


def uncover(spent: Spent, span: slice, opened: Array) -> None:
    if spent.stretch.size:
        spent.offset[:, span] = (1 - spent.stretch[span]) * opened
