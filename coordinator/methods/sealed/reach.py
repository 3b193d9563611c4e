"""How far all DISCOs can move together, found from totals, so that the ISO's search can count on it.

A store's range lies to both sides of doing nothing, so these totals show much of the joint net load. That is
why they are asked only with --probe. Prices are only ever raised: low ones would stop every unit too.
"""

import numpy as np

from coordinator.methods.sealed.rounds import PRICE_TAKING, Bargaining, Position
from coordinator.methods.sealed.sealed_table import Mark
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import STORE_LOSS, Reach, Shifting, Stage, Task

_RISE = 4.0  # times the price: far more than it varies by itself, so that stores run at full power
_NOTICEABLE = 0.02  # of the ties' size


def reach_for_first_search(bargaining: Bargaining, relaxed: Position) -> Steps[Reach | None]:
    """None for DISCOs that have followed the price smoothly, since their slope says enough."""
    sealed, table = bargaining.sealed, bargaining.sealed.table
    if table.revision < 4 or bargaining.follow_smoothly or not table.has_room_for_reach:
        return None
    yield from sealed.ask_discos(Task.SETTLE, sealed.flows, 0 * relaxed.alpha, bargaining.stiffness(1))
    probes = _Probes(bargaining, sealed.mark(), relaxed.alpha)
    first = yield from probes.change(probes.by_turns)
    relief = (yield from probes.relief()) if probes.is_noticeable(-first) else 0 * first
    shifting = (yield from probes.shifting(first, relief)) if probes.is_noticeable(first) else None
    # Units that can rise by less than in another step are running, and so can fall by the difference.
    return Reach(probes.shares * relief, probes.shares * (relief.max() - relief), shifting)


def joint_reach(bargaining: Bargaining, held: Mark, alpha: Array) -> Steps[Reach | None]:
    """Around the settlement `held`, spread over the ties by their shares. None if nothing shifts."""
    table, probes = bargaining.sealed.table, _Probes(bargaining, held, alpha)
    if not table.has_room_for_reach:
        return None
    first = yield from probes.change(probes.by_turns)
    # Only a store takes more in one step because another has become dearer.
    if not probes.is_noticeable(first):
        return None
    relief = yield from probes.relief()
    shifting = yield from probes.shifting(first, relief)
    return Reach(probes.shares * relief, table.full(table.limits), shifting)


class _Probes:
    """Each starts from the settlement `held`, and returns to it."""

    def __init__(self, bargaining: Bargaining, held: Mark, alpha: Array) -> None:
        self._bargaining, self._held, self._alpha = bargaining, held, alpha
        self._steps = np.arange(bargaining.sealed.sums.steps)
        self.by_turns = (self._steps % 2).astype(float)
        self.shares = bargaining.sealed.by_tie(bargaining.sealed.shares)

    def is_noticeable(self, rise: Array) -> bool:
        return bool(rise.max() >= _NOTICEABLE * self._bargaining.scale.size)

    def change(self, dearer: Array) -> Steps[Array]:
        """Of the total, if the steps marked with 1 cost more."""
        sealed, table, held = self._bargaining.sealed, self._bargaining.sealed.table, self._held
        task, raised = table.convex_task(*table.discos), self._alpha - _RISE * np.abs(self._alpha) * dearer
        table.stage = Stage.DISPATCH if task is Task.DISPATCH else Stage.PRICE
        stiffness = self._bargaining.stiffness(_RISE * PRICE_TAKING)
        joint = yield from sealed.ask_discos(task, held.flows, raised, stiffness)
        sealed.return_to(held)
        return np.asarray((joint.flows - held.flows).sum(axis=0))

    def relief(self) -> Steps[Array]:
        """If all steps are dearer alike, stores do as before and only units move."""
        return -np.minimum((yield from self.change(np.ones(len(self._steps)))), 0)

    def shifting(self, first: Array, relief: Array) -> Steps[Shifting]:
        """Turns show how fast stores charge, thirds how fast they discharge, and halves their energy."""
        late = (self._steps >= len(self._steps) / 2).astype(float)
        thirds = ((self._steps % 3 == third).astype(float) for third in range(3))
        shifts = [0 * first, first + relief * self.by_turns]
        for dearer in (1 - self.by_turns, *thirds, late, 1 - late):
            shifts.append((yield from self.change(dearer)) + relief * dearer)
        bounds = (self.shares * bound for bound in _envelope(np.array(shifts)))
        return Shifting(self._bargaining.sealed.table.discos, *bounds)


def stored(shifts: Array, lowest: Array, highest: Array) -> Array:
    """What a store with this range has gained up to each step, as the ISO's search reckons it."""
    charging = shifts - (lowest + highest) / 2
    return np.asarray((charging - STORE_LOSS * np.abs(charging)).cumsum(axis=-1))


def _envelope(shifts: Array) -> tuple[Array, Array, Array, Array]:
    """The power and energy range of one store that could have made all these shifts."""
    lowest, highest = shifts.min(axis=0), shifts.max(axis=0)
    levels = stored(shifts, lowest, highest)
    # It can be as full or as empty at any time as it was at some time, but must end where it did.
    least, most = np.full_like(lowest, levels.min()), np.full_like(lowest, levels.max())
    least[-1], most[-1] = levels[:, -1].min(), levels[0, -1]
    return lowest, highest, least, most
