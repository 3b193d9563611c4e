"""A DISCO's part in a proposal: by its own secret dice, it switches a unit or two for a stretch of steps."""

import hashlib
from collections.abc import Iterator

import numpy as np

from agents.model.piece import Mask
from agents.solving.model_solver import ModelSolver
from protocol.wire.messages import Request

_MOVERS = 1.7  # how many DISCOs switch in a round, on average
_PAIRS = 0.35  # the chance of a second unit, which can stand in for the first
_DRAWS = 6  # most switches break a minimum time, or leave no dispatch


def switches(solver: ModelSolver, commitment: Mask, request: Request, discos: int) -> Iterator[Mask]:
    """Commitments to try until one can be dispatched. The last is the present one."""
    # Seeded by private data, so that a run repeats itself and yet nobody else can tell who moves.
    secret = hashlib.sha256(solver.program.linear.tobytes() + solver.program.rhs.tobytes()).digest()
    dice = np.random.default_rng([request.round, *secret])
    units = np.searchsorted(solver.integers, solver.units).reshape(-1, request.target.shape[1])
    # Fixing a commitment replaces these bounds, which hold the minimum times from the day before.
    must_run, may_run = (end[solver.integers] > 0 for end in (solver.program.lower, solver.program.upper))
    if len(units) and dice.random() < _MOVERS / discos:
        for _ in range(_DRAWS):
            switched = commitment.copy()
            for unit in dice.permutation(units)[: 1 + (dice.random() < _PAIRS)]:
                stretch = unit[list(request.stretch)]
                switched[stretch] = ~commitment[dice.choice(stretch)]
            yield (switched | must_run) & may_run
    yield commitment
