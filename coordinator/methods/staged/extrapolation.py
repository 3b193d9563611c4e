"""Anderson's extrapolation: where a few rounds are heading, if they go on as they have."""

import numpy as np

from coordinator.methods import thresholds as limit
from protocol.terms import Array


def limit_of(points: Array) -> Array:
    """`points` is by round, row and step, and each step is taken by itself.

    It is the mix of the points whose moves best cancel, so rounds that circle lead to their centre.
    Damping keeps it to about as far as a stage's rounds could go.
    """
    moves = np.diff(points, axis=0)
    turns, damping = np.diff(moves, axis=0), moves[:-1] / limit.MOST_ROUNDS
    columns = np.concatenate([turns, damping], axis=1).T  # by step, row and round
    last = np.concatenate([moves[-1], 0 * moves[-1]]).T[..., None]
    mix = (np.linalg.pinv(columns, 1 / limit.MOST_ROUNDS**3) @ last)[..., 0].T
    return np.asarray(points[-1] - (mix[:, None] * moves[1:]).sum(axis=0))
