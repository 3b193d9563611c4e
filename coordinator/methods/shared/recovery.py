"""New commitments when the present ones leave the two sides no flow in common."""

from dataclasses import replace

import numpy as np

from coordinator.methods.shared import thresholds as limit
from coordinator.methods.shared.explore import Explorer
from coordinator.methods.shared.scale import DISPATCHING, Scale, scale_of
from coordinator.methods.shared.settle import agreed, approach, dispatch_and_settle
from coordinator.table.rounds import Agreement, Position, Steps, Table
from protocol.terms import ISO, Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task


def settle_from(table: Table, position: Position) -> Steps[None]:
    """An agreement from wherever a method has left both sides committed."""
    scale = scale_of(table, position)
    table.bound_alpha = position.alpha
    return reach_agreement(table, replace(position, beta=table.full(scale.beta(DISPATCHING))), scale)


def reach_agreement(table: Table, start: Position, scale: Scale) -> Steps[None]:
    """Dispatch and Settle, with new commitments if need be. Runaway prices of a failure are not kept."""
    table.first_try()
    position = yield from dispatch_and_settle(table, start, scale)
    if not agreed(position):
        recovery = _Recovery(table, replace(position, alpha=start.alpha, beta=start.beta), scale)
        if not ((yield from recovery.press()) or (yield from recovery.search())):
            table.gap = recovery.gap
            return
        table.agreement = Agreement(recovery.last.iso, recovery.last.alpha, table.bases)
        alpha = _sound_prices(start.alpha, position.alpha, scale)
        position = yield from dispatch_and_settle(table, replace(recovery.last, alpha=alpha), scale)
    if agreed(position):
        table.agreement = Agreement(position.iso, position.alpha, table.bases)


def _sound_prices(start: Array, failed: Array, scale: Scale) -> Array:
    """α for the next Dispatch, which need not find again where the failed one came nearer the usual price."""
    calmer = np.abs(failed + scale.price) < np.abs(start + scale.price)
    return np.where(calmer, failed, start)


def sides_of(position: Position) -> Array:
    """+1 where the ISO wants more flow than the DISCO can take, -1 where less, 0 where they meet."""
    sides: Array = np.sign(position.mismatch) * (np.abs(position.mismatch) > AGREED_MW)
    return sides


def discos_apart(table: Table, sides: Array) -> list[str]:
    return [disco for disco, row in zip(table.discos, sides, strict=True) if row.any()]


class _Recovery:
    """Both ways of looking say whether they found an agreement. No commitments are tested twice."""

    def __init__(self, table: Table, failed: Position, scale: Scale) -> None:
        self._table, self._scale = table, scale
        self.last = self._nearest = failed
        self.gap = table.gap  # of the commitments that came nearest

    def press(self) -> Steps[bool]:
        """Only on the ties and steps that stay apart: first a price on the DISCOs, then β on the ISO."""
        table, scale, alpha = self._table, self._scale, self.last.alpha
        push, firmness = table.full(0), table.full(limit.UNYIELDING)
        for attempts_left in reversed(range(limit.ATTEMPTS)):
            sides, tried = sides_of(self.last), len(table.tried)
            involved, gap = discos_apart(table, sides), self.last.distance
            table.kinked |= sides.any(axis=0)
            table.stage, gentle = Stage.COMMIT, table.full(scale.beta(limit.PRICE_TAKING))
            for step in limit.PRESSURES:
                pressed = alpha + scale.price * (push + step * sides)
                responses = yield from table.ask(involved, Task.COMMIT, self.last.iso, pressed, gentle)
                if table.first_try():
                    if (yield from self._test(table.disco_flows(responses, self.last.disco))):
                        return True
                    push = push + step * sides
                    break
            if attempts_left and self.last.distance < limit.YIELDING * gap:
                continue
            table.stage, firmness = Stage.COMMIT, np.where(sides_of(self.last) != 0, limit.RIGID, firmness)
            yield from table.ask((ISO,), Task.COMMIT, self.last.disco, alpha, scale.beta(firmness))
            if table.first_try() and (yield from self._test(self.last.disco)):
                return True
            if len(table.tried) == tried:
                break
        return False

    def search(self) -> Steps[bool]:
        """Excursions from the commitments that came nearest, mostly in the steps in which those failed."""
        table, size, barren = self._table, self.last.iso.size, 0
        explorer = Explorer(table, self._scale, limit.STIFFEST_RECOVERY)
        excursions = min(max(limit.RECOVERY_EFFORT // size, limit.FEWEST_EXCURSIONS), limit.MOST_EXCURSIONS)
        for excursion in range(excursions):
            if (barren := barren + 1) > limit.BARREN_EXCURSIONS * size:
                break
            chances = np.where(sides_of(self._nearest).any(axis=0), *limit.JOLT_CHANCES)
            position = explorer.jolted(self._nearest.iso, self.last.alpha, chances)
            for _ in range(limit.EXCURSION_ROUNDS):
                position = yield from explorer.step(position, limit.BETA_GROWTH if excursion % 2 else 1)
                if table.first_try():
                    barren = 0
                    if (yield from self._test(position.disco)):
                        return True
        return False

    def _test(self, flows: Array) -> Steps[bool]:
        self._table.stage = Stage.SETTLE
        self.last = yield from approach(self._table, replace(self.last, disco=flows), self._scale)
        if self.last.distance < self._nearest.distance - AGREED_MW:
            self._nearest, self.gap = self.last, self._table.gap
        return agreed(self.last)
