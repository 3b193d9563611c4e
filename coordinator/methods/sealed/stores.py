"""What all DISCOs' stores can shift together, found from totals, so that the ISO's search can count on it.

Prices are only ever raised, and commitments stay: the low prices of open rounds would stop every unit, and so
show the total net load.
"""

import numpy as np

from coordinator.methods.sealed.commit import PRICE_TAKING
from coordinator.methods.sealed.rounds import Bargaining
from coordinator.methods.sealed.sealed_table import Mark
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import STORE_LOSS, Reach, Shifting, Stage, Task

_RISE = 4.0  # times the price: far more than it varies by itself, so that stores run at full power
_NOTICEABLE = 0.02  # of the ties' size


def joint_reach(bargaining: Bargaining, held: Mark, alpha: Array) -> Steps[Reach | None]:
    """Around the settlement `held`, spread over the ties by their shares. None if nothing shifts."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    if not table.has_room_for_reach:
        return None

    stiffness = bargaining.stiffness(_RISE * PRICE_TAKING)

    def change(dearer: Array) -> Steps[Array]:
        """Of the total, if the steps marked with 1 cost more."""
        table.stage, raised = Stage.DISPATCH, alpha - _RISE * np.abs(alpha) * dearer
        joint = yield from sealed.ask_discos(Task.DISPATCH, held.flows, raised, stiffness)
        sealed.return_to(held)
        return np.asarray((joint.flows - held.flows).sum(axis=0))

    steps = np.arange(sealed.sums.steps)
    by_turns, late = (steps % 2).astype(float), (steps >= len(steps) / 2).astype(float)
    first = yield from change(by_turns)
    # Only a store takes more in one step because another has become dearer.
    if first.max() < _NOTICEABLE * bargaining.scale.size:
        return None
    # If all steps are dearer alike, stores do as before and only units move.
    units = np.minimum((yield from change(np.ones(len(steps)))), 0)
    shifts = [0 * first, first - units * by_turns]
    # Turns show how fast they charge, every third step how fast they discharge, and halves their energy.
    thirds = ((steps % 3 == third).astype(float) for third in range(3))
    for dearer in (1 - by_turns, *thirds, late, 1 - late):
        shifts.append((yield from change(dearer)) - units * dearer)
    shares = sealed.by_tie(sealed.shares)
    shifting = Shifting(table.discos, *(shares * bound for bound in _envelope(np.array(shifts))))
    return Reach(-shares * units, table.full(table.limits), shifting)


def _envelope(shifts: Array) -> tuple[Array, Array, Array, Array]:
    """The power and energy range of one store that could have made all these shifts."""
    lowest, highest = shifts.min(axis=0), shifts.max(axis=0)
    charging = shifts - (lowest + highest) / 2
    levels = (charging - STORE_LOSS * np.abs(charging)).cumsum(axis=1)
    # It can be as full or as empty at any time as it was at some time, but must end where it did.
    least, most = np.full_like(lowest, levels.min()), np.full_like(lowest, levels.max())
    least[-1], most[-1] = levels[:, -1].min(), levels[0, -1]
    return lowest, highest, least, most
